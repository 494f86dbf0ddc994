"""One attempt: a box carried to its end at one precision."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

from flint import arb

from flowcert_check import claims
from flowcert_check.arithmetic.interval import ONE, ZERO, Disjoint, Interval, Undefined
from flowcert_check.cloud import Cloud
from flowcert_check.effort import Failure
from flowcert_check.ending import Crossing, Ending, fixed_by
from flowcert_check.entries import EntryWatch
from flowcert_check.observable import Observable
from flowcert_check.path import PathWatch
from flowcert_check.section import CrossingCounter
from flowcert_check.sizes import size
from flowcert_check.step import Step
from flowcert_check.stepper import Stepper
from flowcert_check.switching.stepper import SwitchingStepper
from flowcert_check.switching.switches import has_switches
from flowcert_check.system import System
from flowcert_core.expressions.graph import Op
from flowcert_core.job.problem import Column
from flowcert_core.verdicts import Reason, Verdict


@dataclass
class Outcome:
    verdict: Verdict
    time: float  # Roughly where the attempt ended.
    reason: Reason = Reason.NONE
    bounds: dict[Column, Interval] = field(default_factory=dict)
    entries: dict[Column, Interval | None] = field(default_factory=dict)  # None is empty.
    may_branch: bool = False
    # These two only guide the choice of precision, and are sizes.
    doubts: list[float] = field(default_factory=list)  # For each claim; infinite if it is proved.
    blur: float = -math.inf  # The set's error against its distance from the origin.


class Orbit:
    def __init__(self, system: System, from_section: bool | None) -> None:
        self._system = system
        self._problem = system.problem
        self._from_section = from_section
        self._stepper: Stepper | None = None
        self._entries: EntryWatch | None = None
        self._observables: dict[int, Observable] = {}
        add = system.calculus.graph.add
        self._time = add(Op.TIME)
        self._states = [add(Op.STATE, value=i) for i in range(system.states)]

    def follow(self) -> Outcome:
        try:
            outcome = self._enclose()
        except Failure as failure:
            outcome = Outcome(Verdict.FAILED, failure.time, failure.reason)
        except Undefined:  # Arb itself overflowed.
            outcome = Outcome(Verdict.FAILED, math.nan, Reason.BLOW_UP)
        outcome.may_branch = bool(self._stepper and self._stepper.may_branch)
        if self._entries:
            outcome.entries = dict(self._entries.entries())
        cloud = self._stepper.cloud if self._stepper else None
        if math.isnan(outcome.time):
            outcome.time = float(cloud.time.lo if cloud else self._system.start)
        if cloud:
            scale = max(0.0, *(size(part.lo) for part in cloud.centre))
            outcome.blur = max(size(error) for error in cloud.error.entries()) - scale
        return outcome

    def _enclose(self) -> Outcome:
        if self._problem.modes or self._problem.jumps:
            raise Failure(Reason.NONE)  # Nothing here follows a reset or a change of mode.
        start = self._system.first_cloud()
        if traced := self._problem.traced:
            observables = map(self._observable, [*self._states, *self._problem.outputs.values()])
            by_name = dict(zip(traced, observables, strict=True))
            self._entries = EntryWatch(self._system, by_name, start)
        watch = PathWatch(self._system, start)
        endings = self._crossings if self._problem.section else self._fixed_end
        bounds: dict[Column, Interval] = {}
        excesses: list[list[Interval | None]] = []  # By ending, then by claim.
        for ending in endings(start, watch):
            try:
                found = dict(self._bounds(ending))
                enclose = partial(self._excess, ending)
                excesses.append([claims.excess_of(c, enclose) for c in self._problem.conditions])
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
        verdict, doubts = self._judge(excesses, watch)
        return Outcome(verdict, float(bounds[("time",)].lo), bounds=bounds, doubts=doubts)

    def _stepper_from(self, start: Cloud) -> Stepper:
        return (SwitchingStepper if has_switches(self._system) else Stepper)(self._system, start)

    def _follow(self, watch: PathWatch, step: Step, a: arb, b: arb, before_every_end: bool) -> None:
        if self._entries:
            self._entries.follow(step, a, b)
        watch.follow(step, a, b, before_every_end)

    def _fixed_end(self, start: Cloud, watch: PathWatch) -> Iterator[Ending]:
        end = start
        if self._problem.time_sign:
            self._stepper = self._stepper_from(start)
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
            coordinates = [self._observable(node) for node in (*self._states, self._time)]
            self._stepper = self._stepper_from(start)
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

    def _observable(self, node: int) -> Observable:
        if node not in self._observables:
            self._observables[node] = Observable(self._system, node)
        return self._observables[node]

    def _bounds(self, ending: Ending) -> Iterator[tuple[Column, Interval]]:
        problem, time = self._problem, ending.hull[-1]
        yield ("time",), time
        nodes = dict(zip(problem.states, self._states, strict=True)) | problem.outputs
        try:
            for name, node in nodes.items():
                yield ("values", name), ending.value(self._observable(node))
        except Undefined:
            raise Failure(Reason.OUTPUT_UNDEFINED, float(time.lo)) from None
        try:
            for name in problem.differentiated if problem.derivatives else ():
                observable = self._observable(nodes.get(name, self._time))
                yield from self._derivatives(ending, name, observable)
        except Undefined:
            raise Failure(Reason.DERIVATIVE_UNDEFINED, float(time.lo)) from None

    def _derivatives(
        self, ending: Ending, name: str, observable: Observable
    ) -> Iterator[tuple[Column, Interval]]:
        inputs = self._problem.inputs
        self._system.budget.spend(20 * len(inputs) ** self._problem.derivatives)
        for a, value in zip(inputs, ending.first(observable).entries(), strict=True):
            yield ("d1", name, a), Interval.of(value)
        if self._problem.derivatives == 2:
            second = ending.second(observable)
            for i, j in self._system.pairs:
                yield ("d2", name, inputs[i], inputs[j]), Interval.of(second[i, j])
                yield ("d2", name, inputs[j], inputs[i]), Interval.of(second[i, j])

    def _excess(self, ending: Ending, node: int) -> Interval | None:
        try:
            return ending.value(self._observable(node))
        except Undefined:
            return None

    def _judge(
        self, excesses: list[list[Interval | None]], watch: PathWatch
    ) -> tuple[Verdict, list[float]]:
        """Lemma 12. An orbit's end is on its path, so `always` can be refuted there, and
        `eventually` proved."""
        at_end = self._problem.claims
        every_claim = (*at_end, *self._problem.always)
        if not self._problem.conditions:
            return Verdict.ENCLOSED, []
        if (
            any(claim.refuted for claim in watch.always)
            or any(miss.proved for miss in watch.misses)
            or all(any(map(claims.fails, every_claim, row)) for row in excesses)
        ):
            return Verdict.REFUTED, []
        unproved = [
            [row[i] for row in excesses if not claims.holds(claim, row[i])]
            for i, claim in enumerate(at_end)
        ]
        met = [
            watched.refuted or all(claims.fails(miss, row[i]) for row in excesses)
            for i, (miss, watched) in enumerate(
                zip(self._problem.misses, watch.misses, strict=True), len(every_claim)
            )
        ]
        if not any(unproved) and all(met) and all(claim.proved for claim in watch.always):
            return Verdict.PROVED, []
        doubts = [max(map(claims.doubt, open_), default=math.inf) for open_ in unproved]
        doubts += [claim.doubt for claim in watch.always]
        doubts += [math.inf if done else m.doubt for m, done in zip(watch.misses, met, strict=True)]
        return Verdict.UNDECIDED, doubts
