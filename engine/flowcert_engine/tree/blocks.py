"""The cells of a grid as whole blocks, so that the host's work does not grow with their number.

`Blocks` and `UserBoxes` answer the same calls, and take their boxes in the same order.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from flowcert_core.boxes.source import Grid
from flowcert_core.certificate.results import Floats
from flowcert_engine.tree.arrays import Numbers
from flowcert_engine.tree.tables import UserBoxes
from flowcert_engine.tree.verdicts import Flags
from flowcert_gpu.enclosures import Boxes
from flowcert_gpu.settling import Cells, Integers


def _rectangles(shape: Sequence[int], start: int, stop: int) -> Iterator[list[range]]:
    """The cells from one index up to another, in order, as products of ranges."""
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    while start < stop:
        axis = next(a for a, s in enumerate(strides) if start % s == 0 and start + s <= stop)
        firsts = [start // stride % cells for stride, cells in zip(strides, shape, strict=True)]
        count = min((stop - start) // strides[axis], shape[axis] - firsts[axis])
        counts = [1] * axis + [count, *shape[axis + 1 :]]
        yield [range(first, first + n) for first, n in zip(firsts, counts, strict=True)]
        start += count * strides[axis]


@dataclass(frozen=True)
class Blocks:
    """Products of runs of sides. Its length, and a slice of it, count cells."""

    lo: Floats  # By side. Within a run, both rise.
    hi: Floats
    terms: Integers  # A cell's index is the sum of its sides' terms.
    from_section: int
    runs: Integers  # [block, input]: the first side, and how many.

    @classmethod
    def of(cls, grid: Grid, start: int, stop: int, from_section: int) -> Self:
        ranges = list(_rectangles(grid.shape, start, stop))
        sides = []
        for rectangle in ranges:
            for axis, stride, run in zip(grid.axes, grid.strides, rectangle, strict=True):
                cells = np.arange(run.start, run.stop)
                sides.append((*axis.bounds(cells), cells * stride))
        counts = np.array([[len(run) for run in rectangle] for rectangle in ranges], np.int64)
        firsts = np.cumsum(counts).reshape(counts.shape) - counts
        lo, hi, terms = map(np.concatenate, zip(*sides, strict=True))
        return cls(lo, hi, terms, from_section, np.stack([firsts, counts], axis=2))

    @cached_property
    def sizes(self) -> Integers:
        return np.asarray(self.runs[:, :, 1].prod(axis=1))

    @cached_property
    def _ends(self) -> Integers:
        return np.cumsum(self.sizes)

    @property
    def wanted(self) -> Floats:
        return np.empty((0, 2, 0))

    @property
    def cells(self) -> Cells:
        return Cells(self.lo, self.hi, self.terms, self.runs, self._ends)

    def __len__(self) -> int:
        return int(self._ends[-1]) if len(self.runs) else 0

    def __getitem__(self, cells: slice) -> Self:
        """It must not cut a block."""
        first, last = np.searchsorted(self._ends, cells.indices(len(self))[:2], "right")
        return replace(self, runs=self.runs[first:last])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Parts of one whole."""
        return replace(parts[0], runs=np.concatenate([part.runs for part in parts]))

    def take(self, rows: Numbers, axis: int) -> Self:
        return replace(self, runs=self.runs.take(rows, axis))

    def at(self, places: Numbers) -> UserBoxes:
        block = np.searchsorted(self._ends, places, "right")
        rest = places - (self._ends - self.sizes)[block]
        sides = self.runs[:, :, 0].take(block, 0)
        for axis in np.flatnonzero((self.runs[:, :, 1] > 1).any(axis=0))[::-1]:
            rest, offset = np.divmod(rest, self.runs[:, axis, 1].take(block))
            sides[:, axis] += offset
        starts = np.full(len(places), self.from_section, np.int8)
        boxes = Boxes(self.lo.take(sides), self.hi.take(sides), starts)
        return UserBoxes(self.terms.take(sides).sum(axis=1), boxes, np.empty((len(places), 2, 0)))

    def listed(self) -> UserBoxes:
        return self.at(np.arange(len(self)))

    def starts_at(self, places: Numbers) -> NDArray[np.int8]:
        return np.full(len(places), self.from_section, np.int8)

    def owners(self, sizes: Numbers) -> Numbers:
        return np.searchsorted(np.cumsum(sizes), self._ends)

    def of_runs(self, sizes: Numbers, chosen: Flags) -> Self:
        return replace(self, runs=self.runs[chosen[self.owners(sizes)]])

    def hulls(self, sizes: Numbers) -> Boxes:
        starts = np.searchsorted(self._ends, np.cumsum(sizes) - sizes, "right")
        firsts, counts = self.runs[:, :, 0], self.runs[:, :, 1]
        lo = np.minimum.reduceat(self.lo[firsts], starts)
        hi = np.maximum.reduceat(self.hi[firsts + counts - 1], starts)
        return Boxes(lo, hi, np.full(len(sizes), self.from_section, np.int8))

    def _sides(self, axis: int) -> tuple[Numbers, Numbers]:
        """Those of each block along one input, and the block of each."""
        firsts, counts = self.runs[:, axis].T
        block = np.repeat(np.arange(len(counts)), counts)
        return np.arange(len(block)) + (firsts + counts - np.cumsum(counts))[block], block

    def sides(self, axis: int) -> tuple[Floats, Floats]:
        sides, _ = self._sides(axis)
        return self.lo[sides], self.hi[sides]

    def sliced(
        self, axis: int, place_of: Callable[[Floats, Floats, Numbers | slice], Numbers]
    ) -> tuple[Self, Numbers | slice, Numbers]:
        sides, block = self._sides(axis)
        place = place_of(self.lo[sides], self.hi[sides], block)
        is_first = np.ones(len(sides) + 1, bool)
        is_first[1:-1] = (place[1:] != place[:-1]) | (block[1:] != block[:-1])
        edges = np.flatnonzero(is_first)
        firsts = edges[:-1]
        runs = self.runs[block[firsts]]
        runs[:, axis, 0], runs[:, axis, 1] = sides[firsts], edges[1:] - firsts
        return replace(self, runs=runs), block[firsts], place[firsts]


Members = UserBoxes | Blocks
