"""A result, rounded outward to doubles and to decimals."""

import math
import sys
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from flint import arb

from flowcert_check.arithmetic.interval import ZERO, Interval
from flowcert_check.outcome import Outcome
from flowcert_core.job.problem import Problem
from flowcert_core.verdicts import Checked as Checked
from flowcert_core.verdicts import Verdict

_LARGEST = arb(sys.float_info.max)
_SMALLEST_WRITTEN = arb((1, -8000))  # An exponent can have more digits than memory holds.


def fits_doubles(bound: Interval) -> bool:
    return bound.lo >= _LARGEST.neg(exact=True) and bound.hi <= _LARGEST


def _double(value: arb, towards: float) -> float:
    nearest = float(value)
    while arb(nearest) < value if towards > 0 else arb(nearest) > value:
        nearest = math.nextafter(nearest, towards)
    return nearest + 0.0


def _decimal(value: arb, upward: bool, digits: int) -> str:
    tiny = _SMALLEST_WRITTEN if value > ZERO else _SMALLEST_WRITTEN.neg(exact=True)
    if not value.is_zero() and value.abs_upper() < _SMALLEST_WRITTEN:
        value = tiny if (value > ZERO) == upward else ZERO
    ratio = value.fmpq()
    context = Context(prec=digits, rounding=ROUND_CEILING if upward else ROUND_FLOOR)
    return str(context.divide(Decimal(int(ratio.p)), Decimal(int(ratio.q)))).lower()


def rounded(problem: Problem, outcome: Outcome, bits: int) -> Checked:
    lo, hi, digits = [], [], []
    count = 3 + bits * 3 // 10
    for column in problem.end_columns:
        if bound := outcome.bounds.get(column):
            lo.append(_double(bound.lo, -math.inf))
            hi.append(_double(bound.hi, math.inf))
            digits.append((_decimal(bound.lo, False, count), _decimal(bound.hi, True, count)))
        else:
            lo.append(math.nan)
            hi.append(math.nan)
            digits.append(("nan", "nan"))
    for column in problem.columns[len(lo) :]:
        entry = outcome.entries.get(column)
        no_bound = math.inf if outcome.bounds and column in outcome.entries else math.nan
        lo.append(_double(entry.lo, -math.inf) if entry else no_bound)
        hi.append(_double(entry.hi, math.inf) if entry else -no_bound)
    time = outcome.time if outcome.verdict is Verdict.FAILED else 0.0
    course = outcome.course
    return Checked(outcome.verdict, outcome.reason, time, lo, hi, digits, bits, course=course)
