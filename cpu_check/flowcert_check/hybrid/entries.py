"""`times` and `slices`, where the orbits of a set do not share their time (Lemma 20)."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

from flint import arb

from flowcert_check.arithmetic.interval import Disjoint, Interval, Undefined
from flowcert_check.effort import Failure
from flowcert_check.ending import Crossing
from flowcert_check.hybrid.modes import Mode
from flowcert_check.path import RangeUndefined, RangeWatch
from flowcert_check.step import Step
from flowcert_core.expressions.graph import Graph, Op
from flowcert_core.job.problem import Column, Problem
from flowcert_core.numbers.exact import Exact, exact_of, to_arb
from flowcert_core.verdicts import Reason


@dataclass
class _Window:
    number: int
    times: Interval
    instant: Exact | None = None  # None for a slice.
    bounds: dict[str, Interval] = field(default_factory=dict)  # So far, by name.


def _node_of(graph: Graph, value: Exact) -> int:
    if isinstance(value, Fraction):
        return graph.constant(value)
    numbers: list[int] = []
    for op, args, payload in value.nodes:
        numbers.append(graph.add(op, *(numbers[a] for a in args), value=payload))
    return numbers[-1]


class HybridEntries:
    """Is handed, in any order, stretches that cover every orbit."""

    def __init__(self, problem: Problem) -> None:
        self._problem, count = problem, problem.slices
        start, end = (to_arb(exact_of(problem.graph, n)) for n in (problem.start, problem.end))
        edges = [start + (end - start) * k / count for k in range(count + 1)] if count else []
        self._windows = [_Window(i, Interval.of(to_arb(t)), t) for i, t in enumerate(problem.times)]
        self._windows += [_Window(k, Interval.between(*edges[k : k + 2])) for k in range(count)]

    def follow(self, mode: Mode, step: Step, a: arb, b: arb) -> None:
        if not self._windows:
            return
        mode.system.budget.spend(len(self._windows))
        first, length = step.at(a).hull[-2], Interval.of(step.clock[1])
        latest = step.at(b).hull[-2].hi
        for window in self._windows:
            if window.times.lo <= latest and first.lo <= window.times.hi:
                try:
                    part = (Interval(a, a) + (window.times - first) / length) & Interval(a, b)
                    found = dict(self._bounds(mode, step, part, window.instant))
                except Disjoint:
                    continue
                except (Undefined, RangeUndefined):
                    raise Failure(Reason.PATH_UNDEFINED) from None
                window.bounds = {n: new | window.bounds.get(n, new) for n, new in found.items()}

    def _bounds(
        self, mode: Mode, step: Step, part: Interval, instant: Exact | None
    ) -> Iterator[tuple[str, Interval]]:
        system, readings = mode.system, mode.readings
        *states, time = readings.states
        nodes = [*states, *system.problem.outputs.values()]
        observables = zip(self._problem.traced, map(readings.observable, nodes), strict=True)
        if instant is None:
            for name, observable in observables:
                watch = RangeWatch(system, observable, step.at(part.lo))
                watch.follow(step, part.lo, part.hi)
                yield name, watch.bounds
        else:
            lag = readings.observable(mode.graph.add(Op.SUB, time, _node_of(mode.graph, instant)))
            crossing = Crossing(system, step, part, lag, {}, readings.coordinates())
            for name, observable in observables:
                yield name, crossing.value(observable)

    def entries(self, before: arb | None) -> Iterator[tuple[Column, Interval | None]]:
        """Those that end before a time, or all. None says that every orbit has ended before."""
        for window in self._windows:
            if before is None or window.times.hi < before:
                group = "tube" if window.instant is None else "at"
                for name in self._problem.traced:
                    yield (group, name, str(window.number)), window.bounds.get(name)
