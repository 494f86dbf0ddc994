"""Strips of phases in which a periodic perturbation raises or lowers the energy.

A `gain` is a `Map` from (a, b, energy, phase) to the derivative, by the size of the perturbation,
of the energy after one turn. It has the period 2π in the phase. See docs/diffusion.md.

A strip is all energies, and the phases strictly between the two doubles of an `Interval`. `PI`
encloses π. One call may have 10⁶ cells times turns. A sum's width is in proportion to its cell's.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowcert_proofs.cylinders import Cylinder, Fibres
from flowcert_proofs.frames import Frame
from flowcert_proofs.intervals import Interval, IntervalLike, concatenate, stack, subdivide, where
from flowcert_proofs.linalg import norm
from flowcert_proofs.maps import Image, Map
from flowcert_proofs.record import Proof
from flowcert_proofs.scattering import Channel

__all__ = ["PI", "Strip", "Tail", "finite_sums", "gain_map", "strip_sums", "tail", "transfers"]

Counts = NDArray[np.int64]

PI = Interval("3.14159265358979323846", "3.14159265358979323847")
_MOST_TERMS = 10**6


def gain_map(turn: Map, power: str) -> Map:
    """The gain of a flow, by Lemma 5: the integral of `power` along a turn, which starts at t = 0.

    `power` is the first-order rate of change of the energy: an expression in the states, `t`, and
    `phase`, the perturbation's phase at the start.
    """
    # A certificate has the equations written out, even those of a built-in system.
    probe = {**turn.job, "options": {"max_steps": 1, "recheck": "none"}}
    written = turn.runner.explore(probe, {name: [1.0] for name in turn.inputs}).job
    if "start" in written:
        raise ValueError(f"the turn must start at t = 0, not at {written['start']}")
    system = written["system"]
    names = {*turn.inputs, *written.get("outputs", ())}.union(*system.values())
    if taken := names & {"gain", "phase"}:
        raise ValueError(f"the turn's job already uses the name {min(taken)!r}")
    job = {
        **turn.job,
        "system": {**system, "equations": {**system["equations"], "gain": power}},
        "initial": {**turn.job.get("initial", {}), "gain": 0},
        "order": {"states": written["order"]["states"]},
    }
    return Map(turn.runner, job, [*turn.inputs, "phase"], ["gain"])


@dataclass(frozen=True)
class Tail:
    """`lipschitz` is L, the gain's constant between a fibre's point and its base.

    `bound` is at least (1 + λ)/(1 - λ) L C, and so at least what a finite sum leaves out.

    It belongs to `cylinder` and `gain`. `reason` says why a bound is unknown.
    """

    cylinder: Cylinder = field(repr=False)
    gain: Map = field(repr=False)
    lipschitz: float
    bound: float
    reason: str

    def require(self, proof: Proof) -> None:
        """Records the hypothesis of Lemma 4 as a step of a proof."""
        proof.require(
            "The gain of energy has a Lipschitz constant L along the fibres in U, for all phases. "
            "The tail is (1 + lambda)/(1 - lambda) L C",
            self.bound < np.inf,
            self.reason,
            L=Interval(0, self.lipschitz),
            tail=Interval(0, self.bound),
        )


def tail(cylinder: Cylinder, gain: Map, cells: int = 32) -> Tail:
    """Bounds the gains that a finite sum leaves out, by Lemma 4.

    The gain's derivative is enclosed on `cells` arcs of the circle of phases.
    """
    circle = _cut(Interval(0, 2 * PI), cells)
    sides = (cylinder.unstable, cylinder.stable)
    boxes = stack([_fibre_box(cylinder, fibres, cylinder.radius) for fibres in sides])
    image = _gains(gain, cylinder.chart.frame, boxes[:, None], circle, derivatives=1)
    constants = []
    for fibres, gradients in zip(sides, image.d1[:, :, 0], strict=True):
        along = gradients[:, :2] @ fibres.tangent + gradients[:, 3] * fibres.lag
        constants.append(abs(along).max() / norm(cylinder.direction(fibres)))
    lipschitz = float(stack(constants).max().hi) if cylinder.ok and image.ok.all() else np.nan
    rate = Interval(cylinder.rate)
    bound = (1 + rate) / (1 - rate) * lipschitz * cylinder.reach
    return Tail(cylinder, gain, lipschitz, float(bound.hi), image.reason)


def finite_sums(
    channel: Channel, gain: Map, phases: IntervalLike, turns: ArrayLike
) -> tuple[Interval, str]:
    """The gains of the first `turns` turns of the homoclinic orbits that leave from `phases`.

    Both have the shape (n,), or `turns` is one number. The text says why a sum is unknown.
    """
    phases, cylinder, k = Interval(phases), channel.cylinder, channel.turns
    if phases.ndim != 1 or np.asarray(turns).dtype.kind not in "iu":
        raise ValueError("the phases must have the shape (n,), and the turns be integers")
    counts = np.broadcast_to(turns, phases.shape)
    if not len(counts) or counts.min() < 1 or len(counts) * int(counts.max()) > _MOST_TERMS:
        raise ValueError(f"each sum needs a term, and all may have {_MOST_TERMS:,}")
    j = np.arange(counts.max())

    # From z_k on, the orbit stays on the stable fibres, no further out than it arrived.
    arrival = channel.ends[1].mag
    settled = (
        channel.shift + j[k:] * cylinder.period + Interval.around(0, arrival) * cylinder.stable.lag
    )
    offsets = concatenate([channel.phases[:k], settled])
    boxes = channel.boxes.replace(k, _fibre_box(cylinder, cylinder.stable, arrival))
    centres = np.vstack([channel.frame.centre[:k], cylinder.chart.frame.centre])

    row, turn = np.nonzero(j < counts[:, None])
    place = np.minimum(turn, k)
    frame = Frame(centres[place], channel.frame.axes[place])
    image = _gains(gain, frame, boxes[place], phases[row] + offsets[turn], derivatives=0)
    terms = where(image.ok, image.value[:, 0], np.nan)
    sums = Interval(np.zeros((len(counts), len(j)))).replace((row, turn), terms).sum()
    return sums, channel.reason or image.reason


@dataclass(frozen=True)
class Strip:
    """The open strip from `phases.lo` to `phases.hi`, whose closure `cells` cover.

    The scattering map and then `turns` turns bring a cell back into the strip, and `sums` is the
    gain on the way. Where no number was found, `turns` is 0 and the sum unknown.

    It belongs to `cylinder` and `gain`. `reason` says why a sum is unknown.
    """

    cylinder: Cylinder = field(repr=False)
    gain: Map = field(repr=False)
    phases: Interval
    cells: Interval
    turns: Counts
    sums: Interval
    reason: str

    def require(self, proof: Proof, name: str, tail: Tail, *, rising: bool) -> None:
        """Records that the strip returns into itself, and that the energy rises or falls.

        It takes only the `tail` of its own cylinder and gain.
        """
        ours, its = ((gain.job, gain.inputs, gain.outputs) for gain in (self.gain, tail.gain))
        if tail.cylinder is not self.cylinder or ours != its:
            raise ValueError("the tail must be that of the strip's own cylinder and gain")
        proof.require(
            f"The scattering map and then m turns take each of {len(self.cells)} cells of the "
            f"closure of {name} into {name}, with the homoclinic orbit back in U",
            self.turns > 0,
            "try a wider strip, or more turns",
            strip=self.phases,
            m=self.turns,
        )
        margin = self.sums - tail.bound if rising else self.sums + tail.bound
        proof.require(
            f"On each cell of {name}, the sum of the m gains "
            + ("less the tail is positive" if rising else "plus the tail is negative"),
            margin > 0 if rising else margin < 0,
            self.reason,
            margin=margin,
        )


def strip_sums(
    channel: Channel, gain: Map, phases: IntervalLike, cells: int = 32, max_turns: int = 100
) -> Strip:
    """Encloses the gain of energy on the way from each of a strip's `cells` back into it.

    Each cell takes the fewest turns that are shown to bring it back, and no fewer than the
    channel's.
    """
    strip = Interval(phases)
    parts = _cut(strip, cells)
    period = channel.cylinder.period
    turns = _first_landing(parts + channel.shift, period, strip, channel.turns, max_turns)
    landed = turns > 0
    sums, reason = Interval(np.full(cells, np.nan)), channel.reason
    if landed.any():
        found, reason = finite_sums(channel, gain, parts[landed], turns[landed])
        sums = sums.replace(landed, found)
    return Strip(channel.cylinder, gain, strip, parts, turns, sums, reason)


def transfers(cylinder: Cylinder, source: Strip, target: Strip, max_turns: int = 1000) -> Counts:
    """For each cell of `source`, the fewest turns on the cylinder into `target`, or 0."""
    return _first_landing(source.cells, cylinder.period, target.phases, 1, max_turns)


def _first_landing(
    cells: Interval, period: Interval, strip: Interval, least: int, most: int
) -> Counts:
    if not least <= most <= _MOST_TERMS // len(cells):
        raise ValueError(f"max_turns must be from {least} to {_MOST_TERMS // len(cells):,}")
    ends = cells[:, None] + np.arange(least, most + 1) * period
    laps = np.round((ends.mid - strip.mid) / (2 * PI.mid))
    lands = (ends - 2 * PI * laps).strictly_inside(strip)
    return np.where(lands.any(-1), least + lands.argmax(-1), 0)


def _cut(phases: Interval, cells: int) -> Interval:
    if phases.ndim or not phases.bounded or not phases.lo < phases.hi:
        raise ValueError("a strip must be one bounded interval of phases, and more than a point")
    if not 1 <= cells <= _MOST_TERMS:
        raise ValueError(f"there must be from 1 to {_MOST_TERMS:,} cells")
    return subdivide(phases[None], [cells])[:, 0]


def _fibre_box(cylinder: Cylinder, fibres: Fibres, length: ArrayLike) -> Interval:
    """Holds the fibres for |s| <= length, in the frame of the chart."""
    return cylinder.chart.box(cylinder.fixed + Interval.around(0, length) * fibres.tangent)


def _gains(gain: Map, frame: Frame, boxes: Interval, phases: Interval, derivatives: int) -> Image:
    """The gain on boxes in a frame of (a, b, energy), which the phase joins as it is."""
    if (len(gain.inputs), len(gain.outputs)) != (4, 1):
        raise ValueError(
            "a gain leads from (a, b, energy, phase) to one number, not from "
            f"({', '.join(gain.inputs)}) to ({', '.join(gain.outputs)})"
        )
    batch = frame.centre.shape[:-1]
    centre, axes = np.zeros((*batch, 4)), np.zeros((*batch, 4, 4))
    centre[..., :3], axes[..., :3, :3], axes[..., 3, 3] = frame.centre, frame.axes, 1
    sides = [boxes[..., 0], boxes[..., 1], boxes[..., 2], phases]
    return gain(stack(sides, axis=-1), derivatives, frame=Frame(centre, axes))
