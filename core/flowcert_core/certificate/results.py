"""What is known about a run of boxes, column by column."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Self

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.courses import Courses, plain_courses
from flowcert_core.verdicts import Reason as Reason
from flowcert_core.verdicts import Verdict as Verdict

Floats = NDArray[np.float64]


class Engine(IntEnum):
    KERNEL = 0
    ARB = 1


class Limit(IntEnum):
    """What ended the work on a box that is still undecided or failed."""

    NONE = 0
    REFINE_DEPTH = 1
    REFINE_BUDGET = 2
    ARB_BUDGET = 3  # Borderline, but left out of the re-check.
    ARB_STEPS = 4
    WORK_BUDGET = 5


@dataclass
class Results:
    """One row a box. `lo` and `hi` follow `Problem.columns`.

    A failed box has NaN for all but its entries, which entries.py describes.
    """

    index: NDArray[np.int64]
    verdict: NDArray[np.uint8]
    by: NDArray[np.uint8]
    lo: Floats
    hi: Floats
    reason: NDArray[np.uint8]
    reason_time: Floats  # Roughly the t at which it happened; not a bound.
    limit: NDArray[np.uint8]
    pieces: NDArray[np.int64]  # 1 for a box that was not bisected.
    slack: Floats  # What was achieved; NaN unless `options.slack` asks, and some is shown.
    from_section: NDArray[np.int8]  # 1 or 0; -1 with no section, or where it is not known.
    course: Courses  # Zeros for a failed box.
    # The next two are keyed by box index. A counterexample is a (lo, hi) pair for each input.
    counterexamples: dict[int, list[tuple[float, float]]] = field(default_factory=dict)
    digits: dict[int, list[tuple[str, str]]] = field(default_factory=dict)
    audited: int = 0

    @classmethod
    def blank(cls, index: NDArray[np.int64], columns: int) -> Self:
        """Rows that claim nothing yet."""
        rows = len(index)
        return cls(
            index=index,
            verdict=np.full(rows, Verdict.FAILED, np.uint8),
            by=np.full(rows, Engine.KERNEL, np.uint8),
            lo=np.full((rows, columns), np.nan),
            hi=np.full((rows, columns), np.nan),
            reason=np.zeros(rows, np.uint8),
            reason_time=np.zeros(rows),
            limit=np.zeros(rows, np.uint8),
            pieces=np.ones(rows, np.int64),
            slack=np.full(rows, np.nan),
            from_section=np.full(rows, -1, np.int8),
            course=plain_courses(rows),
        )

    @classmethod
    def settled(
        cls,
        index: NDArray[np.int64],
        verdict: NDArray[np.uint8],
        lo: Floats,
        hi: Floats,
        from_section: NDArray[np.int8],
        course: Courses,
    ) -> Self:
        """Boxes that the kernel had in one piece."""
        rows = len(index)
        by, reason, limit = (np.zeros(rows, np.uint8) for _ in range(3))
        pieces, slack = np.empty(rows, np.int64), np.empty(rows)
        pieces[:], slack[:] = 1, np.nan
        time = np.zeros(rows)
        troubles = reason, time, limit
        return cls(index, verdict, by, lo, hi, *troubles, pieces, slack, from_section, course)
