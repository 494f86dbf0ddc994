"""Periodic orbits from rough guesses, with their periods, multipliers and stability.

docs/periodic-orbits.md has the lemmas, and docs/how-to/periodic-orbits.md has examples.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from flowcert_proofs.intervals import Floats, Interval, IntervalLike, stack
from flowcert_proofs.linalg import Eigenvalues
from flowcert_proofs.periodic import _multipliers, _proof, _search
from flowcert_proofs.periodic._equations import Loop
from flowcert_proofs.periodic._flow import Flow, Task
from flowcert_proofs.record import Proof
from flowcert_proofs.runner import Runner

__all__ = ["PeriodicOrbit", "periodic_orbit", "periodic_orbits"]

_Guess: TypeAlias = "ArrayLike | Mapping[str, ArrayLike]"
_Integrals: TypeAlias = "str | Sequence[str] | Mapping[str, IntervalLike] | None"

_MOST_LAPS = 10_000
_NOT_FOUND = (
    "no periodic orbit was found near the guess. Give a better one, or the period; and if the "
    "orbit lies in a family, name the first integrals"
)


@dataclass(frozen=True)
class PeriodicOrbit:
    """Where `ok`, a periodic orbit that is proved to exist and to be locally unique.

    If not, `reason` says why, and the bounds are unknown. `print` gives a summary.

    Attributes:
        point: A point of it, by state. Under forcing it is that at t = 0.
        period: Its least period. Under forcing, the least that is a multiple of the forcing's, as
            that is read from the equations: 2 pi for `sin(t)^2`, although pi is one too.
        points: Boxes (k, n) that it passes at equal steps of time, from `point` on.
        multipliers: Its Floquet multipliers, less the 1 of the flow's own direction and of each
            first integral. Their `real`, `imag` and `modulus` are intervals.
        levels: The value of each first integral. All that is said holds within that level set.
        neighbourhood: Wider boxes than `points`. No other periodic orbit passes them at equal steps
            of time, with a period in `nearby_periods`, from a point on `section`.
        section: The state that has one exact value in `point`. It is None under forcing.
    """

    point: Mapping[str, Interval]
    period: Interval
    points: Interval
    multipliers: Eigenvalues
    levels: Mapping[str, Interval]
    neighbourhood: Interval
    nearby_periods: Interval
    section: str | None
    reason: str

    @property
    def ok(self) -> bool:
        """Whether the orbit is proved. `bool()` says the same."""
        return not self.reason

    @property
    def stability(self) -> Literal["stable", "unstable", "undecided"]:
        """Proved from the multipliers. A stable orbit attracts all near it, in its level set.

        It is undecided if a multiplier may have the modulus 1, and none is shown to have more.
        """
        modulus, alone = self.multipliers.modulus, self.multipliers.isolated
        if self.ok and (modulus < 1).all():
            return "stable"
        # A rectangle that is not isolated may be empty, but a group that meets no other is not.
        outside = modulus > 1
        grouped = outside.any() and (modulus[outside].hull() > modulus[~outside]).all()
        return "unstable" if (outside & alone).any() or grouped else "undecided"

    def require(self, proof: Proof) -> None:
        """Records the orbit as a step of a proof."""
        period = "least period" if self.section else "period"
        proof.require(
            f"Krawczyk's operator, with multiple shooting: through this point, with this {period}, "
            f"there is {self._what}",
            self.ok,
            self.reason,
            **{**self.levels, **self.point, "period": self.period},
        )
        proof.cite("Periodic orbits by multiple shooting: docs/periodic-orbits.md")

    @property
    def _what(self) -> str:
        """Longer orbits may pile up on one that has a multiplier of modulus 1."""
        within = " in its level set" if self.levels else ""
        if self.multipliers.modulus.disjoint(1).all():
            return f"an isolated periodic orbit{within}"
        return f"a periodic orbit, isolated{within} among those of nearly its period"

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        if not self.ok:
            return f"Not proved: {self.reason}."
        lines = [f"Proved: {self._what}. Its stability: {self.stability}."]
        named = [*self.point.items(), *self.levels.items(), ("period", self.period)]
        lines += [f"  {name} in {value}" for name, value in named]
        for real, imag in zip(self.multipliers.real, self.multipliers.imag, strict=True):
            lines.append(f"  multiplier in {real}" + ("" if imag.inside(0) else f" + i {imag}"))
        return "\n".join(lines)


def periodic_orbit(
    system: str | Mapping[str, Any],
    guess: _Guess,
    period: float | None = None,
    *,
    integrals: _Integrals = None,
    runner: Runner | None = None,
) -> PeriodicOrbit:
    """Finds a periodic orbit near a rough guess, and proves it, if the result is `ok`.

    The search may end on an orbit that is far from the guess: the result says which it proved.

    Args:
        system: As in a job. If it uses `t`, it must be periodic in that, through sin, cos or tan.
        guess: A point, as a list in the order of the states or as a dictionary. Under forcing it is
            for t = 0. For a very unstable orbit, give rows at equal steps of time round it, and
            the period.
        period: A rough period. By default it is found from where the guess's orbit nearly closes.
            Under forcing, the nearest multiple of the forcing's period is taken.
        integrals: Expressions that the flow conserves, which exact algebra must confirm. The orbit
            is sought where they are as at the guess, or as a dictionary of them says. The default
            is the system's definition `H`, if it has one that is conserved.
        runner: Runs the jobs, and may keep their certificates.

    Raises:
        ValueError: The guess does not fit the system, or the system is not shown to be periodic in
            t, or an integral to be conserved.
        flowcert.InvalidJob: The system is not valid.
    """
    return periodic_orbits(system, [guess], [period], integrals=integrals, runner=runner)[0]


def periodic_orbits(
    system: str | Mapping[str, Any],
    guesses: Sequence[_Guess],
    periods: Sequence[float | None] | None = None,
    *,
    integrals: _Integrals = None,
    runner: Runner | None = None,
) -> list[PeriodicOrbit]:
    """As `periodic_orbit` for each guess, with shared jobs. Two guesses may give the same orbit.

    Orbits are distinct if their periods are disjoint.
    """
    periods = [None] * len(guesses) if periods is None else list(periods)
    if len(periods) != len(guesses):
        raise ValueError(f"there are {len(guesses)} guesses, but {len(periods)} periods")
    integrals = [integrals] if isinstance(integrals, str) else integrals
    flow = Flow(runner or Runner(), system, None if integrals is None else list(integrals))
    levels = stack([*integrals.values()]) if isinstance(integrals, Mapping) and integrals else None
    if levels is not None and not (levels.ndim == 1 and levels.bounded.all()):
        raise ValueError("the level of a first integral must be one finite number")
    starts = [_checked(flow, *pair) for pair in zip(guesses, periods, strict=True)]
    return flow.together([_orbit(flow, *start, levels) for start in starts])


def _checked(flow: Flow, guess: _Guess, period: float | None) -> tuple[Floats, float | None]:
    states = ", ".join(flow.states)
    if isinstance(guess, Mapping):
        if set(guess) != set(flow.states):
            raise ValueError(f"the guess must name {states}, not {', '.join(map(str, guess))}")
        points = stack([guess[state] for state in flow.states], axis=-1).mid
    else:
        points = Interval(guess).mid
    if points.ndim > 2 or points.shape[-1:] != (len(flow.states),) or not points.size:
        raise ValueError(f"the guess must have a number for each of {states}, or rows of those")
    if not np.isfinite(points).all():
        raise ValueError("the guess must be finite")
    points = np.atleast_2d(points)
    if period is None:
        if len(points) > 1:
            raise ValueError("a guess of several points needs a rough period too")
        return points, None
    longest = math.inf if flow.forcing is None else _MOST_LAPS * flow.forcing.mid
    if not 0 < (rough := float(Interval(period).mid)) < longest:
        raise ValueError(f"the period must be positive, and below {longest:g}")
    return points, rough


def _orbit(
    flow: Flow, guess: Floats, period: float | None, levels: Interval | None
) -> Task[PeriodicOrbit]:
    if levels is None:
        levels = Interval((yield from flow.guess(guess[0], 0)).levels[0])
    orbit = yield from _near(flow, guess, period, levels)
    # An orbit that attracts or repels may be far from the guess, and yet be reached from it.
    for direction in (1, -1):
        if orbit.reason == _NOT_FOUND and len(guess) == 1:
            later = yield from _search.settle(flow, guess[0], direction)
            if np.isfinite(later).all():
                orbit = yield from _near(flow, later[None], period, levels)
    return orbit


def _near(flow: Flow, guess: Floats, period: float | None, levels: Interval) -> Task[PeriodicOrbit]:
    seeds, reason = (yield from _search.seeds(flow, guess, period)), _NOT_FOUND
    while seeds:
        rough = yield from _search.loop_of(flow, seeds.pop(0))
        if (loop := (yield from _search.close(flow, rough, levels.mid))) is None:
            continue
        loop, pinned = yield from _search.pin(flow, loop, levels.mid, guess[0])
        try:
            return (yield from _prove(flow, loop, levels, pinned))
        except _proof.NotProved as failure:
            reason = str(failure)
            if failure.cover:
                path = _search.Path(loop.begins, loop.nodes)
                seeds.insert(0, _search.Seed(path, 0, loop.period / failure.cover))
    unknown = Interval(np.full((1, len(flow.states)), np.nan))
    multipliers = Eigenvalues(unknown[0], unknown[0], unknown[0].bounded)
    point, time = dict(zip(flow.states, unknown[0], strict=True)), unknown[0, 0]
    return PeriodicOrbit(point, time, unknown, multipliers, {}, unknown, time, None, reason)


def _prove(flow: Flow, loop: Loop, levels: Interval, pinned: int) -> Task[PeriodicOrbit]:
    found = yield from _proof.enclose(flow, loop, levels, pinned)
    yield from _proof.require_least_period(flow, found, loop.laps)
    segments = yield from flow.enclose(found.nodes, found.step, found.begins, slopes=True)
    factors = segments.by_start if loop.laps else _multipliers.transversal(segments)
    return PeriodicOrbit(
        point=dict(zip(flow.states, found.nodes[0], strict=True)),
        period=found.step * len(found.nodes),
        points=found.nodes,
        multipliers=_multipliers.of_product(factors),
        levels=dict(zip(flow.integrals, levels, strict=True)),
        neighbourhood=found.wide_nodes,
        nearby_periods=found.wide_step * len(found.nodes),
        section=None if loop.laps else flow.states[pinned],
        reason="",
    )
