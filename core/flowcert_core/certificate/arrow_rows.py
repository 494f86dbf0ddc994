"""Results as Arrow columns, and back.

Arrays are built from their buffers: `pyarrow.array` would import pandas, if it is installed.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from flowcert_core.certificate.courses import LEAST_JUMPS, MAY_BRANCH, MODES, CourseKeys
from flowcert_core.certificate.entries import require_finite, with_nulls
from flowcert_core.certificate.json_format import digits_json, read_digits
from flowcert_core.certificate.layout import Layout
from flowcert_core.certificate.reasons import explanations
from flowcert_core.certificate.results import Results, Verdict
from flowcert_core.certificate.rows import CAUSES, ENGINES, LIMITS, VERDICTS, code_of, unsettled
from flowcert_core.repeated_names import parse_json
from flowcert_core.verdicts import ANY_COURSE

WORD_COLUMNS = ["verdict", "by", "reason", "cause", "limit", "digits"]
_WORDS = pa.dictionary(pa.int32(), pa.string())
_LIST = pa.list_(pa.float64())
_SIDES = ("lo", "hi")
_STRIP = 2**15

Mask = NDArray[np.bool_]


@lru_cache(maxsize=16)
def schema(layout: Layout) -> pa.Schema:
    end_names = layout.names[: layout.ends]
    return pa.schema(
        [
            ("index", pa.int64()),
            ("verdict", _WORDS),
            ("by", _WORDS),
            *((f"{name}.{side}", pa.float64()) for name in end_names for side in _SIDES),
            *((f"{g}.{name}.{side}", _LIST) for g, name in layout.series for side in _SIDES),
            ("pieces", pa.int64()),
            *[("slack", pa.float64())] * layout.has_slack,
            ("from_section", pa.bool_()),
            *(
                (name, pa.int64() if name.startswith("jumps.") else pa.bool_())
                for name in layout.course_keys.columns
            ),
            ("reason", _WORDS),
            ("cause", _WORDS),
            ("cause_time", pa.float64()),
            ("limit", _WORDS),
            *((name, pa.float64()) for name in _piece_columns(layout)),
            ("digits", _WORDS),
        ]
    )


def to_table(layout: Layout, results: Results) -> pa.Table:
    rows = len(results.index)
    bounded = results.verdict != Verdict.FAILED
    pieces = np.full((2 * len(layout.inputs), rows if results.counterexamples else 0), np.nan)
    no_numbers, no_words = pa.nulls(rows, pa.float64()), _texts({}, rows)
    with_bounds = None if bounded.all() else bounded
    digits = {}
    if results.counterexamples or results.digits:
        for row, index in enumerate(results.index.tolist()):
            if index in results.counterexamples:
                pieces[:, row] = np.ravel(results.counterexamples[index])
            if index in results.digits and bounded[row]:
                digits[row] = digits_json(layout, results.digits[index])
    sides = [_by_column(side[:, : layout.ends]) for side in (results.lo, results.hi)]
    arrays = [
        _numbers(results.index),
        _words(results.verdict, VERDICTS),
        _words(results.by, ENGINES),
        *(_numbers(side[column], with_bounds) for column in range(layout.ends) for side in sides),
        *(
            _lists(side[:, run] + 0.0)
            for run in layout.series.values()
            for side in (results.lo, results.hi)
        ),
        _numbers(results.pieces),
        *([_numbers(results.slack, ~np.isnan(results.slack))] if layout.has_slack else []),
        _flags(results.from_section > 0, results.from_section >= 0),
        *(
            (_flags if cells.dtype == bool else _numbers)(cells, bounded)
            for cells in (layout.course_keys.cells(results.course) if layout.course_keys else ())
        ),
        *(
            _troubles(results, layout.advice)
            if unsettled(results).any()
            else (no_words, no_words, no_numbers, no_words)
        ),
        *(_numbers(end + 0.0, ~np.isnan(end)) if len(end) else no_numbers for end in pieces),
        _texts(digits, rows) if digits else no_words,
    ]
    return pa.Table.from_arrays(arrays, schema=schema(layout))


def _by_column(bounds: NDArray[np.float64]) -> NDArray[np.float64]:
    """The transpose, with no -0. It is made in strips that stay in the cache."""
    columns, size = np.empty(bounds.shape[::-1]), max(_STRIP // max(bounds.shape[1], 1), 64)
    for first in range(0, len(bounds), size):
        np.add(bounds[first : first + size].T, 0.0, out=columns[:, first : first + size])
    return columns


def _troubles(results: Results, advice: str) -> tuple[pa.Array, ...]:
    """The columns from `reason` to `limit`."""
    explained = unsettled(results)
    caused = explained & (results.reason > 0)
    return (
        _texts({row: why.reason for row, why in explanations(results, advice)}, len(explained)),
        _words(results.reason, CAUSES, caused),
        _numbers(results.reason_time + 0.0, caused & np.isfinite(results.reason_time)),
        _words(results.limit, LIMITS, explained & (results.limit > 0)),
    )


def from_batch(layout: Layout, batch: pa.RecordBatch) -> Results:
    """The columns in WORD_COLUMNS must be dictionaries. Columns of other names are passed over."""
    results = Results.blank(_integers(batch, "index"), len(layout.columns))
    results.verdict = _codes(batch, "verdict", VERDICTS)
    results.by = _codes(batch, "by", ENGINES)
    results.reason = _codes(batch, "cause", CAUSES)
    results.limit = _codes(batch, "limit", LIMITS)
    results.reason_time = _floats(batch, "cause_time")
    results.pieces = _integers(batch, "pieces")
    if layout.has_slack:
        results.slack = _floats(batch, "slack")
    for column, name in enumerate(layout.names[: layout.ends]):
        results.lo[:, column] = _floats(batch, f"{name}.lo")
        results.hi[:, column] = _floats(batch, f"{name}.hi")
    failed = results.verdict == Verdict.FAILED
    if not (np.isnan(results.lo[failed]).all() and np.isnan(results.hi[failed]).all()):
        raise ValueError("a failed box has bounds")
    for (group, name), run in layout.series.items():
        lo, hi = results.lo[:, run], results.hi[:, run]
        (lo[:], has_lo), (hi[:], has_hi) = (
            _rectangle(batch, f"{group}.{name}.{side}", lo.shape[1]) for side in _SIDES
        )
        if (has_lo != has_hi).any():
            raise ValueError(f"an entry of {group}.{name} has only one end")
        require_finite(lo[has_lo], hi[has_hi])
        with_nulls(lo, hi, ~has_lo, failed[:, None])

    flags = _typed(batch, "from_section", pa.bool_())
    results.from_section = np.where(_valid(flags), _unpack(flags, 1), -1).astype(np.int8)
    if layout.course_keys:
        _read_courses(layout.course_keys, batch, results)
    if layout.inputs:
        ends = np.array([_floats(batch, name) for name in _piece_columns(layout)]).T
        for row in np.flatnonzero(~np.isnan(ends).all(axis=1)).tolist():
            piece = [(lo, hi) for lo, hi in ends[row].reshape(-1, 2).tolist()]
            results.counterexamples[int(results.index[row])] = piece
    digits = batch["digits"]
    for row in np.flatnonzero(_valid(digits)).tolist():
        tree = parse_json(digits[row].as_py())
        results.digits[int(results.index[row])] = read_digits(layout, tree)
    return results


def _read_courses(keys: CourseKeys, batch: pa.RecordBatch, results: Results) -> None:
    course, enclosed = results.course, results.verdict != Verdict.FAILED

    def cells(name: str, kind: pa.DataType) -> NDArray[Any]:
        array = _typed(batch, name, kind)
        if (_valid(array) != enclosed).any():
            raise ValueError(f"the column {name} must be empty for the failed boxes and no others")
        values: NDArray[Any] = _unpack(array, 1) if kind == pa.bool_() else _data(array, np.int64)
        return np.compress(enclosed, values)

    # A data folder may hold parts from before that column, whose boxes were all unique.
    if keys.unique and "unique" in batch.schema.names:
        course[enclosed, MAY_BRANCH] = ~cells("unique", pa.bool_())
    for bit, name in enumerate(keys.modes):
        course[enclosed, MODES] |= cells(f"modes.{name}", pa.bool_()) * np.uint32(1 << bit)
    if keys.modes and not course[enclosed, MODES].all():
        raise ValueError("a box ends in no mode")
    if keys.jumps:
        least, most = (cells(f"jumps.{side}", pa.int64()) for side in _SIDES)
        if not ((least >= 0) & (least <= most) & (most <= ANY_COURSE.most_jumps)).all():
            raise ValueError("jumps.lo and jumps.hi are not a least and a most number of jumps")
        course[enclosed, LEAST_JUMPS:] = np.column_stack([least, most])


def _piece_columns(layout: Layout) -> list[str]:
    return [f"counterexample.{name}.{side}" for name in layout.inputs for side in _SIDES]


def _bits(mask: Mask) -> pa.Buffer:
    return pa.py_buffer(np.packbits(mask, bitorder="little"))


def _flags(values: Mask, valid: Mask) -> pa.Array:
    return pa.Array.from_buffers(pa.bool_(), len(values), [_bits(valid), _bits(values)])


def _numbers(values: NDArray[Any], valid: Mask | None = None) -> pa.Array:
    buffers = [None if valid is None else _bits(valid), pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def _lists(table: NDArray[np.float64]) -> pa.Array:
    """A list for each row, with null for what is not finite."""
    offsets = np.arange(len(table) + 1, dtype=np.int32) * np.int32(table.shape[1])
    values = table.ravel()
    return pa.ListArray.from_arrays(_numbers(offsets), _numbers(values, np.isfinite(values)))


def _rectangle(batch: pa.RecordBatch, name: str, length: int) -> tuple[NDArray[np.float64], Mask]:
    """The inverse: the values, and which of them are there."""
    array = batch[name]
    if array.type not in (_LIST, pa.large_list(pa.float64())):  # polars saves the second.
        raise ValueError(f"the column {name} holds {array.type}, not {_LIST}")
    offsets = _data(array.offsets, np.int32 if array.type == _LIST else np.int64)
    if array.null_count or (np.diff(offsets) != length).any():
        raise ValueError(f"a cell of the column {name} is not a list of {length:,}")
    values = array.values.slice(int(offsets[0]), len(array) * length)
    return _data(values, np.float64).reshape(-1, length), _valid(values).reshape(-1, length)


def _words(codes: NDArray[Any], words: Sequence[str], valid: Mask | None = None) -> pa.Array:
    encoded = [word.encode() for word in words]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    dictionary = pa.Array.from_buffers(pa.string(), len(words), buffers)
    return pa.DictionaryArray.from_arrays(_numbers(codes.astype(np.int32), valid), dictionary)


def _texts(by_row: Mapping[int, str], rows: int) -> pa.Array:
    words: dict[str, int] = {}
    codes = np.full(rows, -1, np.int32)
    codes[list(by_row)] = [words.setdefault(text, len(words)) for text in by_row.values()]
    return _words(np.maximum(codes, 0), list(words), codes >= 0)


def _unpack(array: pa.Array, buffer: int) -> Mask:
    bits = np.unpackbits(np.frombuffer(array.buffers()[buffer], np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].astype(np.bool_)


def _valid(array: pa.Array) -> Mask:
    if array.null_count in (0, len(array)):
        return np.full(len(array), not array.null_count)
    return _unpack(array, 0)


def _data(array: pa.Array, dtype: type[np.generic]) -> NDArray[Any]:
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


def _typed(batch: pa.RecordBatch, name: str, kind: pa.DataType) -> pa.Array:
    array = batch[name]
    if array.type != kind:
        raise ValueError(f"the column {name} holds {array.type}, not {kind}")
    return array


def _integers(batch: pa.RecordBatch, name: str) -> NDArray[np.int64]:
    array = _typed(batch, name, pa.int64())
    if array.null_count:
        raise ValueError(f"the column {name} has an empty cell")
    return _data(array, np.int64).copy()


def _floats(batch: pa.RecordBatch, name: str) -> NDArray[np.float64]:
    array = _typed(batch, name, pa.float64())
    return np.where(_valid(array), _data(array, np.float64), np.nan)


def _codes(batch: pa.RecordBatch, name: str, names: Sequence[str]) -> NDArray[np.uint8]:
    """An empty cell stands for "none"."""
    array = batch[name]
    codes, valid = np.zeros(len(array), np.uint8), _valid(array)
    if not valid.all():
        codes[:] = code_of("none", names, name)
    if valid.any():
        known = np.array([code_of(w, names, name) for w in array.dictionary.to_pylist()], np.uint8)
        codes[valid] = known[_data(_typed(batch, name, _WORDS).indices, np.int32)[valid]]
    return codes
