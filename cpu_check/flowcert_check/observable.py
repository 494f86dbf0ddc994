"""An expression of the state, the time and the inputs, enclosed over sets of solutions."""

from collections.abc import Sequence
from functools import cached_property

from flint import arb, arb_mat, arb_poly

from flowcert_check.arithmetic.bands import expand, extent
from flowcert_check.arithmetic.interval import ZERO, Disjoint, Interval, Undefined
from flowcert_check.arithmetic.program import Program
from flowcert_check.cloud import Cloud
from flowcert_check.step import Step
from flowcert_check.system import System

_MOST_TERMS = 16  # In time. Past this, halving a stretch is the cheaper way to accuracy.
_CLOUD_WORK = 300


class Observable:
    """Each method raises Undefined unless what it returns is defined on the whole set."""

    def __init__(self, system: System, node: int) -> None:
        self.node = node
        self._system = system
        self._variables = system.states + len(system.varying)
        self._plain = system.over_box([node])

    @cached_property
    def rate(self) -> "Observable":
        """The derivative along the flow. It is one only where `gradient` succeeds too."""
        return Observable(self._system, self._system.calculus.along_flow(self.node))

    def plain(self, hull: Sequence[Interval]) -> Interval:
        return self._plain.on_intervals(hull)[0]

    def central(self, cloud: Cloud) -> Interval:
        return self._central.on_intervals([*cloud.centre, cloud.time])[0]

    def gradient(self, hull: Sequence[Interval]) -> list[arb]:
        variables, program = self._gradient
        gradient = [ZERO] * self._variables
        for variable, value in zip(variables, program.on_intervals(hull), strict=False):
            gradient[variable] = value.ball()
        return gradient

    def hessian(self, hull: Sequence[Interval]) -> arb_mat:
        pairs, program = self._hessian
        hessian = arb_mat(self._variables, self._variables)
        for (v, w), value in zip(pairs, program.on_intervals(hull), strict=False):
            hessian[v, w] = hessian[w, v] = value.ball()
        return hessian

    def on(self, cloud: Cloud) -> Interval:
        """The plain form, cut down by the mean-value form where that exists (Lemma 6)."""
        self._spend_on_cloud()
        plain = self.plain(cloud.hull)
        try:
            deviation = cloud.deviation(self.gradient(cloud.hull))
            return self._limited(cloud, plain & self.central(cloud).widened(deviation))
        except Undefined:
            return self._limited(cloud, plain)

    def over(self, step: Step, a: arb, b: arb) -> Interval:
        """The same for all times in a part of a step, with a band in time (Lemma 8)."""
        order = self._system.effort.order
        self._spend_on_cloud()
        self._system.budget.spend(self._system.states * order**2 / 2)
        cloud = step.over(a, b)
        plain = self.plain(cloud.hull)
        try:
            deviation = cloud.deviation(self.gradient(cloud.hull))
            [band] = expand(self._central, step.paths_over(a, b), min(order, _MOST_TERMS))
            return self._limited(cloud, plain & extent(arb_poly(band)).widened(deviation))
        except Undefined:
            return self._limited(cloud, plain)

    def _limited(self, cloud: Cloud, bound: Interval) -> Interval:
        try:
            return bound & self.plain(cloud.limited(cloud.hull)) if cloud.limits else bound
        except (Disjoint, Undefined):  # If every orbit has left, any bound holds.
            return bound

    def _spend_on_cloud(self) -> None:
        system = self._system
        entries = system.states * self._variables
        system.budget.spend(_CLOUD_WORK + (20 + entries) * (system.effort.linear_order + 8))

    @cached_property
    def _central(self) -> Program:
        return self._system.at_middle([self.node])

    @cached_property
    def _gradient(self) -> tuple[list[int], Program]:
        partials = self._system.calculus.gradient(self.node)
        return list(partials), self._system.over_box([*partials.values(), self.node])

    @cached_property
    def _hessian(self) -> tuple[list[tuple[int, int]], Program]:
        partials = self._system.calculus.hessian(self.node)
        return list(partials), self._system.over_box([*partials.values(), self.node])
