"""Finds longer steps for a large batch, by trying them on a few of its boxes.

The default tolerances must suit any system. Most can bear far coarser ones, but only a trial shows
what they cost in width. Work is counted and not timed, so the choice is the same on every machine.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from flowcert_core.certificate.results import Floats
from flowcert_core.job.problem import Problem
from flowcert_gpu.enclosures import Boxes, Enclosures
from flowcert_gpu.method import Method

FEWEST_BOXES = 2048
_PILOTS = 8
_MOST_WORK = 0.87  # A smaller gain is not worth any width.
# How much wider the widest state may get, and any other bound.
_WIDEST_GROWTH, _ANY_GROWTH = 1.012, 1.1
_ORDER_CHANGES = ((0, 0), (-2, -1), (2, 2))
# The share of a width, the Jacobian's tolerance and the share of a loss, as in `Tolerances`.
_COARSER = (
    (2.0**-19, 2.0**-16, 0.3),
    (2.0**-13, 2.0**-16, 0.05),
    (2.0**-13, 2.0**-12, 0.05),
    (2.0**-22, 2.0**-9, 0.3),
    (2.0**-13, 2.0**-9, 0.3),
)


def _candidates(method: Method) -> Iterator[Method]:
    for width_share, variational, loss_share in _COARSER:
        tolerances = method.tolerances._replace(
            width_share=width_share,
            widest_share=width_share / 4,
            loss_share=loss_share,
            least_variational=variational,
            most_variational=variational,
        )
        for more, more_variational in _ORDER_CHANGES:
            yield replace(
                method,
                order=method.order + more,
                variational_order=method.variational_order + more_variational,
                tolerances=tolerances,
            )


def _work(method: Method, pilots: Enclosures) -> float:
    """In proportion to the operations, roughly, for fields of the usual sizes."""
    step = (method.order + 3) ** 2 + 2 * (method.variational_order + 3) ** 2 + 110
    return step * float(pilots.steps.sum())


def _widths(enclosures: Enclosures) -> Floats:
    return np.hstack([enclosures.hi - enclosures.lo, enclosures.excess_hi - enclosures.excess_lo])


def _is_as_tight(problem: Problem, coarse: Enclosures, fine: Enclosures) -> bool:
    if coarse.failed.any():
        return False
    states = [problem.columns.index(("values", name)) for name in problem.states]
    with np.errstate(over="ignore", invalid="ignore"):
        widths, wanted = _widths(coarse), _widths(fine)
        widest, limit = (w[:, states].max(axis=1) for w in (widths, wanted))
        return not (
            (widest > limit * _WIDEST_GROWTH).any() or (widths > wanted * _ANY_GROWTH).any()
        )


def tuned(
    problem: Problem, method: Method, boxes: Boxes, run: Callable[[Method, Boxes], Enclosures]
) -> tuple[Method, float]:
    """The cheapest method that is about as tight, and the `noise_share` to be expected of it."""
    # Odd multiples of an irrational share keep the pilots off the lines of a grid.
    pilots = boxes[(np.arange(1, 2 * _PILOTS, 2) * 0.6180339887 % 1 * len(boxes)).astype(np.intp)]
    fine = run(method, pilots)
    pilots, fine = pilots[~fine.failed], fine[~fine.failed]
    if len(pilots) < _PILOTS // 2:
        return method, np.inf
    best, noise, least_work = method, np.inf, _MOST_WORK * _work(method, fine)
    for candidate in _candidates(method):
        coarse = run(candidate, pilots)
        work = _work(candidate, coarse)
        if work < least_work and _is_as_tight(problem, coarse, fine):
            best, noise, least_work = candidate, float(coarse.noise_share.max()), work
    return best, noise
