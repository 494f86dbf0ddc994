"""Boxes that go to the kernels, and what comes back for them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Floats, Reason

Rows = NDArray[np.intp] | NDArray[np.bool_] | slice


@dataclass
class Table:
    """Arrays, or other tables, with one row a box."""

    def _arrays(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)]

    def __len__(self) -> int:
        return len(self._arrays()[0])

    def __getitem__(self, rows: Rows) -> Self:
        return type(self)(*(array[rows] for array in self._arrays()))

    def __setitem__(self, rows: Rows, other: Self) -> None:
        for mine, theirs in zip(self._arrays(), other._arrays(), strict=True):
            mine[rows] = theirs

    @classmethod
    def joined(cls, tables: Sequence[Self]) -> Self:
        parts = zip(*(table._arrays() for table in tables), strict=True)
        return cls(
            *(p[0].joined(p) if isinstance(p[0], Table) else np.concatenate(p) for p in parts)
        )

    def resized(self, rows: int) -> Self:
        """A table like this one, not yet filled."""
        return type(self)(*(np.empty((rows, *a.shape[1:]), a.dtype) for a in self._arrays()))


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
    """Bounds, which are all NaN where `reason` is set, and estimates of what limits them.

    An inequality's bounds enclose its excess, for `always` the greatest excess along each orbit.
    A lower one may stand alone: the inequality is then false somewhere and undefined elsewhere.
    """

    lo: Floats  # By `Problem.columns`.
    hi: Floats
    excess_lo: Floats  # By the links of `claims`, then of `always`.
    excess_hi: Floats
    reason: NDArray[np.uint8]
    reason_time: Floats
    from_section: NDArray[np.int8]
    steps: Floats
    influence: Floats  # Of each input's width, on what is undecided or on the set.
    own_error: Floats  # The kernel's part of each excess's radius.
    noise_share: Floats  # The kernel's part of the last set's radius.
    error_share: Floats  # The part of that radius that is not the polynomial's.

    @property
    def failed(self) -> NDArray[np.bool_]:
        failed: NDArray[np.bool_] = self.reason != Reason.NONE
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
        )
