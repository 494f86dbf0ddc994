"""What a back end offers."""

from collections.abc import Callable
from typing import Protocol

from flowcert_core.certificate.results import Floats
from flowcert_gpu.plan import Plan
from flowcert_gpu.settling import Cells, Keep, Question, Runs, Settled

Poll = Callable[[int], None]
"""Told how many boxes are done, every few hundredths of a second. Raising stops the work."""


def counting_from(done: int, poll: Poll) -> Poll:
    return lambda count: poll(done + count)


def holding_at(done: int, poll: Poll) -> Poll:
    """For work that finishes no further box."""
    return lambda _: poll(done)


class Launcher(Protocol):
    """Runs the kernels. Rows are laid out as in `Batch` and `CellBatch` of kernels/plan.h."""

    notes: list[str]  # What the user should be told, such as that a device was lost.

    @property
    def name(self) -> str:
        """The back end that is at work now: cpu or cuda."""

    def integrate(
        self, plan: Plan, boxes: Floats, poll: Poll, with_models: bool = False
    ) -> tuple[Floats, Floats]:
        """The boxes' reports, and their models (an empty array unless asked for)."""

    def bound_cells(self, plan: Plan, nodes: Floats, models: Floats, cells: Floats) -> Floats:
        """As [cell, model, 4]: lo, hi, and how far down and up the model is shown to reach."""

    def settle_cells(
        self,
        plan: Plan,
        question: Question,
        cells: Cells,
        runs: Runs,
        keep: Keep,
        poll: Callable[[], None],
    ) -> list[Settled]:
        """Bounds and judges cells, in parts that follow their order."""

    def close(self) -> None: ...
