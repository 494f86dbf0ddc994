"""Delaunay's variables for planar motion about a centre of gravitational parameter 1.

The elements are (l, g, L, G): the mean anomaly, the angle of the pericentre, the root of the
semi-major axis and the angular momentum. Polar states are (r, phi, Pr, Pphi).

The conversions take batches, and give "unknown" outside their domain.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from flint import arb, ctx

from flowcert_proofs.intervals import Floats, Interval, IntervalLike, stack, where

__all__ = ["eccentric_anomaly", "from_polar", "system", "to_polar"]

_BITS = 192
_BISECTIONS = 60
_POLISHES = 4

# Gauss's equations. `slip` is r^2 times what the perturbation adds to df/dt.
_DEFINITIONS = {
    "f": "t",
    "e": "sqrt(1 - (G/L)^2)",
    "rho": "(1 + e*cos(f))/G^2",
    "r": "1/rho",
    "phi": "g + f",
    "Pr": "e*sin(f)/G",
    "u": "f - 2*atan(e*sin(f)/(1 + G/L + e*cos(f)))",
    "l": "u - Pr/(rho*L)",
    "slip": "(G*cos(f)*radial - (2 + e*cos(f))*sin(f)*torque/G)/e",
    "l_drift": "rho*(rho*G*slip - 2*radial)/L",
    "g_drift": "-rho^2*slip",
    "pace": "1/(G + slip)",
}


def system(
    radial: str,
    torque: str,
    *,
    rotation: str = "0",
    parameters: Mapping[str, Any] = {},
    define: Mapping[str, str] = {},
) -> dict[str, Any]:
    """A job's system for (g, L, G) under a perturbation, by Gauss's equations.

    Its `t` is the true anomaly. So an apse is a fixed `until.time`, and wide boxes stay narrow
    because L and G hardly move. It needs 0 < e < 1.

    Expressions may use the true, eccentric and mean anomalies `f`, `u` and `l`, the eccentricity
    `e`, the polar state `r`, `phi` and `Pr`, and `rho`, which is 1/r. Physical time has the
    derivative `r^2*pace`, and `pace` is `1/(G + slip)`. In physical time, l has the rate `L^-3 +
    l_drift`, and g the rate `g_drift - rotation`.

    Args:
        radial: r² times the extra outward force.
        torque: r² times the rate of G.
        rotation: The angular speed of the frame in which g and phi are measured.
        parameters: As in a job's system.
        define: As in a job's system.
    """
    ours = {"radial": radial, "torque": torque, **_DEFINITIONS}
    if taken := {*ours, "g", "L", "G"} & {*parameters, *define}:
        raise ValueError(f"{min(taken)!r} already has a meaning in Delaunay's variables")
    return {
        "equations": {
            "g": f"-(({rotation})*rho^-2 + slip)*pace",
            "L": "L^3*(Pr*radial + G*rho^2*torque)*pace",
            "G": "torque*pace",
        },
        "parameters": dict(parameters),
        "define": {**ours, **define},
    }


def eccentric_anomaly(mean_anomaly: IntervalLike, eccentricity: IntervalLike) -> Interval:
    """Encloses every u with u - e sin u = l. It is unknown unless 0 <= e < 1 and l is bounded.

    Kepler's equation is solved by Newton's method in Arb. Its left side has a slope of at least 1 -
    e, so the residual over 1 - e bounds the error. The root is monotone in l and in e, so a box
    needs only its corners.
    """
    mean, e = stack([mean_anomaly, eccentricity])
    valid = mean.bounded & (e >= 0) & (e < 1)
    mean, e = where(valid, mean, 0.0), where(valid, e, 0.0)
    # u rises with l, and for each l it is monotone in e, as sin u has the sign of sin l.
    corners = stack([_root(m, k) for m in (mean.lo, mean.hi) for k in (e.lo, e.hi)])
    return where(valid, corners.hull(0), np.nan)


def to_polar(elements: IntervalLike) -> Interval:
    """Encloses the polar states of elements (..., 4).

    It is unknown unless 0 < G <= L. Whole turns of l and g are kept in phi.
    """
    mean, g, L, G = _four(elements, "l, g, L, G")
    e = ((L - G) * (L + G)).sqrt() / L
    u = eccentric_anomaly(mean, e)
    x, y = e * _each(arb.cos, u), e * _each(arb.sin, u)
    r = L**2 * (1 - x)
    polar = stack([r, g + _true_anomaly(u, x, y, G / L), L * y / r, G], axis=-1)
    return where(((G > 0) & polar.bounded.all(-1))[..., None], polar, np.nan)


def from_polar(state: IntervalLike) -> Interval:
    """Encloses the elements of polar states (..., 4).

    It is unknown unless the osculating orbit is a prograde ellipse, and no circle. The middle of l
    is in about [-pi, pi], and g takes phi's whole turns.
    """
    r, phi, Pr, G = _four(state, "r, phi, Pr, Pphi")
    L = 1 / (2 / r - Pr**2 - (G / r) ** 2).sqrt()
    x, y = r * Pr**2 + G**2 / r - 1, r * Pr / L
    # Measured from the middle's own direction, the angle meets no branch cut.
    near = Interval(np.arctan2(y.mid, x.mid))
    cos, sin = _each(arb.cos, near), _each(arb.sin, near)
    along = x * cos + y * sin
    u = near + _each(arb.atan, (y * cos - x * sin) / along)
    elements = stack([u - y, phi - _true_anomaly(u, x, y, G / L), L, G], axis=-1)
    valid = (G > 0) & (along > 0) & elements.bounded.all(-1)
    return where(valid[..., None], elements, np.nan)


def _four(rows: IntervalLike, names: str) -> list[Interval]:
    rows = Interval(rows)
    if rows.shape[-1:] != (4,):
        raise ValueError(f"the shape {rows.shape} does not end in the four variables {names}")
    return [rows[..., k] for k in range(4)]


def _true_anomaly(u: Interval, e_cos_u: Interval, e_sin_u: Interval, ratio: Interval) -> Interval:
    return u + 2 * _each(arb.atan, e_sin_u / (1 + ratio - e_cos_u))


def _each(function: Callable[[arb], arb], x: Interval) -> Interval:
    with ctx.workprec(_BITS):
        ends = zip(x.lo.ravel().tolist(), x.hi.ravel().tolist(), strict=True)
        values = _intervals([function(arb(lo).union(arb(hi))) for lo, hi in ends], x.shape)
    return where(x.bounded, values, np.nan)


def _intervals(balls: list[arb], shape: tuple[int, ...]) -> Interval:
    lo = [math.nextafter(float(ball.lower()), -math.inf) for ball in balls]
    hi = [math.nextafter(float(ball.upper()), math.inf) for ball in balls]
    return Interval(np.reshape(lo, shape), np.reshape(hi, shape))


def _root(mean: Floats, e: Floats) -> Interval:
    below, above = mean - e, mean + e
    for _ in range(_BISECTIONS):
        guess = below / 2 + above / 2
        short = guess - e * np.sin(guess) < mean
        below, above = np.where(short, guess, below), np.where(short, above, guess)
    rows = zip(*(np.ravel(array).tolist() for array in (mean, e, guess)), strict=True)
    with ctx.workprec(_BITS):
        return _intervals([_enclose_root(*map(arb, row)) for row in rows], np.shape(mean))


def _enclose_root(mean: arb, e: arb, u: arb) -> arb:
    for _ in range(_POLISHES):
        u = (u - (u - e * u.sin() - mean) / (1 - e * u.cos())).mid()
    # The left side of Kepler's equation has a slope of at least 1 - e, so any u gives a bound.
    error = abs(u - e * u.sin() - mean) / (1 - e)
    return (u - error).union(u + error)
