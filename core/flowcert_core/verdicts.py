"""Verdicts, their reasons, and the answer of the Arb checker.

They pass between processes. Arb's side loads no NumPy, and the other no FLINT, so this needs
neither.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple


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


class Course(NamedTuple):
    """What holds for every orbit of a set, beside its bounds. By default, of a smooth system."""

    may_branch: int = 0  # 1 unless each solution is shown to be unique.
    modes: int = 0  # A bit for each mode in which an orbit may end.
    least_jumps: int = 0
    most_jumps: int = 0

    def __or__(self, other: "Course") -> "Course":
        least, most = min(self[2], other[2]), max(self[3], other[3])
        return Course(self.may_branch | other.may_branch, self.modes | other.modes, least, most)

    def __and__(self, other: "Course") -> "Course":
        least, most = max(self[2], other[2]), min(self[3], other[3])
        return Course(self.may_branch & other.may_branch, self.modes & other.modes, least, most)


SMOOTH_COURSE, ANY_COURSE = Course(), Course(1, 2**32 - 1, 0, 2**32 - 1)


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
    course: Course = SMOOTH_COURSE  # It says nothing of a failed box.
