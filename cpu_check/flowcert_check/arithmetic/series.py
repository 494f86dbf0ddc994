"""Power series of the elementary operations, for every argument in a series of balls.

Each function first shows that it is smooth at the constant term. Waiting for a NaN would not do:
Arb's zero series times NaN is zero, and its division cancels common powers of the variable.
"""

from collections.abc import Callable, Sequence

from flint import arb, arb_series

from flowcert_check.arithmetic.interval import ZERO, Interval, Undefined
from flowcert_core.expressions.graph import Op

_WIDE_BITS = 8  # Below this accuracy, a ball's square is worth redoing on its ends.


def square(a: arb_series) -> arb_series:
    result, first = a * a, a[0]
    if first.rel_accuracy_bits() < _WIDE_BITS:
        result[0] = (Interval.of(first) ** 2).ball()
    return result


def divide(a: arb_series | arb, b: arb_series) -> arb_series:
    first = b[0]
    if not (first > ZERO or first < ZERO):
        raise Undefined
    return a / b if isinstance(a, arb_series) else b.inv() * a


def integer_power(a: arb_series, exponent: int) -> arb_series:
    if exponent == 0:
        return arb_series([1], prec=a.prec)
    result = base = a if exponent > 0 else divide(arb(1), a)
    for bit in bin(abs(exponent))[3:]:
        result = square(result) * base if bit == "1" else square(result)
    return result


def log(a: arb_series) -> arb_series:
    if not a[0] > ZERO:
        raise Undefined
    return a.log()


def power(a: arb_series | arb, b: arb_series | arb) -> arb_series:
    if isinstance(a, arb_series):
        return (log(a) * b).exp()
    assert isinstance(b, arb_series)
    return (b * Interval.of(a).log().ball()).exp()


def sqrt(a: arb_series) -> arb_series:
    # Arb's own square root uses Newton's method, which widens wide balls far more.
    result = power(a, arb(0.5))
    result[0] = a[0].sqrt()
    return result


def tan(a: arb_series) -> arb_series:
    return divide(*a.sin_cos())


def atan(a: arb_series) -> arb_series:
    result = divide(a.derivative(), square(a) + 1).integral()
    result[0] = a[0].atan()
    return result


def tanh(a: arb_series) -> arb_series:
    """By the addition theorem, which neither overflows nor minds a wide constant term."""
    first = Interval.of(a[0]).tanh().ball()
    doubled = a + a
    doubled[0] = ZERO
    grown = doubled.exp()
    rest = divide(grown - 1, grown + 1)
    return divide(rest + first, rest * first + 1)


def _hyperbolic(a: arb_series, sign: int, first: Callable[[Interval], Interval]) -> arb_series:
    result = (a.exp() + (-a).exp() * sign) / 2
    result[0] = first(Interval.of(a[0])).ball()
    return result


def _integral(
    a: arb_series, slope: arb_series, first: Callable[[Interval], Interval]
) -> arb_series:
    result = (a.derivative() * slope).integral()
    result[0] = first(Interval.of(a[0])).ball()
    return result


def branch(op: Op, args: Sequence[arb_series | arb], length: int) -> arb_series:
    """The branch that a kink or jump takes, if all take the same."""
    first, *others = (arb_series([a], prec=length) if isinstance(a, arb) else a for a in args)
    level = (first - others[0] if op is Op.MAX else first)[0]
    if not (level > ZERO or level < ZERO):
        raise Undefined
    above = arb_series([1], prec=length) if op is Op.SIGN else first
    branches = [above, *others][-2:] if others else [above, -above]
    return branches[level < ZERO]


FUNCTIONS: dict[Op, Callable[[arb_series], arb_series]] = {
    Op.NEG: arb_series.__neg__,
    Op.SQRT: sqrt,
    Op.EXP: arb_series.exp,
    Op.LOG: log,
    Op.SIN: arb_series.sin,
    Op.COS: arb_series.cos,
    Op.TAN: tan,
    Op.ATAN: atan,
    Op.TANH: tanh,
    Op.SINH: lambda a: _hyperbolic(a, -1, Interval.sinh),
    Op.COSH: lambda a: _hyperbolic(a, 1, Interval.cosh),
    Op.ASIN: lambda a: _integral(a, power(1 - square(a), arb(-0.5)), Interval.asin),
    Op.ASINH: lambda a: _integral(a, power(square(a) + 1, arb(-0.5)), Interval.asinh),
    Op.ACOSH: lambda a: _integral(a, power(square(a) - 1, arb(-0.5)), Interval.acosh),
    Op.ATANH: lambda a: _integral(a, divide(arb(1), 1 - square(a)), Interval.atanh),
    Op.ERF: lambda a: _integral(a, (-square(a)).exp() * (2 / arb.pi().sqrt()), Interval.erf),
}
