"""Verdicts, their reasons, and the answer of the Arb checker.

They pass between processes. Arb's side loads no NumPy, and the other no FLINT, so this needs
neither.
"""

from dataclasses import dataclass
from enum import IntEnum


class Verdict(IntEnum):
    ENCLOSED = 0
    PROVED = 1
    REFUTED = 2
    UNDECIDED = 3
    FAILED = 4


class Reason(IntEnum):
    """Why a box failed or stayed undecided. The kernels use the same numbers."""

    NONE = 0
    INITIAL_UNDEFINED = 1
    SINGULAR = 2  # The field is not smooth on the set, or nearly so: a collision, a pole.
    BLOW_UP = 3
    TOO_WIDE = 4
    STEP_BUDGET = 5
    OUTPUT_UNDEFINED = 6
    TANGENCY = 7
    NO_CROSSING = 8
    START_AMBIGUOUS = 9  # Neither value of `until.from_section` could be shown.
    SECTION_UNDEFINED = 10
    RANGE_UNDEFINED = 11
    DERIVATIVE_UNDEFINED = 12
    PATH_UNDEFINED = 13  # An output is, at one of `times` or in a slice.
    ZENO = 14
    JUMP_UNDEFINED = 15  # A guard or a reset is.


@dataclass(frozen=True)
class Checked:
    """`lo` and `hi` are as a row of `Results`. `digits` follows `Problem.end_columns`."""

    verdict: Verdict
    reason: Reason
    reason_time: float  # Roughly the t of a failure; not a bound.
    lo: list[float]
    hi: list[float]
    digits: list[tuple[str, str]]
    bits: int
    steps: float = 0.0  # Of the budget, over all attempts.
