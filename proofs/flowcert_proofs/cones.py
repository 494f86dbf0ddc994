"""Cone conditions for maps and for vector fields, on batches of interval Jacobians.

A condition holds for every matrix in the interval matrix. If that encloses the derivative on a
convex set, it holds for the difference of any two points of the set. docs/manifolds.md has the
lemmas.

If a set is cut into parts, pass the hull of their Jacobians, of shape (..., n, n). Only
`field_condition` may be checked part by part, as it is linear in the Jacobian.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flowcert_proofs.intervals import Bools, Floats, Interval, IntervalLike
from flowcert_proofs.linalg import eigenvalues, positive_definite

__all__ = ["Rates", "field_condition", "field_rates", "map_condition", "map_rates"]

_SLOPE_MARGIN = 1.1
_LEAST_SLOPE = 1e-16


def map_condition(
    jacobian: IntervalLike,
    form: IntervalLike,
    target_form: "IntervalLike | None" = None,
    rate: IntervalLike = 1,
) -> Bools:
    """Whether Q'(f(p) - f(q)) > rate Q(p - q) is proved for all p != q (Lemma 1).

    `form` and `target_form` are the matrices of Q and Q'. By default they are the same.

    With J the Jacobian, it checks that JᵀQ'J - rate Q is positive definite.
    """
    a, source = _matrices(jacobian), _matrices(form)
    target = source if target_form is None else _matrices(target_form)
    return positive_definite(a.T @ target @ a - Interval(rate)[..., None, None] * source)


def field_condition(jacobian: IntervalLike, form: IntervalLike, rate: IntervalLike = 0) -> Bools:
    """Whether d/dt Q(p - q) > 2 rate Q(p - q) is proved for all solutions p != q (Lemma 1).

    With J the Jacobian, it checks that JᵀQ + QJ - 2 rate Q is positive definite.
    """
    a, q = _matrices(jacobian), _matrices(form)
    shifted = a - Interval(rate)[..., None, None] * np.eye(a.shape[-1])
    return positive_definite((q + q.T) @ shifted)


@dataclass(frozen=True)
class Rates:
    """How a difference (u, v) grows, inside and outside the cone |v| <= `slope` |u| (Lemma 2).

    For an unstable cone, |u| grows at least at the rate `inside`, and |v| at most at the rate
    `outside`. For a stable cone, "at least" and "at most" change places. A map's rates are factors,
    and a field's are exponents. `separated` says that `inside` is beyond `outside`, and `strong`
    that it is beyond the neutral rate, 1 or 0.
    """

    slope: Floats
    inside: Floats
    outside: Floats
    separated: Bools
    strong: Bools

    @property
    def holds(self) -> Bools:
        """Whether the cone condition of Lemma 2 is proved."""
        return self.separated & self.strong


def map_rates(
    jacobian: IntervalLike, dimension: int, slope: ArrayLike | None = None, *, stable: bool = False
) -> Rates:
    """The `Rates` that hold for every matrix in a map's interval Jacobian.

    u is the first `dimension` coordinates. By default the cone is about the narrowest one.
    """
    return _rates(_matrices(jacobian), dimension, slope, field=False, stable=stable)


def field_rates(
    jacobian: IntervalLike, dimension: int, slope: ArrayLike | None = None, *, stable: bool = False
) -> Rates:
    """As `map_rates`, for a vector field."""
    return _rates(_matrices(jacobian), dimension, slope, field=True, stable=stable)


def _rates(a: Interval, k: int, slope: ArrayLike | None, field: bool, stable: bool) -> Rates:
    if a.shape[-1] != a.shape[-2] or not 0 < k < a.shape[-1]:
        raise ValueError(f"a cone of dimension {k} does not fit Jacobians of shape {a.shape}")
    # With this sign, the stable case has the inequalities of the unstable one.
    sign = -1 if stable else 1
    growth = _logarithmic_rates if field else _singular_values
    on_u = _signed(growth(a[..., :k, :k]), sign).lo
    on_v = _signed(growth(a[..., k:, k:]), sign).hi
    v_into_u, u_into_v = _singular_values(a[..., :k, k:]).hi, _singular_values(a[..., k:, :k]).hi
    if slope is None:
        chosen = _guess_slope(on_u - on_v, v_into_u, u_into_v)
    else:
        chosen = np.asarray(slope, dtype=np.float64)
        if np.any(chosen <= 0):
            raise ValueError("a cone's slope must be positive")
    inside = (on_u - Interval(v_into_u) * chosen).lo
    outside = (on_v + Interval(u_into_v) / chosen).hi
    return Rates(
        slope=np.broadcast_to(chosen, inside.shape),
        inside=np.asarray(sign * inside),
        outside=np.asarray(sign * outside),
        separated=np.asarray(inside > outside),
        strong=np.asarray(inside > (0 if field else sign)),
    )


@np.errstate(all="ignore")
def _guess_slope(gap: Floats, v_into_u: Floats, u_into_v: Floats) -> Floats:
    """A little above the smaller root L of gap = L v_into_u + u_into_v / L, if there is one."""
    root = 2 * u_into_v / (gap + np.sqrt(gap**2 - 4 * v_into_u * u_into_v))
    slope = np.fmin(_SLOPE_MARGIN * root, np.sqrt(u_into_v / v_into_u))
    return np.where(np.isfinite(root) & (gap > 0), np.maximum(slope, _LEAST_SLOPE), 1.0)


def _signed(value: Interval, sign: int) -> Interval:
    return value if sign > 0 else -value


def _logarithmic_rates(a: Interval) -> Interval:
    """Encloses x . A x over the unit vectors x."""
    return _spectrum((a + a.T) / 2)


def _singular_values(a: Interval) -> Interval:
    """Encloses |A x| over the unit vectors x. If A is not square, only the upper end counts."""
    squares = _spectrum(a.T @ a if a.shape[-1] <= a.shape[-2] else a @ a.T)
    return Interval(np.maximum(squares.lo, 0.0), squares.hi).sqrt()


def _spectrum(symmetric: Interval) -> Interval:
    if symmetric.shape[-1] == 1:
        return symmetric[..., 0, 0]
    return eigenvalues(symmetric).real.hull(-1)


def _matrices(value: IntervalLike) -> Interval:
    matrices = Interval(value)
    if matrices.ndim < 2:
        raise ValueError(f"expected matrices, not the shape {matrices.shape}")
    return matrices
