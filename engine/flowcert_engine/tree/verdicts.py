"""What enclosures say about the claims."""

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Verdict
from flowcert_core.job.problem import Problem
from flowcert_gpu.enclosures import Enclosures

Flags = NDArray[np.bool_]


def links(problem: Problem, enclosures: Enclosures) -> tuple[Flags, Flags]:
    """Which conditions are proved, and which refuted, for each box."""
    strict = np.array(problem.strict, bool)
    lo, hi = enclosures.excess_lo, enclosures.excess_hi
    return np.where(strict, hi < 0, hi <= 0), np.where(strict, lo >= 0, lo > 0)


def verdicts(problem: Problem, enclosures: Enclosures) -> NDArray[np.uint8]:
    verdict = np.full(len(enclosures), Verdict.ENCLOSED, np.uint8)
    if problem.conditions:
        proved, refuted = links(problem, enclosures)
        verdict[:] = Verdict.UNDECIDED
        verdict[proved.all(axis=1)] = Verdict.PROVED
        verdict[refuted.any(axis=1)] = Verdict.REFUTED
    verdict[enclosures.failed] = Verdict.FAILED
    return verdict


def is_open(verdict: NDArray[np.uint8]) -> Flags:
    return verdict >= Verdict.UNDECIDED
