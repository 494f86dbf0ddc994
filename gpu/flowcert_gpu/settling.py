"""Many cells go to the kernels, and only those that are kept or left open come back.

kernels/settle.h describes the arrays.
"""

from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.courses import NO_ORBIT
from flowcert_core.certificate.results import Floats, Verdict
from flowcert_core.verdicts import Course

Integers = NDArray[np.int64]

_NONE = np.empty(0, np.int64)
_KEPT, _OPEN, _INDEX_SUM, _COUNTS = range(4)


class Cells(NamedTuple):
    lo: Floats
    hi: Floats
    indices: Integers
    blocks: Integers = _NONE
    block_ends: Integers = _NONE


class Runs(NamedTuple):
    """Runs of cells, each within one node."""

    nodes: Integers
    ends: Integers

    def nodes_at(self, places: Integers) -> Integers:
        return self.nodes[np.searchsorted(self.ends, places, "right")]


class Keep(NamedTuple):
    """The settled cells whose rows are needed."""

    least_verdict: int
    indices: Integers  # These, whatever their verdict.


KEEP_ALL = Keep(Verdict.ENCLOSED, _NONE)


class Question(NamedTuple):
    """In the order of the arguments of `settle_cells` in kernels/module.cpp."""

    reading: NDArray[np.int32]
    nodes: Floats
    reports: Floats
    models: Floats
    floors: Floats  # By node and column. Empty if any width will do.
    share: float

    @property
    def columns(self) -> int:
        return int(self.reading[1])


@dataclass(frozen=True)
class Tally:
    """Settled boxes that have no rows."""

    counts: Integers  # By verdict, up to `REFUTED`.
    index_sum: int  # Modulo 2^64. It shows if a box is counted in place of another.
    lo: Floats
    hi: Floats
    not_unique: int = 0
    course: Course = NO_ORBIT

    @property
    def boxes(self) -> int:
        return sum(self.counts.tolist())

    def extended(self, lo: Floats, hi: Floats) -> Self:
        """By more columns."""
        return replace(self, lo=np.append(self.lo, lo), hi=np.append(self.hi, hi))

    @classmethod
    def joined(cls, tallies: list[Self]) -> Self:
        return cls(
            np.sum([tally.counts for tally in tallies], axis=0),
            sum(tally.index_sum for tally in tallies) % 2**64,
            np.min([tally.lo for tally in tallies], axis=0),
            np.max([tally.hi for tally in tallies], axis=0),
            sum(tally.not_unique for tally in tallies),
            reduce(Course.__or__, (tally.course for tally in tallies)),
        )


class Settled(NamedTuple):
    """The rows that are kept, with their places among the cells, and what became of the others."""

    places: Integers
    indices: Integers
    verdict: NDArray[np.uint8]
    lo: Floats
    hi: Floats
    open_places: Integers
    tally: Tally | None


class Answers:
    """Room for what comes back for so many cells. Memory that is not written costs nothing."""

    def __init__(self, count: int, columns: int) -> None:
        self._count = count
        self.arrays = (
            np.empty((3, count), np.int64),
            np.empty(count, np.uint8),
            np.empty((2, count + 1, columns)),  # The last row is the tally's hull.
            np.zeros(_COUNTS + Verdict.UNDECIDED, np.int64),
        )

    def read(self) -> Settled:
        numbers, verdict, bounds, counters = self.arrays
        kept, left, index_sum = counters[:_COUNTS].tolist()
        tally = None
        if kept + left < self._count:
            tally = Tally(counters[_COUNTS:], index_sum % 2**64, *bounds[:, -1].copy())
        rows, ends = numbers[:, :kept], bounds[:, :kept]
        if kept < self._count:  # Frees the rest.
            rows, verdict, ends = rows.copy(), verdict[:kept].copy(), ends.copy()
        return Settled(rows[0], rows[1], verdict, ends[0], ends[1], numbers[2, :left], tally)
