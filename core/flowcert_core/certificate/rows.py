"""Choosing and joining rows of results, and the names of their codes."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Engine, Limit, Reason, Results, Verdict

_BY_INDEX = ("counterexamples", "digits")
_BY_ROW = tuple(f.name for f in fields(Results) if f.name not in (*_BY_INDEX, "audited"))


def _names(codes: type[IntEnum]) -> tuple[str, ...]:
    return tuple(codes(code).name.lower() for code in range(len(codes)))


# Files hold these names, never the numbers, so a name must not change.
VERDICTS = _names(Verdict)
ENGINES = _names(Engine)
CAUSES = _names(Reason)
LIMITS = _names(Limit)


def take(results: Results, rows: slice | NDArray[Any]) -> Results:
    part = Results(**{name: getattr(results, name)[rows] for name in _BY_ROW})
    for name in _BY_INDEX:
        if entries := getattr(results, name):
            setattr(part, name, {i: entries[i] for i in part.index.tolist() if i in entries})
    return part


def join(parts: Sequence[Results], columns: int) -> Results:
    if len(parts) == 1:
        return parts[0]
    parts = [Results.blank(np.empty(0, np.int64), columns), *parts]
    arrays: dict[str, Any] = {n: np.concatenate([getattr(p, n) for p in parts]) for n in _BY_ROW}
    whole = Results(**arrays)
    for part in parts:
        whole.counterexamples |= part.counterexamples
        whole.digits |= part.digits
    return whole


def placed(parts: Sequence[Results], first: int, count: int, columns: int) -> Results:
    """Joins parts in any order, whose indices are those from `first` on. A gap has the index -1."""
    parts = [part for part in parts if len(part.index)]
    if len(parts) == 1 and (np.diff(parts[0].index) == 1).all():
        return parts[0]
    whole = Results.blank(np.full(count, -1, np.int64), 0)
    whole.lo, whole.hi = np.empty((2, count, columns))
    for part in parts:
        rows = part.index - first
        for name in _BY_ROW:
            _row_items(getattr(whole, name))[rows] = _row_items(getattr(part, name))
        whole.counterexamples |= part.counterexamples
        whole.digits |= part.digits
    gaps = np.flatnonzero(whole.index < 0)
    whole.lo[gaps] = whole.hi[gaps] = np.nan
    return whole


def _row_items(array: NDArray[Any]) -> NDArray[Any]:
    """Each row as one item, which NumPy moves several times as fast."""
    if array.ndim == 1:
        return array
    return np.ascontiguousarray(array).view(f"V{array.shape[1] * array.itemsize}")[:, 0]


def batches(results: Results, size: int) -> Iterator[Results]:
    for start in range(0, len(results.index), size):
        yield take(results, slice(start, start + size))


def kept(results: Results, keep: str) -> Results:
    """The rows that `options.keep` asks for."""
    if keep == "all":
        return results
    return take(results, results.verdict > Verdict.PROVED if keep == "unproved" else slice(0))


def first_columns(results: Results, count: int) -> Results:
    return replace(results, lo=results.lo[:, :count], hi=results.hi[:, :count])


def unsettled(results: Results) -> NDArray[np.bool_]:
    """The rows that carry a reason."""
    return results.verdict >= Verdict.UNDECIDED


def code_of(name: object, names: Sequence[object], kind: str) -> int:
    if name not in names:
        raise ValueError(f"unknown {kind} {str(name)[:60]!r}")
    return names.index(name)
