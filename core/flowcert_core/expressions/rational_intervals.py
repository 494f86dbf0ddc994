"""Intervals with rational ends, for constants and for the start of a box.

Arithmetic is exact until the ends grow long, and then rounds outward. Arb supplies the
elementary functions at single points. Unlike a ball, such an interval keeps an end that lies
on the edge of a domain.
"""

import math
import threading
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

from flowcert_core.expressions.graph import Graph, Node, Op

if TYPE_CHECKING:
    from flint import arb

PRECISIONS = (128, 512, 4096)

# Magnitudes beyond 2^-_RANGE and 2^_RANGE are not followed, which bounds the cost of a step.
_RANGE = 8192
_TINY = Fraction(1, 2**_RANGE)
_EXP_RANGE = 5678  # Just under _RANGE * log(2).
_ZERO, _ONE = Fraction(0), Fraction(1)
_PRECISION_LOCK = threading.Lock()


class Interval(NamedTuple):
    lo: Fraction
    hi: Fraction

    @property
    def sign(self) -> int | None:
        if self.lo > 0 or self.hi < 0:
            return 1 if self.lo > 0 else -1
        return 0 if self.lo == self.hi else None


class _NoEnclosure(Exception):
    """The operation may be undefined on its arguments, or is too large."""


def _below(value: Fraction, bits: int) -> Fraction:
    numerator, denominator = value.numerator, value.denominator
    if max(numerator.bit_length(), denominator.bit_length()) <= bits:
        return value
    magnitude = numerator.bit_length() - denominator.bit_length()
    if magnitude > _RANGE:
        raise _NoEnclosure
    if magnitude < -_RANGE:
        return _ZERO if numerator > 0 else -_TINY
    shift = bits - magnitude
    if shift >= 0:
        return Fraction((numerator << shift) // denominator, 1 << shift)
    return Fraction(numerator // (denominator << -shift) << -shift)


def _rounded(lo: Fraction, hi: Fraction, bits: int) -> Interval:
    return Interval(_below(lo, bits), -_below(-hi, bits))


def _dyadic(number: "arb") -> Fraction:
    mantissa, exponent = number.man_exp()
    return int(mantissa) * Fraction(2) ** int(exponent)


def _at_point(op: Op, point: Fraction, bits: int) -> Interval:
    from flint import arb, ctx, fmpq

    with _PRECISION_LOCK:
        before = ctx.prec
        # The integer part of the argument must not use up the precision.
        ctx.prec = bits + math.floor(abs(point)).bit_length()
        try:
            argument = arb(fmpq(point.numerator, point.denominator))
            ball = arb.pi() if op is Op.PI else getattr(argument, op.value)()
            if not ball.is_finite():
                raise _NoEnclosure
            lo, hi = ball.lower(), ball.upper()
        finally:
            ctx.prec = before
    return Interval(_dyadic(lo), _dyadic(hi))


def _at_ends(op: Op, x: Interval, bits: int) -> Interval:
    """The hull of a function's values at the two ends."""
    first = _at_point(op, x.lo, bits)
    last = first if x.lo == x.hi else _at_point(op, x.hi, bits)
    return Interval(min(first.lo, last.lo), max(first.hi, last.hi))


def _product(x: Interval, y: Interval, bits: int) -> Interval:
    corners = [a * b for a in x for b in y]
    return _rounded(min(corners), max(corners), bits)


def _reciprocal(x: Interval) -> Interval:
    if x.lo <= 0 <= x.hi:
        raise _NoEnclosure
    return Interval(1 / x.hi, 1 / x.lo)


def _point_power(base: Fraction, exponent: int, bits: int) -> Interval:
    result = Interval(_ONE, _ONE)
    for bit in f"{exponent:b}":
        result = _product(result, result, bits)
        if bit == "1":
            result = _product(result, Interval(base, base), bits)
    return result


def _integer_power(x: Interval, exponent: int, bits: int) -> Interval:
    if exponent < 0:
        x, exponent = _reciprocal(x), -exponent
    ends = [bound for end in set(x) for bound in _point_power(end, exponent, bits)]
    return Interval(
        _ZERO if exponent and exponent % 2 == 0 and x.lo <= 0 <= x.hi else min(ends), max(ends)
    )


def _exp(x: Interval, bits: int) -> Interval:
    if x.hi > _EXP_RANGE:
        raise _NoEnclosure
    floor = Fraction(-_EXP_RANGE)
    result = _at_ends(Op.EXP, Interval(max(x.lo, floor), max(x.hi, floor)), bits)
    return Interval(_ZERO if x.lo < floor else result.lo, result.hi)


def _quarter_turns(x: Interval, bits: int) -> set[int]:
    """Each k mod 4 for which k * pi/2 may lie in x."""
    bits += math.floor(max(-x.lo, x.hi)).bit_length()
    turns = _product(x, _reciprocal(_at_point(Op.PI, _ZERO, bits)), bits)
    first = math.ceil(2 * turns.lo)
    return {k % 4 for k in range(first, min(math.floor(2 * turns.hi), first + 3) + 1)}


def _magnitudes(x: Interval) -> Interval:
    return Interval(max(x.lo, -x.hi, _ZERO), max(-x.lo, x.hi))


def _function(op: Op, x: Interval, bits: int) -> Interval:
    if op is Op.EXP:
        return _exp(x, bits)
    if op in (Op.SIN, Op.COS) and x.lo != x.hi:
        ends, turns, peak = _at_ends(op, x, bits), _quarter_turns(x, bits), int(op is Op.SIN)
        return Interval(
            -_ONE if peak + 2 in turns else max(ends.lo, -_ONE),
            _ONE if peak in turns else min(ends.hi, _ONE),
        )
    if op is Op.TAN and _quarter_turns(x, bits) & {1, 3}:
        raise _NoEnclosure
    if op in (Op.SINH, Op.COSH) and max(-x.lo, x.hi) > _EXP_RANGE:
        raise _NoEnclosure
    if op is Op.COSH:
        return _at_ends(op, _magnitudes(x), bits)
    if op in (Op.TANH, Op.ERF):
        # Arb's radius would have an exponent too long to write out. Beyond it, both are near 1.
        limit = Fraction(bits if op is Op.TANH else math.isqrt(bits))
        inner = _at_ends(op, Interval(*(max(-limit, min(end, limit)) for end in x)), bits)
        return Interval(-_ONE if x.lo < -limit else inner.lo, _ONE if x.hi > limit else inner.hi)
    return _at_ends(op, x, bits)  # Monotone or a point; Arb refuses ends outside the domain.


def _apply(node: Node, args: list[Interval], bits: int) -> Interval:
    match node.op, args:
        case Op.CONST, []:
            return Interval(Fraction(node.value), Fraction(node.value))
        case Op.PI, []:
            return _at_point(Op.PI, _ZERO, bits)
        case Op.NEG, [x]:
            return Interval(-x.hi, -x.lo)
        case Op.ADD, [x, y]:
            return _rounded(x.lo + y.lo, x.hi + y.hi, bits)
        case Op.SUB, [x, y]:
            return _rounded(x.lo - y.hi, x.hi - y.lo, bits)
        case Op.MUL, [x, y]:
            return _product(x, y, bits)
        case Op.DIV, [x, y]:
            return _product(x, _reciprocal(y), bits)
        case Op.POWI, [x]:
            return _integer_power(x, int(node.value), bits)
        case Op.POW, [x, y]:
            return _exp(_product(_function(Op.LOG, x, bits), y, bits), bits)
        case Op.ABS, [x]:
            return _magnitudes(x)
        case Op.MAX, [x, y]:
            return Interval(max(x.lo, y.lo), max(x.hi, y.hi))
        case Op.SIGN, [x] if x.sign:
            return Interval(Fraction(x.sign), Fraction(x.sign))
        case Op.WHERE, [x, above, below] if x.sign:
            return above if x.sign > 0 else below
        case Op.SIGN | Op.WHERE | Op.DISTURBANCE | Op.IN_MODES, _:
            raise _NoEnclosure
        case _, [x]:
            return _rounded(*_function(node.op, x, bits), bits)
    raise ValueError(f"{node.op} has no value here")


class Evaluator:
    """Encloses nodes at one precision, and remembers them. The graph may grow meanwhile."""

    def __init__(self, graph: Graph, bits: int, given: Mapping[int, Interval] | None = None):
        self._graph = graph
        self._bits = bits
        self._known: dict[int, Interval | None] = dict(given or {})

    def enclose(self, root: int) -> Interval | None:
        """An enclosure proves the node defined and continuous on all that was given."""
        known, pending = self._known, [root]
        while pending:
            number = pending.pop()
            if number in known:
                continue
            node = self._graph.nodes[number]
            if missing := [argument for argument in node.args if argument not in known]:
                pending += [number, *missing]
                continue
            args = [value for argument in node.args if (value := known[argument]) is not None]
            try:
                known[number] = (
                    _apply(node, args, self._bits) if len(args) == len(node.args) else None
                )
            except _NoEnclosure:
                known[number] = None
        return known[root]
