"""Builds a graph in which every constant is proved defined and in range, and folded if rational.

Only constants are ever rewritten, after their own check, so no domain is widened. A constant is
known as a rational combination of other nodes, which lets equal ones cancel: 2*pi/2 - pi is 0.
"""

import math
from fractions import Fraction

from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.graph import Graph, Op
from flowcert_core.expressions.literals import LARGEST
from flowcert_core.expressions.rational_intervals import PRECISIONS, Evaluator
from flowcert_core.limits import MAX_INTEGER_POWER

Combination = dict[int, Fraction]
"""The coefficient, never 0, of each node. The key UNIT stands for the number 1."""

UNIT = -1

_MAX_BITS = 8192
_MAX_TERMS = 16
_NEGLIGIBLE = Fraction(1, 2**1100)
_LEAVES = (Op.TIME, Op.STATE, Op.INPUT, Op.DISTURBANCE, Op.IN_MODES)
_PIECEWISE = (Op.ABS, Op.MAX, Op.SIGN, Op.WHERE)
_ODD = (Op.SIN, Op.TAN, Op.ATAN, Op.TANH, Op.SINH, Op.ASIN, Op.ASINH, Op.ATANH, Op.ERF)
_AT_ZERO = {Op.EXP: 1, Op.COS: 1, Op.COSH: 1} | dict.fromkeys(_ODD, 0)
_HALF = Fraction(1, 2)
_SINE_AT_SIXTHS: dict[int, Fraction | int] = {
    0: 0,
    1: _HALF,
    3: 1,
    5: _HALF,
    6: 0,
    7: -_HALF,
    9: -1,
    11: -_HALF,
}
_TANGENT_AT_QUARTERS = {0: 0, 1: 1, 3: -1}


def _bits(value: Fraction) -> int:
    return max(value.numerator.bit_length(), value.denominator.bit_length())


def _rational(combination: Combination) -> Fraction | None:
    return combination.get(UNIT, Fraction(0)) if combination.keys() <= {UNIT} else None


def _scaled(combination: Combination, factor: Fraction | int) -> Combination:
    return {node: factor * c for node, c in combination.items()} if factor else {}


def _sum(a: Combination, b: Combination) -> Combination:
    total = a | b | {node: a[node] + b[node] for node in a.keys() & b.keys()}
    return {node: c for node, c in total.items() if c}


def _combine(op: Op, args: list[Combination]) -> Combination | None:
    """The result of an operation that is linear in its arguments; None for any other."""
    result = None
    if op is Op.NEG:
        result = _scaled(args[0], -1)
    elif op in (Op.ADD, Op.SUB):
        result = _sum(args[0], args[1] if op is Op.ADD else _scaled(args[1], -1))
    elif op is Op.MUL and (factor := _rational(args[0])) is not None:
        result = _scaled(args[1], factor)
    elif op is Op.MUL and (factor := _rational(args[1])) is not None:
        result = _scaled(args[0], factor)
    elif op is Op.DIV and (divisor := _rational(args[1])):
        result = _scaled(args[0], 1 / divisor)
    if result and (len(result) > _MAX_TERMS or max(map(_bits, result.values())) > _MAX_BITS):
        return None
    return result


def _rational_power(base: Fraction, exponent: Fraction | int) -> Fraction | None:
    """base^exponent, if that is a short rational reached by at most one square root."""
    if exponent.denominator == 2:
        root = Fraction(math.isqrt(base.numerator), math.isqrt(base.denominator))
        return _rational_power(root, exponent.numerator) if root * root == base else None
    if base in (0, 1, -1) and exponent.denominator == 1:
        return base ** (2 - exponent.numerator % 2) if exponent else Fraction(1)
    if exponent.denominator == 1 and _bits(base) * abs(exponent.numerator) <= _MAX_BITS:
        return base**exponent.numerator
    return None


class Folder:
    def __init__(self) -> None:
        self.graph = Graph()
        self._combinations: dict[int, Combination] = {}  # Of the constant nodes alone.
        self._by_combination: dict[frozenset[tuple[int, Fraction]], int] = {}
        self._evaluators = [Evaluator(self.graph, bits) for bits in PRECISIONS]

    def is_constant(self, node: int) -> bool:
        return node in self._combinations

    def rational(self, node: int) -> Fraction | None:
        op, _, value = self.graph.nodes[node]
        return Fraction(value) if op is Op.CONST else None

    def constant(self, value: Fraction | int) -> int:
        if not -LARGEST <= value <= LARGEST:
            raise InvalidJob("this constant is outside the range of doubles")
        node = self.graph.constant(value)
        self._combinations[node] = {UNIT: Fraction(value)} if value else {}
        return node

    def sign(self, node: int) -> int | None:
        """The sign of a constant, or None if it is too near 0 to tell."""
        for evaluator in self._evaluators:
            if (bounds := evaluator.enclose(node)) and bounds.sign is not None:
                return bounds.sign
        return None

    def compare(self, a: int, b: int) -> int | None:
        """The sign of a - b for two constants."""
        # Halves, since the whole difference may be out of range.
        halves = [self.apply(Op.MUL, node, self.constant(_HALF)) for node in (a, b)]
        return 0 if a == b else self.sign(self.apply(Op.SUB, *halves))

    def apply(self, op: Op, *args: int, value: Fraction | int = 0) -> int:
        if op is Op.CONST:
            return self.constant(value)
        exponent = self.rational(args[1]) if op is Op.POW else None
        if exponent is not None and exponent.denominator == 1:
            if abs(exponent) > MAX_INTEGER_POWER:
                raise InvalidJob(f"an integer power may be at most {MAX_INTEGER_POWER:,}")
            op, args, value = Op.POWI, args[:1], exponent.numerator
        if op in _PIECEWISE and all(map(self.is_constant, args[:1] if op is Op.WHERE else args)):
            return self._piece(op, args, value)
        if op in _LEAVES or not all(map(self.is_constant, args)):
            return self.graph.add(op, *args, value=value)
        self._check_domain(op, args, value)
        if (known := self._special_value(op, args, value)) is not None:
            return self.constant(known)
        combination = _combine(op, [self._combinations[argument] for argument in args])
        if combination is not None and (known := _rational(combination)) is not None:
            return self.constant(known)
        if (
            combination
            and (same := self._by_combination.get(frozenset(combination.items()))) is not None
        ):
            return same
        node = self.graph.add(op, *(sorted(args) if op is Op.MUL else args), value=value)
        self._check_range(node)
        self._combinations[node] = combination = combination or {node: Fraction(1)}
        self._by_combination[frozenset(combination.items())] = node
        return node

    def _piece(self, op: Op, args: tuple[int, ...], inclusive: Fraction | int) -> int:
        """The branch that constants select."""
        sign = self.compare(*args) if op is Op.MAX else self.sign(args[0])
        if sign is None:
            raise InvalidJob(f"these constants are too close to tell which branch {op.value} takes")
        if op is Op.SIGN:
            return self.constant(sign)
        if op is Op.ABS:
            return self.apply(Op.NEG, *args) if sign < 0 else args[0]
        return args[-2] if sign > 0 or (sign == 0 and inclusive) else args[-1]

    def _check_domain(self, op: Op, args: tuple[int, ...], value: Fraction | int) -> None:
        if op is Op.DIV or (op is Op.POWI and value < 0):
            self._require_sign(args[-1], (-1, 1), "division by zero")
        elif op is Op.SQRT:
            self._require_sign(args[0], (0, 1), "the square root of a negative number")
        elif op is Op.LOG:
            self._require_sign(args[0], (1,), "the logarithm of a number that is not positive")
        elif op is Op.POW:
            self._require_sign(args[0], (1,), "a non-integer power of a base that is not positive")
        elif op in (Op.ASIN, Op.ATANH):
            room = self.apply(Op.SUB, self.constant(1), self.apply(Op.ABS, args[0]))
            allowed = (0, 1) if op is Op.ASIN else (1,)
            self._require_sign(
                room, allowed, f"{op.value} of a number that is not between -1 and 1"
            )
        elif op is Op.ACOSH:
            over = self.apply(Op.SUB, args[0], self.constant(1))
            self._require_sign(over, (0, 1), "acosh of a number below 1")
        elif op is Op.TAN:
            self._require_sign(self.apply(Op.COS, args[0]), (-1, 1), "the tangent at a pole")

    def _require_sign(self, node: int, allowed: tuple[int, ...], otherwise: str) -> None:
        sign = self.sign(node)
        if sign is None:
            raise InvalidJob(f"this constant cannot be shown to be defined: it may be {otherwise}")
        if sign not in allowed:
            raise InvalidJob(f"this constant is undefined: {otherwise}")

    def _check_range(self, node: int) -> None:
        """Also that the value is known to within a double, which `outward` relies on."""
        size = None
        for evaluator in self._evaluators:
            if bounds := evaluator.enclose(node):
                size = max(-bounds.lo, bounds.hi)
                if size <= LARGEST and bounds.hi - bounds.lo <= max(size / 2**64, _NEGLIGIBLE):
                    return
        if size is not None and size <= LARGEST:
            raise InvalidJob(f"this constant needs more than {PRECISIONS[-1]} bits to evaluate")
        raise InvalidJob("this constant is outside the range of doubles")

    def _special_value(
        self, op: Op, args: tuple[int, ...], value: Fraction | int
    ) -> Fraction | int | None:
        """The rational values of operations that are not linear."""
        if not args:
            return None
        x, inner = self.rational(args[0]), self.graph.nodes[args[0]]
        if op is Op.DIV and (args[0] == args[1] or x == 0):
            return int(x != 0)
        if op is Op.POWI and value == 0:
            return 1
        if op is Op.POWI and inner.op is Op.SQRT and (square := self.rational(inner.args[0])):
            return _rational_power(square, Fraction(value, 2))
        if op is Op.MUL and args[0] == args[1] and inner.op is Op.SQRT:
            return self.rational(inner.args[0])
        if x is None:
            return self._at_multiple_of_pi(op, args[0])
        if op in (Op.POWI, Op.SQRT):
            return _rational_power(x, _HALF if op is Op.SQRT else value)
        if op is Op.POW and (exponent := self.rational(args[1])) is not None:
            return _rational_power(x, exponent)
        if op in (Op.LOG, Op.ACOSH) and x == 1:
            return 0
        return _AT_ZERO.get(op) if x == 0 else None

    def _at_multiple_of_pi(self, op: Op, argument: int) -> Fraction | int | None:
        (node, turns), *others = self._combinations[argument].items()
        if others or node == UNIT or self.graph.nodes[node].op is not Op.PI:
            return None
        if op is Op.TAN and (4 * turns).denominator == 1:
            return _TANGENT_AT_QUARTERS.get(int(4 * turns) % 4)
        if op in (Op.SIN, Op.COS) and (6 * turns).denominator == 1:
            return _SINE_AT_SIXTHS.get((int(6 * turns) + 3 * (op is Op.COS)) % 12)
        return None
