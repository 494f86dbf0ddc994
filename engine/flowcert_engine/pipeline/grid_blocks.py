"""Rectangular blocks of a grid's cells."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Floats
from flowcert_gpu.enclosures import Table

Numbers = NDArray[np.intp]


def _rectangles(shape: Sequence[int], start: int, stop: int) -> Iterator[tuple[int, list[int]]]:
    """The first index and the extents of the few rectangles that make up a range of indices."""
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    while start < stop:
        axis = next(a for a, s in enumerate(strides) if start % s == 0 and start + s <= stop)
        stride = strides[axis]
        extent = min((stop - start) // stride, shape[axis] - start // stride % shape[axis])
        yield start, [*[1] * axis, extent, *shape[axis + 1 :]]
        start += extent * stride


@dataclass
class Blocks(Table):
    first: Numbers  # The row of the first cell, counted from the start of the span.
    extents: Numbers  # Cells along each input.
    strides: Numbers  # Rows from a cell to the next along each input.

    @classmethod
    def covering(cls, shape: Sequence[int], start: int, stop: int) -> "Blocks":
        firsts, extents = zip(*_rectangles(shape, start, stop), strict=True)
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        return cls(np.array(firsts) - start, np.array(extents), np.tile(strides, (len(firsts), 1)))

    @property
    def last(self) -> Numbers:
        last: Numbers = self.first + ((self.extents - 1) * self.strides).sum(axis=1)
        return last

    @property
    def sizes(self) -> Numbers:
        sizes: Numbers = self.extents.prod(axis=1)
        return sizes

    def cells(self) -> tuple[Numbers, Numbers]:
        """The row of every cell, block by block, and the block that each belongs to."""
        rows, owner = self.first, np.arange(len(self))
        for axis in np.flatnonzero((self.extents > 1).any(axis=0)):
            counts = self.extents[owner, axis]
            steps = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
            rows, owner = np.repeat(rows, counts), np.repeat(owner, counts)
            rows += steps * self.strides[0, axis]
        return rows, owner

    def halves(self, cell_weights: Floats) -> "Blocks":
        """Each block cut across the input along which it weighs most; the halves alternate."""
        weights = np.where(self.extents > 1, cell_weights * self.extents, -1.0)
        axis, rows = weights.argmax(axis=1), np.arange(len(self))
        halves = self[np.repeat(rows, 2)]
        lower = self.extents[rows, axis] // 2
        halves.extents[2 * rows, axis] = lower
        halves.extents[2 * rows + 1, axis] -= lower
        halves.first[2 * rows + 1] += lower * self.strides[rows, axis]
        return halves
