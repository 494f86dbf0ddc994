"""What a runner is given, and what it gives back."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass

from flowcert_core.certificate.results import Results
from flowcert_core.certificate.summary import Summary
from flowcert_core.errors import FlowcertError
from flowcert_core.job.job import Job
from flowcert_engine.pipeline.pipeline import span_length

Span = tuple[int, int]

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


@dataclass(frozen=True)
class Outcome:
    """Of one span."""

    start: int
    summary: Summary
    kept: Results
    backend: str
    notes: list[str]


Runner = Callable[[Work], Generator[Outcome, None, None]]
"""Gives the outcomes in order. Closing it stops the work."""


def spans_of(job: Job, start: int) -> Iterator[Span]:
    length, count = span_length(job), job.boxes.count
    return ((first, min(first + length, count)) for first in range(start, count, length))
