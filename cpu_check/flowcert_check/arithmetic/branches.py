"""Values on intervals where only the branch that a `where` takes need be defined."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from flowcert_check.arithmetic.interval import ONE, ZERO, Disjoint, Interval, Undefined
from flowcert_core.expressions.graph import Graph, Node, Op

Values = dict[int, Interval]
"""By node. One that may be undefined is left out."""

_ZERO_ONLY = Interval(ZERO, ZERO)


@dataclass(frozen=True)
class Premise:
    """What may be assumed of the points at which the expressions are wanted."""

    limits: Mapping[int, Interval] = field(default_factory=dict)  # By node.
    sides: Mapping[int, int] = field(default_factory=dict)  # The strict signs of some levels.
    clamped: Collection[int] = ()  # Roots that take a negative base for 0.

    def on_side(self, graph: Graph, values: Values, level: int, side: int) -> "Premise":
        """Also that the level is 0 or has this sign. Its values must allow that."""
        op, args, _ = graph.nodes[level]
        limits = {level: _beyond(values[level], _ZERO_ONLY, side)}
        if op is Op.SUB:
            a, b = (values[argument] for argument in args)
            limits |= {args[0]: _beyond(a, b, side), args[1]: _beyond(b, a, -side)}
        return replace(self, limits={**self.limits, **limits})


def _beyond(value: Interval, other: Interval, side: int) -> Interval:
    """The part that may be at least `other`, or at most for a negative side."""
    return value & (Interval(other.lo, value.hi) if side > 0 else Interval(value.lo, other.hi))


class Branches:
    def __init__(
        self,
        graph: Graph,
        operate: Callable[[Node, Values], Interval],
        pay: Callable[[int], None],
    ) -> None:
        self._graph, self._operate, self._pay = graph, operate, pay

    def values(self, order: Sequence[int], leaves: Values, premise: Premise) -> Values:
        """`order` is fit for evaluation, and `leaves` has those of its nodes that read no other."""
        self._pay(len(order))
        values: Values = {}
        for number in order:
            try:
                value = leaves.get(number) or self._value(number, values, leaves, premise)
                values[number] = value & premise.limits.get(number, value)
            except (Undefined, Disjoint):
                continue
        return values

    def _value(self, number: int, values: Values, leaves: Values, premise: Premise) -> Interval:
        node = self._graph.nodes[number]
        level = node.args[0]
        if any(a not in values for a in node.args[: 1 if node.op is Op.WHERE else None]):
            raise Undefined
        if node.op is Op.WHERE:
            side = premise.sides.get(level) or values[level].sign()
            if side:
                return self._branch(node, side, values, leaves, premise)
            above, below = (self._branch(node, s, values, leaves, premise) for s in (1, -1))
            return above | below
        if node.op is Op.SIGN and level in premise.sides:
            return Interval.of(ONE * premise.sides[level])
        if number in premise.clamped:
            arguments = {argument: values[argument] for argument in node.args}
            return self._operate(node, arguments | {level: values[level].greater(_ZERO_ONLY)})
        return self._operate(node, values)

    def _branch(
        self, node: Node, side: int, values: Values, leaves: Values, premise: Premise
    ) -> Interval:
        level, branch = node.args[0], node.args[1 if side > 0 else 2]
        if branch not in values and not values[level].sign():
            narrower = premise.on_side(self._graph, values, level, side)
            values = self.values(self._graph.needed_for([branch]), leaves, narrower)
        if branch not in values:
            raise Undefined
        return values[branch]
