"""Newton-Kantorovich in the form of a radii polynomial: Lemma 1 of docs/parameterization.md."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flowcert_proofs.intervals import Bools, Floats, Interval, IntervalLike, where
from flowcert_proofs.linalg import apply, guess_inverse
from flowcert_proofs.maps import Function

__all__ = ["Kantorovich", "Radii", "kantorovich", "radii_polynomial"]

_MARGIN = 2.0**-20  # A root itself does not make the polynomial negative.


@dataclass(frozen=True)
class Radii:
    """A zero lies within `inner` of the centre, and no other within `outer`. NaN if not `ok`."""

    inner: Floats
    outer: Floats

    @property
    def ok(self) -> Bools:
        """Whether a radius was found at which the polynomial is proved negative."""
        return np.asarray(self.inner <= self.outer)


@np.errstate(all="ignore")
def radii_polynomial(
    y: IntervalLike, z1: IntervalLike, z2: IntervalLike, reach: ArrayLike
) -> Radii:
    """Radii up to `reach`, nearly the least and the largest, with z2 r^2 - (1 - z1) r + y < 0.

    The three bounds are norms, in any Banach space, so their largest absolute values are used.
    """
    y, z1, z2 = (Interval(bound).mag for bound in (y, z1, z2))
    gap = 1 - z1
    far = gap + np.sqrt(gap**2 - 4 * y * z2)
    inner = np.maximum(2 * y / far * (1 + _MARGIN), 1e-300)
    outer = np.minimum(far / (2 * z2) * (1 - _MARGIN), reach)

    def negative(r: Floats) -> Bools:
        return (Interval(z2) * r + z1) * r + y < r

    ok = (inner <= outer) & negative(inner) & negative(outer)
    return Radii(np.where(ok, inner, np.nan), np.where(ok, outer, np.nan))


@dataclass(frozen=True)
class Kantorovich:
    """Where `radii.ok`, f has a zero in `enclosure`, at which its derivative is invertible.

    `y`, `z1` and `z2` are the bounds of Lemma 1, in the maximum norm.
    """

    y: Floats
    z1: Floats
    z2: Floats
    radii: Radii
    enclosure: Interval


def kantorovich(f: Function, centres: ArrayLike, reach: float) -> Kantorovich:
    """Looks for a zero within `reach` of each centre, in the maximum norm.

    f has as many outputs as inputs, and gives second derivatives. `centres` has the shape (..., n).
    """
    if not 0 < reach < np.inf:
        raise ValueError(f"the reach must be a positive number, not {reach}")
    centres = np.asarray(centres, dtype=np.float64)
    at_centre = f(centres, 1)
    outputs, n = at_centre.d1.shape[-2:]
    if outputs != n:
        raise ValueError(f"there are {outputs} equations for {n} unknowns")
    on_ball = f(Interval.around(centres, reach), 2)
    a = guess_inverse(at_centre.d1.mid)
    y = where(at_centre.ok & on_ball.ok, abs(apply(a, at_centre.value)).max(-1), np.nan).hi
    z1 = abs(np.eye(n) - a @ at_centre.d1).sum().max(-1).hi
    z2 = abs(a @ on_ball.d2.reshape(*centres.shape, n * n)).sum().max(-1).hi
    radii = radii_polynomial(y, z1, z2, reach)
    return Kantorovich(y, z1, z2, radii, Interval.around(centres, radii.inner[..., None]))
