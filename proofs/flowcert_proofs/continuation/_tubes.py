"""Bounds of a map f(p, y) on thin tubes around the pieces of a polyline.

Each piece has the coordinates p = p0 + s, y = y0 + a s + u.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flowcert_proofs.frames import Frame
from flowcert_proofs.intervals import Bools, Floats, Interval, concatenate
from flowcert_proofs.linalg import apply
from flowcert_proofs.maps import Function

_ROOM = 2.0  # A tube's radius, over the size that is expected of Newton's interval.


@dataclass(frozen=True)
class Pieces:
    """`first` and `last` are each piece's nodes as (s, u). Only rounding keeps u from being 0."""

    nodes: Floats
    frame: Frame
    first: Interval
    last: Interval

    @property
    def s(self) -> Interval:
        return self.first[:, :1] | self.last[:, :1]


@dataclass(frozen=True)
class Tubes:
    """`on_chord` is f where u = 0. `d1` and `ok` hold for all of `u`, which contains 0."""

    pieces: Pieces
    on_chord: Interval
    u: Interval
    d1: Interval
    ok: Bools
    reason: str


def chords(nodes: Floats) -> Pieces:
    steps = np.diff(nodes, axis=0)
    axes = np.tile(np.eye(nodes.shape[1]), (len(steps), 1, 1))
    axes[:, 1:, 0] = steps[:, 1:] / steps[:, :1]
    frame = Frame(nodes[:-1] + steps / 2, axes)
    return Pieces(nodes, frame, _local(frame, nodes[:-1]), _local(frame, nodes[1:]))


def enclose(f: Function, nodes: Floats, inverses: Floats, earlier: Tubes | None = None) -> Tubes:
    """A piece that `earlier` has too is not computed again. `inverses` guess 1 / f_y at nodes."""
    pieces, n = chords(nodes), nodes.shape[1] - 1
    new, rows = _match(pieces, earlier)
    s, frame = pieces.s[new], Frame(pieces.frame.centre[new], pieces.frame.axes[new])

    def merged(name: str, computed: Interval) -> Interval:
        return (
            computed if earlier is None else concatenate([computed, getattr(earlier, name)])[rows]
        )

    # f is of second order in s along a chord, which a Taylor model sees and a linear set does not.
    chord = concatenate([s, np.zeros((len(s), n))], axis=-1)
    along = f(chord, frame=frame, method="taylor-model")
    on_chord = merged("on_chord", along.value)
    u = Interval.around(0, _radii(pieces.frame, inverses, on_chord[:, :n])[new])
    around = f(concatenate([s, u], axis=-1), 1, frame=frame)
    ok = around.ok if earlier is None else np.concatenate([around.ok, earlier.ok])[rows]
    reason = along.reason or around.reason
    return Tubes(pieces, on_chord, merged("u", u), merged("d1", around.d1), ok, reason)


def _match(pieces: Pieces, earlier: Tubes | None) -> tuple[Bools, NDArray[np.intp]]:
    """Which pieces are new, and each piece's row among the new ones followed by the earlier."""
    if earlier is None:
        return np.ones(len(pieces.s), dtype=bool), np.arange(len(pieces.s))
    starts = earlier.pieces.nodes[:-1, 0]
    row = np.minimum(np.searchsorted(starts, pieces.nodes[:-1, 0]), len(starts) - 1)
    new = np.asarray((_identity(pieces) != _identity(earlier.pieces)[row]).any(-1))
    return new, np.where(new, np.cumsum(new) - 1, np.sum(new) + row)


def _identity(pieces: Pieces) -> Floats:
    return np.hstack([pieces.frame.centre, pieces.frame.axes[:, :, 0], pieces.s.lo, pieces.s.hi])


def _local(frame: Frame, points: Floats) -> Interval:
    shifted = Interval(points) - frame.centre
    s = shifted[:, :1]
    return concatenate([s, shifted[:, 1:] - s * frame.axes[:, 1:, 0]], axis=-1)


def _radii(frame: Frame, inverses: Floats, residual: Interval) -> Floats:
    """A guess at tubes that hold Newton's interval, and that of their neighbours too."""
    size = np.fmax(apply(inverses[:-1], residual).mag, apply(inverses[1:], residual).mag)
    size += size.max(-1, keepdims=True) / 16 + 8 * np.spacing(abs(frame.centre[:, 1:])) + 1e-200
    beside = np.pad(size, ((1, 1), (0, 0)), mode="edge")
    # A neighbour that is far wider is left to do the joining.
    radii: Floats = _ROOM * np.fmax(size, np.fmin(np.fmax(beside[:-2], beside[2:]), 2 * size))
    return radii
