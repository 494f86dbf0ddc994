"""Not rigorous: points on the curve f(p, y) = 0, in floating point.

A point is the row (p, y), and its tangent the row (1, dy/dp). Lost points are NaN.
"""

from typing import NamedTuple

import numpy as np

from flowcert_proofs.intervals import Floats
from flowcert_proofs.linalg import guess_inverse
from flowcert_proofs.maps import Function

_NEWTON_STEPS = 8
_MOST_STEPS = 2000
_SHORTEST_STEP = 2.0**-24  # Of the whole way.
_MOST_CORRECTION = 0.05  # Of the step's length. More suggests a jump to another curve.
_ROUNDING = 1e-11  # Relative. A change below this may be noise.
_ROUGHLY = 1e-4  # A last Newton step of this share of the step's length leaves far less.


class Corrected(NamedTuple):
    points: Floats
    tangents: Floats
    inverses: Floats  # Of the derivative by y.


@np.errstate(all="ignore")
def correct(f: Function, points: Floats, tolerance: Floats | float) -> Corrected:
    """Newton's method at fixed p, until a step is below `tolerance` or lost in rounding."""
    points, tangents = points.copy(), np.ones(points.shape)
    n = points.shape[-1] - 1
    inverses = np.zeros((len(points), n, n))
    enough = np.maximum(tolerance, _ROUNDING * abs(points[:, 1:]).max(-1))
    moving = np.arange(len(points))
    for _ in range(_NEWTON_STEPS):
        value, jacobian = f.guess(points[moving])
        if value.shape[-1] < n:
            raise ValueError(f"a curve in {n + 1} inputs needs {n} equations")
        inverses[moving] = inverse = guess_inverse(jacobian[:, :n, 1:])
        step = (inverse @ value[:, :n, None])[..., 0]
        points[moving, 1:] -= step
        tangents[moving, 1:] = -(inverse @ jacobian[:, :n, :1])[..., 0]
        moving = moving[abs(step).max(-1) > enough[moving]]
        if not len(moving):
            break
    points[moving, 1:] = np.nan
    return Corrected(points, tangents, inverses)


def trace(f: Function, start: Floats, end: float) -> tuple[Floats, Floats]:
    """From near `start` to p = `end`, or as far as the curve can be followed."""
    points, tangents, _ = correct(f, start[None], 0.0)
    way = end - start[0]
    length = way / 8 if abs(way) > _ROUNDING * abs(end) else way
    for _ in range(_MOST_STEPS):
        here = points[-1]
        if here[0] == end or np.isnan(here).any() or abs(length) < abs(way) * _SHORTEST_STEP:
            break
        p = end if abs(end - here[0]) <= 1.25 * abs(length) else here[0] + length
        if len(points) == 1:
            predicted = here + (p - here[0]) * tangents[-1]
            predicted[0] = p
        else:
            predicted = _cubic(points[-2], tangents[-2], here, tangents[-1], np.array(p))
        size = abs(predicted - here).max()
        point, tangent, _ = correct(f, predicted[None], _ROUGHLY * size)
        correction = abs(point - predicted).max()
        near = correction <= _MOST_CORRECTION * size + _ROUNDING * abs(here[1:]).max()
        if near and p != here[0]:
            points, tangents = np.vstack([points, point]), np.vstack([tangents, tangent])
            length *= 2 if correction <= _MOST_CORRECTION * size / 8 else 1
        else:
            length /= 4
    return points, tangents


def not_corrected(points: Floats, tangents: Floats) -> Corrected:
    """Points that `resample` is to take as rough ones."""
    n = points.shape[-1] - 1
    return Corrected(points, tangents, np.full((len(points), n, n), np.nan))


def resample(f: Function, known: Corrected, p: Floats) -> Corrected:
    """Points at `p`, from `known` ones in order of p. Those with no new neighbour do not move."""
    points, tangents, inverses = known
    row = np.minimum(np.searchsorted(points[:, 0], p), len(points) - 1)
    new = np.pad((points[row, 0] != p) | np.isnan(inverses[row, 0, 0]), 1)
    moved = new[:-2] | new[1:-1] | new[2:]
    right = np.maximum(row[moved], 1)
    rough = _cubic(points[right - 1], tangents[right - 1], points[right], tangents[right], p[moved])
    found = Corrected(points[row], tangents[row], inverses[row])
    for array, part in zip(found, correct(f, rough, _ROUGHLY * np.gradient(p)[moved]), strict=True):
        array[moved] = part
    return found


def sag(points: Floats, tangents: Floats) -> Floats:
    """About how far the curve strays from each chord."""
    found: Floats = abs(np.diff(tangents, axis=0)).max(-1) * np.diff(points[:, 0]) / 8
    return found


def _cubic(a: Floats, slope_a: Floats, b: Floats, slope_b: Floats, p: Floats) -> Floats:
    h = b[..., :1] - a[..., :1]
    s = (p[..., None] - a[..., :1]) / h
    bend = (1 - s) * (h * slope_a - (b - a)) - s * (h * slope_b - (b - a))
    found: Floats = a + s * (b - a) + s * (1 - s) * bend
    found[..., 0] = p
    return found
