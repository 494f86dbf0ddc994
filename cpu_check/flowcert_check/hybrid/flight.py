"""One set of orbits in one mode, from its departure until every orbit has left it."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from flint import arb

from flowcert_check.arithmetic.interval import ONE, ZERO, Disjoint, Interval, Undefined
from flowcert_check.effort import Failure
from flowcert_check.ending import Crossing
from flowcert_check.hybrid.entries import HybridEntries
from flowcert_check.hybrid.guards import Passage, Stance, clear_of, examine, is_blurred
from flowcert_check.hybrid.landing import Departure
from flowcert_check.hybrid.modes import Mode
from flowcert_check.path import PathWatch
from flowcert_check.section import finest_stretch
from flowcert_check.sizes import size
from flowcert_check.step import Step
from flowcert_check.switching.stepper import stepper_from
from flowcert_core.verdicts import Reason

_FAR = arb((1, 2000))  # Past every state that the steps allow.


class Firing(NamedTuple):
    guard: int
    crossing: Crossing
    passages: Mapping[int, Passage]  # Of every guard, on that stretch.
    rivals: set[int]  # The other guards that an orbit may reach at the same instant.
    elapsed: arb  # Roughly the least time since the departure.


class Flight:
    def __init__(
        self, mode: Mode, departure: Departure, entries: HybridEntries, has_every_orbit: bool
    ) -> None:
        self._mode, self._entries = mode, entries
        self._stances, self._due = departure.stances, departure.due
        self._has_every_orbit = has_every_orbit
        self._finest = finest_stretch(mode.system)
        self._over = False
        self.watch = PathWatch(mode.system, departure.cloud, has_every_orbit)
        self.stepper = stepper_from(mode.system, departure.cloud)

    def firings(self) -> Iterator[Firing]:
        """Between them they hold the way in which each orbit leaves."""
        for step in self.stepper.steps():
            if self._due:
                yield from self._advance(step, ZERO, ZERO, self._at_once())
                self._due = frozenset()
            yield from self._follow(step)
            if self._over:
                return
        raise Failure(Reason.TOO_WIDE)  # The set's time is too uncertain to pass the deadline.

    def _at_once(self) -> dict[int, Passage]:
        now = Interval(ZERO, ZERO)
        return {
            k: Passage(stance, stance, now if k in self._due else None, k not in self._due)
            for k, stance in self._stances.items()
        }

    def _follow(self, step: Step) -> Iterator[Firing]:
        pending = [(ZERO, ONE, self._sides(step, ZERO, ONE, {}))]
        while pending and not self._over:
            a, b, sides = pending.pop()
            if passages := self._passages(step, a, b, sides):
                yield from self._advance(step, a, b, passages)
                continue
            middle = Interval(a, b).middle()
            for lo, hi in (middle, b), (a, middle):
                pending.append((lo, hi, self._sides(step, lo, hi, sides)))

    def _sides(self, step: Step, a: arb, b: arb, known: Mapping[int, int]) -> dict[int, int]:
        """The strict sign of each level on [a, b], or 0."""
        sides, rough = {}, None if known else step.rough_hull()
        for k, guard in self._mode.guards.items():
            try:
                sides[k] = guard.level.plain(rough).sign() if rough else known[k]
                sides[k] = sides[k] or guard.level.over(step, a, b).sign()
            except Undefined:
                sides[k] = 0
        return sides

    def _passages(
        self, step: Step, a: arb, b: arb, sides: Mapping[int, int]
    ) -> dict[int, Passage] | None:
        """None if the stretch should be halved."""
        passages, finest = {}, size(b - a) < self._finest
        for k, guard in self._mode.guards.items():
            stance = self._stances[k]
            if sides[k] and Stance.LEAVING not in stance:
                passages[k] = clear_of(sides[k], stance, a)
                continue
            try:
                passages[k] = examine(self._mode.system, guard.level, stance, step, a, b)
            except Undefined:
                if not finest:
                    return None
                reason = Reason.JUMP_UNDEFINED if guard.is_jump else Reason.SECTION_UNDEFINED
                raise Failure(reason) from None
            if not passages[k].transversal:
                if not finest and not all(is_blurred(guard.level, step, s) for s in (a, b)):
                    return None
                if Stance.LEAVING in stance:
                    raise Failure(Reason.TANGENCY)
        return passages

    def _advance(
        self, step: Step, a: arb, b: arb, passages: Mapping[int, Passage]
    ) -> Iterator[Firing]:
        lasts = [passage.last for passage in passages.values() if passage.last is not None]
        self._over, b = bool(lasts), min([b, *lasts])
        windows = {
            k: Interval(passage.window.lo, min(passage.window.hi, b))
            for k, passage in passages.items()
            if passage.window and passage.window.lo <= b
        }
        if windows and any(Stance.LEAVING in stance for stance in self._stances.values()):
            raise Failure(Reason.START_AMBIGUOUS)
        step = step.within(self._limits(passages))
        first = min((window.lo for window in windows.values()), default=b)
        if a < first:
            self.watch.follow(step, a, first, self._has_every_orbit)
        if windows:
            self._has_every_orbit = False
            self.watch.follow(step, first, b, before_every_end=False)
        self._entries.follow(self._mode, step, a, b)
        for k in windows:
            try:
                firing = self._firing(step, k, windows, passages)
            except Disjoint:
                continue
            yield firing
        self._stances = {k: passage.after for k, passage in passages.items()}

    def _limits(self, passages: Mapping[int, Passage]) -> dict[int, Interval]:
        """Where a level that cannot be positive is a state less a constant."""
        limits: dict[int, Interval] = {}
        for k, guard in self._mode.guards.items():
            if passages[k].throughout & (Stance.ARMED | Stance.BELOW):
                for i, node in enumerate(self._mode.readings.states):
                    if (edge := guard.fixed.get(node)) and node in guard.form:
                        old = limits.get(i, Interval(-_FAR, _FAR))
                        limits[i] = (
                            Interval(old.lo, min(old.hi, edge.hi))
                            if guard.form[node] > 0
                            else Interval(max(old.lo, edge.lo), old.hi)
                        )
        return limits

    def _firing(
        self, step: Step, k: int, windows: Mapping[int, Interval], passages: Mapping[int, Passage]
    ) -> Firing:
        """Raises Disjoint if no orbit fires it."""
        mode, guard, window = self._mode, self._mode.guards[k], windows[k]
        coordinates = mode.readings.coordinates()
        crossing = Crossing(mode.system, step, window, guard.level, guard.fixed, coordinates)
        rivals = set()
        for other in windows.keys() - {k}:
            side = crossing.value(mode.guards[other].level).sign()
            if side > 0 and Stance.ARMED in passages[other].throughout:
                raise Disjoint
            if not side and windows[other].lo <= window.hi and window.lo <= windows[other].hi:
                rivals.add(other)
        return Firing(k, crossing, passages, rivals, step.clock(window.lo))
