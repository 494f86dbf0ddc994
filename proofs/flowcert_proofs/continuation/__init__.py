"""A curve of zeros y(p) of a map f(p, y), proved piece by piece along a polyline.

Each piece has the coordinates p = p0 + s, y = y0 + a s + u along its segment, so its tube is thin.
If N = -[f_u(S, U)]^-1 f(S, 0) lies in the interior of U, then for each s in S the tube holds
exactly one zero, which is in N and, by the implicit function theorem, as smooth in s as f is. Two
pieces join if, at the node that they share, the N of one lies in the U of the other.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowcert_proofs.continuation import _tracing, _tubes
from flowcert_proofs.frames import Frame
from flowcert_proofs.intervals import Bools, Floats, Interval, IntervalLike, concatenate, where
from flowcert_proofs.linalg import apply, guess_inverse, solve
from flowcert_proofs.maps import Function, Image

__all__ = ["Family", "follow", "guess_curve", "verify_polyline"]

_Counts = NDArray[np.int64]

_ROUNDS = 10
_MOST_PARTS = 256


@dataclass(frozen=True)
class Family:
    """The pieces between consecutive `nodes`, which are rows (p, y) in order of p.

    `exists` says of each piece that its tube holds one curve, and `joined` of each inner node that
    the curves on both sides meet there. `tubes` holds the curves, in the coordinates of `frame`.
    On each piece, `distance` bounds |y(p) - polyline(p)|, `slope` dy/dp, and `values` all outputs
    of f. `reason` says what went wrong, if anything.
    """

    nodes: Floats
    exists: Bools
    joined: Bools
    frame: Frame
    tubes: Interval
    distance: Interval
    slope: Interval
    values: Interval
    reason: str

    @property
    def ok(self) -> bool:
        """Whether there is one smooth curve from the first node's p to the last's.

        That is so if every piece `exists` and every inner node is `joined`. It does not say that a
        tolerance was met: check `distance`.
        """
        return bool(self.exists.all() and self.joined.all())

    @property
    def boxes(self) -> Interval:
        """A box (p, y) around the curve on each piece."""
        return self.frame.to_world(self.tubes)

    def at(self, p: IntervalLike) -> Interval:
        """Encloses y on one interval of p. It is unknown if that reaches beyond the pieces."""
        p, ends = Interval(p), self.nodes[:, 0]
        if not p.inside(Interval(ends[0], ends[-1])):
            return Interval(np.full(self.nodes.shape[1] - 1, np.nan))
        met = (ends[:-1] <= p.hi) & (p.lo <= ends[1:])
        s = (p - self.frame.centre[met, :1]) & self.tubes[met, :1]
        frame = Frame(self.frame.centre[met], self.frame.axes[met])
        return frame.to_world(concatenate([s, self.tubes[met, 1:]], axis=-1))[:, 1:].hull(0)

    def derivative_of(self, g: Function) -> tuple[Image, Interval]:
        """g(p, y) on the tubes, and its derivative by p along the curve, of shape (pieces, m)."""
        image = g(self.tubes, 1, frame=self.frame)
        drift = self.slope - self.frame.axes[:, 1:, 0]
        return image, image.d1[..., 0] + apply(image.d1[..., 1:], drift)


def guess_curve(f: Function, start: ArrayLike, end: float) -> Floats:
    """Not rigorous: rows (p, y) from near `start` to p = `end`, or as far as the curve goes."""
    return _tracing.trace(f, np.array(start, dtype=np.float64), end)[0]


def follow(
    f: Function,
    start: ArrayLike,
    span: IntervalLike,
    *,
    pieces: int = 1,
    tolerance: float = math.inf,
    max_pieces: int = 65536,
) -> Family:
    """Proves one smooth curve y(p) with f(p, y) = 0, for all p in the interval `span`.

    The curve is proved if the result is `ok`. It cannot pass a fold: take another coordinate as p
    there.

    Args:
        f: y has n components, and the first n outputs of f are the equations. Further outputs are
            enclosed along the curve.
        start: A rough point (p, y).
        span: The interval of p.
        pieces: The number of equal segments that the polyline begins with.
        tolerance: A piece is cut up if it fails, does not join, or is further than this from the
            curve.
        max_pieces: The cutting stops short of this, so check `distance` if the argument needs it.
    """
    span, start = Interval(span), np.array(start, dtype=np.float64)
    if span.ndim or not span.bounded or not span.lo < span.hi:
        raise ValueError("the span must be one bounded interval, and more than a point")
    if not tolerance > 0:
        raise ValueError("the tolerance must be positive")
    if start.ndim != 1 or len(start) < 2 or not 1 <= pieces <= max_pieces:
        raise ValueError("follow needs one point (p, y), and from 1 to max_pieces pieces")
    lo, hi = float(span.lo), float(span.hi)
    near, far = (lo, hi) if abs(start[0] - lo) <= abs(start[0] - hi) else (hi, lo)
    points, tangents = _tracing.trace(f, start, near)
    if points[-1, 0] == near:
        points, tangents = _tracing.trace(f, points[-1], far)
    if points[-1, 0] != far or np.isnan(points).any():
        return _lost(lo, hi, points[-1])
    order = np.argsort(points[:, 0])
    points, tangents = points[order], tangents[order]

    p = np.unique(np.linspace(lo, hi, pieces + 1))
    nodes, tubes = _tracing.not_corrected(points, tangents), None
    for rounds_left in reversed(range(_ROUNDS)):
        nodes = _tracing.resample(f, nodes, p)
        if (lost := np.isnan(nodes.points).any(-1)).any():
            return _lost(lo, hi, nodes.points[lost][0])
        sag = _tracing.sag(nodes.points, nodes.tangents)
        finer = _cut(p, _parts(1.03 * sag / tolerance), max_pieces)
        if len(finer) == len(p) or not rounds_left:
            tubes = _tubes.enclose(f, nodes.points, nodes.inverses, tubes)
            family = _conclude(tubes)
            finer = _cut(p, _parts_after(family, tolerance), max_pieces)
        if len(finer) == len(p):
            break
        p = finer
    return family


def verify_polyline(f: Function, nodes: ArrayLike) -> Family:
    """Proves a curve along the given rows (p, y), just as they are."""
    nodes = np.array(nodes, dtype=np.float64)
    if nodes.ndim != 2 or min(nodes.shape) < 2 or not (np.diff(nodes[:, 0]) > 0).all():
        raise ValueError("the nodes must be two or more rows (p, y), with p increasing")
    _, jacobians = f.guess(nodes)
    inverses = guess_inverse(jacobians[:, : nodes.shape[1] - 1, 1:])
    return _conclude(_tubes.enclose(f, nodes, inverses))


def _conclude(tubes: _tubes.Tubes) -> Family:
    pieces, u = tubes.pieces, tubes.u
    nodes, first, last, n = pieces.nodes, pieces.first, pieces.last, u.shape[-1]
    by_s, by_u = tubes.d1[:, :n, 0], tubes.d1[:, :n, 1:]
    newton = -solve(by_u, tubes.on_chord[:, :n])
    exists = tubes.ok & newton.strictly_inside(u).all(-1)
    newton = where(exists[:, None], newton, np.nan)

    # u differs from piece to piece by the offset between their lines at the node.
    offset = first[1:, 1:] - last[:-1, 1:]
    joined = (newton[:-1] + offset).inside(u[1:]).all(-1)
    joined |= (newton[1:] - offset).inside(u[:-1]).all(-1)
    joined &= exists[:-1] & exists[1:]

    reason = ""
    if not exists.all():
        cause = tubes.reason or "Newton's operator leaves the tube"
        reason = f"from p = {nodes[np.argmin(exists), 0]:.10g} on: {cause}"
    elif not joined.all():
        reason = f"at p = {nodes[np.argmin(joined) + 1, 0]:.10g} the pieces are not shown to meet"
    return Family(
        nodes,
        exists,
        joined,
        pieces.frame,
        concatenate([pieces.s, newton], axis=-1),
        abs(newton - (first[:, 1:] | last[:, 1:])),
        where(exists[:, None], pieces.frame.axes[:, 1:, 0] - solve(by_u, by_s), np.nan),
        tubes.on_chord + apply(tubes.d1[:, :, 1:], newton | 0),
        reason,
    )


def _parts(excess: Floats) -> _Counts:
    """Into how many to cut each piece. Its distance falls as the square of its length."""
    parts = np.minimum(np.ceil(1.1 * np.sqrt(excess)), _MOST_PARTS)
    return np.where(excess > 1, parts, 1).astype(np.int64)


def _parts_after(family: Family, tolerance: float) -> _Counts:
    parts = _parts(family.distance.hi.max(-1) / tolerance)
    unjoined = np.pad(~family.joined & family.exists[:-1] & family.exists[1:], 1)
    parts = np.where(unjoined[:-1] | unjoined[1:], np.maximum(parts, 2), parts)
    return np.where(family.exists, parts, 4)


def _cut(p: Floats, parts: _Counts, max_pieces: int) -> Floats:
    if parts.sum() > max_pieces:
        return p
    places = np.concatenate([i + np.arange(count) / count for i, count in enumerate(parts)])
    return np.unique([*np.interp(places, np.arange(len(p)), p), p[-1]])


def _lost(lo: float, hi: float, last: Floats) -> Family:
    """One piece, of which nothing is known."""
    nodes = np.full((2, len(last)), np.nan)
    nodes[:, 0] = lo, hi
    unknown = Interval(np.full((1, len(last)), np.nan))
    y, no = unknown[:, 1:], np.zeros(1, dtype=bool)
    reason = f"floating point could not follow a curve past p = {last[0]:.10g}"
    return Family(nodes, no, no[:0], _tubes.chords(nodes).frame, unknown, y, y, y, reason)
