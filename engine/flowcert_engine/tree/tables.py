"""The parts of a tree that still need work."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Floats
from flowcert_engine.tree.arrays import Numbers
from flowcert_engine.tree.verdicts import Flags
from flowcert_gpu.enclosures import Boxes, Enclosures, Table


@dataclass
class UserBoxes(Table):
    index: NDArray[np.int64]
    boxes: Boxes
    # [box, lower or upper, column]: bounds to get within, in place of a slack. Mostly no columns.
    wanted: Floats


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
