"""A box's side, written as its user would write it."""

from decimal import Context, Decimal, Inexact
from fractions import Fraction

from flowcert_core.numbers.exact import Exact

_MOST_DIGITS = 40


def side_text(lo: Exact, hi: Exact) -> str | None:
    """None if an end has no short exact form."""
    first, last = _number_text(lo), _number_text(hi)
    if first is None or last is None:
        return None
    return first if lo == hi else f"[{first}, {last}]"


def _number_text(value: Exact) -> str | None:
    if not isinstance(value, Fraction):
        return None
    context = Context(prec=_MOST_DIGITS, traps=[Inexact])
    try:
        return str(context.divide(Decimal(value.numerator), Decimal(value.denominator))).lower()
    except Inexact:
        short = max(abs(value.numerator), value.denominator) < 10 ** (_MOST_DIGITS // 2)
        return str(value) if short else None
