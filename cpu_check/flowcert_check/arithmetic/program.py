"""Expressions made ready to evaluate, on intervals or on power series."""

import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

from flint import arb, arb_poly, arb_series, ctx, fmpq

from flowcert_check.arithmetic import series
from flowcert_check.arithmetic.branches import Branches, Premise, Values
from flowcert_check.arithmetic.interval import Interval, Undefined
from flowcert_check.effort import Budget
from flowcert_core.expressions.graph import Graph, Node, Op

_ON_INTERVALS: dict[Op, Callable[..., Interval]] = {
    Op.ADD: operator.add,
    Op.SUB: operator.sub,
    Op.MUL: operator.mul,
    Op.DIV: operator.truediv,
    Op.NEG: operator.neg,
    Op.POW: Interval.power,
    Op.SQRT: Interval.sqrt,
    Op.EXP: Interval.exp,
    Op.LOG: Interval.log,
    Op.SIN: Interval.sin,
    Op.COS: Interval.cos,
    Op.TAN: Interval.tan,
    Op.ATAN: Interval.atan,
    Op.TANH: Interval.tanh,
    Op.SINH: Interval.sinh,
    Op.COSH: Interval.cosh,
    Op.ASIN: Interval.asin,
    Op.ASINH: Interval.asinh,
    Op.ACOSH: Interval.acosh,
    Op.ATANH: Interval.atanh,
    Op.ERF: Interval.erf,
    Op.ABS: Interval.__abs__,
    Op.MAX: Interval.greater,
    Op.SIGN: Interval.signum,
    Op.WHERE: Interval.where,
    Op.DISTURBANCE: operator.or_,
}
_INTERVAL_WORK = 20


def _on_intervals(node: Node, values: dict[int, Interval]) -> Interval:
    arguments = [values[argument] for argument in node.args]
    if node.op is Op.POWI:
        return arguments[0] ** int(node.value)
    if node.op is Op.MUL and node.args[0] == node.args[1]:
        return arguments[0] ** 2
    return _ON_INTERVALS[node.op](*arguments)


def _fixed_value(node: Node, values: dict[int, Interval], inputs: Sequence[Interval]) -> Interval:
    if node.op is Op.CONST:
        return Interval.of(arb(fmpq(*Fraction(node.value).as_integer_ratio())))
    if node.op is Op.PI:
        return Interval.of(arb.pi())
    return inputs[int(node.value)] if node.op is Op.INPUT else _on_intervals(node, values)


class Program:
    """Some nodes as functions of the states and time, for all inputs in a box.

    Every evaluation takes the states followed by the time, and raises Undefined unless each
    node on the way is defined; on series, unless it is smooth. A disturbance counts as a constant
    that is known only by its bounds.
    """

    def __init__(
        self, graph: Graph, roots: Sequence[int], inputs: Sequence[Interval], budget: Budget
    ) -> None:
        self.roots = roots
        self.budget = budget
        self.variables: dict[int, int] = {}  # A node's place among the arguments.
        self.operations: dict[int, Node] = {}
        self._fixed: dict[int, Interval] = {}
        self._defined = True
        self._graph, needed = graph, graph.needed_for(roots)
        self._order = needed
        self._has_branches = any(graph.nodes[number].op is Op.WHERE for number in needed)
        budget.spend(_INTERVAL_WORK * len(needed))
        for number in needed:
            node = graph.nodes[number]
            if node.op in (Op.STATE, Op.TIME):
                self.variables[number] = int(node.value) if node.op is Op.STATE else -1
            elif any(argument not in self._fixed for argument in node.args):
                self.operations[number] = node
            else:
                try:
                    self._fixed[number] = _fixed_value(node, self._fixed, inputs)
                except Undefined:
                    self._defined = False

    @cached_property
    def constants(self) -> dict[int, arb]:
        """The nodes that are read and do not change along an orbit."""
        if not self._defined:
            raise Undefined
        read = {a for node in self.operations.values() for a in node.args}.union(self.roots)
        return {number: value.ball() for number, value in self._fixed.items() if number in read}

    @cached_property
    def products(self) -> int:
        """About how many products of two series one evaluation takes."""
        return sum(self._products_in(node) for node in self.operations.values())

    def _products_in(self, node: Node) -> int:
        if node.op in (Op.ADD, Op.SUB, Op.NEG):
            return 0
        if node.op in (Op.MUL, Op.DIV):
            return int(not any(a in self._fixed for a in node.args[node.op is Op.DIV :]))
        return 2 * int(node.value).bit_length() - 3 * (node.value > 1) if node.op is Op.POWI else 3

    def values(self, arguments: Sequence[Interval], premise: Premise) -> Values:
        """Of each node that is shown to be defined."""
        nodes = self._graph.nodes
        leaves = {number: value for number, value in self._fixed.items() if not nodes[number].args}
        leaves |= {number: arguments[i] for number, i in self.variables.items()}
        branches = Branches(self._graph, _on_intervals, self._pay_for_nodes)
        return branches.values(self._order, leaves, premise)

    def _pay_for_nodes(self, count: int) -> None:
        self.budget.spend(_INTERVAL_WORK * count)

    def on_intervals(self, arguments: Sequence[Interval]) -> list[Interval]:
        if self._has_branches:
            found = self.values(arguments, Premise())
            if any(root not in found for root in self.roots):
                raise Undefined
            return [found[root] for root in self.roots]
        if not self._defined:
            raise Undefined
        self.budget.spend(_INTERVAL_WORK * (1 + len(self.operations) + self.products))
        values = self._fixed | {number: arguments[i] for number, i in self.variables.items()}
        for number, node in self.operations.items():
            values[number] = _on_intervals(node, values)
        return [values[root] for root in self.roots]

    def on_series(self, arguments: Sequence[arb_poly], length: int) -> list[arb_series]:
        """The first `length` Taylor coefficients of each root; `length` is at least 2."""
        self.budget.spend(
            (len(self.operations) + len(self.roots)) * (6 + length / 2)
            + self.products * length * (2 + length / 12)
        )
        ctx.cap = length
        values: dict[int, Any] = dict(self.constants)
        for number, place in self.variables.items():
            values[number] = arb_series(arguments[place], prec=length)
        for number, function, a, b in self._series_steps:
            if function is series.branch:
                node = self.operations[number]
                values[number] = function(node.op, [values[a] for a in node.args], length)
            else:
                values[number] = (
                    function(values[a]) if b is None else function(values[a], values[b])
                )
        results = [values[root] for root in self.roots]
        results = [arb_series([r], prec=length) if isinstance(r, arb) else r for r in results]
        if any(result.prec < length for result in results):
            raise ArithmeticError("a series lost terms, which would be read as zeros")
        return results

    @cached_property
    def _series_steps(self) -> list[tuple[int, Callable[..., arb_series], int, int | None]]:
        return [(number, *self._series_step(node)) for number, node in self.operations.items()]

    def _series_step(self, node: Node) -> tuple[Callable[..., arb_series], int, int | None]:
        a, b = node.args[0], node.args[-1]
        if node.op in (Op.ABS, Op.MAX, Op.SIGN, Op.WHERE):
            return series.branch, a, None
        if node.op is Op.POWI:
            return partial(series.integer_power, exponent=int(node.value)), a, None
        if node.op is Op.MUL and a == b:
            return series.square, a, None
        if node.op is Op.DIV and b in self._fixed:
            return partial(operator.mul, (self._fixed[b] ** -1).ball()), a, None
        if node.op in (Op.DIV, Op.POW):
            return series.divide if node.op is Op.DIV else series.power, a, b
        if node.op in (Op.ADD, Op.SUB, Op.MUL):
            arithmetic: Callable[..., Any] = _ON_INTERVALS[node.op]
            return arithmetic, a, b
        return series.FUNCTIONS[node.op], a, None
