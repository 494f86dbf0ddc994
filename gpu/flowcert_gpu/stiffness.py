"""Chooses between Taylor steps and implicit ones, for each box on its own."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Floats, Reason
from flowcert_gpu.launcher import Poll
from flowcert_gpu.method import Method
from flowcert_gpu.plan import REASON, STEPS

_CLOCK = 1  # Its column in a report.
_STIFF, _VERY_STIFF = 100, 101  # As `Stiffness` in kernels/plan.h.


class Run(NamedTuple):
    reports: Floats
    models: Floats  # Empty unless they were asked for.
    work: Floats  # Of each box's steps.

    def take_in(self, rows: NDArray[np.intp], other: "Run", better: NDArray[np.bool_]) -> None:
        """Counts the steps of another run of these rows, and keeps its `better` results."""
        steps = self.reports[rows, STEPS] + other.reports[:, STEPS]
        self.reports[rows[better]] = other.reports[better]
        if len(self.models):
            self.models[rows[better]] = other.models[better]
        self.reports[rows, STEPS] = steps
        self.work[rows] += other.work


def with_fitting_steps(
    launch: Callable[[Method, Floats, Poll], Run], method: Method, boxes: Floats, poll: Poll
) -> Run:
    """A box that its first Taylor steps show to be stiff starts again, with implicit steps.

    If those fail, and Taylor steps are few enough, the method that gets further is taken.
    """
    run = launch(method, boxes, poll)
    if not len(stiff := (run.reports[:, REASON] >= _STIFF).nonzero()[0]):
        return run

    def wait(_: int) -> None:
        poll(len(boxes))  # The count of finished boxes must not fall.

    feasible = run.reports[stiff, REASON] != _VERY_STIFF
    run.take_in(stiff, launch(method.implicit(), boxes[stiff], wait), np.ones(len(stiff), bool))
    if len(rows := stiff[feasible & (run.reports[stiff, REASON] != Reason.NONE)]):
        last = launch(method.explicit(), boxes[rows], wait)
        further = last.reports[:, _CLOCK] * 1.01 >= run.reports[rows, _CLOCK]
        run.take_in(rows, last, further | (last.reports[:, REASON] == Reason.NONE))
    return run
