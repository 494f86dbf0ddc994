"""From the graph that the user wrote to the algebra's normal form."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from fractions import Fraction

from flowcert_core.expressions.graph import Graph, Op
from flowcert_core.numbers.exact import constant_bounds
from flowcert_core.tape.algebra import MAX_EXPONENT, ONE, Algebra, Kind, Seam, Value, rational

_ADDITIVE = (Op.ADD, Op.SUB, Op.NEG)
_VARIABLES = (Op.STATE, Op.INPUT, Op.TIME, Op.DISTURBANCE, Op.IN_MODES)

Replacement = Callable[[Sequence[Value], Callable[[], Value]], Value]
"""A node's value from those of its arguments, and from its own where it is smooth."""


class Lowering:
    """The values of a graph's nodes, given values for its variables."""

    def __init__(
        self,
        graph: Graph,
        algebra: Algebra,
        states: Sequence[Value],
        time: Value,
        inputs: Sequence[Value],
        edges: Collection[int] = (),
        edge_seam: Seam = Seam.EDGE,
        replaced: Mapping[int, Replacement] | None = None,
        modes: Sequence[Value] = (),
    ) -> None:
        """`edges` are the roots and powers whose base may be 0. Of `modes`, one is 1."""
        self._modes = modes
        self._edges, self._edge_seam, self._replaced = edges, edge_seam, replaced or {}
        self._graph, self._algebra = graph, algebra
        self._variables = {Op.STATE: states, Op.TIME: [time], Op.INPUT: inputs}
        self._values: dict[int, Value] = {}

    def __call__(self, roots: Iterable[int]) -> list[Value]:
        roots = list(roots)
        nodes = self._graph.nodes
        order = self._graph.needed_for(roots)
        variable: set[int] = set()
        uses = Counter(roots)
        for number in order:
            if nodes[number].op in _VARIABLES or not variable.isdisjoint(nodes[number].args):
                variable.add(number)
                uses.update(nodes[number].args)
        # A chain of additions becomes one sum, so its inner links need no value of their own.
        inner = {
            argument
            for number in variable
            if nodes[number].op in _ADDITIVE
            for argument in nodes[number].args
            if argument in variable and nodes[argument].op in _ADDITIVE and uses[argument] == 1
        }
        for number in order:
            if number in uses and number not in inner and number not in self._values:
                lowered = self._lower(number, inner) if number in variable else self._fixed(number)
                self._values[number] = lowered
        return [self._values[root] for root in roots]

    def _fixed(self, number: int) -> Value:
        node = self._graph.nodes[number]
        if node.op is Op.CONST:
            return rational(node.value)
        return self._algebra.constant(constant_bounds(self._graph, number), number)

    def _terms(self, number: int, inner: set[int]) -> list[Value]:
        terms = []
        pending = [(number, False)]
        while pending:
            link, negated = pending.pop()
            node = self._graph.nodes[link]
            if link == number or link in inner:
                flips = (node.op is Op.NEG, node.op is Op.SUB)
                pending.extend((a, negated ^ flips[i]) for i, a in enumerate(node.args))
            else:
                terms.append(-self._values[link] if negated else self._values[link])
        return terms

    def _lower(self, number: int, inner: set[int]) -> Value:
        algebra, node = self._algebra, self._graph.nodes[number]
        if replace := self._replaced.get(number):
            return replace([self._values[a] for a in node.args], lambda: self._smooth(number))
        if node.op is Op.IN_MODES:
            flags = (flag for mode, flag in enumerate(self._modes) if int(node.value) >> mode & 1)
            return algebra.gate(self._values[node.args[0]], algebra.add(flags))
        if node.op is Op.DISTURBANCE:
            # A jump whose level is 0 at all times: it has any value, and no rate of change.
            always_zero = Value(Fraction(0), self._variables[Op.TIME][0].atom)
            least, greatest = (self._values[argument] for argument in node.args)
            return algebra.select(always_zero, greatest, least, Seam.EITHER, number)
        if node.op in _VARIABLES:
            return self._variables[node.op][int(node.value)]
        if node.op in _ADDITIVE:
            return algebra.add(self._terms(number, inner))
        first, *others = (self._values[argument] for argument in node.args)
        if node.op is Op.MUL:
            return algebra.multiply(first, others[0])
        if node.op is Op.DIV:
            return algebra.multiply(first, algebra.integer_power(others[0], -1))
        if node.op is Op.POWI:
            return algebra.integer_power(first, int(node.value))
        if node.op is Op.ABS:
            return algebra.select(first, first, -first, Seam.ABSOLUTE)
        if node.op is Op.MAX:
            return algebra.select(algebra.add([first, -others[0]]), first, others[0], Seam.GREATER)
        if node.op in (Op.SIGN, Op.WHERE):
            above, below = others or (ONE, -ONE)
            return algebra.select(first, above, below, Seam.EITHER, number)
        smooth = self._smooth(number)
        if number in self._edges and (others or self._edge_seam is Seam.CLAMPED):
            exponent = others[0] if others else rational(Fraction(1, 2))
            return algebra.select(first, smooth, exponent, self._edge_seam)
        return smooth

    def _smooth(self, number: int) -> Value:
        node = self._graph.nodes[number]
        argument = self._algebra.atom_of(self._values[node.args[0]])
        if node.op is Op.POW:
            return self._power(argument, node.args[1])
        return self._algebra.function(Kind[node.op.name], argument)

    def _power(self, base: int, exponent: int) -> Value:
        algebra, node = self._algebra, self._graph.nodes[exponent]
        halves = Fraction(node.value)
        if node.op is Op.CONST and halves.denominator == 2 and abs(halves) < MAX_EXPONENT:
            return algebra.half_power(base, halves.numerator)
        logarithm = algebra.multiply(self._values[exponent], algebra.function(Kind.LOG, base))
        return algebra.function(Kind.EXP, algebra.atom_of(logarithm))
