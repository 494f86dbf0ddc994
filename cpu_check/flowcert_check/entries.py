"""`times` and `slices`: the states and outputs on the way (Lemma 13)."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from flint import arb

from flowcert_check.arithmetic.interval import Interval, Undefined
from flowcert_check.cloud import Cloud
from flowcert_check.observable import Observable
from flowcert_check.path import RangeUndefined, RangeWatch
from flowcert_check.step import Step
from flowcert_check.system import System
from flowcert_core.job.problem import Column
from flowcert_core.numbers.exact import exact_of, to_arb


@dataclass
class _Window:
    """A time, or a slice."""

    group: str
    number: int
    first: arb
    last: arb
    bounds: dict[str, Interval] = field(default_factory=dict)  # So far, by name.
    undefined: set[str] = field(default_factory=set)
    watches: dict[str, RangeWatch] = field(default_factory=dict)


class EntryWatch:
    """Is handed, in order, stretches that cover every orbit."""

    def __init__(self, system: System, observables: dict[str, Observable], start: Cloud) -> None:
        self._system, self._observables = system, observables
        problem, count = system.problem, system.problem.slices
        exact_start, span = exact_of(problem.graph, problem.start), system.end - system.start
        edges = [system.start + span * k / count for k in range(count + 1)] if count else []
        windows = [_Window("at", i, t, t) for i, t in enumerate(map(to_arb, problem.times))]
        windows += [_Window("tube", k, edges[k], edges[k + 1]) for k in range(count)]
        self._open: list[_Window] = []
        self._closed: list[_Window] = []
        waiting = []
        for window in windows:
            at_start = window.group == "at" and problem.times[window.number] == exact_start
            if at_start or not problem.time_sign:
                self._take(window, lambda _, observable: observable.on(start))
                self._closed.append(window)
            else:
                waiting.append(window)
        self._waiting = deque(sorted(waiting, key=lambda w: self._forward(w.first).lower()))

    def _forward(self, time: arb) -> arb:
        return time * self._system.problem.time_sign

    def follow(self, step: Step, a: arb, b: arb) -> None:
        reached = self._forward(step.clock(b)).upper()
        while self._waiting and self._forward(self._waiting[0].first).lower() <= reached:
            self._open.append(self._waiting.popleft())
        for window in list(self._open):
            first, last = ((t - step.clock[0]) / step.clock[1] for t in (window.first, window.last))
            known = first.is_finite() and last.is_finite()
            lo, hi = (max(first.lower(), a), min(last.upper(), b)) if known else (a, b)
            if lo <= hi:
                self._cover(window, step, lo, hi)
            if last <= b:
                self._open.remove(window)
                self._closed.append(window)

    def _cover(self, window: _Window, step: Step, lo: arb, hi: arb) -> None:
        def enclose(name: str, observable: Observable) -> Interval:
            if lo == hi:
                return observable.on(step.at(lo))
            if window.group == "at":
                return observable.over(step, lo, hi)
            if name not in window.watches:
                window.watches[name] = RangeWatch(self._system, observable, step.at(lo))
            window.watches[name].follow(step, lo, hi)
            return window.watches[name].bounds

        self._take(window, enclose)

    def _take(self, window: _Window, enclose: Callable[[str, Observable], Interval]) -> None:
        for name, observable in self._observables.items():
            if name in window.undefined:
                continue
            try:
                found = enclose(name, observable)
            except (Undefined, RangeUndefined):
                window.undefined.add(name)
            else:
                window.bounds[name] = found | window.bounds.get(name, found)

    def finish(self) -> None:
        """Every orbit has ended."""
        self._closed += [*self._open, *self._waiting]
        self._open, self._waiting = [], deque()

    def first_undefined(self) -> float | None:
        """Roughly, as a value of t."""
        times = [window.first for window in self._closed if window.undefined]
        return float(min(times, key=lambda t: self._forward(t).lower())) if times else None

    def entries(self) -> Iterator[tuple[Column, Interval | None]]:
        """Those that are known in full. None says that every orbit has ended before."""
        for window in self._closed:
            for name in self._observables:
                if name not in window.undefined:
                    yield (window.group, name, str(window.number)), window.bounds.get(name)
