"""Strong stable and unstable manifolds of fixed points, from cone conditions.

Theorem 3 of docs/manifolds.md says what is proved. Everything works on batches: leading axes of the
guesses, the parameters, the radius and the slope are broadcast together. Each row gets its own
chart and its own verdict, and the rows share their jobs.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flowcert_proofs import cones
from flowcert_proofs.fields import VectorField
from flowcert_proofs.intervals import (
    Bools,
    Floats,
    Interval,
    IntervalLike,
    concatenate,
    subdivide,
    where,
)
from flowcert_proofs.linalg import inverse, norm
from flowcert_proofs.manifolds._charts import Chart, derivative, enclose_fixed_point, guess_chart
from flowcert_proofs.maps import Map
from flowcert_proofs.record import Proof

__all__ = ["Chart", "LocalManifold", "stable_manifold", "unstable_manifold"]

_MOST_PIECES = 10**6
_WIDENINGS = 5
_SLOPE_MARGIN = 1.25


@dataclass(frozen=True)
class LocalManifold:
    """Where `ok`, for each value of the parameters, a graph v = w(u) in the chart's z = (u, v).

    The fixed point (u*, v*) lies in `fixed`. The graph passes through it, is defined for
    |u - u*| <= `radius`, and has the Lipschitz constant `rates.slope`. It lies in the box
    `neighbourhood`, on which `jacobian` encloses the derivative in local coordinates.

    The axes of `chart` are eigenvectors, each signed so that its first entry other than 0 is
    positive. u has `dimension` components, and `stable` tells the side. `reason` says why an
    enclosure failed.
    """

    chart: Chart
    dimension: int
    stable: bool
    radius: Floats
    fixed: Interval
    neighbourhood: Interval
    jacobian: Interval
    rates: cones.Rates
    reason: str

    @property
    def ok(self) -> Bools:
        """Whether Theorem 3 applies."""
        return np.asarray(self.fixed.bounded.all(-1) & self.rates.holds)

    @property
    def fixed_point(self) -> Interval:
        """Encloses the fixed point in the original coordinates."""
        return self.chart.point(self.fixed)

    def graph(self, u: IntervalLike) -> Interval:
        """Encloses (u, w(u)), for u of shape (..., dimension).

        It is unknown outside w's domain, or if not `ok`.
        """
        u, k = Interval(u), self.dimension
        if u.shape[-1:] != (k,):
            raise ValueError(f"u of shape {u.shape} does not fit a manifold of dimension {k}")
        distance = norm(u - self.fixed[..., :k])
        v = Interval.around(self.fixed[..., k:], (distance * self.rates.slope)[..., None])
        z = concatenate([u.broadcast_to((*v.shape[:-1], k)), v], axis=-1)
        return where((self.ok & (distance <= self.radius))[..., None], z, np.nan)

    @property
    def tangents(self) -> Interval:
        """Encloses the derivative of u -> (u, w(u)), and its difference quotients."""
        n, k = self.fixed.shape[-1], self.dimension
        spread = self.rates.slope[..., None, None] * (np.arange(n) >= k)[:, None]
        return where(self.ok[..., None, None], Interval.around(np.eye(n, k), spread), np.nan)

    def require(self, proof: Proof, point: str = "the fixed point") -> None:
        """Records each hypothesis of the theorem as a step of a proof."""
        rates = self.rates
        proof.require(
            f"Interval Newton encloses {point}, for every value of the parameters",
            self.fixed.bounded.all(-1),
            self.reason,
            error=self.fixed,
        )
        proof.require(
            f"The system is smooth on a box N around {point}",
            self.jacobian.bounded.all((-2, -1)),
            self.reason,
            N=self.neighbourhood,
        )
        proof.require(
            "Cone condition on N: the rate inside the cone is "
            f"{'below' if self.stable else 'above'} the rate outside it",
            rates.separated,
            "try a smaller radius",
            cone=Interval.around(0, rates.slope),
            gap=Interval(rates.inside) | rates.outside,
        )
        proof.require(
            f"Differences inside the cone {'shrink' if self.stable else 'grow'} exponentially",
            rates.strong,
            rate=rates.inside,
        )
        proof.cite("The interval Newton theorem (Moore; Alefeld)")
        proof.cite(
            "Strong invariant manifolds from cone conditions: Theorem 3 of docs/manifolds.md, "
            "after Capiński and Wasieczko-Zając, arXiv:1401.3015, Theorems 7, 8, 32 and 33"
        )


def unstable_manifold(
    f: Map,
    guess: ArrayLike,
    radius: ArrayLike,
    *,
    dimension: int = 1,
    parameters: "IntervalLike | None" = None,
    slope: ArrayLike | None = None,
    pieces: int = 1,
) -> LocalManifold:
    """Encloses the strong unstable manifold of a fixed point, where the result is `ok`.

    Args:
        f: A `VectorField`, or a `Map` to iterate: a Poincaré map, a time shift or plain
            expressions. Its inputs are the n coordinates and then the parameters, and it has n
            outputs.
        guess: A rough fixed point, of shape (..., n).
        radius: How far the manifold is to reach.
        dimension: k, from 1 to n - 1: the k fastest expanding directions. The others may be
            hyperbolic, neutral or slower.
        parameters: A box of shape (..., p). The result holds for every value in it.
        slope: The cone's slope. By default nearly the smallest that works.
        pieces: Slices along each of the k axes, on which the derivative is enclosed. More reach
            further.
    """
    return _manifold(f, guess, radius, dimension, parameters, slope, pieces, stable=False)


def stable_manifold(
    f: Map,
    guess: ArrayLike,
    radius: ArrayLike,
    *,
    dimension: int = 1,
    parameters: "IntervalLike | None" = None,
    slope: ArrayLike | None = None,
    pieces: int = 1,
) -> LocalManifold:
    """As `unstable_manifold`, for the most contracting directions. A map need not be invertible."""
    return _manifold(f, guess, radius, dimension, parameters, slope, pieces, stable=True)


def _manifold(
    f: Map,
    guess: ArrayLike,
    radius: ArrayLike,
    k: int,
    parameters: "IntervalLike | None",
    slope: ArrayLike | None,
    pieces: int,
    stable: bool,
) -> LocalManifold:
    n, field = len(f.outputs), isinstance(f, VectorField)
    points, reach = np.asarray(guess, dtype=np.float64), np.asarray(radius, dtype=np.float64)
    box = Interval(np.zeros(0) if parameters is None else parameters)
    trial = np.asarray(0.0 if slope is None else slope, dtype=np.float64)
    _check(f, points, box, reach, k, pieces)
    batch = np.broadcast_shapes(points.shape[:-1], box.shape[:-1], reach.shape, trial.shape)
    box = box.broadcast_to((*batch, box.shape[-1]))
    chart = guess_chart(f, np.broadcast_to(points, (*batch, n)), box, k, stable)
    fixed, reason = enclose_fixed_point(f, chart)

    # The box's width across depends on the slope, and the least slope on the box.
    rates_of = cones.field_rates if field else cones.map_rates
    for _ in range(_WIDENINGS):
        half_sides = Interval(reach[..., None]) * np.where(np.arange(n) < k, 1.0, trial[..., None])
        jacobian, why_not = _local_jacobian(f, chart, fixed, half_sides, k, pieces)
        settled = np.zeros(batch, dtype=bool)
        if slope is not None or trial.all():
            rates = rates_of(jacobian, k, trial, stable=stable)
            settled = rates.holds | ~jacobian.bounded.all((-2, -1))
            if slope is not None or settled.all():
                break
        wider = _SLOPE_MARGIN * rates_of(jacobian, k, stable=stable).slope
        trial = np.where(settled, trial, wider)

    return LocalManifold(
        chart=chart,
        dimension=k,
        stable=stable,
        radius=np.broadcast_to(reach, batch),
        fixed=fixed,
        neighbourhood=Interval.around(fixed, half_sides),
        jacobian=jacobian,
        rates=rates,
        reason=reason or why_not,
    )


def _local_jacobian(
    f: Map, chart: Chart, fixed: Interval, half_sides: Interval, k: int, pieces: int
) -> tuple[Interval, str]:
    """The hull over the pieces, since a mean value is an average along a segment through many."""
    n = fixed.shape[-1]
    cells = subdivide(Interval(-np.ones(n), 1), [pieces] * k + [1] * (n - k))
    cells = cells.reshape(-1, *[1] * (fixed.ndim - 1), n)
    jacobian, reason = derivative(f, chart, fixed + cells * half_sides.hi)
    return (inverse(chart.basis) @ (jacobian[..., :n] @ chart.basis)).hull(0), reason


def _check(f: Map, points: Floats, box: Interval, radius: Floats, k: int, pieces: int) -> None:
    n = len(f.outputs)
    if points.shape[-1:] != (n,) or box.shape[-1:] != (len(f.inputs) - n,):
        raise ValueError(
            f"a guess of shape {points.shape} and parameters of shape {box.shape} do not fit the "
            f"inputs {', '.join(f.inputs)} and the outputs {', '.join(f.outputs)}"
        )
    if not 0 < k < n:
        raise ValueError(f"the dimension must be at least 1 and below {n}, not {k}")
    if not np.all((radius > 0) & np.isfinite(radius)):
        raise ValueError("the radius must be positive and finite")
    if pieces < 1 or pieces**k > _MOST_PIECES:
        raise ValueError(f"pieces^dimension must be from 1 to {_MOST_PIECES:,}")
