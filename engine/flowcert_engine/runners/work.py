"""What a runner is given, and what it gives back."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass

from flowcert_core.errors import FlowcertError
from flowcert_core.job.job import Job
from flowcert_engine.pipeline import Outcome, Span, spans_of

__all__ = ["Outcome", "Poll", "Runner", "Span", "Work", "WorkerLost", "spans_of"]

Poll = Callable[[int], None]
"""Is told often how many of the job's boxes are done. It stops the run by raising."""


class WorkerLost(FlowcertError):
    """A process died under the work. Trying again may help."""


@dataclass(frozen=True)
class Work:
    job: Job
    start: int
    spans: Iterator[Span]  # From `start` on. Take one only to begin it: they may end early.
    backend: str
    threads: int | None
    poll: Poll


Runner = Callable[[Work], Generator[Outcome, None, None]]
"""Gives the outcomes in order. Closing it stops the work."""
