"""One attempt on a system with jumps: sets of orbits, one generation of flights after another."""

import math
from collections.abc import Iterator
from functools import reduce
from operator import or_

from flint import arb

from flowcert_check.arithmetic.interval import ZERO, Disjoint, Interval, Undefined
from flowcert_check.cloud import Cloud
from flowcert_check.effort import Budget, Effort, Failure
from flowcert_check.hybrid.entries import HybridEntries
from flowcert_check.hybrid.flight import Firing, Flight
from flowcert_check.hybrid.forms import exact_range, form_of
from flowcert_check.hybrid.guards import Stance, stance_at
from flowcert_check.hybrid.landing import Departure, Landing, Tally, departures
from flowcert_check.hybrid.modes import DEADLINE, Mode
from flowcert_check.outcome import Outcome, blur_of, judge
from flowcert_check.path import PathWatch
from flowcert_check.sizes import size
from flowcert_check.system import Box
from flowcert_core.job.problem import Column, Problem
from flowcert_core.numbers.exact import exact_of, to_arb
from flowcert_core.verdicts import Course, Reason, Verdict

_MOST_SETS = 32  # In one generation.
_STALL = -24  # In bits: a flight shorter than this share of the span takes next to no time.
_SPARE_STALLS = 6  # Beyond one for each guard.


class HybridOrbit:
    def __init__(
        self, problem: Problem, box: Box, effort: Effort, budget: Budget, from_section: bool | None
    ) -> None:
        self._problem, self._box, self._effort, self._budget = problem, box, effort, budget
        self._from_section = from_section
        self._modes: dict[int, Mode] = {}
        self._entries = HybridEntries(problem)
        self._watches: list[PathWatch] = []
        self._bounds: dict[Column, Interval] = {}
        self._excesses: list[list[Interval | None]] = []  # By ending, then by claim.
        self._courses: list[Course] = []  # By ending.
        self._may_branch = False
        self._covered: arb = to_arb(exact_of(problem.graph, problem.start)).lower()  # A time.
        self._latest: Cloud | None = None

    def follow(self) -> Outcome:
        try:
            outcome = self._enclose()
        except (Failure, Undefined) as failure:  # With Undefined, Arb itself overflowed.
            reason = failure.reason if isinstance(failure, Failure) else Reason.BLOW_UP
            outcome = Outcome(Verdict.FAILED, self._time_of(reason), reason)
        outcome.entries = dict(self._entries.entries(None if outcome.bounds else self._covered))
        outcome.blur = blur_of(self._latest) if self._latest else -math.inf
        return outcome

    def _time_of(self, failure: Reason) -> float:
        if failure is Reason.NO_CROSSING:
            return float(to_arb(exact_of(self._problem.graph, self._problem.end)))
        return float(self._latest.centre[-1].lo if self._latest else self._covered)

    def _mode(self, number: int) -> Mode:
        if number not in self._modes:
            self._modes[number] = Mode(self._problem, number, self._box, self._effort, self._budget)
        return self._modes[number]

    def _enclose(self) -> Outcome:
        generation = [self._first_departure()]
        while generation:
            has_every_orbit = len(generation) == 1 and not self._courses
            landings = [new for old in generation for new in self._fly(old, has_every_orbit)]
            if generation := departures(landings):
                self._covered = min(landing.bounds[-1].lo for landing in landings)
            if len(generation) > _MOST_SETS:
                raise Failure(Reason.TOO_WIDE)
        if not self._courses:
            raise ArithmeticError("every orbit ends, yet no end was enclosed")
        bounds = self._bounds | {("time",): self._bounds["values", "t"]}
        for name in self._problem.ranges:
            bounds["range", name] = reduce(or_, (w.ranges[name].bounds for w in self._watches))
        verdict, doubts = judge(self._problem, self._excesses, self._watches)
        course = reduce(or_, self._courses)._replace(may_branch=int(self._may_branch))
        time = float(bounds[("time",)].lo)
        return Outcome(verdict, time, bounds=bounds, course=course, doubts=doubts)

    def _first_departure(self) -> Departure:
        mode = self._mode(self._problem.first_mode)
        cloud = mode.system.first_cloud()
        stances = {k: self._first_stance(mode, k, cloud) for k in mode.guards}
        return Departure(Tally(mode.number), cloud, stances | {DEADLINE: Stance.ARMED})

    def _first_stance(self, mode: Mode, k: int, cloud: Cloud) -> Stance:
        guard, level = mode.guards[k], mode.guards[k].level
        try:
            value = level.on(cloud)
        except Undefined:
            reason = Reason.JUMP_UNDEFINED if guard.is_jump else Reason.SECTION_UNDEFINED
            raise Failure(reason) from None
        try:
            rate = level.rate.on(cloud)
        except Undefined:
            rate = None
        heading, stance = rate.sign() if rate else 0, stance_at(value.sign())
        if not stance and not self._problem.derivatives:
            form = form_of(mode.graph, mode.level(k, mode.number, mode.system.problem.initial))
            least, most = exact_range(mode.graph, form, self._box) or (-1, 1)
            if least >= 0 or value.lo >= ZERO:
                stance = Stance.ABOVE | Stance.RISING if rate and rate.lo >= ZERO else Stance.ABOVE
            if most <= 0 or value.hi <= ZERO:
                stance |= Stance.BELOW
        if not guard.is_crossing or heading < 0 or (value.sign() and not self._from_section):
            return stance
        if not self._from_section:
            raise Failure(Reason.START_AMBIGUOUS)
        if not heading:
            raise Failure(Reason.TANGENCY)
        if Stance.ABOVE in stance:
            return stance
        if guard.is_jump:
            raise Failure(Reason.START_AMBIGUOUS)
        return Stance.LEAVING

    def _fly(self, departure: Departure, has_every_orbit: bool) -> Iterator[Landing]:
        mode, self._latest = self._mode(departure.tally.mode), departure.cloud
        if departure.stalls > len(self._problem.jumps) + _SPARE_STALLS:
            raise Failure(Reason.ZENO)
        flight = Flight(mode, departure, self._entries, has_every_orbit)
        self._watches.append(flight.watch)
        try:
            for firing in flight.firings():
                try:
                    landing = self._fire(mode, departure, firing)
                except Disjoint:
                    continue
                if landing:
                    yield landing
        finally:
            self._latest = flight.stepper.cloud
        self._may_branch |= flight.stepper.may_branch

    def _fire(self, mode: Mode, departure: Departure, firing: Firing) -> Landing | None:
        """None if the orbits end there. Raises Disjoint if there are none."""
        guard, passage = mode.guards[firing.guard], firing.passages[firing.guard]
        tally, section = departure.tally, self._problem.section
        if firing.guard == DEADLINE and section:
            raise Failure(Reason.NO_CROSSING)
        is_simple = passage.transversal and Stance.ARMED in passage.throughout and not firing.rivals
        if self._problem.derivatives and not is_simple:
            raise Failure(Reason.DERIVATIVE_UNDEFINED)
        if guard.is_jump:
            competes = any(mode.guards[k].is_jump for k in firing.rivals)
            self._may_branch |= competes or not passage.transversal
        crossings = tally.crossings + guard.is_crossing
        if firing.guard == DEADLINE or (section and crossings == section.crossing):
            found = dict(mode.readings.bounds(firing.crossing))
            self._excesses.append(mode.readings.excesses(firing.crossing))
            self._bounds = {key: new | self._bounds.get(key, new) for key, new in found.items()}
            bit = bool(self._problem.modes) << mode.number  # A mode with no name has none.
            self._courses.append(Course(0, bit, tally.jumps, tally.jumps))
            return None
        stalled = size(firing.elapsed) < size(mode.system.end) + _STALL
        after = Tally(guard.target, tally.jumps + guard.is_jump, crossings)
        landing = Landing(
            mode, firing.guard, firing.crossing, after, (departure.stalls + 1) * stalled
        )
        landing.take_stances(self._mode(guard.target).guards, firing.passages, firing.rivals)
        return landing
