"""Steps through a field with switches, each with a stand-in that holds around its tube."""

import math
from collections import Counter

from flint import arb, arb_poly

from flowcert_check.arithmetic.bands import extent
from flowcert_check.arithmetic.interval import ONE, ZERO, Interval, Undefined
from flowcert_check.cloud import Cloud
from flowcert_check.effort import Failure
from flowcert_check.sizes import of_size, size
from flowcert_check.step import Step
from flowcert_check.stepper import Stepper
from flowcert_check.switching.stand_in import StandIn
from flowcert_check.switching.switches import Region, Survey, Switches, has_switches
from flowcert_check.system import System
from flowcert_check.validation import Validator
from flowcert_core.verdicts import Reason

_REGION_TRIES = 8
_MOST_BLUNT_STEPS = 256  # Of the shortest length, in a row.
_WORTH_BOXING = 0.9  # A wall's bound replaces a state's own if it is narrower by this factor.

# All in bits.
_ABOVE_ACCURACY = 8  # The shortest step, against the span.
_STALLED = -8  # No switch makes a step shorter than this share of the span for long.
_DISTURBED = -5  # The longest step with disturbances, against the span,
_BELOW_NATURAL = 2  # and how far it stays below what the order allows.


class SwitchingStepper(Stepper):
    """Only `_try_in_regions` and `_after` bear on soundness."""

    def __init__(self, system: System, first: Cloud) -> None:
        self._switches = Switches(system, first.hull)
        self._stand_in: StandIn | None = None
        self._widths: dict[int, arb] = {}  # The greatest of each level since the set met its zero,
        self._stalls: Counter[int] = Counter()  # and the steps since then.
        self._blunt_steps = 0
        super().__init__(system, first)
        self._floor = size(self._span) + _ABOVE_ACCURACY - system.effort.accuracy

    def _first_validator(self) -> Validator:
        self._survey_start()
        return self._validator

    def _survey_start(self) -> None:
        hull = self.cloud.hull
        try:
            self._start = self._last = self._switches.survey(self._around(hull), hull, False)
        except Undefined:
            raise Failure(Reason.SINGULAR) from None
        self._use(self._start.stand_in)

    def _use(self, stand_in: StandIn) -> None:
        if stand_in != self._stand_in:
            self._stand_in, self._validator = stand_in, Validator(self._system, *stand_in)
            self._predictors.clear()

    def _around(self, region: Region) -> Region:
        """With the region's states in its interior."""
        bits, (*states, time) = self._effort.bits, region
        sizes = (size(side.ball()) for side in states)
        margins = (of_size((s if s > -math.inf else -bits) - bits) for s in sizes)
        return [*map(Interval.widened, states, margins), time]

    def _smooth_on(self, hull: list[Interval]) -> bool:
        try:
            self._switches.survey(hull, hull, False)
        except Undefined:
            return False
        return super()._smooth_on(hull)

    def _shortest(self) -> float:
        return -math.inf  # `_try` gives up by itself.

    def _natural_length(self, terms: list[arb_poly], allowed: list[float]) -> float:
        natural = super()._natural_length(terms, allowed)
        if self._system.problem.disturbed:  # Within a step, their effect is wrapped in a box.
            return min(natural - _BELOW_NATURAL, size(self._span) + _DISTURBED)
        return natural

    def _fit(self, length: arb) -> tuple[arb, bool]:
        self._length = max(self._length, self._floor)
        return super()._fit(max(length, of_size(self._floor)))

    def _try(
        self, clock: arb_poly, path: list[arb_poly], allowed: list[float]
    ) -> tuple[Step | None, float]:
        blunt = self._length <= self._floor
        try:
            step, change = self._try_in_regions(clock, path, allowed, blunt)
        except Undefined:
            step, change = None, -math.inf
        if step:
            self._blunt_steps = (self._blunt_steps + 1) * blunt
        if blunt and (not step or self._blunt_steps > _MOST_BLUNT_STEPS):
            raise Failure(self._diagnosis())
        return step, max(change, 1.0) if blunt else change

    def _try_in_regions(
        self, clock: arb_poly, path: list[arb_poly], allowed: list[float], blunt: bool
    ) -> tuple[Step | None, float]:
        """Lemma 15: the step stands if its stand-in holds on a region around its tube."""
        start, survey_of = self.cloud.hull, self._switches.survey
        time = Interval.around((clock(ZERO), clock(ONE)))
        guess = (extent(p).widened(r) for p, r in zip(path, self.cloud.spread, strict=True))
        region = self._around([*(start[:-1] if blunt else guess), time])
        for tries in range(_REGION_TRIES):
            survey = survey_of(region, start, blunt)
            if not blunt and self._is_coarse(survey):
                return None, -math.inf
            self._use(survey.stand_in)
            own = path
            if survey.stand_in != self._start.stand_in:
                own = self._path(self._predict(clock[0].mid(), clock[1].mid()), ONE)
            step, change = super()._try(clock, own, allowed)
            if step is None:
                return None, change
            needed = self._around(step.rough_hull())
            if all(a.lo <= b.lo and b.hi <= a.hi for a, b in zip(region, needed, strict=True)):
                break
            if (survey := survey_of(needed, start, blunt)).stand_in == self._stand_in:
                if not blunt and self._is_coarse(survey):
                    return None, -math.inf
                break
            pairs = zip(needed[:-1], start, strict=False)
            growth = ((new, (new.width() - old.width()).abs_upper()) for new, old in pairs)
            region = [*(new.widened(by * 2**tries / 8) for new, by in growth), needed[-1]]
        else:
            raise Undefined
        if self._system.problem.derivatives and not survey.is_smooth:
            raise Failure(Reason.DERIVATIVE_UNDEFINED)
        self.may_branch |= self._switches.may_branch(survey)
        self._last = survey
        return step, change

    def _width_at_start(self, level: int) -> arb:
        return self._start.values[level].width() if level in self._start.values else ZERO

    def _is_coarse(self, survey: Survey) -> bool:
        """Whether a level passes 0, and moves by more than a quarter of its width."""
        for level in survey.astride:
            patience = min(self._floor + self._stalls[level] / 2, size(self._span) + _STALLED)
            width = self._width_at_start(level)
            room = max(width, self._widths.get(level, ZERO)) / 4
            if self._length > patience and survey.values[level].width() > width + room:
                return True
        return False

    def _after(self, step: Step) -> Cloud:
        cloud, survey, first = step.at(ONE), self._last, self.cloud.hull
        for wall in self._switches.walls:
            question = wall, first[wall.state], abs(step.clock[1])
            if bound := self._switches.confined(survey.region, survey.premise, *question):
                own = cloud.hull[wall.state]
                if (bound & own).width() < own.width() * _WORTH_BOXING:
                    cloud = cloud.boxed(wall.state, bound & own)
        self._switches.advance(survey)
        moving = [level for level in survey.astride if survey.values[level].width() > ZERO]
        self._widths = {n: max(self._width_at_start(n), self._widths.get(n, ZERO)) for n in moving}
        self._stalls = Counter({level: self._stalls[level] + 1 for level in moving})
        self.cloud = cloud.settled()
        self._survey_start()
        return self.cloud


def stepper_from(system: System, start: Cloud) -> Stepper:
    return (SwitchingStepper if has_switches(system) else Stepper)(system, start)
