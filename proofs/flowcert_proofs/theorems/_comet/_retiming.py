"""The outer half of the thesis's action comparison: what it costs to retime the two outer arcs.

An arc along which phi falls by `advance` is retimed by the factor f = 1 -+ angle/advance. The
thesis puts the cost at (f^3 + f - 2) X + (f^3 - 1) Y, where X and Y are the integrals over time of
U and of Pphi - 1.8. Its terms of first order nearly cancel between the two arcs.
"""

import math
from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flowcert_proofs import Interval, Proof, Runner
from flowcert_proofs.intervals import stack
from flowcert_proofs.theorems._comet import _kepler
from flowcert_proofs.theorems._comet._actions import Actions
from flowcert_proofs.theorems._comet._outside import Outside
from flowcert_proofs.theorems._comet._passage import Band
from flowcert_proofs.theorems._comet._system import JACOBI, KICK_RADIUS

_CELL = Fraction("0.00002")


def saving(
    proof: Proof,
    runner: Runner,
    band: Band,
    actions: Actions,
    kick: Interval,
    outside: Outside,
    radius: int | None,
) -> Interval:
    """The gap in action less the cost. The arcs end at `radius`, or else go round the aphelion."""
    reach = math.ceil(Fraction(float(kick.hi)) / _CELL)
    count = max(1, math.ceil((band.high - band.low) / _CELL))
    edges = band.low + Interval(_CELL) * np.arange(-reach, count + reach + 1)
    cells = edges[:-1] | edges[1:]

    orbits = _kepler.bounding_orbits(outside, cells)
    inner = _kepler.from_perihelion(proof, runner, orbits, KICK_RADIUS)
    if radius is None:
        time, I1, I2 = _kepler.whole_ellipse(orbits) - 2 * inner
    else:
        time, I1, I2 = _kepler.from_perihelion(proof, runner, orbits, radius) - inner
    X = I1 * Interval.around(1, outside.potential / KICK_RADIUS**2)
    Y, advance = (orbits.Pphi - JACOBI) * time, time - orbits.Pphi * I2
    # The cost, as a polynomial in the signed angle.
    terms = stack([(4 * X + 3 * Y) / advance, 3 * (X + Y) / advance**2, (X + Y) / advance**3])

    entering = slice(reach, reach + count)
    before = terms[:, entering]
    windows = (sliding_window_view(end, 2 * reach + 1, axis=1) for end in (terms.lo, terms.hi))
    after = Interval(*windows).hull(axis=-1)
    savings = []
    for strip, gap, angle in zip(actions.strips, actions.gap, actions.angle, strict=True):
        if (rows := ~cells[entering].disjoint(strip)).any():
            first, second, third = (after + before * [[-1], [1], [-1]])[:, rows]
            savings.append((gap - angle * (first + angle * (second + angle * third))).hull())
    return stack(savings).hull()
