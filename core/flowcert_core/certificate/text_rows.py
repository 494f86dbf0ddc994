"""Lines of text for many boxes at once, as matrices of bytes."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.decimals import Text, outward_text, squeeze
from flowcert_core.certificate.results import Results, Verdict
from flowcert_core.certificate.rows import batches
from flowcert_core.verdicts import Course

_BOUNDS_AT_ONCE = 16384  # Keeps the matrices in the processor's cache.


def small_batches(results: Results) -> Iterator[Results]:
    return batches(results, max(1, _BOUNDS_AT_ONCE // results.lo.shape[1]))


def choice(words: Sequence[str], codes: NDArray[Any]) -> Text:
    return _table(tuple(words)).take(codes, axis=0)


@lru_cache(maxsize=64)
def _table(words: tuple[str, ...]) -> Text:
    return np.array([word.encode() for word in words]).view(np.uint8).reshape(len(words), -1)


def slack_text(results: Results, lead: str, absent: str) -> Text:
    """A slack has few bits, so many rows have the same."""
    values, codes = np.unique(results.slack, return_inverse=True)
    words = [absent if math.isnan(value) else f"{lead}{value!r}" for value in values.tolist()]
    return choice(words, codes)


def course_text(results: Results, words: Callable[[Course], str], failed: str) -> Text:
    """Few rows differ."""
    courses, codes = np.unique(results.course, axis=0, return_inverse=True)
    codes = np.where(results.verdict == Verdict.FAILED, len(courses), codes.ravel())
    return choice([*(words(Course(*course)) for course in courses.tolist()), failed], codes)


def bounds_text(results: Results, gaps: Sequence[str], between: str) -> tuple[Text, Text]:
    """Each row's bounds, with gaps[i] before the i-th and `between` inside it; and a mask.

    The mask is 0 for a failed box, whose bounds here are mere zeros.
    """
    rows, columns = len(results.index), len(gaps)
    bounded = (results.verdict != Verdict.FAILED)[:, None]
    cells = [
        _table(tuple(gaps))[None].repeat(rows, 0),
        outward_text(np.where(bounded, results.lo[:, :columns], 0), upward=False),
        _table((between,) * columns)[None].repeat(rows, 0),
        outward_text(np.where(bounded, results.hi[:, :columns], 0), upward=True),
    ]
    return _side_by_side(cells).reshape(rows, -1), bounded.astype(np.uint8)


def entries_text(results: Results, gaps: Sequence[str], form: str, null: str) -> Text:
    """The last bounds of each row, one for each gap, as `form` with {} for each end, or `null`."""
    lo, hi = results.lo[:, -len(gaps) :], results.hi[:, -len(gaps) :]
    bounded = np.isfinite(lo) & np.isfinite(hi)
    codes, (before, between, after) = bounded.astype(np.uint8), form.split("{}")
    cells = [
        _table(tuple(gaps))[None].repeat(len(lo), 0),
        choice([null, before], codes),
        outward_text(np.where(bounded, lo, 0), upward=False) * codes[..., None],
        choice(["", between], codes),
        outward_text(np.where(bounded, hi, 0), upward=True) * codes[..., None],
        choice(["", after], codes),
    ]
    return _side_by_side(cells).reshape(len(lo), -1)


def lines(rows: int, *cells: Text | str) -> bytes:
    """Joins the cells of each row. A string is the same in every row."""
    matrices = [_table((c,)).repeat(rows, 0) if isinstance(c, str) else c for c in cells]
    return squeeze(_side_by_side(matrices))


def _side_by_side(cells: Sequence[Text]) -> Text:
    # Left to itself, NumPy would follow the cells' order in memory, and reorder all of it later.
    shape = *cells[0].shape[:-1], sum(cell.shape[-1] for cell in cells)
    return np.concatenate(cells, axis=-1, out=np.empty(shape, np.uint8))
