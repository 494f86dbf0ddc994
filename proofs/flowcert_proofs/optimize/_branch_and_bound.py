"""Branch and bound on whole generations of pieces.

A piece is dropped only if it holds no minimiser: its values all exceed one that is attained, or
the function falls in a direction that stays in the box.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from flowcert_proofs.intervals import Bools, Floats, Interval, IntervalLike, concatenate, where
from flowcert_proofs.maps import Map

_FEWEST_PIECES = 16  # A job on fewer costs almost as much.
_FINEST = 2.0**-50  # Of a coordinate's size: about where halving a piece stops making sense.


@dataclass(frozen=True)
class Optimum:
    """What a search proved of each problem. The bounds hold even if it ended early.

    Attributes:
        value: Encloses the optimum.
        where: A box, of shape (..., n), that holds every point that attains it.
        pieces: The boxes that `where` is the hull of. They tell several optima apart.
        owners: The flat index of each piece's problem.
        defined: The function was shown to be defined on the whole box. If not, `value` and `where`
            are unknown.
        converged: Whether `tolerance` and `width` were met.
        reason: Why not.
        evaluations: The number of boxes that were sent to jobs.
    """

    value: Interval
    where: Interval
    defined: Bools
    converged: Bools
    pieces: Interval
    owners: NDArray[np.intp]
    evaluations: int
    reason: str


@dataclass(frozen=True)
class _Pieces:
    boxes: Interval
    owners: NDArray[np.intp]
    floor: Floats  # No value on the piece is lower. -inf until it is shown to be defined.

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, rows: Bools | NDArray[np.intp]) -> "_Pieces":
        return _Pieces(self.boxes[rows], self.owners[rows], self.floor[rows])

    def __add__(self, other: "_Pieces") -> "_Pieces":
        return _Pieces(
            concatenate([self.boxes, other.boxes]),
            np.concatenate([self.owners, other.owners]),
            np.concatenate([self.floor, other.floor]),
        )

    def cut(self, axes: NDArray[np.intp], parts: int) -> "_Pieces":
        """Each piece cut across its axis. The parts follow one another, and share their edges."""
        rows = np.arange(len(self))
        side = self.boxes[rows, axes]
        share = np.arange(parts + 1) / parts
        lo, hi = side.lo[:, None], side.hi[:, None]
        edges = np.sort(np.clip(lo * (1 - share) + hi * share, lo, hi))
        cut = self[np.repeat(rows, parts)]
        index = np.arange(len(cut)), np.repeat(axes, parts)
        sides = Interval(edges[:, :-1].ravel(), edges[:, 1:].ravel())
        return replace(cut, boxes=cut.boxes.replace(index, sides))


class Search:
    """Minimises `sign` times the function."""

    def __init__(
        self, function: Map, sign: int, low: IntervalLike, high: IntervalLike, each: Sequence[str]
    ) -> None:
        low, high, n = Interval(low), Interval(high), len(function.inputs)
        if len(function.outputs) != 1:
            raise ValueError(f"the map must have one output, not {', '.join(function.outputs)}")
        if any(function.job.get(key) for key in ("claims", "always", "eventually")):
            raise ValueError("the job must have no claims: they would not act as constraints")
        if unknown := set(each) - set(function.inputs):
            raise ValueError(f"{min(unknown)!r} is not an input")
        if not low.shape[-1:] == high.shape[-1:] == (n,) or not low.lo.size or not high.lo.size:
            raise ValueError(f"each corner needs one number for {', '.join(function.inputs)}")
        if not (low.bounded.all() and high.bounded.all()):
            raise ValueError("the box must be bounded")
        if (low > high).any():
            raise ValueError("the low corner must not lie above the high one")
        both = Interval(low.lo, high.hi)
        low, high = low & both, high & both
        shape = np.broadcast_shapes(low.shape, high.shape)
        self._function, self._sign, self._batch = function, sign, shape[:-1]
        self._low, self._high = (end.broadcast_to(shape).reshape(-1, n) for end in (low, high))
        self._box = self._low | self._high
        self._free = np.array([name not in each for name in function.inputs])
        self._ceiling = np.full(len(self._box), np.inf)  # No minimum is higher.
        self._hopeless = np.zeros(len(self._box), bool)
        self._evaluations, self._failure = 0, ""

    def run(
        self, tolerance: float, width: float, cells: Sequence[int] | None, max_boxes: int
    ) -> Optimum:
        if not (tolerance > 0 and width > 0):
            raise ValueError("tolerance and width must be positive")
        pending = self._first_generation(cells, max_boxes)
        resting, spent = pending[np.arange(0)], False
        while len(pending) and not spent:
            pieces, slopes, blurred = self._examine(pending)
            ceiling = self._ceiling[pieces.owners]
            sharp = _close(pieces.floor, ceiling, tolerance) | blurred
            weights = self._weights(pieces, slopes, sharp, width)
            split = weights.any(axis=1) & ~self._hopeless[pieces.owners]
            resting += pieces[~split]
            pending = _halves(pieces[split], weights[split])
            # A piece may be evaluated for its values, for its slopes and at its centre.
            spent = self._evaluations + 3 * len(pending) > max_boxes
        return self._result(resting + pending, tolerance, width, bool(len(pending)))

    def _first_generation(self, cells: Sequence[int] | None, max_boxes: int) -> _Pieces:
        count = len(self._box)
        pieces = _Pieces(self._box, np.arange(count), np.full(count, -np.inf))
        if cells is None:
            return pieces
        if len(cells) != len(self._free) or min(cells) < 1 or count * math.prod(cells) > max_boxes:
            raise ValueError("cells needs a positive count for each input, within max_boxes")
        for axis, parts in enumerate(cells):
            if parts > 1 and not self._free[axis]:
                raise ValueError("a parameter is not cut into cells: make a batch of problems")
            pieces = pieces.cut(np.full(len(pieces), axis), parts)
        return pieces

    def _examine(self, pieces: _Pieces) -> tuple[_Pieces, Interval, Bools]:
        """The pieces that may hold a minimiser, their slopes, and whether halving is no use."""
        values = self._evaluate(pieces.boxes)
        pieces = replace(pieces, floor=np.fmax(pieces.floor, values.lo))
        pieces = pieces[pieces.floor <= self._ceiling[pieces.owners]]

        centres = self._evaluate(self._centres(pieces))
        np.fmin.at(self._ceiling, pieces.owners, centres.hi)
        self._hopeless[pieces.owners[~centres.bounded & np.isinf(pieces.floor)]] = True
        kept = pieces.floor <= self._ceiling[pieces.owners]
        pieces, centres = pieces[kept], centres[kept]
        blurred = centres.lo - centres.width <= pieces.floor

        # Slopes are dearer, and may be undefined where values are not.
        image = self._function(where(np.isinf(pieces.floor)[:, None], np.nan, pieces.boxes), 1)
        self._evaluations += int(np.isfinite(pieces.floor).sum())
        slopes = self._sign * image.d1[:, 0]
        boxes = pieces.boxes
        boxes = where((slopes > 0) & self._free, boxes & self._low[pieces.owners], boxes)
        boxes = where((slopes < 0) & self._free, boxes & self._high[pieces.owners], boxes)
        # A piece that has shrunk to a face has a centre that was not tried yet.
        shrunk = (boxes.width < pieces.boxes.width).any(axis=1)
        kept = np.asarray(boxes.bounded.all(axis=1))
        pieces = replace(pieces, boxes=boxes)
        if (shrunk := shrunk & kept).any():
            inner, inner_slopes, inner_blurred = self._examine(pieces[shrunk])
            kept &= ~shrunk
            return (
                pieces[kept] + inner,
                concatenate([slopes[kept], inner_slopes]),
                np.concatenate([blurred[kept], inner_blurred]),
            )
        return pieces[kept], slopes[kept], blurred[kept]

    def _evaluate(self, boxes: Interval) -> Interval:
        image = self._function(boxes)
        self._evaluations += len(boxes)
        self._failure = image.reason or self._failure
        return self._sign * image.value[:, 0]

    def _centres(self, pieces: _Pieces) -> Interval:
        """For each value of the parameters, each holds a point of the exact box."""
        low, high, middle = self._low[pieces.owners], self._high[pieces.owners], pieces.boxes.mid
        points = Interval(np.clip(middle, low.lo, high.lo), np.clip(middle, low.hi, high.hi))
        return where(self._free, points, pieces.boxes)

    def _weights(self, pieces: _Pieces, slopes: Interval, sharp: Bools, width: float) -> Floats:
        """What halving along each input promises, or 0 where it is not needed or not possible."""
        whole, sides = self._box[pieces.owners], pieces.boxes.rad
        corners = np.maximum(self._low.width, self._high.width)[pieces.owners]
        finest = np.maximum(_FINEST * np.maximum(pieces.boxes.mag, whole.rad), corners)
        wanted = self._free & (sides > finest) & (~sharp[:, None] | (sides > width / 2))
        with np.errstate(all="ignore"):
            effect, share = slopes.mag * sides, sides / whole.rad
            effect = np.where(wanted, effect, 0.0)
            effect = effect / effect.max(axis=1, keepdims=True)
        # An input with no slope in sight is still halved in the end.
        return np.where(wanted, np.nan_to_num(effect) + share / 16, 0.0)

    def _result(self, pieces: _Pieces, tolerance: float, width: float, spent: bool) -> Optimum:
        pieces = pieces[pieces.floor <= self._ceiling[pieces.owners]]
        floor = np.full(len(self._box), np.inf)
        lo, hi = np.full(self._box.shape, np.inf), np.full(self._box.shape, -np.inf)
        np.minimum.at(floor, pieces.owners, pieces.floor)
        np.minimum.at(lo, pieces.owners, pieces.boxes.lo)
        np.maximum.at(hi, pieces.owners, pieces.boxes.hi)
        defined = np.isfinite(floor)
        converged = _close(floor, self._ceiling, tolerance)
        converged[pieces.owners[(pieces.boxes.rad[:, self._free] > width / 2).any(axis=1)]] = False
        reason = "" if converged.all() else "halving the pieces no longer narrows the bounds"
        if reason and spent:
            reason = "the budget of boxes ran out"
        if not defined.all():
            reason = f"the function was not shown to be defined on the whole box: {self._failure}"
        value = Interval(np.where(defined, floor, np.nan), self._ceiling)
        place = Interval(np.where(defined[:, None], lo, np.nan), hi)
        return Optimum(
            value.reshape(*self._batch),
            place.reshape(*self._batch, len(self._free)),
            defined.reshape(self._batch),
            converged.reshape(self._batch),
            pieces.boxes,
            pieces.owners,
            self._evaluations,
            reason,
        )


@np.errstate(all="ignore")
def _close(floor: Floats, ceiling: Floats, tolerance: float) -> Bools:
    gap = ceiling - floor
    return np.asarray(np.isfinite(gap) & (gap <= tolerance * np.maximum(abs(ceiling), 1.0)))


def _halves(pieces: _Pieces, weights: Floats) -> _Pieces:
    """Halves the pieces once, and again while they are few."""
    while len(pieces):
        axes = weights.argmax(axis=1)
        weights[np.arange(len(pieces)), axes] /= 2
        pieces, weights = pieces.cut(axes, 2), np.repeat(weights, 2, axis=0)
        if len(pieces) >= _FEWEST_PIECES:
            break
    return pieces
