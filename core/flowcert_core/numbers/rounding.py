"""Tightest outward rounding of whole arrays of exact numbers.

A number is formed as head + tail, two doubles, with a bound on what is left over. That nearly
always shows which two doubles it lies between. The rest are marked unsure, for the caller to
round with exact arithmetic.
"""

import math
from fractions import Fraction
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowcert_core.expressions.rational_intervals import Interval
from flowcert_core.numbers.exact import outward

Floats = NDArray[np.float64]

# Far enough from overflow and underflow for the error-free products to be so.
_SAFE_DECADES = 250
# A tail comes from at most four roundings, each within 2^-53 of the sum of its terms' sizes.
_TAIL_ERROR = 2.0**-50
_POWERS_OF_FIVE = np.array([5**k for k in range(28)], np.uint64)


class Rounded(NamedTuple):
    down: Floats
    up: Floats
    unsure: NDArray[np.bool_]


def _two_sum(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Knuth: a + b exactly, as the rounded sum and its error."""
    total = a + b
    b_part = total - a
    return total, (a - (total - b_part)) + (b - b_part)


def _halves(a: Floats) -> tuple[Floats, Floats]:
    scaled = a * (2.0**27 + 1)
    high = scaled - (scaled - a)
    return high, a - high


def _two_product(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Dekker: a * b exactly, as the rounded product and its error."""
    product = a * b
    (a1, a2), (b1, b2) = _halves(a), _halves(b)
    return product, ((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2


def _settle(nearest: Floats, rest: Floats, error: Floats) -> Rounded:
    """Rounds nearest + rest +- error, where the first two come from `_two_sum`.

    `rest` is at most half the way to the next double, so with a smaller error the number lies
    strictly between `nearest` and that double.
    """
    bits = nearest.view(np.int64)
    upward = bits >> 63 | 1  # Faster than `nextafter`. If there is a rest, `nearest` is not 0.
    down = (bits - (rest < 0) * upward).view(np.float64)
    up = (bits + (rest > 0) * upward).view(np.float64)
    return Rounded(down + 0.0, up + 0.0, (error > 0) & (error >= np.abs(rest)))


@lru_cache(maxsize=64)  # An axis is rounded in many parts.
def _expansion(value: Interval) -> tuple[float, float, float]:
    """Two doubles, and a bound on the distance from their sum to any point of the interval."""
    head = float(value.lo)
    tail = float(value.lo - Fraction(head))
    total = Fraction(head) + Fraction(tail)
    return head, tail, outward(max(abs(end - total) for end in value))[1]


@lru_cache(maxsize=64)
def _is_safe(value: Interval) -> bool:
    least, most = Fraction(1, 10**_SAFE_DECADES), 10**_SAFE_DECADES
    return value.sign == 0 or all(least < abs(end) < most for end in value)


def round_progression(first: Interval, step: Interval, counts: NDArray[np.int64]) -> Rounded:
    """Rounds first + count * step, for counts from 0 to 2^53."""
    if not (_is_safe(first) and _is_safe(step)):
        return Rounded(np.zeros(len(counts)), np.zeros(len(counts)), np.ones(len(counts), bool))
    first_head, first_tail, first_error = _expansion(first)
    step_head, step_tail, step_error = _expansion(step)
    n = counts.astype(np.float64)
    product, product_rest = _two_product(n, np.array([step_head]))
    head, sum_rest = _two_sum(product, np.array([first_head]))
    steps_rest = n * step_tail
    nearest, rest = _two_sum(head, (product_rest + sum_rest) + (steps_rest + first_tail))
    size = np.abs(product_rest) + np.abs(sum_rest) + np.abs(steps_rest) + abs(first_tail)
    error = _TAIL_ERROR * size + 2 * (first_error + n * step_error)
    down, up, unsure = _settle(nearest, rest, error)
    if first.lo == first.hi and step.lo == step.hi and unsure.any():
        # With denominator odd * 2^k, a number that is not the double `nearest` differs from it
        # by at least min(2^-k, its last bit) / odd. One that is nearer than that equals it.
        denominator = math.lcm(first.lo.denominator, step.lo.denominator)
        two_power = denominator & -denominator
        grain = np.minimum(np.spacing(np.abs(nearest)), outward(Fraction(1, two_power))[0])
        gap = grain * outward(Fraction(two_power, denominator))[0]
        equal = unsure & (4 * error < gap)
        down[equal] = up[equal] = nearest[equal]
        unsure &= ~equal
    return Rounded(down, up, unsure)


@cache
def _power_of_ten(exponent: int) -> tuple[float, float, float]:
    power = Fraction(10) ** exponent
    return _expansion(Interval(power, power))


def round_decimals(mantissas: NDArray[np.uint64], exponents: NDArray[np.int16]) -> Rounded:
    """Rounds mantissa * 10^exponent, for mantissas below 10^19."""
    safe = np.clip(exponents, -_SAFE_DECADES, _SAFE_DECADES)
    least = int(safe.min(initial=0))
    powers = np.array([_power_of_ten(e) for e in range(least, int(safe.max(initial=0)) + 1)])
    scale, scale_tail, scale_error = (column[safe - least] for column in powers.T)
    # A decimal such as 0.25 may be a double, which no inexact scale could show.
    fives = _POWERS_OF_FIVE[np.clip(-safe, 0, len(_POWERS_OF_FIVE) - 1)]
    dyadic = (safe < 0) & (-safe < len(_POWERS_OF_FIVE)) & (mantissas % fives == 0)
    mantissas = np.where(dyadic, mantissas // fives, mantissas)
    scale[dyadic] = np.ldexp(1.0, safe[dyadic])
    scale_tail[dyadic] = scale_error[dyadic] = 0

    high = mantissas.astype(np.float64)
    low = (mantissas - high.astype(np.uint64)).view(np.int64).astype(np.float64)
    head, product_rest = _two_product(high, scale)
    high_rest, low_rest = high * scale_tail, low * scale
    nearest, rest = _two_sum(head, product_rest + (high_rest + low_rest))
    size = np.abs(product_rest) + np.abs(high_rest) + np.abs(low_rest)
    error = _TAIL_ERROR * size + 2 * (np.abs(low * scale_tail) + high * scale_error)
    down, up, unsure = _settle(nearest, rest, error)
    return Rounded(down, up, unsure | (safe != exponents))
