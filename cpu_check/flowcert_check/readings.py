"""The columns of a result, and the claims' excesses, where orbits end."""

from collections.abc import Iterator
from functools import partial

from flowcert_check import claims
from flowcert_check.arithmetic.interval import Interval, Undefined
from flowcert_check.effort import Failure
from flowcert_check.ending import Ending
from flowcert_check.observable import Observable
from flowcert_check.system import System
from flowcert_core.expressions.graph import Op
from flowcert_core.job.problem import Column
from flowcert_core.verdicts import Reason


class Readings:
    def __init__(self, system: System) -> None:
        self._system, self._problem = system, system.problem
        self._observables: dict[int, Observable] = {}
        add = system.calculus.graph.add
        self.time = add(Op.TIME)
        self.states = [add(Op.STATE, value=i) for i in range(system.states)]

    def coordinates(self) -> list[Observable]:
        return [self.observable(node) for node in (*self.states, self.time)]

    def excesses(self, ending: Ending) -> list[Interval | None]:
        enclose = partial(self._excess, ending)
        return [claims.excess_of(claim, enclose) for claim in self._problem.conditions]

    def observable(self, node: int) -> Observable:
        if node not in self._observables:
            self._observables[node] = Observable(self._system, node)
        return self._observables[node]

    def bounds(self, ending: Ending) -> Iterator[tuple[Column, Interval]]:
        problem, time = self._problem, ending.hull[-1]
        yield ("time",), time
        nodes = dict(zip(problem.states, self.states, strict=True)) | problem.outputs
        try:
            for name, node in nodes.items():
                yield ("values", name), ending.value(self.observable(node))
        except Undefined:
            raise Failure(Reason.OUTPUT_UNDEFINED, float(time.lo)) from None
        try:
            for name in problem.differentiated if problem.derivatives else ():
                observable = self.observable(nodes.get(name, self.time))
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
            return ending.value(self.observable(node))
        except Undefined:
            return None
