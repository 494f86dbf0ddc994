"""Boxes from NumPy arrays, in memory or in .npy and .npz files."""

import math
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from numbers import Number
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from flowcert_core.boxes.files.cells import Ends, ends_of_cells
from flowcert_core.boxes.files.damage import reading
from flowcert_core.boxes.files.headings import Wanted, plan_columns
from flowcert_core.boxes.files.layout import Rows, build_table, check_size
from flowcert_core.boxes.files.notation import SAMPLED_ROWS, Notation, looks_like_value, trimmed
from flowcert_core.boxes.table import BLOCK_ROWS, BoxTable
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.interval_text import PLUS_MINUS
from flowcert_core.expressions.literals import canonical_text
from flowcert_core.limits import MAX_INPUTS
from flowcert_core.messages import at, quote
from flowcert_core.numbers.columns import MAX_DIGITS, BadCell, Column

_MAX_ROW_BYTES = 2**16
_MAX_BLOCK_BYTES = 2**23
_MAX_WHOLE_BYTES = 2**28  # Other files are read a block at a time.


@dataclass(frozen=True)
class _Series:
    heading: str
    rows: int | None  # None for one value that all boxes share.
    row_bytes: int
    read: Callable[[int, int], NDArray[Any]]  # The rows from start to stop: (n,) or (n, 2).


def ends_of(values: NDArray[Any], notation: Notation, numbers: Sequence[int]) -> Ends:
    """A float means that binary number, and text is read exactly."""
    if np.ma.is_masked(values):
        masked = np.ma.getmaskarray(values).reshape(len(values), -1).any(axis=1)
        raise BadCell(int(masked.argmax()), "the value is masked")
    values = np.asarray(values)
    lo = _binary_column(values if values.ndim == 1 else values[:, 0])
    hi = lo if values.ndim == 1 else _binary_column(values[:, 1])
    if lo is not None and hi is not None:
        return lo, hi
    if values.dtype.kind not in "fuSUTO":
        raise BadCell(0, f"expected real numbers or text, not {values.dtype}")
    cells = _objects(values)

    def end(value: object, row: int) -> str:
        if not isinstance(value, str | bytes):
            return canonical_text(value)
        if PLUS_MINUS.search(text := _text(value)):
            raise InvalidJob(f"{quote(text)} is an end, so it must be one number")
        return notation.number(text, numbers[row])

    def read(row: int) -> tuple[str, str]:
        if isinstance(cell := cells[row], str | bytes):
            return notation.ends(_text(cell), numbers[row])
        low, high = _pair(cell) or (cell, cell)
        return end(low, row), end(high, row)

    return ends_of_cells(len(cells), read)


def _binary_column(values: NDArray[Any]) -> Column | None:
    kind = values.dtype.kind
    if kind == "f" and values.dtype.itemsize <= 8:
        with np.errstate(invalid="ignore"):  # A signalling NaN, which is refused next.
            return Column.of_doubles(values.astype(np.float64))
    if kind == "i" or (kind == "u" and int(values.max()) < 10**MAX_DIGITS):
        digits = np.abs(values.astype(np.int64)) if kind == "i" else values
        return Column.of_decimals(values < 0, digits.astype(np.uint64), np.zeros(len(values), int))
    return None


def _objects(values: NDArray[Any]) -> list[Any]:
    if values.dtype.kind == "U":
        codes = np.ascontiguousarray(values, values.dtype.newbyteorder("=")).view(np.uint32)
        if codes.max(initial=0) > 0x10FFFF:
            raise InvalidJob("an array's text is not valid Unicode")
    return list(values.tolist())


def _text(cell: str | bytes) -> str:
    return cell if isinstance(cell, str) else cell.decode(errors="replace")


def _pair(cell: Any) -> Sequence[Any] | None:
    """The ends of a list of two, or of one of pandas' intervals."""
    if hasattr(cell, "left") and hasattr(cell, "right"):
        return cell.left, cell.right
    is_list = isinstance(cell, list | tuple) or (isinstance(cell, np.ndarray) and cell.ndim == 1)
    return tuple(cell) if is_list and len(cell) == 2 else None


def _is_number(cell: Any) -> bool:
    if isinstance(cell, str | bytes):
        return looks_like_value(trimmed(_text(cell)))
    if (pair := _pair(cell)) is not None:
        return any(map(_is_number, pair))
    # pandas fills the gaps in a column of words with NaN.
    return isinstance(cell, Number) and not isinstance(cell, bool) and cell == cell


def _has_numbers(values: NDArray[Any]) -> bool:
    kind = values.dtype.kind
    return kind in "fiuc" or (kind in "SUTO" and any(map(_is_number, _objects(values))))


def _table(series: list[_Series], wanted: Wanted, indexes: int = 0) -> BoxTable:
    """The first `indexes` series are a frame's index."""
    sized = [one for one in series if one.rows is not None]
    count = (sized[0].rows or 0) if sized else 1
    for one in sized:
        if one.rows != count:
            raise InvalidJob(
                f"{quote(one.heading)} has {one.rows} rows, "
                f"but {quote(sized[0].heading)} has {count}"
            )
    check_size(count, len(series))
    step = min(BLOCK_ROWS, _MAX_BLOCK_BYTES // max([1, *(one.row_bytes for one in series)]))
    if not count:
        raise InvalidJob("there are no boxes, so nothing would be proved")
    tops = (one.read(0, min(one.rows or 1, SAMPLED_ROWS, step)) for one in series)
    numeric = [position for position, top in enumerate(tops) if _has_numbers(top)]
    headings = dict(enumerate(one.heading for one in series))
    plan = plan_columns(headings, numeric, wanted, range(indexes))
    notation = Notation()

    def column(start: int, stop: int, position: int) -> Ends:
        one = series[position]
        values = one.read(0, 1).repeat(stop - start) if one.rows is None else one.read(start, stop)
        return ends_of(values, notation, range(start + 1, stop + 1))

    spans = ((start, min(start + step, count)) for start in range(0, count, step))
    table = build_table(
        plan,
        (Rows(range(start + 1, stop + 1), partial(column, start, stop)) for start, stop in spans),
    )
    notation.confirm()
    return table


def _row_shape(name: str, shape: tuple[int, ...]) -> tuple[int, ...]:
    if shape[1:] not in ((), (1,), (2,)):
        raise InvalidJob(
            f"{quote(name)} has the shape {shape}; expected (n,) for values or (n, 2) for [lo, hi]"
        )
    return (2,) if shape[1:] == (2,) else ()


def _as_array(values: Any) -> NDArray[Any]:
    try:
        # NumPy would round an int or cut a float to text, to give a mixed list one type.
        return np.asanyarray(values, None if hasattr(values, "__array__") else object)
    except ValueError as error:
        raise InvalidJob(f"not an array: {error}") from None


def _in_memory(name: str, values: Any) -> _Series:
    with at(quote(name)):
        array = _as_array(values)
    if array.dtype == object and all(isinstance(value, float) for value in array.flat):
        array = array.astype(np.float64)
    rows = array.reshape(-1, *_row_shape(name, array.shape))
    return _Series(
        name, len(array) if array.ndim else None, 0, lambda start, stop: rows[start:stop]
    )


def _index_columns(frame: Any) -> Iterator[tuple[str, Any]]:
    """The index of a pandas frame, unless it only counts the rows."""
    index = frame.index if hasattr(frame, "columns") and hasattr(frame, "index") else None
    for level, name in enumerate(getattr(index, "names", ())):
        values = frame.index.get_level_values(level)
        if name is not None or not np.array_equal(values, np.arange(len(values))):
            yield "" if name is None else str(name), values


def _nameless(array: NDArray[Any]) -> BoxTable:
    """With two axes, (n, 2) could be one box or n points, so only three are taken."""
    if array.ndim != 3 or array.shape[2] != 2 or not 0 < array.shape[1] <= MAX_INPUTS:
        raise InvalidJob(
            'expected named arrays, such as {"x": values}, or one of the shape (boxes, inputs, 2) '
            f"with 1 to {MAX_INPUTS} inputs, not {array.shape}"
        )
    names = [f"input{position}" for position in range(array.shape[1])]
    series = [_in_memory(name, array[:, position]) for position, name in enumerate(names)]
    table = _table(series, Wanted(names))
    table.is_nameless = True
    return table


def read_arrays(arrays: Any, wanted: Wanted) -> BoxTable:
    """A mapping, a structured array, a pandas frame, or an array of [box, input, end]."""
    fields = arrays.dtype.names if isinstance(arrays, np.ndarray) else None
    if not fields and not hasattr(arrays, "keys"):
        return _nameless(_as_array(arrays))
    index, keys = list(_index_columns(arrays)), fields or arrays.keys()
    columns = [*index, *((str(key), arrays[key]) for key in keys)]
    series = [_in_memory(name.strip(), values) for name, values in columns]
    return _table(series, wanted, len(index))


class _Npy:
    """One array in NumPy's format, read a part at a time. Nothing is unpickled."""

    def __init__(self, open_stream: Callable[[], IO[bytes]]) -> None:
        self._open = open_stream
        with reading("NumPy"):
            stream = open_stream()
            stream.seek(0)
            self.shape, self._by_columns, self.dtype = _read_header(stream)
            self._start = stream.tell()
        if self.dtype.hasobject:
            raise InvalidJob("an array holds Python objects; save numbers or text")
        if not 0 < self.dtype.itemsize <= _MAX_ROW_BYTES or min(self.shape, default=0) < 0:
            raise InvalidJob(f"an array of type {quote(self.dtype)} cannot hold boxes")

    def _items(self, stream: IO[bytes], first: int, count: int) -> NDArray[Any]:
        with reading("NumPy"):
            stream.seek(self._start + first * self.dtype.itemsize)
            return np.frombuffer(stream.read(count * self.dtype.itemsize), self.dtype, count)

    def _rows(
        self, streams: list[IO[bytes]], shape: tuple[int, ...], start: int, stop: int
    ) -> NDArray[Any]:
        if shape and self._by_columns:
            firsts = zip(streams, (start, self.shape[0] + start), strict=True)
            return np.stack([self._items(s, first, stop - start) for s, first in firsts], axis=1)
        width = math.prod(shape)
        return self._items(streams[0], start * width, (stop - start) * width).reshape(-1, *shape)

    def _field(
        self, stream: IO[bytes], name: str, shape: tuple[int, ...], start: int, stop: int
    ) -> NDArray[Any]:
        return self._items(stream, start, stop - start)[name].reshape(-1, *shape)

    def whole(self) -> NDArray[Any]:
        if (count := math.prod(self.shape)) * self.dtype.itemsize > _MAX_WHOLE_BYTES:
            raise InvalidJob(
                f"an array with no column names may have {_MAX_WHOLE_BYTES >> 20} MiB; "
                "save np.savez(file, x=..., y=...)"
            )
        items = self._items(self._open(), 0, count)
        return items.reshape(self.shape, order="F" if self._by_columns else "C")

    def series(self, name: str) -> Iterator[_Series]:
        """Each has streams of its own, since going back in a compressed one starts it again."""
        rows, size = (self.shape[0] if self.shape else None), self.dtype.itemsize
        if not self.dtype.names:
            streams, shape = [self._open(), self._open()], _row_shape(name, self.shape)
            yield _Series(name, rows, size, partial(self._rows, streams, shape))
            return
        if len(self.shape) > 1:
            raise InvalidJob(f"a structured array has the shape {self.shape}; expected (n,)")
        for field in self.dtype.names:
            shape = _row_shape(field, (rows or 1, *self.dtype[field].shape))
            yield _Series(field, rows, size, partial(self._field, self._open(), field, shape))


def _read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """NumPy's public readers leave out version 3, which field names such as θ need."""
    import ast

    major, _ = np.lib.format.read_magic(stream)
    length = int.from_bytes(stream.read(2 if major == 1 else 4), "little")
    if length > _MAX_ROW_BYTES:
        raise ValueError("the header is too long")
    header = ast.literal_eval(stream.read(length).decode("utf-8" if major >= 3 else "latin-1"))
    dtype = np.lib.format.descr_to_dtype(header["descr"])
    return tuple(map(int, header["shape"])), bool(header["fortran_order"]), dtype


_NO_NAMES = "the array has no column names; save np.savez(file, x=..., y=...) or a structured array"


def read_npy(file: IO[bytes], wanted: Wanted) -> BoxTable:
    array = _Npy(lambda: file)
    if not array.dtype.names and len(array.shape) == 3:
        return _nameless(array.whole())
    if not array.dtype.names:
        raise InvalidJob(_NO_NAMES)
    return _table(list(array.series("")), wanted)


def read_npz(archive: zipfile.ZipFile, wanted: Wanted) -> BoxTable:
    members = archive.infolist()
    if not all(member.filename.endswith(".npy") for member in members):
        raise InvalidJob("the zip file is neither .npz nor .xlsx")
    if len(members) > 2 * MAX_INPUTS:
        raise InvalidJob(f"{len(members):,} arrays, and the limit is {MAX_INPUTS} inputs")
    with ExitStack() as streams:
        series: list[_Series] = []
        for member in members:
            array = _Npy(partial(lambda m: streams.enter_context(archive.open(m)), member))
            if member.filename == "arr_0.npy" and not array.dtype.names:
                raise InvalidJob(_NO_NAMES)
            series += array.series(member.filename.removesuffix(".npy").strip())
        return _table(series, wanted)
