"""A Taylor polynomial of the solution. NOT RIGOROUS: each step bounds its defect afterwards.

The recurrences run on doubles or on balls, whose radii are then ignored.
"""

from collections.abc import Callable, Sequence
from operator import mul
from typing import Any

from flint import arb

from flowcert_check.arithmetic.program import Program
from flowcert_core.expressions.graph import Node, Op

Number = Any  # A float or an arb.
Terms = list[Number]
Rule = Callable[[int], Number]


class UnprovedPredictor:
    def __init__(self, field: Program, in_doubles: bool) -> None:
        self._budget = field.budget
        self._work = len(field.operations), field.products * (0.1 if in_doubles else 1)
        self._number: Callable[[arb], Number] = float if in_doubles else arb.mid
        self._zero = self._number(arb(0))
        self._rules: list[tuple[Terms, Rule]] = []
        self._constants = {n: self._number(value) for n, value in field.constants.items()}
        self._arguments: list[Terms] = [[] for _ in range(len(field.roots) + 1)]
        self._terms = {number: self._arguments[i] for number, i in field.variables.items()}
        for number, node in field.operations.items():
            self._terms[number] = self._compile(node)
        self._rates = [self._terms_of(root) for root in field.roots]

    def coefficients(
        self, states: Sequence[arb], time: arb, step: arb, order: int
    ) -> list[list[Number]]:
        """Each state's terms in powers of (t - time) / step."""
        operations, products = self._work
        self._budget.spend(order * (2 * operations + products * order))
        for terms, _ in self._rules:
            terms.clear()
        *solution, clock = self._arguments
        scale = self._number(step)
        clock[:] = [self._number(time), scale, *[self._zero] * order]
        for terms, state in zip(solution, states, strict=True):
            terms[:] = [self._number(state)]
        pairs = list(zip(solution, self._rates, strict=True))
        for k in range(order):
            for terms, rule in self._rules:
                terms.append(rule(k))
            factor = scale / (k + 1)
            for terms, rate in pairs:
                terms.append(rate[k] * factor)
        return [terms[:] for terms in solution]

    def _new(self, rule: Rule) -> Terms:
        terms: Terms = []
        self._rules.append((terms, rule))
        return terms

    def _constant(self, value: Number) -> Terms:
        zero = self._zero
        return self._new(lambda k: zero if k else value)

    def _terms_of(self, number: int) -> Terms:
        if number not in self._terms:
            self._terms[number] = self._constant(self._constants[number])
        return self._terms[number]

    def _compile(self, node: Node) -> Terms:
        first, last = node.args[0], node.args[-1]
        if node.op is Op.MUL and first in self._constants:
            first, last = last, first
        a = self._terms_of(first)
        if last in self._constants and node.op in (Op.MUL, Op.DIV, Op.POW):
            c = self._constants[last]
            if node.op is Op.POW:
                return self._power(a, c)
            return self._new((lambda k: a[k] * c) if node.op is Op.MUL else (lambda k: a[k] / c))
        b = self._terms_of(last)
        match node.op:
            case Op.ADD:
                return self._new(lambda k: a[k] + b[k])
            case Op.SUB:
                return self._new(lambda k: a[k] - b[k])
            case Op.NEG:
                return self._new(lambda k: -a[k])
            case Op.MUL:
                return self._product(a, b)
            case Op.DIV:
                return self._quotient(a, b)
            case Op.POWI:
                return self._integer_power(a, int(node.value))
            case Op.POW:
                return self._function(Op.EXP, self._product(self._function(Op.LOG, a), b))
            case Op.SQRT:
                return self._power(a, self._number(arb(0.5)))
        return self._function(node.op, a)

    def _product(self, a: Terms, b: Terms) -> Terms:
        zero = self._zero
        if a is not b:
            return self._new(lambda k: sum(map(mul, a, b[k::-1]), zero))

        def square(k: int) -> Number:
            half = 2 * sum(map(mul, a, a[k : k // 2 : -1]), zero)
            return half if k % 2 else half + a[k // 2] * a[k // 2]

        return self._new(square)

    def _quotient(self, a: Terms, b: Terms) -> Terms:
        zero = self._zero
        y: Terms = self._new(lambda k: (a[k] - sum(map(mul, y, b[k:0:-1]), zero)) / b[0])
        return y

    def _integer_power(self, a: Terms, exponent: int) -> Terms:
        if exponent <= 0:
            one = self._constant(self._zero + 1)
            return self._integer_power(self._quotient(one, a), -exponent) if exponent else one
        result = a
        for bit in bin(exponent)[3:]:
            result = self._product(result, result)
            if bit == "1":
                result = self._product(result, a)
        return result

    def _weighted(self, a: Terms) -> Terms:
        return self._new(lambda k: k * a[k])

    def _integral(self, first: Rule, weighted: Terms, factor: Terms) -> Terms:
        """The y with y' = factor * a', where `weighted` holds the terms k a_k."""
        zero = self._zero
        return self._new(
            lambda k: sum(map(mul, factor, weighted[k:0:-1]), zero) / k if k else first(0)
        )

    def _power(self, a: Terms, exponent: Number) -> Terms:
        ratio = self._quotient(self._weighted(a), a)
        scaled: Terms = []
        y = self._integral(lambda _: self._number(arb(a[0]) ** exponent), ratio, scaled)
        self._rules.append((scaled, lambda k: y[k] * exponent))
        return y

    def _function(self, op: Op, a: Terms) -> Terms:
        def start(name: str) -> Rule:
            return lambda _: self._number(getattr(arb(a[0]), name)())

        weighted, first = self._weighted(a), start(op.value)
        if op in (Op.ASIN, Op.ASINH, Op.ACOSH):
            square = self._product(a, a)
            quadratic = self._one_plus_square(a, -1 if op is Op.ASIN else 1)
            if op is Op.ACOSH:
                quadratic = self._new(lambda k: square[k] - (k == 0))
            return self._integral(first, weighted, self._power(quadratic, self._number(arb(-0.5))))
        if op is Op.ERF:
            square, height = self._product(a, a), self._number(2 / arb.pi().sqrt())
            bell = self._function(Op.EXP, self._new(lambda k: -square[k]))
            return self._integral(first, weighted, self._new(lambda k: bell[k] * height))
        if op in (Op.LOG, Op.ATAN, Op.ATANH):
            divisor = a if op is Op.LOG else self._one_plus_square(a, 1 if op is Op.ATAN else -1)
            ratio = self._quotient(weighted, divisor)
            return self._new(lambda k: ratio[k] / k if k else first(0))
        factor: Terms = []  # The function's derivative, which lags one term behind it.
        if op in (Op.SIN, Op.COS):
            negated: Terms = []
            sine = self._integral(start("sin"), weighted, factor)
            cosine = self._integral(start("cos"), weighted, negated)
            self._rules += [(factor, cosine.__getitem__), (negated, lambda k: -sine[k])]
            return sine if op is Op.SIN else cosine
        y = self._integral(first, weighted, factor)
        if op in (Op.SINH, Op.COSH):
            other = self._integral(start("cosh" if op is Op.SINH else "sinh"), weighted, y)
            self._rules.append((factor, other.__getitem__))
            return y
        slope = y if op is Op.EXP else self._one_plus_square(y, 1 if op is Op.TAN else -1)
        self._rules.append((factor, slope.__getitem__))
        return y

    def _one_plus_square(self, a: Terms, sign: int) -> Terms:
        square = self._product(a, a)
        return self._new(lambda k: sign * square[k] + (k == 0))
