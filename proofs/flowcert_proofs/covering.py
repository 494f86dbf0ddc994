"""Covering relations, which prove that orbits with prescribed itineraries exist.

By the theorem of Zgliczyński and Gidea, along any chain N0 => N1 => ... there is an orbit through
the interiors of the sets, and a periodic one if the chain closes.

Write the map in the sets' coordinates as (X, Y), unstable part first, with the maximum norm. Two
things are checked, for a matrix A that floating point suggests:

1. On all of N, |Y| < 1 or |X| > 1.
2. At each point (x, y) with |x| = 1, some component of X is beyond 1 or -1, and that of A x has the
   same sign.

Shrinking Y to 0, and then moving X straight to a large multiple of A x, is then the homotopy that
the definition asks for.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flowcert_proofs.frames import Frame
from flowcert_proofs.intervals import Bools, Floats, Interval, concatenate, subdivide, where
from flowcert_proofs.linalg import apply, guess_inverse, inverse
from flowcert_proofs.maps import Map

__all__ = ["Covering", "HSet", "covers"]

_MOST_HALVINGS = 40


class HSet(Frame):
    """The set `centre` + `axes` [-1, 1]^n. The first `unstable` columns are its exit directions."""

    def __init__(self, centre: ArrayLike, axes: ArrayLike, unstable: int) -> None:
        super().__init__(centre, axes)
        n = self.centre.size
        if self.axes.shape != (n, n) or not inverse(self.axes).bounded.all():
            raise ValueError(f"an h-set's axes must be one invertible {n} by {n} matrix")
        if not 0 <= unstable <= n:
            raise ValueError(f"an h-set has from 0 to {n} unstable directions, not {unstable}")
        self.unstable = unstable

    @property
    def box(self) -> Interval:
        """A box around the set."""
        return self.to_world(_cube(self.centre.size))

    def disjoint(self, other: "HSet") -> bool:
        """Whether the two are proved to have no point in common."""

        def beside(a: HSet, b: HSet) -> bool:
            cube = _cube(a.centre.size)
            seen = a.to_local(b.centre) + apply(inverse(a.axes) @ b.axes, cube)
            return bool(seen.disjoint(cube).any())

        return beside(self, other) or beside(other, self)


@dataclass(frozen=True)
class Covering:
    """Whether the relation is proved, and if not, the `reason`.

    `image` and `exits` are boxes in the target's coordinates, with a row for each cell. If it
    `holds`, they cover the image of the set, and of its exit faces.
    """

    holds: bool
    image: Interval
    exits: Interval
    reason: str


def covers(
    f: Map,
    source: HSet,
    target: HSet,
    *,
    cells: Sequence[int] | None = None,
    max_cells: int = 65536,
) -> Covering:
    """Checks that `source` covers `target` under f, which is then continuous on `source`.

    It begins with `cells` along each axis, and halves those that are undecided, within `max_cells`.
    """
    n, u = source.centre.size, source.unstable
    if target.unstable != u:
        raise ValueError("the two h-sets must have the same number of unstable directions")
    counts = [1] * n if cells is None else list(cells)
    if math.prod(counts) > max_cells:
        raise ValueError(f"{tuple(counts)} cells are more than max_cells, which is {max_cells:,}")
    to_target = guess_inverse(target.axes)
    nearly_local = f.then(to_target, target.centre)
    correction = inverse(Interval(to_target) @ target.axes)

    def image_of(boxes: Interval) -> tuple[Interval, str]:
        image = nearly_local(boxes, frame=source)
        return where(image.ok[:, None], apply(correction, image.value), np.nan), image.reason

    faces = source.centre + np.stack([source.axes.T, -source.axes.T])
    values, _ = nearly_local.guess(faces, 0)
    secant = np.nan_to_num(values[0] - values[1]).T
    influence = abs(secant).max(0)
    weights = influence + influence.max() / 32 + 1e-300

    def avoids_the_entry(boxes: Interval, image: Interval) -> tuple[Bools, Bools]:
        x, y = abs(image[:, :u]), abs(image[:, u:])
        good = (y < 1).all(-1) | (x > 1).any(-1)
        false = (y >= 1).any(-1) & (x <= 1).all(-1)
        return np.asarray(good & image.bounded.all(-1)), np.asarray(false)

    def leaves(boxes: Interval, image: Interval) -> tuple[Bools, Bools]:
        x, linear = image[:, :u], apply(secant[:u, :u], boxes[:, :u])
        good = ((x > 1) & (linear > 0)) | ((x < -1) & (linear < 0))
        return np.asarray(good.any(-1)), np.asarray((abs(x) <= 1).all(-1))

    whole = subdivide(_cube(n), counts).reshape(-1, n)
    sides = [
        subdivide(_cube(n).replace(axis, end), [*counts[:axis], 1, *counts[axis + 1 :]])
        for axis in range(u)
        for end in (-1, 1)
    ]
    exit_cells = concatenate([whole[:0], *(side.reshape(-1, n) for side in sides)])
    exits, why_not = _on_all(image_of, leaves, exit_cells, weights, max_cells)
    if why_not:
        return Covering(
            False, exits[:0], exits, f"the exit faces must land beyond the target: {why_not}"
        )
    image, why_not = _on_all(image_of, avoids_the_entry, whole, weights, max_cells)
    reason = why_not and f"the image must avoid the entry faces: {why_not}"
    return Covering(not reason, image, exits, reason)


def _on_all(
    image_of: Callable[[Interval], tuple[Interval, str]],
    test: Callable[[Interval, Interval], tuple[Bools, Bools]],
    boxes: Interval,
    weights: Floats,
    max_cells: int,
) -> tuple[Interval, str]:
    """The images of cells that cover `boxes`, and "" if `test` found each of them good."""
    settled: list[Interval] = []
    for halvings in range(_MOST_HALVINGS + 1):
        image, cause = image_of(boxes)
        good, false = test(boxes, image)
        if good.all():
            return concatenate([*settled, image]), ""
        cells = sum(map(len, settled)) + len(boxes) + int(np.sum(~good))
        if false.any() or cells > max_cells or halvings == _MOST_HALVINGS:
            break
        settled.append(image[good])
        boxes = _halves(boxes[~good], weights)
    if false.any():
        return concatenate([*settled, image]), f"that is false on the cell {boxes[false][0]}"
    words = f"that is undecided on the cell {boxes[~good][0]}"
    return concatenate([*settled, image]), f"{words} ({cause})" if cause else words


def _halves(boxes: Interval, weights: Floats) -> Interval:
    cut = np.arange(boxes.shape[-1]) == np.argmax(boxes.width * weights, axis=-1)[:, None]
    lower, upper = Interval(boxes.lo, boxes.mid), Interval(boxes.mid, boxes.hi)
    return concatenate([where(cut, lower, boxes), where(cut, upper, boxes)])


def _cube(n: int) -> Interval:
    return Interval(-np.ones(n), np.ones(n))
