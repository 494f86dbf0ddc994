"""How hard one attempt tries, the work that it may do, and how it gives up."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from flint import ctx

from flowcert_core.verdicts import Reason

# Work is counted in operations on balls. This many make one of the budget's steps.
STEP_WORK = 5000


class Failure(Exception):
    """The attempt ends without an enclosure."""

    def __init__(self, reason: Reason, time: float = math.nan) -> None:
        super().__init__(reason.name)
        self.reason = reason
        self.time = time  # NaN stands for the time that the orbit has reached.


@dataclass(frozen=True)
class Effort:
    bits: int  # The working precision.
    accuracy: int  # The bits of the centre that a step should keep.
    order: int
    linear_accuracy: int  # The same two for the variational equation.
    linear_order: int
    wide: bool  # The box's width makes a far larger error than the arithmetic.
    predict_in_doubles: bool = False


class Budget:
    """Work is paid for before it is done, so a huge step is refused and not begun."""

    def __init__(self, work: float, bits: int) -> None:
        self.allowed = work
        self.spent = 0.0
        self._step_began = 0.0
        self._weight = 0.75 + bits / 384 * (1 + bits / 1024)

    def spend(self, operations: float) -> None:
        self.spent += operations * self._weight
        if self.spent > self.allowed:
            raise Failure(Reason.STEP_BUDGET)

    def end_step(self) -> None:
        """A step counts as at least one, however small the system."""
        self.spent = self._step_began = max(self.spent, self._step_began + STEP_WORK)


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Set flint's global precision, and afterwards restore it and the series cap."""
    before = ctx.prec, ctx.cap
    ctx.prec = bits
    try:
        yield
    finally:
        ctx.prec, ctx.cap = before
