"""Counts the crossings of a section, the same for every orbit of the box (Lemma 9)."""

from typing import NamedTuple

from flint import arb

from flowcert_check.arithmetic.interval import ONE, ZERO, Disjoint, Interval, Undefined
from flowcert_check.cloud import Cloud
from flowcert_check.effort import Failure
from flowcert_check.observable import Observable
from flowcert_check.sizes import size
from flowcert_check.step import Step
from flowcert_check.system import System
from flowcert_core.job.problem import Section
from flowcert_core.verdicts import Reason


class Stretch(NamedTuple):
    """A part [a, b] of a step."""

    a: arb
    b: arb
    before_every_end: bool
    may_end: bool  # The last crossing of some orbit may lie in it.


def finest_stretch(system: System) -> int:
    """As a size, against its step."""
    return -(12 if system.effort.wide else system.effort.accuracy * 3 // 4)


def rate_over(surface: Observable, step: Step, a: arb, b: arb) -> Interval:
    surface.gradient(step.over(a, b).hull)
    return surface.rate.over(step, a, b)


def crossing_window(
    surface: Observable, step: Step, window: Interval, rate: Interval, finest: int
) -> Interval | None:
    """A part of the window that holds all of its crossings, by the interval Newton method."""
    length = Interval.of(step.clock[1])
    try:
        while True:
            width, middle = window.width(), window.middle()
            height = surface.on(step.at(middle))
            window &= Interval(middle, middle) - height / (rate * length)
            if not window.width() < width * 0.75 or size(window.width()) < 2 * finest - 32:
                return window
            rate &= rate_over(surface, step, window.lo, window.hi)
    except Disjoint:
        return None
    except Undefined:
        return window


class CrossingCounter:
    """Between passages every orbit is strictly on one `side`.

    In a passage, all orbits move strictly from that side to the other, and each crosses once.
    """

    def __init__(
        self, system: System, section: Section, from_section: bool | None, start: Cloud
    ) -> None:
        self.surface = Observable(system, section.expression)
        self.finished = False
        self._time_sign = system.problem.time_sign
        self._wanted = {"up": 1, "down": -1, "any": 0}[section.direction] * self._time_sign
        self._left = section.crossing
        self._finest = finest_stretch(system)
        self._passing = False
        self._counts = False  # Whether the passage under way is counted.
        try:
            self._side = self.surface.on(start).sign()
        except Undefined:
            raise Failure(Reason.SECTION_UNDEFINED) from None
        if from_section or not self._side:
            self._begin_on_section(from_section, start)

    def _begin_on_section(self, from_section: bool | None, start: Cloud) -> None:
        heading = self._heading(start)
        # A passage the wrong way is not counted, whichever side an orbit starts on.
        if not from_section and not heading * self._wanted < 0:
            raise Failure(Reason.START_AMBIGUOUS)
        if not heading:
            raise Failure(Reason.TANGENCY)
        if self._side != heading:
            self._side, self._passing = -heading, True

    def follow(self, step: Step) -> list[Stretch]:
        """The stretches of this step that are part of some orbit, in order."""
        if not self._passing and self._is_far(step):
            return [Stretch(ZERO, ONE, True, False)]
        stretches: list[Stretch] = []
        pending = [(ZERO, ONE)]
        while pending and not self.finished:
            a, b = pending.pop()
            outcome = self._examine(step, a, b)
            if not isinstance(outcome, Reason):
                stretches += outcome
                continue
            middle = Interval(a, b).middle()
            if size(b - a) < self._finest or self._is_tangent(step.at(a)):
                raise Failure(outcome, float(step.clock(middle)))
            pending += [(middle, b), (a, middle)]
        return stretches

    def _is_far(self, step: Step) -> bool:
        try:
            return self.surface.plain(step.rough_hull()).sign() != 0
        except Undefined:
            return False

    def _is_tangent(self, cloud: Cloud) -> bool:
        """Whether this instant alone defeats any halving."""
        return self._passing and self._heading(cloud) != -self._side

    def _heading(self, cloud: Cloud) -> int:
        try:
            self.surface.gradient(cloud.hull)
            return self.surface.rate.on(cloud).sign() * self._time_sign
        except Undefined:
            return 0

    def _examine(self, step: Step, a: arb, b: arb) -> list[Stretch] | Reason:
        """Advance over [a, b], or say what stands in the way and change nothing."""
        clear = [Stretch(a, b, True, False)]
        try:
            if not self._passing and self.surface.over(step, a, b).sign():
                return clear
            rate = rate_over(self.surface, step, a, b)
            side_after = self.surface.on(step.at(b)).sign()
        except Undefined:
            return Reason.SECTION_UNDEFINED
        heading = rate.sign() * self._time_sign
        if not heading or (self._passing and heading == self._side):
            return Reason.TANGENCY
        under_way = self._passing
        if not under_way:
            if self._side in (heading, side_after):
                return clear
            self._passing, self._counts = True, self._wanted in (0, heading)
        is_last = self._counts and self._left == 1
        if side_after == heading:
            self._side, self._passing = heading, False
            self._left -= self._counts
            self.finished = is_last
        if not is_last:
            return clear
        window = crossing_window(self.surface, step, Interval(a, b), rate, self._finest)
        if window is None:
            return [] if self.finished else [Stretch(a, b, not under_way, False)]
        stretches = [
            Stretch(a, window.lo, not under_way, False),
            Stretch(window.lo, window.hi, False, True),
            Stretch(window.hi, window.hi if self.finished else b, False, False),
        ]
        return [stretch for stretch in stretches if stretch.may_end or stretch.a < stretch.b]
