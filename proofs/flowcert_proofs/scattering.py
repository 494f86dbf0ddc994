"""A homoclinic channel of a cylinder, and its scattering map: Lemma 3 of docs/diffusion.md.

The orbit z_0, ..., z_k leads from the unstable to the stable fibres, and is found by parallel
shooting. The 2k unknowns are the s of z_0, the inner points, and the s of z_k.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flowcert_proofs.cylinders import Cylinder
from flowcert_proofs.frames import Frame
from flowcert_proofs.intervals import Floats, Interval, IntervalLike, concatenate, stack, where
from flowcert_proofs.linalg import apply, guess_inverse, solve
from flowcert_proofs.record import Proof

__all__ = ["Channel", "homoclinic_channel"]

_MOST_TURNS = 200
_NEWTON_STEPS = 12
_CONVERGED = 1e-12
_INFLATIONS = 8
_LEAST_RADIUS = 1e-150


@dataclass(frozen=True)
class Channel:
    """For each energy, one transversal homoclinic orbit. Its bounds are unknown unless `ok`.

    `boxes` holds z_0, ..., z_k with the energy, in the coordinates of `frame`. `ends` holds the s
    of the first and the last. On the fibre of the phase θ, z_j has the phase θ + `phases`[j], and
    the scattering map takes θ to θ + `shift`.

    It belongs to `cylinder`. `reason` says why it is not `ok`.
    """

    cylinder: Cylinder
    frame: Frame
    boxes: Interval
    ends: Interval
    phases: Interval
    shift: Interval
    reason: str

    @property
    def ok(self) -> bool:
        """Whether Lemma 3 applies."""
        return bool(self.shift.bounded)

    @property
    def turns(self) -> int:
        """k, the number of turns from the first point to the last."""
        return len(self.boxes) - 1

    @property
    def points(self) -> Interval:
        """Boxes (a, b) around z_0, ..., z_k."""
        return self.frame.to_world(self.boxes)[:, :2]

    def require(self, proof: Proof) -> None:
        """Records the hypothesis of Lemma 3 as a step of a proof."""
        proof.require(
            f"Interval Newton: for each energy an orbit leads in {self.turns} turns from the "
            "unstable to the stable fibres in U, and there they meet transversally. These orbits "
            "are not the fixed points, so they form a homoclinic channel, whose scattering map "
            "adds a shift to the phase",
            self.ok,
            self.reason,
            departure=self.ends[0],
            arrival=self.ends[1],
            shift=self.shift,
        )
        proof.cite("The channel and its scattering map: Lemma 3 of docs/diffusion.md")


def homoclinic_channel(cylinder: Cylinder, guess: ArrayLike) -> Channel:
    """Proves a transversal homoclinic orbit for each energy, if the result is `ok`.

    `guess` has rough rows (a, b) of an orbit z_0, ..., z_k at the middle energy, from U back to U.
    k is at most 200. A guess that leads to the fixed point itself gives no channel.
    """
    points = np.array(guess, dtype=np.float64)
    if points.shape[1:] != (2,) or not 2 <= len(points) <= _MOST_TURNS + 1:
        raise ValueError(f"the guess must be from 2 to {_MOST_TURNS + 1} rows (a, b)")
    if not np.isfinite(points).all():
        raise ValueError("the guess must be finite")
    k, chart = len(points) - 1, cylinder.chart
    frame, ends = _guess_orbit(cylinder, points)
    centres, axes, drifts = frame.centre[:, :2], frame.axes[:, :2, :2], frame.axes[:, :2, 2]
    energy = (chart.parameters - chart.anchor)[0]

    # In its frame each point is `offsets` + `spread` δ, where δ corrects the unknowns.
    tangents = stack([cylinder.unstable.tangent, cylinder.stable.tangent])
    rounding = solve(chart.basis, Interval(chart.centre) - centres[[0, k]])
    on_fibres = cylinder.fixed + (rounding + ends[:, None] * tangents)
    offsets = Interval(np.zeros((k + 1, 2))).replace([0, k], on_fibres)
    spread = _spread(tangents, k)

    starts = Frame(frame.centre[:k], frame.axes[:k])
    at_centres = cylinder.turn(np.zeros(3), frame=starts)
    wider = Interval(np.zeros(2 * k))
    for _ in range(_INFLATIONS):
        trial = wider  # Widened only here, so that the last step is judged by its own box.
        boxes = _with_energy((offsets + apply(spread, trial)) | 0, energy)
        image = cylinder.turn(boxes[:k], 1, frame=starts)
        by_point, by_energy = image.d1[..., :2], image.d1[..., 2]
        value = at_centres.value + apply(by_point, offsets[:k])
        gaps = value[:, :2] - centres[1:] - apply(axes[1:], offsets[1:])
        matrix = (by_point[:, :2] @ spread[:k] - axes[1:] @ spread[1:]).reshape(2 * k, 2 * k)
        gaps_by_energy = by_energy[:, :2] - drifts[1:]
        step = -solve(matrix, gaps.reshape(-1)) - solve(matrix, gaps_by_energy.reshape(-1)) * energy
        if step.strictly_inside(trial).all() or not step.bounded.all():
            break
        wider = Interval.around(0, 2 * step.mag + _LEAST_RADIUS)

    reason = at_centres.reason or image.reason
    if not cylinder.ok:
        reason = "the cylinder is not proved"
    elif not (abs(ends + (trial[[0, -1]] | 0)) <= cylinder.radius).all() and not reason:
        reason = "the orbit does not begin and end in U"
    elif not (image.ok.all() and at_centres.ok.all() and step.strictly_inside(trial).all()):
        reason = reason or "no transversal orbit was found near the guess"
    elif not _leaves_fixed_point(cylinder, frame, offsets + apply(spread, step)):
        reason = reason or "the guess leads to the fixed point itself, not to a homoclinic orbit"
    step = where(not reason, step, np.nan)

    moved = apply(spread, step)
    s = ends + step[[0, -1]]
    times = value[:, 2] + (by_point[:, 2] * moved[:k]).sum()
    departure = cylinder.unstable.lag * s[0]
    phases = [departure]
    for time in times + by_energy[:, 2] * energy:
        phases.append(phases[-1] + time)
    # The terms in the energy are summed first, as most of them cancel.
    excess = times.sum() - k * cylinder.middle_period
    excess = excess + (by_energy[:, 2].sum() - k * cylinder.twist) * energy
    shift = departure + excess - cylinder.stable.lag * s[1]
    boxes = _with_energy(offsets + moved, energy)
    return Channel(cylinder, frame, boxes, s, stack(phases), shift, reason)


def _leaves_fixed_point(cylinder: Cylinder, frame: Frame, points: Interval) -> bool:
    """The constant orbit solves the same equations, and as transversally."""
    chart = cylinder.chart
    boxes = frame.to_world(_with_energy(points, (chart.parameters - chart.anchor)[0]))
    return bool(boxes[:, :2].disjoint(chart.point(cylinder.fixed)).any())


@np.errstate(all="ignore")
def _guess_orbit(cylinder: Cylinder, points: Floats) -> tuple[Frame, Floats]:
    """Not rigorous: frames that follow the orbit as the energy moves, and the s of its ends."""
    k, chart = len(points) - 1, cylinder.chart
    spread = _spread(chart.basis.T, k).mid
    local = (points[[0, k]] - chart.centre) @ guess_inverse(chart.basis).T
    unknowns = np.r_[local[0, 0], (points[1:k] - chart.centre).ravel(), local[1, 1]]
    energies = np.full((k + 1, 1), chart.anchor[0])
    for _ in range(_NEWTON_STEPS):
        points = chart.centre + spread @ unknowns
        value, jacobian = cylinder.turn.guess(np.hstack([points, energies])[:k])
        jacobian = np.nan_to_num(jacobian[:, :2])
        undo = guess_inverse((jacobian[..., :2] @ spread[:k] - spread[1:]).reshape(2 * k, 2 * k))
        step = np.nan_to_num(undo @ (value[:, :2] - points[1:]).ravel())
        unknowns = unknowns - step
        if abs(step).max() <= _CONVERGED * abs(points).max():
            break
    drift = chart.drift[:, 0]
    slopes = -undo @ (jacobian[..., :2] @ drift + jacobian[..., 2] - drift).ravel()
    axes = np.tile(np.eye(3), (k + 1, 1, 1))
    # An inner box is thin along the direction that its turn stretches most.
    axes[:k, :2, :2] = np.linalg.svd(jacobian[..., :2]).Vh.mT
    axes[:, :2, 2] = drift + spread @ slopes
    axes[[0, k]] = chart.frame.axes
    return Frame(np.hstack([chart.centre + spread @ unknowns, energies]), axes), unknowns[[0, -1]]


def _spread(tangents: IntervalLike, k: int) -> Interval:
    """The derivative of the k + 1 points by the unknowns, of shape (k + 1, 2, 2k)."""
    first, last = Interval(tangents)
    inner = Interval(np.eye(2 * k + 2, 2 * k, -1).reshape(k + 1, 2, 2 * k))
    return inner.replace(np.s_[0, :, 0], first).replace(np.s_[k, :, -1], last)


def _with_energy(points: Interval, energy: Interval) -> Interval:
    return concatenate([points, energy.broadcast_to((len(points), 1))], axis=-1)
