"""Boxes that go to the kernels, and what comes back for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.courses import Courses, narrowed_courses
from flowcert_core.certificate.results import Floats, Reason

Rows = NDArray[np.intp] | NDArray[np.bool_] | slice


@dataclass
class Table:
    """Arrays, or other tables, with one row a box."""

    def _arrays(self) -> list[Any]:
        return list(vars(self).values())

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: Rows) -> Self:
        if isinstance(rows, slice):
            return type(self)(*[array[rows] for array in self._arrays()])
        return self.take(np.flatnonzero(rows) if rows.dtype == bool else rows, 0)

    def split(self, flags: NDArray[np.bool_]) -> tuple[Self | None, Self | None]:
        """The rows with a flag, and the others. None has no rows, and this table may be one."""
        if (count := np.count_nonzero(flags)) in (0, len(flags)):
            return (self, None) if count else (None, self)
        return self[flags], self[~flags]

    def take(self, rows: NDArray[Any], axis: int) -> Self:
        """As NumPy's, which is several times as fast as indexing."""
        return type(self)(*[array.take(rows, axis) for array in self._arrays()])

    def __setitem__(self, rows: Rows, other: Self) -> None:
        for mine, theirs in zip(self._arrays(), other._arrays(), strict=True):
            mine[rows] = theirs

    @classmethod
    def joined(cls, tables: Sequence[Self]) -> Self:
        if len(filled := [table for table in tables if len(table)]) <= 1:
            return (filled or tables)[0]
        parts = zip(*(table._arrays() for table in tables), strict=True)
        return cls(
            *(p[0].joined(p) if isinstance(p[0], Table) else np.concatenate(p) for p in parts)
        )


@dataclass
class Boxes(Table):
    lo: Floats
    hi: Floats
    from_section: NDArray[np.int8]  # 1, 0, or -1 for "0 if the box is clear of the section".

    def rows(self) -> Floats:
        """As the kernels read them."""
        rows = np.empty((len(self), 2 * self.lo.shape[1] + 1))
        rows[:, 0:-1:2], rows[:, 1:-1:2], rows[:, -1] = self.lo, self.hi, self.from_section
        return rows


@dataclass
class Enclosures(Table):
    """Bounds, which are NaN where `reason` is set, but for the entries before the failure.

    An inequality's bounds enclose its excess, for `always` the greatest excess along each orbit.
    A lower one may stand alone: the inequality is then false somewhere and undefined elsewhere.
    For `eventually` it is the least excess. Of a compound condition's, only the signs are bounds.
    """

    lo: Floats  # By `Problem.columns`.
    hi: Floats
    excess_lo: Floats  # By `Problem.conditions`.
    excess_hi: Floats
    reason: NDArray[np.uint8]
    clock: Floats  # How far the orbits were followed.
    time: Floats  # The same moment as a value of t, roughly.
    from_section: NDArray[np.int8]
    course: Courses  # Any, where `reason` is set.

    @property
    def failed(self) -> NDArray[np.bool_]:
        failed: NDArray[np.bool_] = self.reason != 0
        return failed

    def narrowed(self, other: "Enclosures") -> "Enclosures":
        """These, cut down by other bounds that hold for the same boxes."""
        return replace(
            self,
            lo=np.fmax(self.lo, other.lo),
            hi=np.fmin(self.hi, other.hi),
            excess_lo=np.fmax(self.excess_lo, other.excess_lo),
            excess_hi=np.fmin(self.excess_hi, other.excess_hi),
            reason=np.where(other.failed, self.reason, np.uint8(Reason.NONE)),
            clock=np.maximum(self.clock, other.clock),
            time=np.where(self.clock < other.clock, other.time, self.time),
            course=narrowed_courses(self.course, other.course),
        )


@dataclass
class Reach(Table):
    """Inner bounds: some orbit's value is at most `low`, and some orbit's at least `high`.

    They are by *quantity*: the columns, and then the links. Where nothing is shown they are NaN.
    Those of an entry may come from orbits past their section, so they only steer.
    """

    low: Floats
    high: Floats


@dataclass
class Estimates(Table):
    """What limits a box's bounds. None of this is a bound itself."""

    steps: Floats
    sway: Floats  # Of each input's width, on what is undecided or on the set.
    bend: Floats  # Each input's part in what the polynomial leaves out.
    # The parts of the last set's radius that are due to rounding, to that and the steps'
    # truncation, and to anything but the polynomial.
    rounding_share: Floats
    noise_share: Floats
    error_share: Floats
    decay: Floats  # The bits by which the states' terms fall from one degree to the next.
    # The first two for each quantity's radius, and the size of the numbers that it is made of.
    rounding: Floats
    noise: Floats
    size: Floats
