"""Cuts boxes into closed parts that cover them."""

import numpy as np
from numpy.typing import NDArray

from flowcert_engine.tree.arrays import Numbers
from flowcert_gpu.enclosures import Boxes
from flowcert_gpu.method import has_width


def cut(boxes: Boxes, cuts: NDArray[np.int8]) -> tuple[Boxes, Numbers, Numbers]:
    """The parts, the row that each comes from, and the halvings that made it.

    A part is at least four roundings wide, so it meets the user's exact box.
    """
    parent, depth = np.arange(len(boxes)), np.zeros(len(boxes), np.intp)
    while (cuts := cuts * has_width(boxes.lo, boxes.hi)).any():
        halved = cuts.any(axis=1)
        rows = np.repeat(np.arange(len(boxes)), 1 + halved)
        lower = (np.cumsum(1 + halved) - 2)[halved]
        boxes, cuts, parent, depth = boxes[rows], cuts[rows], parent[rows], (depth + halved)[rows]
        axis = cuts[lower].argmax(axis=1)
        middle = boxes.lo[lower, axis] / 2 + boxes.hi[lower, axis] / 2
        boxes.hi[lower, axis] = boxes.lo[lower + 1, axis] = middle
        cuts[lower, axis] -= 1
        cuts[lower + 1, axis] -= 1
    return boxes, parent, depth


def corners(boxes: Boxes, upper: NDArray[np.bool_], halvings: int = 10) -> Boxes:
    """A small part at one corner of each box, as wide as `cut` would leave it."""
    lo, hi = boxes.lo.copy(), boxes.hi.copy()
    for _ in range(halvings):
        wide, middle = has_width(lo, hi), lo / 2 + hi / 2
        lo, hi = np.where(wide & upper, middle, lo), np.where(wide & ~upper, middle, hi)
    return Boxes(lo, hi, boxes.from_section)


def centres(boxes: Boxes) -> Boxes:
    wide, middle = has_width(boxes.lo, boxes.hi), boxes.lo / 2 + boxes.hi / 2
    return Boxes(
        np.where(wide, middle, boxes.lo), np.where(wide, middle, boxes.hi), boxes.from_section
    )
