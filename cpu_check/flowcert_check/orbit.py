"""One attempt: a box carried to its end at one precision."""

import math
from collections.abc import Iterator

from flint import arb

from flowcert_check.arithmetic.interval import ONE, ZERO, Disjoint, Interval, Undefined
from flowcert_check.cloud import Cloud
from flowcert_check.effort import Failure
from flowcert_check.ending import Crossing, Ending, fixed_by
from flowcert_check.entries import EntryWatch
from flowcert_check.outcome import Outcome, blur_of, judge
from flowcert_check.path import PathWatch
from flowcert_check.readings import Readings
from flowcert_check.section import CrossingCounter
from flowcert_check.step import Step
from flowcert_check.stepper import Stepper
from flowcert_check.switching.stepper import stepper_from
from flowcert_check.system import System
from flowcert_core.job.problem import Column
from flowcert_core.verdicts import Course, Reason, Verdict


class Orbit:
    def __init__(self, system: System, from_section: bool | None) -> None:
        self._system = system
        self._problem = system.problem
        self._from_section = from_section
        self._stepper: Stepper | None = None
        self._entries: EntryWatch | None = None
        self._readings = Readings(system)

    def follow(self) -> Outcome:
        try:
            outcome = self._enclose()
        except Failure as failure:
            outcome = Outcome(Verdict.FAILED, failure.time, failure.reason)
        except Undefined:  # Arb itself overflowed.
            outcome = Outcome(Verdict.FAILED, math.nan, Reason.BLOW_UP)
        outcome.course = Course(int(bool(self._stepper and self._stepper.may_branch)))
        if self._entries:
            outcome.entries = dict(self._entries.entries())
        cloud = self._stepper.cloud if self._stepper else None
        if math.isnan(outcome.time):
            outcome.time = float(cloud.time.lo if cloud else self._system.start)
        if cloud:
            outcome.blur = blur_of(cloud)
        return outcome

    def _enclose(self) -> Outcome:
        start, readings = self._system.first_cloud(), self._readings
        if traced := self._problem.traced:
            nodes = [*readings.states, *self._problem.outputs.values()]
            by_name = dict(zip(traced, map(readings.observable, nodes), strict=True))
            self._entries = EntryWatch(self._system, by_name, start)
        watch = PathWatch(self._system, start)
        endings = self._crossings if self._problem.section else self._fixed_end
        bounds: dict[Column, Interval] = {}
        excesses: list[list[Interval | None]] = []  # By ending, then by claim.
        for ending in endings(start, watch):
            try:
                found = dict(readings.bounds(ending))
                excesses.append(readings.excesses(ending))
            except Disjoint:
                if not self._problem.section:
                    raise
                continue
            bounds = {key: value | bounds.get(key, value) for key, value in found.items()}
        if not excesses:
            raise ArithmeticError("every orbit crosses the section, yet no crossing was enclosed")
        if self._entries:
            self._entries.finish()
            if (time := self._entries.first_undefined()) is not None:
                raise Failure(Reason.PATH_UNDEFINED, time)
        bounds |= {("range", name): extremes.bounds for name, extremes in watch.ranges.items()}
        verdict, doubts = judge(self._problem, excesses, [watch])
        return Outcome(verdict, float(bounds[("time",)].lo), bounds=bounds, doubts=doubts)

    def _follow(self, watch: PathWatch, step: Step, a: arb, b: arb, before_every_end: bool) -> None:
        if self._entries:
            self._entries.follow(step, a, b)
        watch.follow(step, a, b, before_every_end)

    def _fixed_end(self, start: Cloud, watch: PathWatch) -> Iterator[Ending]:
        end = start
        if self._problem.time_sign:
            self._stepper = stepper_from(self._system, start)
            for step in self._stepper.steps():
                self._follow(watch, step, ZERO, ONE, before_every_end=True)
            end = step.at(ONE)
        yield Ending(self._system, end.at_time(Interval.of(self._system.end)))

    def _crossings(self, start: Cloud, watch: PathWatch) -> Iterator[Ending]:
        """Endings that between them hold the last crossing of every orbit."""
        system, section = self._system, self._problem.section
        assert section is not None
        if self._problem.time_sign:
            counter = CrossingCounter(system, section, self._from_section, start)
            fixed = fixed_by(system, section.expression)
            coordinates = self._readings.coordinates()
            self._stepper = stepper_from(self._system, start)
            for step in self._stepper.steps():
                for a, b, before_every_end, may_end in counter.follow(step):
                    self._follow(watch, step, a, b, before_every_end)
                    if may_end:
                        try:
                            ending = Crossing(
                                system, step, Interval(a, b), counter.surface, fixed, coordinates
                            )
                        except Disjoint:
                            continue
                        yield ending
                if counter.finished:
                    return
        raise Failure(Reason.NO_CROSSING, float(system.end))
