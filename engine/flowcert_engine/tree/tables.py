"""The parts of a tree that still need work."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Floats
from flowcert_engine.tree.arrays import Numbers
from flowcert_engine.tree.verdicts import Flags
from flowcert_gpu.enclosures import Boxes, Enclosures, Table
from flowcert_gpu.settling import Cells


@dataclass
class UserBoxes(Table):
    """Boxes one by one. Where a call takes `sizes`, they are those of runs that cover them."""

    index: NDArray[np.int64]
    boxes: Boxes
    # [box, lower or upper, column]: bounds to get within, in place of a slack. Mostly no columns.
    wanted: Floats

    @property
    def cells(self) -> Cells:
        return Cells(self.boxes.lo, self.boxes.hi, self.index)

    @property
    def sizes(self) -> None:
        """Each row is one box."""

    def at(self, places: Numbers) -> Self:
        return self.take(places, 0)

    def listed(self) -> Self:
        return self

    def starts_at(self, places: Numbers) -> NDArray[np.int8]:
        return self.boxes.from_section[places]

    def owners(self, sizes: Numbers) -> Numbers:
        """The run of each row."""
        return np.repeat(np.arange(len(sizes)), sizes)

    def of_runs(self, sizes: Numbers, chosen: Flags) -> Self:
        return self[np.repeat(chosen, sizes)]

    def hulls(self, sizes: Numbers) -> Boxes:
        starts = np.cumsum(sizes) - sizes
        # NumPy reduces a contiguous axis several times faster, even after the copy.
        lo = np.minimum.reduceat(self.boxes.lo.T.copy(), starts, axis=1).T
        hi = np.maximum.reduceat(self.boxes.hi.T.copy(), starts, axis=1).T
        return Boxes(lo, hi, self.boxes.from_section[starts])

    def sides(self, axis: int) -> tuple[Floats, Floats]:
        return self.boxes.lo[:, axis], self.boxes.hi[:, axis]

    def sliced(
        self, axis: int, place_of: Callable[[Floats, Floats, Numbers | slice], Numbers]
    ) -> tuple[Self, Numbers | slice, Numbers]:
        """Rows whose sides have one place each, the row that each comes from, and that place.

        `place_of` is given sides along the axis, and their rows.
        """
        return self, slice(None), place_of(*self.sides(axis), slice(None))


@dataclass
class Clusters(Table):
    """Runs of neighbouring boxes. Each run is to be carried as one node, its hull."""

    size: Numbers
    degree: Numbers
    fineness: Numbers
    work: Floats  # As far as it can be foreseen.
    wide: Flags  # Its boxes are too wide for Lohner's method, and so cost more alone.
    harmless: Floats  # By column: a remainder far below what Lohner's method would give them.


@dataclass
class Remedies(Table):
    """How a piece is carried next."""

    degree: Numbers
    fineness: Numbers
    cuts: NDArray[np.int8]  # How often it is first halved along each input.
    work: Floats  # For each of its parts, as far as it can be foreseen.


@dataclass
class Leaves(Table):
    """Pieces of the user's boxes, with the best bounds so far. A box's leaves cover it."""

    index: NDArray[np.int64]  # Of the box.
    boxes: Boxes
    depth: Numbers  # The halvings that made it.
    enclosures: Enclosures
    verdict: NDArray[np.uint8]
    remedy: Remedies
    curable: Flags  # Whether the remedy is anything new.
    limit: NDArray[np.uint8]  # What keeps it from being cut.
    borderline: Flags  # Whether rounding may be all that keeps it open.
    urgency: Floats
