"""Multiplies an expression out, so that terms cancel: (r cos a)^2 + (r sin a)^2 - r^2 is 0.

The result equals the expression wherever that is defined, but may be defined more widely. So it
can bound a value, and must never stand in for the expression itself.
"""

from collections import Counter
from fractions import Fraction

from flowcert_core.expressions.graph import Graph, Op

Monomial = tuple[int, ...]  # Nodes, sorted, each as often as its power.
Polynomial = dict[Monomial, Fraction]

_MAX_TERMS = 32
_MAX_DEGREE = 8
_MAX_BITS = 8192


class _TooLarge(Exception):
    pass


def _plus(a: Polynomial, b: Polynomial, factor: Fraction | int = 1) -> Polynomial:
    total = a | {monomial: a.get(monomial, 0) + factor * c for monomial, c in b.items()}
    if len(total) > _MAX_TERMS or any(
        max(c.numerator.bit_length(), c.denominator.bit_length()) > _MAX_BITS
        for c in total.values()
    ):
        raise _TooLarge
    return {monomial: c for monomial, c in total.items() if c}


class _Expansion:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._known: dict[int, Polynomial] = {}

    def of(self, root: int) -> Polynomial:
        for number in self._graph.needed_for([root]):
            try:
                self._known[number] = self._expand(number)
            except _TooLarge:
                self._known[number] = {(number,): Fraction(1)}
        return self._known[root]

    def _expand(self, number: int) -> Polynomial:
        op, numbers, value = self._graph.nodes[number]
        args = [self._known[argument] for argument in numbers]
        if op is Op.CONST:
            return {(): Fraction(value)} if value else {}
        if op is Op.NEG:
            return _plus({}, args[0], -1)
        if op in (Op.ADD, Op.SUB):
            return _plus(args[0], args[1], 1 if op is Op.ADD else -1)
        if op is Op.MUL:
            return self._times(*args)
        if op is Op.DIV and args[1].keys() == {()}:
            return _plus({}, args[0], 1 / args[1][()])
        if op is Op.POWI and 0 <= value <= _MAX_DEGREE:
            power: Polynomial = {(): Fraction(1)}
            for _ in range(int(value)):
                power = self._times(power, args[0])
            return power
        return {(number,): Fraction(1)}

    def _times(self, a: Polynomial, b: Polynomial) -> Polynomial:
        total: Polynomial = {}
        for left, c in a.items():
            for right, d in b.items():
                total = _plus(total, self._reduced(tuple(sorted(left + right))), c * d)
        return total

    def _reduced(self, monomial: Monomial) -> Polynomial:
        """Replaces one cos(a)^2 by 1 - sin(a)^2, or one sqrt(a)^2 by a."""
        if len(monomial) > _MAX_DEGREE:
            raise _TooLarge
        for place, number in enumerate(monomial[:-1]):
            op, args, _ = self._graph.nodes[number]
            if number == monomial[place + 1] and op in (Op.COS, Op.SQRT):
                square = self._known[args[0]]
                if op is Op.COS:
                    square = {(): Fraction(1), (self._graph.add(Op.SIN, *args),) * 2: Fraction(-1)}
                rest = monomial[:place] + monomial[place + 2 :]
                return {tuple(sorted(rest + factors)): c for factors, c in square.items()}
        return {monomial: Fraction(1)}


def multiplied_out(graph: Graph, root: int) -> int:
    """Adds the expanded form of a node to the graph."""
    total = graph.constant(0)
    for monomial, coefficient in _Expansion(graph).of(root).items():
        term = graph.constant(coefficient)
        for factor, power in Counter(monomial).items():
            term = graph.add(Op.MUL, term, graph.add(Op.POWI, factor, value=power))
        total = graph.add(Op.ADD, total, term)
    return total
