"""What enclosures say about the claims, and whether more precision could say more."""

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Floats, Reason, Verdict
from flowcert_core.job.problem import Problem
from flowcert_gpu.enclosures import Boxes, Enclosures
from flowcert_gpu.method import has_width

Flags = NDArray[np.bool_]
_OWN_ERROR_MARGIN = 4.0  # The kernel's own error is only an estimate.
_NOISY_FAILURE = 0.25


def _links(problem: Problem, enclosures: Enclosures) -> tuple[Flags, Flags]:
    """Which inequalities are proved, and which refuted, for each box."""
    strict = np.array([link.strict for link in problem.claims + problem.always], bool)
    lo, hi = enclosures.excess_lo, enclosures.excess_hi
    return np.where(strict, hi < 0, hi <= 0), np.where(strict, lo >= 0, lo > 0)


def verdicts(problem: Problem, enclosures: Enclosures) -> NDArray[np.uint8]:
    verdict = np.full(len(enclosures), Verdict.ENCLOSED, np.uint8)
    if problem.claims or problem.always:
        proved, refuted = _links(problem, enclosures)
        verdict[:] = Verdict.UNDECIDED
        verdict[proved.all(axis=1)] = Verdict.PROVED
        verdict[refuted.any(axis=1)] = Verdict.REFUTED
    verdict[enclosures.failed] = Verdict.FAILED
    return verdict


def is_open(verdict: NDArray[np.uint8]) -> Flags:
    return verdict >= Verdict.UNDECIDED


def _own_error(boxes: Boxes, enclosures: Enclosures) -> Floats:
    """The kernel's error in each excess, with that of rounding the box's ends."""
    rounding = np.spacing(np.maximum(-boxes.lo, boxes.hi) / 2)
    share = rounding / np.maximum(boxes.hi / 2 - boxes.lo / 2, rounding)
    from_inputs = np.nansum(enclosures.influence * share, axis=1, keepdims=True)
    error: Floats = _OWN_ERROR_MARGIN * (enclosures.own_error + 2 * from_inputs)
    return error


def borderline(
    problem: Problem, boxes: Boxes, enclosures: Enclosures, most_share: float = np.inf
) -> Flags:
    """Of boxes that are open, those that the kernel's own error may be keeping so.

    A wide box's own error counts for at most `most_share` of an excess's width.
    """
    thin = ~has_width(boxes.lo, boxes.hi).any(axis=1)
    proved, _ = _links(problem, enclosures)
    lo, hi = enclosures.excess_lo, enclosures.excess_hi
    with np.errstate(all="ignore"):
        error = np.fmin(_own_error(boxes, enclosures), most_share * (hi - lo))
    provable = (proved | (hi <= error)).all(axis=1)
    undecided = thin | provable | (-lo <= error).any(axis=1)

    reason = enclosures.reason
    at_start = reason == Reason.START_AMBIGUOUS
    noisy = (enclosures.noise_share >= _NOISY_FAILURE) & (reason != Reason.STEP_BUDGET)
    # The exact box is known to miss the section, though its rounding does not.
    rounded_onto_section = (enclosures.from_section == 0) & (
        problem.section is not None and problem.section.from_section is None
    )
    return np.where(enclosures.failed, np.where(at_start, rounded_onto_section, noisy), undecided)


def width_matters(problem: Problem, boxes: Boxes, enclosures: Enclosures) -> Flags:
    """Of boxes that are open, those that a narrower box might settle."""
    proved, _ = _links(problem, enclosures)
    with np.errstate(all="ignore"):
        all_noise = enclosures.excess_hi - enclosures.excess_lo <= _own_error(boxes, enclosures)
    unknown_start = (enclosures.reason == Reason.START_AMBIGUOUS) & (enclosures.from_section < 0)
    return np.where(enclosures.failed, ~unknown_start, ~(proved | all_noise).all(axis=1))
