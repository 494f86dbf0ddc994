"""Values and derivatives at the end: at a fixed time, or on a section."""

from collections.abc import Mapping, Sequence
from functools import cached_property

from flint import arb, arb_mat

from flowcert_check.arithmetic.bands import identity
from flowcert_check.arithmetic.interval import ZERO, Interval, Undefined
from flowcert_check.cloud import Cloud
from flowcert_check.observable import Observable
from flowcert_check.step import Step
from flowcert_check.system import System
from flowcert_core.expressions.graph import Op

_VARYING = (Op.TIME, Op.STATE, Op.INPUT)


def fixed_by(system: System, section: int) -> dict[int, Interval]:
    """By node, what has one value all over a section: its expression, and q in q ± c or c ± q."""
    graph, fixed = system.calculus.graph, {section: Interval(ZERO, ZERO)}
    op, terms, _ = graph.nodes[section]
    for quantity, level in (terms, terms[::-1]) if op in (Op.ADD, Op.SUB) else ():
        if not any(graph.nodes[number].op in _VARYING for number in graph.needed_for([level])):
            [value] = system.over_box([level]).on_intervals(())
            fixed[quantity] = value if op is Op.SUB else -value
    return fixed


class Ending:
    """Where the orbits are at a time that is the same for all."""

    def __init__(self, system: System, cloud: Cloud) -> None:
        self._system = system
        self._cloud = cloud
        self.hull = cloud.hull

    def value(self, observable: Observable) -> Interval:
        return observable.on(self._cloud)

    def first(self, observable: Observable) -> arb_mat:
        """A row of derivatives by the inputs, with the time held fixed (Lemma 11)."""
        gradient = observable.gradient(self.hull)
        return arb_mat(1, len(gradient), gradient) * self._jacobian

    def second(self, observable: Observable) -> arb_mat:
        """The square matrix of second derivatives, with the time held fixed (Lemma 11)."""
        system, jacobian = self._system, self._jacobian
        system.budget.spend(jacobian.nrows() ** 2 * (2 + jacobian.ncols() / 6))
        by_state = arb_mat(1, system.states, observable.gradient(self.hull)[: system.states])
        carried = (by_state * self._derivatives[1]).entries()
        result = jacobian.transpose() * observable.hessian(self.hull) * jacobian
        for (a, b), value in zip(system.pairs, carried, strict=True):
            result[a, b] = result[b, a] = result[a, b] + value
        return result

    @cached_property
    def _derivatives(self) -> list[arb_mat]:
        return self._cloud.derivative_bounds()

    @cached_property
    def _jacobian(self) -> arb_mat:
        """The derivatives of the states, above those of the inputs themselves."""
        inputs = len(self._system.varying)
        entries = self._derivatives[0].entries() + identity(inputs, inputs).entries()
        return arb_mat(self._system.states + inputs, inputs, entries)


class Crossing(Ending):
    """Where those orbits meet the section that do so within [a, b] of a step.

    Disjoint, from any method, shows that none does.
    """

    def __init__(
        self,
        system: System,
        step: Step,
        window: Interval,
        surface: Observable,
        fixed: Mapping[int, Interval],
        coordinates: Sequence[Observable],
    ) -> None:
        super().__init__(system, step.over(window.lo, window.hi))
        middle = window.middle()
        self._surface, self._fixed = surface, fixed
        self.instant = step.at(middle)
        self._delay = (window - Interval(middle, middle)) * Interval.of(step.clock[1])
        self.hull = self._cloud.limited([self.value(coordinate) for coordinate in coordinates])

    def value(self, observable: Observable) -> Interval:
        if observable.node in self._fixed:
            return self._fixed[observable.node]
        plain = observable.plain(self.hull)
        try:
            return plain & self._projected(observable)
        except Undefined:
            return plain

    def _projected(self, observable: Observable) -> Interval:
        central, gradient = self.linearised(observable, self.instant)
        return central.widened(self.instant.deviation(gradient))

    def linearised(self, observable: Observable, instant: Cloud) -> tuple[Interval, list[arb]]:
        """A central value, and a gradient by the offsets in a cloud around `self.instant`.

        Lemma 10: less the right multiple of the section's expression, it barely moves.
        """
        surface, swept = self._surface, self._cloud.hull
        observable.gradient(swept)
        rate, approach = observable.rate.plain(swept), surface.rate.plain(swept)
        ratio = (rate.middle() / approach.middle()).mid()
        multiple = Interval.of(ratio)
        gradients = observable.gradient(instant.hull), surface.gradient(instant.hull)
        gradient = [q - ratio * g for q, g in zip(*gradients, strict=True)]
        central = observable.central(instant) - multiple * surface.central(instant)
        drift = self._delay * (rate - multiple * approach)
        return central + drift, gradient

    def first(self, observable: Observable) -> arb_mat:
        """Lemma 11, with the change of the crossing's time."""
        if observable.node in self._fixed:
            return self._shift * ZERO
        return super().first(observable) + self._shift * self._rate(observable)

    def second(self, observable: Observable) -> arb_mat:
        if observable.node in self._fixed:
            return self._second_shift * ZERO
        return self._bend(observable) + self._second_shift * self._rate(observable)

    def _rate(self, observable: Observable) -> arb:
        return observable.rate.plain(self.hull).ball()

    @cached_property
    def _slowness(self) -> arb:
        """The change of the crossing's time for each unit of the section's expression."""
        return -(self.value(self._surface.rate) ** -1).ball()

    @cached_property
    def _shift(self) -> arb_mat:
        return super().first(self._surface) * self._slowness

    @cached_property
    def _second_shift(self) -> arb_mat:
        return self._bend(self._surface) * self._slowness

    def _bend(self, observable: Observable) -> arb_mat:
        """All of the second derivative but the term with the time's own."""
        shift = self._shift
        mixed = super().first(observable.rate).transpose() * shift
        late = shift.transpose() * shift * self._rate(observable.rate)
        return super().second(observable) + mixed + mixed.transpose() + late
