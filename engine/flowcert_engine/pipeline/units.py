"""What the pipeline and those who drive it hand to each other. All of it can be pickled."""

from dataclasses import dataclass

from flowcert_core.certificate.results import Results
from flowcert_core.certificate.summary import Summary

Span = tuple[int, int]
"""The boxes from one index up to another."""


@dataclass(frozen=True)
class Unit:
    """About a second of work, which may be done anywhere, and again."""

    span: Span
    reads_boxes: bool  # Only then does the far end need the span's rows of a table.
    task: object


@dataclass
class Answer:
    work: float  # Counted, not timed. 1.0 is about a second of one core.
    content: object
    backend: str
    notes: list[str]


@dataclass(frozen=True)
class Round:
    """Units that do not depend on each other."""

    units: list[Unit]
    done: float  # The span's boxes that were finished before it, with fractions of a box.


@dataclass(frozen=True)
class Outcome:
    """Of one span."""

    start: int
    summary: Summary
    kept: Results
    backend: str
    notes: list[str]
