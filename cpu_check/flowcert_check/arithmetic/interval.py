"""Intervals with exact ends.

A ball's radius has 30 bits and a product of wide balls is up to 1.5 times too wide, so whatever
decides a verdict or becomes a bound is evaluated in this type.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from flint import arb

ZERO = arb(0)
ONE = arb(1)


class Undefined(Exception):
    """An expression could not be shown to be defined and finite on a whole set."""


class Disjoint(ArithmeticError):
    """Two enclosures share no point, so nothing satisfies the premises of both."""


@dataclass(slots=True)
class Interval:
    lo: arb
    hi: arb

    @staticmethod
    def between(low: arb, high: arb) -> "Interval":
        """From the bottom of one ball to the top of another."""
        if not (low.is_finite() and high.is_finite()):
            raise Undefined
        return Interval(low.lower(), high.upper())

    @staticmethod
    def of(ball: arb) -> "Interval":
        return Interval.between(ball, ball)

    @staticmethod
    def around(balls: Iterable[arb]) -> "Interval":
        parts = [Interval.of(ball) for ball in balls]
        return Interval(min(part.lo for part in parts), max(part.hi for part in parts))

    def ball(self) -> arb:
        return self.lo.union(self.hi)

    def middle(self) -> arb:
        return ((self.lo + self.hi) / 2).mid()

    def width(self) -> arb:
        return (self.hi - self.lo).upper()

    def sign(self) -> int:
        """The strict sign of every member, or 0."""
        return 1 if self.lo > ZERO else -1 if self.hi < ZERO else 0

    def widened(self, radius: arb) -> "Interval":
        return Interval.between(self.lo - radius, self.hi + radius)

    def __or__(self, other: "Interval") -> "Interval":
        return Interval(min(self.lo, other.lo), max(self.hi, other.hi))

    def __and__(self, other: "Interval") -> "Interval":
        lo, hi = max(self.lo, other.lo), min(self.hi, other.hi)
        if lo > hi:
            raise Disjoint
        return Interval(lo, hi)

    def __neg__(self) -> "Interval":
        return Interval.between(-self.hi, -self.lo)

    def __add__(self, other: "Interval") -> "Interval":
        return Interval.between(self.lo + other.lo, self.hi + other.hi)

    def __sub__(self, other: "Interval") -> "Interval":
        return Interval.between(self.lo - other.hi, self.hi - other.lo)

    def __mul__(self, other: "Interval") -> "Interval":
        a, b, c, d = self.lo, self.hi, other.lo, other.hi
        if a >= ZERO:
            return Interval.between((a if c >= ZERO else b) * c, (b if d >= ZERO else a) * d)
        if b <= ZERO:
            return Interval.between((a if d >= ZERO else b) * d, (b if c >= ZERO else a) * c)
        return Interval.around((a * c, a * d, b * c, b * d))

    def __truediv__(self, other: "Interval") -> "Interval":
        if not other.sign():
            raise Undefined
        return Interval.around(a / b for a in (self.lo, self.hi) for b in (other.lo, other.hi))

    def __pow__(self, exponent: int) -> "Interval":
        if exponent == 0:
            return Interval(ONE, ONE)
        if exponent < 0:
            return Interval(ONE, ONE) / self**-exponent
        ends = Interval.around((self.lo**exponent, self.hi**exponent))
        if exponent % 2 == 0 and not self.sign():
            return Interval(ZERO, ends.hi)
        return ends

    def power(self, exponent: "Interval") -> "Interval":
        if self.lo == ZERO and exponent.sign() > 0:
            top = Interval(self.hi, self.hi)
            return self if self.hi == ZERO else Interval(ZERO, top.power(exponent).hi)
        if self.sign() <= 0:
            raise Undefined
        return Interval.around(a**b for a in (self.lo, self.hi) for b in (exponent.lo, exponent.hi))

    def _rising(self, function: Callable[[arb], arb]) -> "Interval":
        return Interval.between(function(self.lo), function(self.hi))

    def sqrt(self) -> "Interval":
        if self.lo < ZERO:
            raise Undefined
        return self._rising(arb.sqrt)

    def exp(self) -> "Interval":
        image = self._rising(arb.exp)
        return Interval(max(image.lo, ZERO), image.hi)

    def log(self) -> "Interval":
        if self.sign() <= 0:
            raise Undefined
        return self._rising(arb.log)

    def atan(self) -> "Interval":
        return self._rising(arb.atan)

    def tanh(self) -> "Interval":
        return self._rising(arb.tanh) & Interval(-ONE, ONE)

    def sinh(self) -> "Interval":
        return self._rising(arb.sinh)

    def cosh(self) -> "Interval":
        return abs(self)._rising(arb.cosh)

    def asinh(self) -> "Interval":
        return self._rising(arb.asinh)

    # Outside their domains these three give no finite ball.
    def asin(self) -> "Interval":
        return self._rising(arb.asin)

    def acosh(self) -> "Interval":
        return self._rising(arb.acosh)

    def atanh(self) -> "Interval":
        return self._rising(arb.atanh)

    def erf(self) -> "Interval":
        return self._rising(arb.erf) & Interval(-ONE, ONE)

    def __abs__(self) -> "Interval":
        both = self.greater(-self)
        return Interval(max(both.lo, ZERO), both.hi)

    def greater(self, other: "Interval") -> "Interval":
        return Interval(max(self.lo, other.lo), max(self.hi, other.hi))

    def where(self, above: "Interval", below: "Interval") -> "Interval":
        return above if self.sign() > 0 else below if self.sign() < 0 else above | below

    def signum(self) -> "Interval":
        return self.where(Interval(ONE, ONE), Interval(-ONE, -ONE))

    def tan(self) -> "Interval":
        if not self.cos().sign():
            raise Undefined
        return self._rising(arb.tan)

    def sin(self) -> "Interval":
        return self._wave(arb.sin, peak=0.25)

    def cos(self) -> "Interval":
        return self._wave(arb.cos, peak=0.0)

    def _wave(self, function: Callable[[arb], arb], peak: float) -> "Interval":
        """The range of a sinusoid that reaches 1 at `peak` turns."""
        ends = Interval.around((function(self.lo), function(self.hi))) & Interval(-ONE, ONE)
        if self.lo == self.hi:
            return ends
        turn = 2 * arb.pi()

        def may_reach(phase: float) -> bool:
            return not (self.lo / turn - phase).lower().ceil() > self.hi / turn - phase

        return Interval(
            -ONE if may_reach(peak + 0.5) else ends.lo, ONE if may_reach(peak) else ends.hi
        )
