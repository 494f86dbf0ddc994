"""Doubles as decimals that are rounded outward, yet read back as the same double.

A double is m * 2^e with an integer m < 2^53. For each e, take the k that puts s = 2^e * 10^k
in [5, 50), and round s to a multiple of 2^-56 in the wanted direction. Then m * s, rounded to an
integer the same way, is on the right side of the true product and less than 1 + 1/8 from it. The
nearest other double is at least s/2 away, so the decimal reads back as this one. All of it is
integer arithmetic: no rounding mode or flush-to-zero flag can change a digit.
"""

import math
from decimal import Decimal
from fractions import Fraction
from functools import cache

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Floats

Text = NDArray[np.uint8]
"""ASCII text along the last axis. A zero byte stands for no character, wherever it is."""

_SCALE_BITS = 56
_DIGITS = 18  # 2^53 * 50 < 10^18
_WIDTH = 30
_MOST_ONE_BY_ONE = 64  # For so few, NumPy's fixed costs outweigh its speed.
_POWERS_OF_TEN = 10 ** np.arange(_DIGITS + 1, dtype=np.uint64)
_ZERO = ord("0")
_PLACES = np.arange(_DIGITS + 1, dtype=np.uint8)[:, None]
_LEAD = np.frombuffer(b"0.000", np.uint8)[:, None]
_LEAD_UP_TO = np.array([-1, -1, -2, -3, -4], np.int16)[:, None]  # The power of ten that needs it.


def outward_text(values: Floats, *, upward: bool) -> Text:
    """JSON numbers at or above `values` if `upward`, else at or below. Adds an axis."""
    bits = np.ascontiguousarray(values, np.float64).reshape(-1).view(np.uint64)
    if len(bits) <= _MOST_ONE_BY_ONE:
        numbers = np.array([_one_outward(b, upward) for b in bits.tolist()], f"S{_WIDTH}")
        return numbers.view(np.uint8).reshape(*values.shape, _WIDTH)
    negative = bits > (1 << 63)  # Strictly, so that -0 is written as 0.
    significand, exponent = _round_to_decimal(bits, away_from_zero=negative != upward)
    text = _spell(negative, significand, exponent)
    return text.reshape(*values.shape, text.shape[1])


def outward_pairs(lo: Floats, hi: Floats) -> list[str]:
    """`[lo, hi]` as JSON, for each of a few intervals."""
    below, above = outward_text(lo, upward=False), outward_text(hi, upward=True)
    return [
        f"[{squeeze(low).decode()}, {squeeze(high).decode()}]"
        for low, high in zip(below, above, strict=True)
    ]


def exact_text(value: float) -> str:
    """Every digit of a double, for a number that may be rounded neither way."""
    return str(Decimal(value)) if value else "0"


def integer_text(values: NDArray[np.int64]) -> Text:
    """Integers from 0 to 10^18 - 1. Adds an axis."""
    if len(values) <= _MOST_ONE_BY_ONE:
        return values.astype(f"S{_DIGITS}").view(np.uint8).reshape(-1, _DIGITS)
    numbers = values.astype(np.uint64)
    width = len(str(numbers.max(initial=0)))
    text = _all_digits(numbers)[-width:] + np.uint8(_ZERO)
    text[:-1] *= numbers >= _POWERS_OF_TEN[width - 1 : 0 : -1, None]
    return text.T


def squeeze(text: Text) -> bytes:
    return text.tobytes().translate(None, b"\0")


@cache
def _scale(biased_exponent: int) -> tuple[int, int, int]:
    """k, and s * 2^56 rounded down and up."""
    if biased_exponent == 0x7FF:
        raise ValueError("a bound must be finite")
    ulp = Fraction(2) ** (max(biased_exponent, 1) - 1075)
    k = (1075 - biased_exponent) * 30103 // 100000 - 1
    while ulp * Fraction(10) ** k < 5:
        k += 1
    scaled = ulp * Fraction(10) ** k * 2**_SCALE_BITS
    return k, math.floor(scaled), math.ceil(scaled)


def _one_outward(bits: int, upward: bool) -> str:
    """What `_round_to_decimal` and `_spell` do for whole arrays."""
    negative, biased = bits > 2**63, (bits >> 52) & 0x7FF
    mantissa = bits % 2**52 + (2**52 if biased else 0)
    k, below, above = _scale(biased)
    away_from_zero = negative != upward
    whole = (
        -(-mantissa * above >> _SCALE_BITS) if away_from_zero else mantissa * below >> _SCALE_BITS
    )
    digits, sign = str(whole), "-" * negative
    power = len(digits) - 1 - k if whole else 0
    if -4 <= power < 0:
        return f"{sign}0.{'0' * (-power - 1)}{digits.rstrip('0')}"
    point, suffix = (power + 1, "") if 0 <= power <= 15 else (1, f"e{power:+03}")
    return f"{sign}{digits[:point]}.{digits[point:].rstrip('0') or 0}{suffix}"


def _round_to_decimal(
    bits: NDArray[np.uint64], away_from_zero: NDArray[np.bool_]
) -> tuple[NDArray[np.uint64], NDArray[np.int64]]:
    """Magnitudes as significand * 10^exponent."""
    biased = ((bits >> 52) & 0x7FF).astype(np.int64)
    table = np.zeros((3, 0x7FF), np.int64)
    for exponent in np.flatnonzero(np.bincount(biased)).tolist():
        table[:, exponent] = _scale(exponent)
    scale = np.where(away_from_zero, table[2][biased], table[1][biased]).astype(np.uint64)
    mantissa = (bits & (2**52 - 1)) | ((biased > 0).astype(np.uint64) << 52)

    half = 2**32 - 1
    m_high, m_low, s_high, s_low = mantissa >> 32, mantissa & half, scale >> 32, scale & half
    low = m_low * s_low
    middle = m_high * s_low + m_low * s_high + (low >> 32)
    whole = ((m_high * s_high) << (64 - _SCALE_BITS)) + (middle >> (_SCALE_BITS - 32))
    inexact = ((middle & (2 ** (_SCALE_BITS - 32) - 1)) | (low & half)) != 0
    return whole + (inexact & away_from_zero), -table[0][biased]


def _all_digits(numbers: NDArray[np.uint64]) -> NDArray[np.uint8]:
    """Eighteen digits each, with leading zeros. A number is a column: NumPy is quick on rows."""
    digits = np.empty((2, _DIGITS // 2, len(numbers)), np.uint8)
    high = numbers // 10**9
    halves = np.array([high, numbers - high * 10**9], np.uint32)
    for place in reversed(range(_DIGITS // 2)):
        rest = halves // 10
        digits[:, place] = halves - rest * 10
        halves = rest
    return digits.reshape(_DIGITS, len(numbers))


def _spell(
    negative: NDArray[np.bool_], significand: NDArray[np.uint64], exponent: NDArray[np.int64]
) -> Text:
    """The notation of Python's floats: 12.5, 0.0125, 1.25e-07."""
    length = np.searchsorted(_POWERS_OF_TEN, significand, side="right")
    digits = _all_digits(significand * _POWERS_OF_TEN[_DIGITS - length])
    power = np.where(significand == 0, 0, exponent + length - 1).astype(np.int16)
    scientific = (power < -4) | (power > 15)
    below_one = (power < 0) & ~scientific
    point = np.where(scientific, 1, np.where(below_one, 0, power + 1)).astype(np.uint8)

    last_shown = np.maximum(((digits != 0) * _PLACES[:-1]).max(axis=0), point)
    digits = (digits + _ZERO) * (last_shown >= _PLACES[:-1])

    text = np.zeros((_WIDTH, len(power)), np.uint8)
    text[0] = negative * _byte("-")
    text[1:6] = _LEAD * (below_one & (power <= _LEAD_UP_TO))
    before_point = digits * (point > _PLACES[:-1])
    text[6:25] = (~below_one & (point == _PLACES)) * _byte(".")
    text[6:24] += before_point
    text[7:25] += digits - before_point
    if scientific.any():
        size = np.abs(power)
        text[25] = _byte("e")
        text[26] = np.where(power < 0, _byte("-"), _byte("+"))
        text[27:] = (
            (size // 100 + _ZERO) * (size >= 100),
            size // 10 % 10 + _ZERO,
            size % 10 + _ZERO,
        )
        text[25:] *= scientific
    return text[text.any(axis=1)].T


def _byte(character: str) -> np.uint8:
    return np.uint8(ord(character))
