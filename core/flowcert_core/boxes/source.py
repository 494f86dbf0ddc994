"""Where a job's boxes come from, and the lazy grid."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.rational_intervals import PRECISIONS, Interval
from flowcert_core.messages import quote
from flowcert_core.numbers.exact import Exact, between, compare, enclosure, outward
from flowcert_core.numbers.rounding import Floats, round_progression

Indices: TypeAlias = NDArray[np.int64]
ExactBox: TypeAlias = tuple[tuple[Exact, Exact], ...]

_MAX_KEPT_EDGES = 2**16
_EDGES_AT_ONCE = 2**14  # Their forty temporary arrays then stay in the cache.


class BoxSource(ABC):
    """Boxes by index. Inputs come in the order of `Problem.inputs`."""

    count: int
    shape: tuple[int, ...] | None = None  # For a grid, the cells along each input.

    def bounds(self, start: int, stop: int) -> tuple[Floats, Floats]:
        """Lower and upper ends as [rows, inputs], rounded as `outward` rounds them."""
        return self.bounds_at(np.arange(start, stop, dtype=np.int64))

    @abstractmethod
    def bounds_at(self, indices: Indices) -> tuple[Floats, Floats]:
        """The same for any boxes."""

    @abstractmethod
    def exact(self, index: int) -> ExactBox: ...

    def exact_sides(self, index: int, inputs: Sequence[int]) -> ExactBox:
        box = self.exact(index)
        return tuple(box[position] for position in inputs)

    @abstractmethod
    def labels(self, indices: Indices, inputs: Sequence[int]) -> Indices:
        """A number for each box; boxes that share one are exactly equal in these inputs."""

    def _check(self, indices: Indices) -> None:
        if len(indices) and not 0 <= indices.min() <= indices.max() < self.count:
            raise IndexError(f"there are only {self.count} boxes")


def check_order(lo: Exact, hi: Exact, lo_text: str, hi_text: str) -> None:
    sign = compare(lo, hi)
    if sign is None:
        raise InvalidJob(
            f"the ends {quote(lo_text)} and {quote(hi_text)} are too close to put in order; "
            "if they are equal, give one value"
        )
    if sign > 0:
        raise InvalidJob(f"the lower end {quote(lo_text)} is above the upper end {quote(hi_text)}")


@dataclass(frozen=True)
class Axis:
    lo: Exact
    hi: Exact
    cells: int

    def edge(self, number: int) -> Exact:
        return between(self.lo, self.hi, Fraction(number, self.cells))

    def bounds(self, cells: Indices) -> tuple[Floats, Floats]:
        if self.cells < _MAX_KEPT_EDGES:
            down, up = self._all_edges
            return down[cells], up[cells + 1]
        first, last = (int(cells.min()), int(cells.max())) if len(cells) else (0, 0)
        if last - first < 2 * len(cells):
            down, up = self._rounded_edges(np.arange(first, last + 2))
            return down[cells - first], up[cells - first + 1]
        return self._rounded_edges(cells)[0], self._rounded_edges(cells + 1)[1]

    @cached_property
    def _all_edges(self) -> tuple[Floats, Floats]:
        return self._rounded_edges(np.arange(self.cells + 1))

    def _rounded_edges(self, numbers: Indices) -> tuple[Floats, Floats]:
        first, last = (enclosure(end, PRECISIONS[1]) for end in (self.lo, self.hi))
        step = Interval((last.lo - first.hi) / self.cells, (last.hi - first.lo) / self.cells)
        parts = np.array_split(numbers, len(numbers) // _EDGES_AT_ONCE + 1)
        rounded = [round_progression(first, step, part) for part in parts]
        down, up, unsure = map(np.concatenate, zip(*rounded, strict=True))
        for row in np.flatnonzero(unsure):
            down[row], up[row] = outward(self.edge(int(numbers[row])))
        return down, up


class Grid(BoxSource):
    """Cells made as they are needed. The last axis varies fastest."""

    shape: tuple[int, ...]

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.axes = tuple(axes)
        self.shape = shape = tuple(axis.cells for axis in axes)
        self.count = math.prod(shape)
        self.strides = [math.prod(shape[position + 1 :]) for position in range(len(shape))]

    def cells(self, indices: Indices, position: int) -> Indices:
        return indices // self.strides[position] % self.axes[position].cells

    def bounds_at(self, indices: Indices) -> tuple[Floats, Floats]:
        self._check(indices)
        lo, hi = np.empty((2, len(indices), len(self.axes)))
        for position, axis in enumerate(self.axes):
            cells = self.cells(indices, position) if axis.cells > 1 else np.zeros(1, np.int64)
            lo[:, position], hi[:, position] = axis.bounds(cells)
        return lo, hi

    def exact(self, index: int) -> ExactBox:
        self._check(np.array([index]))
        places = zip(self.axes, self.strides, strict=True)
        cells = ((axis, int(index) // stride % axis.cells) for axis, stride in places)
        return tuple((axis.edge(cell), axis.edge(cell + 1)) for axis, cell in cells)

    def labels(self, indices: Indices, inputs: Sequence[int]) -> Indices:
        labels = np.zeros(len(indices), np.int64)
        for position in inputs:
            if self.axes[position].cells > 1:
                labels += self.cells(indices, position) * self.strides[position]
        return labels
