"""Rough base-2 logarithms, which steer the work and on which no bound rests.

They are piecewise linear, so that no library of elementary functions can change a result.
"""

import math

from flint import arb

_LARGEST_EXPONENT = 1 << 40


def size_of_float(value: float) -> float:
    if value == 0:
        return -math.inf
    if not math.isfinite(value):
        return math.inf
    mantissa, exponent = math.frexp(abs(value))
    return exponent + 2 * mantissa - 2


def size(ball: arb) -> float:
    """About log2 of the largest magnitude in the ball; infinite for NaN."""
    top = ball.abs_upper()
    near = float(top)
    if 1e-300 < near < 1e300:
        fraction, power = math.frexp(near)
        return power + 2 * fraction - 2
    if top.is_zero():
        return -math.inf
    if not top.is_finite():
        return math.inf
    mantissa, exponent = top.man_exp()
    bits = int(exponent) + mantissa.bit_length()
    return float(max(-_LARGEST_EXPONENT, min(bits, _LARGEST_EXPONENT)))


def of_size(exponent: float) -> arb:
    """A short exact number near 2^exponent."""
    whole = math.floor(exponent)
    return arb((int(64 * (1 + exponent - whole)), whole - 6))
