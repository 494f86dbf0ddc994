"""The set of all solutions at one time, in Lohner's form, with their derivatives (Lemma 5)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import chain
from operator import mul, or_
from typing import NamedTuple

from flint import arb, arb_mat

from flowcert_check.arithmetic.bands import SYMMETRIC, identity
from flowcert_check.arithmetic.interval import ZERO, Interval
from flowcert_check.sizes import size

_PARALLEL = 1e-9  # An edge with less of its length off the others' span gives no direction.


class Transition(NamedTuple):
    """How a part of a step moves the offset from the predictor: e -> state e + inputs w + drift."""

    state: arb_mat
    inputs: arb_mat  # By the inputs' own offsets w.
    drift: arb_mat


class Derivative(NamedTuple):
    """Each solution's matrix of derivatives lies in core + frame coordinates."""

    core: arb_mat
    coordinates: arb_mat


@dataclass
class Cloud:
    """The solution from the inputs middle + radii v, with v in [-1, 1]^k, is centre + slope v + e.

    The error e lies both in `error` and in frame coordinates + drift.
    """

    time: Interval
    centre: list[Interval]
    radii: arb_mat  # Diagonal.
    slope: arb_mat
    frame: arb_mat
    coordinates: arb_mat
    drift: arb_mat
    error: arb_mat
    derivatives: tuple[Derivative, ...] = ()
    known: list[Interval] | None = None  # Bounds from another argument; they meet the centre.
    # By state, what holds for the orbits that have not jumped. The centre may lie outside.
    limits: Mapping[int, Interval] = field(default_factory=dict)

    @cached_property
    def spread(self) -> list[arb]:
        """How far each state may lie from its centre."""
        rows = zip(self.slope.tolist(), self.error.entries(), strict=True)
        return [_sum_of_magnitudes([*row, error]) for row, error in rows]

    @cached_property
    def hull(self) -> list[Interval]:
        """Bounds on the states, and then the time."""
        states = [c.widened(r) for c, r in zip(self.centre, self.spread, strict=True)]
        if self.known:
            states = [a & b for a, b in zip(states, self.known, strict=True)]
        return [*states, self.time]

    def limited(self, hull: Sequence[Interval]) -> list[Interval]:
        return [side & self.limits.get(i, side) for i, side in enumerate(hull)]

    def deviation(self, gradient: Sequence[arb]) -> arb:
        """How far a function with this gradient on the hull may lie from its central value."""
        states = len(self.centre)
        by_state = arb_mat(1, states, gradient[:states])
        by_input = arb_mat(1, len(gradient) - states, gradient[states:])
        linear = by_state * self.slope + by_input * self.radii
        framed = by_state * self.frame * self.coordinates + by_state * self.drift
        boxed = by_state * self.error
        return min(_sum_of_magnitudes([*linear.entries(), e[0, 0]]) for e in (framed, boxed))

    def at_time(self, time: Interval) -> "Cloud":
        """The same cloud, with a second enclosure of its time."""
        return replace(self, time=time & self.time)

    def boxed(self, state: int, bound: Interval) -> "Cloud":
        """With one state known only by this bound, the error as a box, and no derivatives."""
        states, centre = len(self.centre), list(self.centre)
        others = identity(states, states)
        centre[state], others[state, state] = bound, ZERO
        slope, error, frame = others * self.slope, others * self.error, identity(states, states)
        return Cloud(self.time, centre, self.radii, slope, frame, error, arb_mat(states, 1), error)

    def derivative_bounds(self) -> list[arb_mat]:
        return [core + self.frame * coordinates for core, coordinates in self.derivatives]

    def moved(
        self,
        time: Interval,
        centre: list[Interval],
        transition: Transition,
        sources: Sequence[arb_mat] = (),
    ) -> "Cloud":
        """The image of a settled cloud. `sources` are what the step adds to each derivative."""
        state, inputs, drift = transition
        frame = state * self.frame
        return Cloud(
            time,
            centre,
            self.radii,
            state * self.slope + inputs * self.radii,
            frame,
            self.coordinates,
            drift,
            _common(frame * self.coordinates, state * self.error) + drift,
            tuple(
                Derivative(state * core + source, coordinates)
                for (core, coordinates), source in zip(self.derivatives, sources, strict=False)
            ),
        )

    def settled(self) -> "Cloud":
        """A cloud around this one, with an exact centre and slope, no drift and a square frame."""
        states, inputs = self.slope.nrows(), self.slope.ncols()
        middles = [part.middle() for part in self.centre]
        rounding = [part.ball() - m for part, m in zip(self.centre, middles, strict=True)]
        slope = self.slope.mid()
        shed = arb_mat(states, 1, rounding) * SYMMETRIC
        if inputs:
            shed += (self.slope - slope) * arb_mat(inputs, 1, [SYMMETRIC] * inputs)
        frame, inverse = _orthogonal_frame(self.frame, self.coordinates)
        change = inverse * self.frame
        coordinates = change * self.coordinates + inverse * (self.drift + shed)
        return Cloud(
            self.time,
            [Interval(middle, middle) for middle in middles],
            self.radii,
            slope,
            frame,
            coordinates,
            arb_mat(states, 1),
            self.error + shed,
            tuple(
                Derivative(core.mid(), change * old + inverse * (core - core.mid()))
                for core, old in self.derivatives
            ),
        )


def joined(clouds: Sequence[Cloud]) -> Cloud:
    """A cloud around settled ones, in the frame of the first, without derivatives."""
    first, inverse = clouds[0], clouds[0].frame.inv()
    if len(clouds) == 1:
        return first
    centres = zip(*(cloud.centre for cloud in clouds), strict=True)
    return Cloud(
        first.time,
        [reduce(or_, parts) for parts in centres],
        first.radii,
        united([cloud.slope for cloud in clouds]),
        first.frame,
        united([inverse * cloud.frame * cloud.coordinates for cloud in clouds]) * SYMMETRIC,
        first.drift,
        united([cloud.error for cloud in clouds]) * SYMMETRIC,
    )


def united(matrices: Sequence[arb_mat]) -> arb_mat:
    places = zip(*(matrix.entries() for matrix in matrices), strict=True)
    entries = [reduce(arb.union, balls) for balls in places]
    return arb_mat(matrices[0].nrows(), matrices[0].ncols(), entries)


def _sum_of_magnitudes(balls: Sequence[arb]) -> arb:
    return sum((ball.abs_upper() for ball in balls), ZERO).upper()


def _common(a: arb_mat, b: arb_mat) -> arb_mat:
    """The smaller of two enclosures in each row. Both are centred at zero."""
    pairs = zip(a.entries(), b.entries(), strict=True)
    return arb_mat(a.nrows(), 1, [x if x.rad() < y.rad() else y for x, y in pairs])


def _orthogonal_frame(old: arb_mat, coordinates: arb_mat) -> tuple[arb_mat, arb_mat]:
    """An exact frame led by the longest edges of the error, and an enclosure of its inverse.

    Any invertible frame is sound, so Gram-Schmidt runs in doubles.
    """
    states = old.nrows()
    edges = [[float(entry) for entry in column] for column in old.transpose().tolist()]
    lengths = [
        size(extent * max(map(abs, edge)))
        for edge, extent in zip(edges, coordinates.entries(), strict=True)
    ]
    basis: list[list[float]] = []
    try:
        longest_first = sorted(range(states), key=lengths.__getitem__, reverse=True)
        axes = ([float(i == j) for i in range(states)] for j in range(states))
        for edge in chain((edges[j] for j in longest_first), axes):  # A reset may flatten the set.
            whole = max(map(abs, edge))
            for unit in basis:
                shadow = math.fsum(map(mul, edge, unit))
                edge = [x - shadow * y for x, y in zip(edge, unit, strict=True)]
            norm = math.sqrt(math.fsum(map(mul, edge, edge)))
            if norm > whole * _PARALLEL:
                basis.append([x / norm for x in edge])
            if len(basis) == states:
                break
        frame = arb_mat(basis).transpose()
        return frame, frame.inv()
    except (ZeroDivisionError, OverflowError, ValueError):
        return identity(states, states), identity(states, states)
