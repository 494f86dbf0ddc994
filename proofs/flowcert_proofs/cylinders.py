"""A family of hyperbolic periodic orbits as a cylinder of energies and phases, and its fibres.

A `turn` is a `Map` from (a, b, energy) to (a, b, time): the return to a section in an energy level,
and how long it takes. With a phase that advances by that time, it is the map f of
docs/diffusion.md, which has the lemmas. What is not proved is unknown, and `reason` says why.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flowcert_proofs import cones
from flowcert_proofs.intervals import (
    Bools,
    Floats,
    Interval,
    IntervalLike,
    concatenate,
    stack,
    where,
)
from flowcert_proofs.linalg import apply, guess_inverse, inverse, norm, solve
from flowcert_proofs.manifolds._charts import Chart, guess_chart
from flowcert_proofs.maps import Map
from flowcert_proofs.record import Proof

__all__ = ["Cylinder", "Fibres", "hyperbolic_cylinder"]

_ROOM = 1.25  # The box that is integrated, over the square U that it must hold.


@dataclass(frozen=True)
class Fibres:
    """The stable or the unstable fibres in U, for every energy. Unknown if the cone fails.

    With s from -radius to radius, the fibre of the phase θ has the local coordinates
    `fixed` + s `tangent` and the phase θ + s `lag`. A turn multiplies s by `multiplier`.
    """

    tangent: Interval
    lag: Interval
    multiplier: Interval


@dataclass(frozen=True)
class Cylinder:
    """For each energy, a fixed point in `fixed`, and the square U of `radius` around it.

    Both are in the coordinates (u, v) of `chart`, and so is `jacobian`, the derivative on U.
    `twist` is the derivative of `period` by the energy. `middle_period` is at `chart.anchor`.

    `period` is the time of a `turn` of the periodic orbit. `unstable` and `stable` are its
    `Fibres`. `reason` says why a bound is unknown.
    """

    turn: Map
    chart: Chart
    radius: float
    fixed: Interval
    jacobian: Interval
    period: Interval
    middle_period: Interval
    twist: Interval
    unstable: Fibres
    stable: Fibres
    reason: str

    @property
    def hyperbolic(self) -> bool:
        """The condition of Lemma 1."""
        (a, e), (f, b) = abs(self.jacobian)
        return bool((a > 1) & ((a - 1) * (1 - b) > e * f))

    @property
    def rate(self) -> float:
        """λ: a turn towards the cylinder multiplies |s| by at most this."""
        return float(stack([1 / self.unstable.multiplier, self.stable.multiplier]).mag.max())

    @property
    def ok(self) -> bool:
        """Whether Lemmas 1 and 2 apply."""
        return bool(self.fixed.bounded.all() and self.hyperbolic and self.rate < 1)

    @property
    def reach(self) -> float:
        """C: n such turns leave a point of a fibre nearer than C λ^n."""
        lengths = stack([norm(self.direction(fibres)) for fibres in (self.unstable, self.stable)])
        return math.nextafter(float((lengths.max() * self.radius).hi), math.inf)

    def direction(self, fibres: Fibres) -> Interval:
        """A fibre's point less its base, over s, in the coordinates (a, b, phase)."""
        return concatenate([apply(self.chart.basis, fibres.tangent), fibres.lag[None]])

    def surrounds(self, points: IntervalLike) -> Bools:
        """Whether boxes (a, b, energy) lie in U. A fixed point that does is the cylinder's."""
        points, chart = Interval(points), self.chart
        energy = points[..., 2:]
        moved = points[..., :2] - chart.centre - apply(chart.drift, energy - chart.anchor)
        near = abs(apply(inverse(chart.basis), moved) - self.fixed) <= self.radius
        return np.asarray(near.all(-1) & energy.inside(chart.parameters).all(-1))

    def require(self, proof: Proof) -> None:
        """Records the hypotheses of Lemmas 1 and 2 as steps of a proof."""
        proof.require(
            "Interval Newton: for each energy the return map has a fixed point, and is smooth on "
            "a square U around it",
            self.fixed.bounded,
            self.reason,
            energy=self.chart.parameters,
            error=self.fixed,
        )
        proof.require(
            "The return map is hyperbolic on U, so the cylinder is normally hyperbolic",
            self.hyperbolic,
            "try a smaller radius",
            expansion=self.jacobian[0, 0],
            contraction=self.jacobian[1, 1],
        )
        proof.require(
            "Cone conditions: the stable and unstable fibres cross U, and n turns towards the "
            "cylinder leave each of their points nearer than C lambda^n to its base, lambda < 1",
            self.rate < 1 and self.reach < math.inf,
            "try a smaller radius",
            **{"C": Interval(0, self.reach), "lambda": Interval(0, self.rate)},
            unstable_lag=self.unstable.lag,
            stable_lag=self.stable.lag,
        )
        proof.cite("The interval Newton theorem, and the implicit function theorem")
        proof.cite("Fibres from cone conditions: Lemmas 1 and 2 of docs/diffusion.md")
        proof.cite("The stable manifold theorem, by which the fibres are smooth, also in energy")


def hyperbolic_cylinder(
    turn: Map, guess: ArrayLike, energies: IntervalLike, radius: float
) -> Cylinder:
    """Encloses a family of hyperbolic periodic orbits and its fibres, if the result is `ok`.

    Args:
        turn: It must be nearly linear on U and over the energies. For a flow, give it `"method":
            "taylor-model"`. If its time is the job's `t`, the job must start at 0.
        guess: A rough fixed point (a, b).
        energies: One interval.
        radius: The half side of the square U around the fixed point, in coordinates (u, v) along
            its eigenvectors.
    """
    point, span = np.asarray(guess, dtype=np.float64), Interval(energies)
    _check(turn, point, span, radius)
    planar = Map(turn.runner, turn.job, turn.inputs, turn.outputs[:2])
    chart = guess_chart(planar, point, span[None], 1, stable=False)
    box = Interval.around(np.zeros(2), _ROOM * radius)
    origin = chart.box(np.zeros(2), chart.anchor)
    value, d1, reason = _in_chart(turn, chart, stack([chart.box(box), origin]))
    jacobian, by_energy, clock = d1[0, :2, :2], d1[0, :2, 2], d1[0, 2, :2]

    residual = value[1, :2] + by_energy * (span - chart.anchor)
    fixed = -solve(jacobian - np.eye(2), residual)
    found = Interval.around(fixed, radius).inside(box).all()
    fixed = where(found, fixed, np.nan)
    if not found:
        reason = reason or "no simple fixed point stays near the guess: try fewer energies"

    value, d1, why_not = _in_chart(
        turn, chart, stack([chart.box(fixed), chart.box(fixed, chart.anchor)])
    )
    moves = -solve(d1[0, :2, :2] - np.eye(2), d1[0, :2, 2])
    return Cylinder(
        turn=turn,
        chart=chart,
        radius=radius,
        fixed=fixed,
        jacobian=jacobian,
        period=value[0, 2],
        middle_period=value[1, 2],
        twist=d1[0, 2, 2] + d1[0, 2, :2] @ moves,
        unstable=_fibres(jacobian, clock, stable=False),
        stable=_fibres(jacobian, clock, stable=True),
        reason=reason or why_not,
    )


def _in_chart(turn: Map, chart: Chart, boxes: Interval) -> tuple[Interval, Interval, str]:
    """The turn from (u, v, energy - anchor) to (u, v, time), and its derivative."""
    # Inside the job, this change of basis keeps the large errors of u out of v.
    rough = np.eye(3)
    rough[:2, :2] = guess_inverse(chart.basis)
    image = turn.then(rough, [*chart.centre, 0])(boxes, 1, frame=chart.frame)
    basis = Interval(np.eye(3)).replace(np.s_[:2, :2], chart.basis)
    correction = inverse(rough @ basis)
    drift = concatenate([solve(chart.basis, chart.drift[:, 0]), [0]])
    value = apply(correction, image.value) - drift * boxes[:, 2:]
    d1 = correction @ image.d1 - drift[:, None] * [0, 0, 1]
    return where(image.ok.all(), value, np.nan), where(image.ok.all(), d1, np.nan), image.reason


def _fibres(jacobian: Interval, clock: Interval, stable: bool) -> Fibres:
    """`clock` encloses the gradient of the time on U."""
    order = [1, 0] if stable else [0, 1]
    rates = cones.map_rates(jacobian[order][:, order], 1, stable=stable)
    tangent = stack([1, Interval.around(0, rates.slope)])[order]
    tangent = where(rates.holds & (rates.slope <= 1), tangent, np.nan)
    multiplier, delay = jacobian[order[0]] @ tangent, clock @ tangent
    if stable:
        return Fibres(tangent, _series(-delay, multiplier), multiplier)
    return Fibres(tangent, _series(delay / multiplier, 1 / multiplier), multiplier)


@np.errstate(all="ignore")
def _series(term: Interval, ratio: Interval) -> Interval:
    """Encloses a0 + b0 (a1 + b1 (a2 + ...)), for any a's in `term` and b's in `ratio`."""
    guess = term.mid / (1 - ratio.mid)
    error = abs(term + ratio * guess - guess) / (1 - abs(ratio))
    return where(abs(ratio) < 1, Interval.around(guess, error), np.nan)


def _check(turn: Map, guess: Floats, energies: Interval, radius: float) -> None:
    if (len(turn.inputs), len(turn.outputs)) != (3, 3):
        raise ValueError(
            "a turn leads from (a, b, energy) to (a, b, time), not from "
            f"({', '.join(turn.inputs)}) to ({', '.join(turn.outputs)})"
        )
    if turn.outputs[2] == "t" and turn.job.get("start", 0) not in (0, "0"):
        raise ValueError("t is the time that a turn takes only if the job's start is 0")
    if guess.shape != (2,) or not np.isfinite(guess).all():
        raise ValueError("the guess must be one finite point (a, b)")
    if energies.ndim or not energies.bounded:
        raise ValueError("the energies must be one bounded interval")
    if not 0 < radius < math.inf:
        raise ValueError("the radius must be positive and finite")
