"""Numbers as text, read and written without rounding."""

import math
import re
import sys
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Rational, Real

from flowcert_core.errors import InvalidJob
from flowcert_core.limits import MAX_NUMBER_LENGTH, MIN_DECIMAL_EXPONENT
from flowcert_core.messages import quote

LARGEST = Fraction(sys.float_info.max)

_DECIMAL = re.compile(r"([+-]?)(?=\.?[0-9])([0-9]*)(?:\.([0-9]*))?(?:[eE]([+-]?[0-9]+))?")
_HEXADECIMAL = re.compile(
    r"([+-]?)0x(?=\.?[0-9a-f])([0-9a-f]*)(?:\.([0-9a-f]*))?(?:p([+-]?[0-9]+))?", re.I | re.A
)
_SHORT_DECIMAL_DIGITS = 17
_MOST_HALVED = 2**24  # An odd number over 2^k has the digits of a multiple of 5^k, and 5^25 has 18.


def _out_of_range(text: str) -> InvalidJob:
    return InvalidJob(f"the number {quote(text)} is outside the range of doubles")


def _check_length(text: str) -> None:
    if len(text) > MAX_NUMBER_LENGTH:
        raise InvalidJob(f"the number {quote(text)} is longer than {MAX_NUMBER_LENGTH} characters")


def split_decimal(text: str) -> tuple[int, int] | None:
    """(m, e) with text = m * 10^e and no zero at the end of m; None if it is no decimal."""
    match = _DECIMAL.fullmatch(text)
    if not match:
        return None
    _check_length(text)
    sign, whole, fraction, power = match.groups("")
    digits = (whole + fraction).lstrip("0")
    if not digits:
        return 0, 0
    kept = digits.rstrip("0")
    exponent = int(power or 0) - len(fraction) + len(digits) - len(kept)
    leading = exponent + len(kept) - 1
    if not MIN_DECIMAL_EXPONENT <= leading <= 308:
        raise _out_of_range(text)
    if leading == 308 and int(kept) * Fraction(10) ** exponent > LARGEST:
        raise _out_of_range(text)
    return int(sign + kept), exponent


def decimal_value(mantissa: int, exponent: int) -> Fraction:
    if exponent < 0:
        return Fraction(mantissa, 10**-exponent)
    return Fraction(mantissa * 10**exponent)


def read_hexadecimal(text: str) -> Fraction | None:
    match = _HEXADECIMAL.fullmatch(text)
    if not match:
        return None
    _check_length(text)
    sign, whole, fraction, power = match.groups("")
    mantissa = int(sign + whole + fraction, 16)
    if not mantissa:
        return Fraction(0)
    exponent = int(power or 0) - 4 * len(fraction)
    if not MIN_DECIMAL_EXPONENT * math.log2(10) <= exponent + mantissa.bit_length() <= 1024:
        raise _out_of_range(text)
    value = mantissa * Fraction(2) ** exponent
    if abs(value) > LARGEST:
        raise _out_of_range(text)
    return value


def read_literal(text: str) -> Fraction | None:
    """The value of a decimal or a hexadecimal float; None for any other text."""
    parts = split_decimal(text)
    return decimal_value(*parts) if parts else read_hexadecimal(text)


def decimal_text(mantissa: int, exponent: int) -> str:
    """The one spelling of m * 10^e, for the pair that `split_decimal` gives."""
    sign, digits = "-" * (mantissa < 0), str(abs(mantissa))
    point = len(digits) + exponent
    if exponent >= 0 and point <= 21:
        return sign + digits + "0" * exponent
    if exponent < 0 < point:
        return f"{sign}{digits[:point]}.{digits[point:]}"
    if -6 < point <= 0:
        return f"{sign}0.{'0' * -point}{digits}"
    return f"{sign}{digits[0]}{'.' * (len(digits) > 1)}{digits[1:]}e{point - 1}"


def double_text(value: float) -> str:
    """A double as a decimal if a short one equals it, and else as a hexadecimal float."""
    if not math.isfinite(value):
        raise InvalidJob(f"{quote(value)} is not a finite number")
    numerator, denominator = value.as_integer_ratio()
    if denominator > _MOST_HALVED:
        return value.hex()
    if denominator == 1 and abs(numerator) < 10**_SHORT_DECIMAL_DIGITS:
        return str(numerator)
    short = f"{value:.{_SHORT_DECIMAL_DIGITS}g}"
    if Decimal(short) == Decimal.from_float(value) and (parts := split_decimal(short)):
        return decimal_text(*parts)
    return value.hex()


def _spelling(text: str) -> str:
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if parts := split_decimal(text):
        spelt = decimal_text(*parts)
        return spelt if len(spelt) <= MAX_NUMBER_LENGTH else text
    value = read_hexadecimal(text)
    return double_text(float(value)) if value is not None and float(value) == value else text


def _ratio_text(numerator: int, denominator: int) -> str:
    if denominator == 1 and abs(numerator) < 10**_SHORT_DECIMAL_DIGITS:
        return str(numerator)
    if max(abs(numerator), denominator) <= LARGEST:
        return _spelling(str(numerator)) + (f"/{denominator}" if denominator > 1 else "")
    if abs(numerator) > LARGEST * denominator:
        raise InvalidJob("a number is outside the range of doubles")
    if denominator.bit_count() == 1 and numerator.bit_length() < 4 * MAX_NUMBER_LENGTH:
        return _spelling(f"{numerator:#x}p-{denominator.bit_length() - 1}")
    raise InvalidJob("a fraction has terms outside the range of doubles")


def fraction_text(value: Fraction) -> str:
    """A decimal if one equals the value, and else a ratio."""
    places = value.denominator.bit_length()
    if places < 4 * -MIN_DECIMAL_EXPONENT and (scaled := value * 10**places).denominator == 1:
        digits = str(Decimal(scaled.numerator))
        kept = digits.rstrip("0") or "0"
        if len(kept) < MAX_NUMBER_LENGTH - 10:
            return _spelling(f"{kept}e{len(digits) - len(kept) - places}")
    return _ratio_text(value.numerator, value.denominator)


def canonical_text(value: object) -> str:
    """A number or an expression as a certificate stores it, with the same exact value."""
    if isinstance(value, str):
        return _spelling(value)
    if isinstance(value, float):
        return double_text(float(value))
    if isinstance(value, Decimal):
        return _spelling(str(value))
    if isinstance(value, Integral) and not isinstance(value, bool):
        return _ratio_text(int(value), 1)
    if isinstance(value, Rational) and not isinstance(value, bool):
        return _ratio_text(int(value.numerator), int(value.denominator))
    if isinstance(value, Real) and not isinstance(value, bool):
        # The floats of NumPy, mpmath and SymPy may hold more than a double does.
        if math.isfinite(value) and hasattr(value, "as_integer_ratio"):
            if float(value) != value:
                return _ratio_text(*value.as_integer_ratio())
        elif math.isfinite(value) and value - float(value):
            raise InvalidJob(f"{quote(value)} is no double; give it as text or as a Fraction")
        return double_text(float(value))
    raise InvalidJob(f"expected a number or an expression, not {describe(value)}")


def describe(value: object) -> str:
    """What was found in the wrong place, in JSON's terms."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, str | float | Decimal):
        return quote(value)
    if isinstance(value, int):
        return quote(value) if value.bit_length() < 200 else "a number"
    if isinstance(value, list | tuple):
        return f"a list of {len(value)}"
    return "an object" if isinstance(value, dict) else f"a value of type {type(value).__name__}"
