"""A vector field on power series of complex balls, in Arb.

Every operation first checks that it is analytic on the ball of its argument's constant term. So a
result also shows that the field continues analytically to the balls that it was given.
"""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from flint import acb, acb_mat, acb_series, arb, ctx, fmpq

import flowcert
from flowcert_proofs.fields import VectorField, require_series
from flowcert_proofs.intervals import Interval

Ball: TypeAlias = Any  # An arb or an acb; flint's own types leave out most of their arithmetic.

_BITS = 256
_SETTINGS = threading.RLock()  # All threads share flint's.


class NotAnalytic(ArithmeticError):
    """A ball may meet a pole or a branch cut."""


@contextmanager
def precise(terms: int = 2) -> Iterator[None]:
    """Sets flint's global precision and length of series, and puts them back."""
    with _SETTINGS:
        before = ctx.prec, ctx.cap
        ctx.prec, ctx.cap = _BITS, terms
        try:
            yield
        finally:
            ctx.prec, ctx.cap = before


def exact(value: Fraction) -> Ball:
    return arb(fmpq(value.numerator, value.denominator))


def to_balls(box: Interval) -> list[Ball]:
    return [acb(arb(float(side.lo)).union(arb(float(side.hi)))) for side in box]


def to_intervals(balls: Sequence[Ball]) -> Interval:
    """Encloses the real parts."""
    reals = [ball.real for ball in balls]
    lo = [math.nextafter(float(real.lower()), -math.inf) for real in reals]
    hi = [math.nextafter(float(real.upper()), math.inf) for real in reals]
    return Interval(np.array(lo), np.array(hi))


def largest(balls: Sequence[Ball]) -> Ball:
    """An exact number that is at least each absolute value."""
    if not all(ball.is_finite() for ball in balls):
        raise NotAnalytic
    return max(abs(ball).upper() for ball in balls)


class AnalyticField:
    """Its methods raise NotAnalytic."""

    def __init__(self, field: VectorField) -> None:
        if len(field.inputs) != len(field.outputs):
            raise ValueError("the field must have no free parameters: give them in the system")
        require_series(field.job["system"])
        self._function = flowcert.field_function(
            field.job["system"], field.inputs, number=_constant, functions=_Functions()
        )

    def series(self, coefficients: Sequence[Sequence[Ball]], terms: int) -> list[list[Ball]]:
        """The first terms of f(x(s)), from those of each state."""
        with precise(terms):
            values = self._function([_Series(acb_series(list(row))) for row in coefficients])
            if any(value.series.prec < terms for value in values):
                # The terms that are missing would be read as zeros.
                raise RuntimeError("another thread changed flint's ctx.cap, and cut a series short")
            rows = [[value.series[k] for k in range(terms)] for value in values]
        if not all(ball.is_finite() for row in rows for ball in row):
            raise NotAnalytic
        return rows

    def value(self, point: Sequence[Ball]) -> list[Ball]:
        return [row[0] for row in self.series([[x] for x in point], 1)]

    def jacobian(self, point: Sequence[Ball]) -> Any:
        columns = [
            [row[1] for row in self.series([[x, int(i == j)] for i, x in enumerate(point)], 2)]
            for j in range(len(point))
        ]
        return acb_mat(columns).transpose()


class _Series:
    """flint's own division would cancel a common zero, and its powers cross branch cuts."""

    def __init__(self, series: Any) -> None:
        if not series[0].is_finite():
            raise NotAnalytic
        self.series = series

    def __add__(self, other: "_Series") -> "_Series":
        return _Series(self.series + other.series)

    def __sub__(self, other: "_Series") -> "_Series":
        return _Series(self.series - other.series)

    def __neg__(self) -> "_Series":
        return _Series(-self.series)

    def __mul__(self, other: "_Series") -> "_Series":
        return _Series(self.series * other.series)

    def __truediv__(self, other: "_Series") -> "_Series":
        return self * other**-1

    def __pow__(self, power: int) -> "_Series":
        if power < 0:
            if self.series[0].contains(0):
                raise NotAnalytic
            return _Series(self.series.inv()) ** -power
        if power < 2:
            return self if power else _constant(Fraction(1))
        root = self ** (power // 2)
        return root * root * self if power % 2 else root * root

    def off_the_cut(self) -> Any:
        first = self.series[0]
        if not (first.real > 0 or first.imag > 0 or first.imag < 0):
            raise NotAnalytic
        return self.series


def _constant(value: Fraction) -> _Series:
    return _Series(acb_series([exact(value)]))


class _Functions:
    @property
    def pi(self) -> _Series:
        return _Series(acb_series([arb.pi()]))

    def pow(self, base: _Series, exponent: _Series) -> _Series:
        return self.exp(exponent * self.log(base))

    def sqrt(self, x: _Series) -> _Series:
        return _Series(x.off_the_cut().sqrt())

    def log(self, x: _Series) -> _Series:
        return _Series(x.off_the_cut().log())

    def exp(self, x: _Series) -> _Series:
        return _Series(x.series.exp())

    def sin(self, x: _Series) -> _Series:
        return _Series(x.series.sin())

    def cos(self, x: _Series) -> _Series:
        return _Series(x.series.cos())

    def tan(self, x: _Series) -> _Series:
        return self.sin(x) / self.cos(x)

    def sinh(self, x: _Series) -> _Series:
        return (self.exp(x) - self.exp(-x)) * _constant(Fraction(1, 2))

    def cosh(self, x: _Series) -> _Series:
        return (self.exp(x) + self.exp(-x)) * _constant(Fraction(1, 2))

    def tanh(self, x: _Series) -> _Series:
        grown, one = self.exp(x + x), _constant(Fraction(1))
        return one - (one + one) / (grown + one)

    def atan(self, x: _Series) -> _Series:
        first = x.series[0]
        if not (abs(first.imag) < 1 or first.real > 0 or first.real < 0):
            raise NotAnalytic
        return _Series(x.series.atan())
