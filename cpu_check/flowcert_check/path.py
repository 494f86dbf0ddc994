"""`always`, `eventually` and `ranges`: bounds along the whole path, by bisection in time.

Every stretch handed in is covered by enclosures (Lemma 8). Values at instants refute claims, and
show when further halving would gain nothing.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from operator import methodcaller

from flint import arb

from flowcert_check import claims
from flowcert_check.arithmetic.interval import ZERO, Interval, Undefined
from flowcert_check.cloud import Cloud
from flowcert_check.effort import Failure
from flowcert_check.observable import Observable
from flowcert_check.sizes import of_size
from flowcert_check.step import Step
from flowcert_check.system import System
from flowcert_core.job.problem import Condition
from flowcert_core.verdicts import Reason

_RANGE_BITS = 50
_EDGE_BITS = 16
_SHARE_OF_WIDTH = 64  # Halving stops when time adds less than this part of an instant's width.


class RangeUndefined(Failure):
    def __init__(self, time: float = math.nan) -> None:
        super().__init__(Reason.RANGE_UNDEFINED, time)


_Bound = Callable[[Observable], Interval]


def _if_defined(bound: _Bound, observable: Observable) -> Interval | None:
    try:
        return bound(observable)
    except Undefined:
        return None


class _Watch(ABC):
    def __init__(self, system: System) -> None:
        self._most_stretches = 64 if system.effort.wide else 2 * system.effort.bits

    @abstractmethod
    def _enclose(self, bound: _Bound) -> Interval | None:
        """What is watched, given a way to bound an expression. None if it may be undefined."""

    def _sample(self, cloud: Cloud) -> Interval | None:
        return self._enclose(methodcaller("on", cloud))

    def _cover(
        self, step: Step, a: arb, b: arb, suffices: Callable[[Interval | None, list[arb]], bool]
    ) -> Iterator[Interval | None]:
        """Enclosures over stretches that together cover [a, b]."""
        pending, left = deque([(a, b)]), self._most_stretches
        while pending:
            a, b = pending.popleft()
            left -= 1
            outer = self._enclose(methodcaller("over", step, a, b))
            middle = Interval(a, b).middle()
            if suffices(outer, [a, b]) or left <= len(pending) or not a < middle < b:
                yield outer
            else:
                pending += [(a, middle), (middle, b)]


class RangeWatch(_Watch):
    def __init__(self, system: System, observable: Observable, start: Cloud) -> None:
        super().__init__(system)
        self._observable = observable
        if (first := self._sample(start)) is None:
            raise RangeUndefined
        self.bounds = first
        self._sampled = first  # No halving can bring the bounds inside this.
        self._accuracy = of_size(-min(system.effort.accuracy - 8, _RANGE_BITS))

    def _enclose(self, bound: _Bound) -> Interval | None:
        return _if_defined(bound, self._observable)

    def follow(self, step: Step, a: arb, b: arb) -> None:
        def suffices(outer: Interval | None, ends: list[arb]) -> bool:
            if outer and self.bounds.lo <= outer.lo and outer.hi <= self.bounds.hi:
                return True
            slack = ZERO
            for s in ends:
                if (sample := self._sample(step.at(s))) is None:
                    raise RangeUndefined(self._edge(step, ends[0], s))
                self._sampled |= sample
                slack = max(slack, sample.width())
            scale = self._sampled.ball().abs_upper()
            goal = self._sampled.widened(slack / _SHARE_OF_WIDTH + scale * self._accuracy)
            return outer is not None and goal.lo <= outer.lo and outer.hi <= goal.hi

        for outer in self._cover(step, a, b, suffices):
            if outer is None:
                raise RangeUndefined
            self.bounds |= outer

    def _edge(self, step: Step, defined: arb, undefined: arb) -> float:
        """Roughly the time at which the expression stops being defined."""
        for _ in range(_EDGE_BITS):
            middle = Interval(defined, undefined).middle()
            if self._sample(step.at(middle)):
                defined = middle
            else:
                undefined = middle
        return float(step.clock(undefined))


class AlwaysWatch(_Watch):
    def __init__(self, system: System, claim: Condition, start: Cloud, may_refute: bool) -> None:
        super().__init__(system)
        self._claim = claim
        self._links = {link.excess: Observable(system, link.excess) for link in claim.links}
        first = self._sample(start)
        self.proved = claims.holds(claim, first)
        self.refuted = may_refute and claims.fails(claim, first)
        self._highest = first  # The highest lower and upper bounds at instants so far.
        self._stuck = not self.proved  # At some instant it is unproved, so only refuting is left.

    def _enclose(self, bound: _Bound) -> Interval | None:
        return claims.excess_of(self._claim, lambda node: _if_defined(bound, self._links[node]))

    @property
    def doubt(self) -> float:
        return claims.doubt(self._highest) if self._stuck else -math.inf

    def follow(self, step: Step, a: arb, b: arb, before_every_end: bool) -> None:
        """Only a time that no orbit has ended by may refute."""

        def suffices(outer: Interval | None, ends: list[arb]) -> bool:
            if self.refuted or claims.holds(self._claim, outer):
                return True
            samples = [self._sample(step.at(s)) for s in ends]
            for sample in samples:
                self._note(sample, before_every_end)
            known = [sample for sample in samples if sample]
            if self.refuted or (self._stuck and not before_every_end):
                return True
            if outer is None or not known:
                return self._stuck and not known
            width = max(sample.width() for sample in known)
            if self._stuck and outer.hi < width * 0.75:
                return True  # An instant's enclosure would not fit above zero.
            return outer.hi - max(sample.hi for sample in known) <= width / _SHARE_OF_WIDTH

        for outer in self._cover(step, a, b, suffices):
            self.proved &= claims.holds(self._claim, outer)

    def _note(self, sample: Interval | None, may_refute: bool) -> None:
        self.refuted |= may_refute and claims.fails(self._claim, sample)
        self._stuck |= not claims.holds(self._claim, sample)
        if sample:
            old = self._highest or sample
            self._highest = Interval(max(old.lo, sample.lo), max(old.hi, sample.hi))


class PathWatch:
    """All of a problem's ranges, `always` claims, and opposites of `eventually` claims."""

    def __init__(self, system: System, start: Cloud, has_every_orbit: bool = True) -> None:
        problem = system.problem
        self.always = [
            AlwaysWatch(system, claim, start, has_every_orbit) for claim in problem.always
        ]
        self.misses = [AlwaysWatch(system, miss, start, has_every_orbit) for miss in problem.misses]
        self.ranges = {
            name: RangeWatch(system, Observable(system, node), start)
            for name, node in problem.ranges.items()
        }

    def follow(self, step: Step, a: arb, b: arb, before_every_end: bool) -> None:
        for extremes in self.ranges.values():
            extremes.follow(step, a, b)
        for claim in (*self.always, *self.misses):
            if not claim.refuted and not any(other.refuted for other in self.always):
                claim.follow(step, a, b, before_every_end)
