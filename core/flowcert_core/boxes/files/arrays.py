"""Boxes from NumPy arrays, in memory or in .npy and .npz files."""

import math
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowcert_core.boxes.files.damage import reading
from flowcert_core.boxes.files.layout import Rows, build_table, cell_value, check_size
from flowcert_core.boxes.table import BLOCK_ROWS, BoxTable
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.literals import canonical_text
from flowcert_core.limits import MAX_INPUTS
from flowcert_core.messages import at, quote
from flowcert_core.numbers.columns import MAX_DIGITS, BadCell, Column

_MAX_ROW_BYTES = 2**16
_MAX_BLOCK_BYTES = 2**23


@dataclass(frozen=True)
class _Series:
    heading: str
    rows: int | None  # None for one value that all boxes share.
    row_bytes: int
    read: Callable[[int, int], NDArray[Any]]  # The rows from start to stop.


def column_of(values: NDArray[Any]) -> Column:
    """A float means that binary number, and text is read exactly."""
    kind = values.dtype.kind
    if np.ma.is_masked(values):
        raise BadCell(int(np.ma.getmaskarray(values).argmax()), "the value is masked")
    values = np.asarray(values)
    if kind == "f" and values.dtype.itemsize <= 8:
        with np.errstate(invalid="ignore"):  # A signalling NaN, which is refused next.
            return Column.of_doubles(values.astype(np.float64))
    if kind == "i" or (kind == "u" and int(values.max()) < 10**MAX_DIGITS):
        digits = np.abs(values.astype(np.int64)) if kind == "i" else values
        return Column.of_decimals(values < 0, digits.astype(np.uint64), np.zeros(len(values), int))
    if kind not in "fuSUTO":
        raise BadCell(0, f"expected real numbers or text, not {values.dtype}")
    if (
        kind == "U"
        and np.ascontiguousarray(values, values.dtype.newbyteorder("="))
        .view(np.uint32)
        .max(initial=0)
        > 0x10FFFF
    ):
        raise BadCell(0, "the text is not valid Unicode")
    texts = []
    for row, value in enumerate(values.tolist()):
        try:
            texts.append(canonical_text(value.decode(errors="replace") if kind == "S" else value))
        except InvalidJob as error:
            raise BadCell(row, str(error)) from None
    return Column.of_texts(texts, cell_value)


def _table(series: list[_Series]) -> BoxTable:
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

    def column(start: int, stop: int, position: int) -> Column:
        one = series[position]
        shared = one.rows is None
        return column_of(one.read(0, 1).repeat(stop - start) if shared else one.read(start, stop))

    spans = ((start, min(start + step, count)) for start in range(0, count, step))
    parts = (
        Rows(range(start + 1, stop + 1), partial(column, start, stop)) for start, stop in spans
    )
    return build_table(dict(enumerate(one.heading for one in series)), parts)


def _headings(name: str, shape: tuple[int, ...]) -> list[str]:
    if shape[1:] not in ((), (1,), (2,)):
        raise InvalidJob(
            f"{quote(name)} has the shape {shape}; expected (n,) for values or (n, 2) for [lo, hi]"
        )
    return [f"{name}_lo", f"{name}_hi"] if shape[1:] == (2,) else [name]


def _in_memory(name: str, values: Any) -> Iterator[_Series]:
    with at(quote(name)):
        try:
            # NumPy would round an int or cut a float to text, to give a mixed list one type.
            array = np.asanyarray(values, None if hasattr(values, "__array__") else object)
        except ValueError as error:
            raise InvalidJob(f"not an array: {error}") from None
    if array.dtype == object and all(isinstance(value, float) for value in array.flat):
        array = array.astype(np.float64)
    headings = _headings(name, array.shape)
    for side, heading in enumerate(headings):
        part = array.reshape(-1, len(headings))[:, side]
        rows = len(array) if array.ndim else None
        yield _Series(heading, rows, 0, partial(lambda a, start, stop: a[start:stop], part))


def boxes_from_arrays(arrays: Mapping[str, ArrayLike] | NDArray[np.void]) -> BoxTable:
    """Each array has the shape (n,) for values or (n, 2) for [lo, hi]; a scalar is shared.

    A structured array or a data frame will do as well as a mapping.
    """
    with at("the boxes"):
        names = arrays.dtype.names if isinstance(arrays, np.ndarray) else None
        if not names and not hasattr(arrays, "keys"):
            raise InvalidJob('expected named arrays, such as {"x": values}')
        keys = names or arrays.keys()  # type: ignore[union-attr]
        return _table([one for key in keys for one in _in_memory(str(key).strip(), arrays[key])])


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

    def _side(self, stream: IO[bytes], side: int, start: int, stop: int) -> NDArray[Any]:
        if self._by_columns:
            return self._items(
                stream, side * self.shape[0] + start if side else start, stop - start
            )
        width = math.prod(self.shape[1:])
        return self._items(stream, start * width, (stop - start) * width)[side::width]

    def _field(
        self, stream: IO[bytes], name: str, side: int, start: int, stop: int
    ) -> NDArray[Any]:
        return self._items(stream, start, stop - start)[name].reshape(stop - start, -1)[:, side]

    def series(self, name: str) -> Iterator[_Series]:
        """Each has a stream of its own, since going back in a compressed one starts it again."""
        rows, size = (self.shape[0] if self.shape else None), self.dtype.itemsize
        if not self.dtype.names:
            for side, heading in enumerate(_headings(name, self.shape)):
                yield _Series(heading, rows, size, partial(self._side, self._open(), side))
            return
        if len(self.shape) > 1:
            raise InvalidJob(f"a structured array has the shape {self.shape}; expected (n,)")
        for field in self.dtype.names:
            for side, heading in enumerate(_headings(field, (rows or 1, *self.dtype[field].shape))):
                yield _Series(heading, rows, size, partial(self._field, self._open(), field, side))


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


def read_npy(file: IO[bytes]) -> BoxTable:
    array = _Npy(lambda: file)
    if not array.dtype.names:
        raise InvalidJob(_NO_NAMES)
    return _table(list(array.series("")))


def read_npz(archive: zipfile.ZipFile) -> BoxTable:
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
        return _table(series)
