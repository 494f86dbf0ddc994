"""What the driver asks of a place where units run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from flowcert_core.errors import FlowcertError
from flowcert_engine.pipeline import Answer, Unit

POLL_SECONDS = 0.05


class WorkerLost(FlowcertError):
    """A process died under a unit. Trying again may help."""


@dataclass(eq=False)
class Order:
    """One attempt at a unit."""

    unit: Unit
    deliver: Callable[["Order", Answer | BaseException], None]  # Once, from any thread.
    boxes_done: int = 0


@dataclass(frozen=True)
class Room:
    """How much of a job is worth having under way."""

    units: int
    spans: int


class Executor(Protocol):
    """Runs the units of one job. One thread calls it."""

    @property
    def room(self) -> Room: ...

    @property
    def notes(self) -> list[str]:
        """What the user should be told about the place."""

    def start(self, order: Order, alone: Callable[[], None] | None) -> None:
        """`alone` is given if the job has nothing else to do until this unit ends.

        The unit may then run on the calling thread, which must call `alone` often.
        """

    def tend(self) -> str | None:
        """Is called often, and after each batch of `start`s. Names what holds the units up."""

    def close(self) -> None:
        """Stops the units that have not ended."""
