"""Boxes given one by one: a job's list, a file or arrays."""

import copy
import hashlib
import json
import pickle
import threading
import weakref
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from flowcert_core.boxes.source import BoxSource, ExactBox, Indices, check_order
from flowcert_core.errors import InvalidJob
from flowcert_core.numbers.columns import DOUBLE, NEGATIVE, SAFE_EXPONENT, TEXT, BadCell, Column
from flowcert_core.numbers.rounding import Floats

Block: TypeAlias = list[tuple[Column, Column]]
"""Some rows: for each input its lower and upper ends, which are one object for points."""

BLOCK_ROWS = 2**14
_MAX_BYTES_IN_MEMORY = 32 * 2**20
_POWERS_OF_TEN = np.array([float(f"1e{k}") for k in range(-SAFE_EXPONENT, SAFE_EXPONENT + 1)])
_ESTIMATE_ERROR = 2.0**-48  # Five times what the three roundings of an estimate can come to.


def check_ends(lo: Column, hi: Column) -> None:
    """Raises BadCell at the first row whose ends are out of order."""
    if lo is hi or _clearly_in_order(lo, hi):
        return
    close = lo.rounded()[1] > hi.rounded()[0]
    close &= (lo.records != hi.records) | (lo.records["kind"] == TEXT)
    close &= ~_decimals_in_order(lo, hi)
    for row in map(int, np.flatnonzero(close)):
        try:
            check_order(lo.exact(row), hi.exact(row), _shown(lo, row), _shown(hi, row))
        except InvalidJob as error:
            raise BadCell(row, str(error)) from None


def _clearly_in_order(lo: Column, hi: Column) -> bool:
    """Spares the exact rounding of most tables of decimals."""
    if (low := _estimates(lo)) is None or (high := _estimates(hi)) is None:
        return False
    close = high - low <= _ESTIMATE_ERROR * (np.abs(low) + np.abs(high))
    return bool((lo.records[close] == hi.records[close]).all())


def _estimates(column: Column) -> Floats | None:
    """None unless all are decimals, far from overflow and underflow."""
    kinds, exponents = column.records["kind"], column.records["exponent"].astype(np.int64)
    if (kinds > NEGATIVE).any() or (np.abs(exponents) > SAFE_EXPONENT).any():
        return None
    sizes = column.records["digits"] * _POWERS_OF_TEN.take(exponents + SAFE_EXPONENT)
    return np.asarray(np.where(kinds == NEGATIVE, -sizes, sizes))


def _decimals_in_order(lo: Column, hi: Column) -> NDArray[np.bool_]:
    """Settles most ends that are less than a double apart: those of one sign and scale."""
    a, b = lo.records, hi.records
    alike = (a["kind"] == b["kind"]) & (a["kind"] <= NEGATIVE) & (a["exponent"] == b["exponent"])
    return np.asarray(alike & ((a["digits"] < b["digits"]) != (a["kind"] == NEGATIVE)))


def _shown(column: Column, row: int) -> str:
    if column.records["kind"][row] == DOUBLE:
        return repr(float(column.doubles()[row]))
    return column.text(row)


class _Shelf:
    """Blocks by number: in memory while they are few, and then in a nameless temporary file."""

    def __init__(self, packed: Iterable[bytes] = ()) -> None:
        self._entries: list[bytes | tuple[int, int]] = []
        self._size = 0
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()
        self._latest: tuple[int, Block] | None = None
        for data in packed:
            self.append(data)

    def append(self, data: bytes) -> None:
        self._size += len(data)
        if self._size <= _MAX_BYTES_IN_MEMORY:
            self._entries.append(data)
            return
        if self._file is None:
            import tempfile

            self._file = tempfile.TemporaryFile(prefix="flowcert-")  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        self._entries.append((self._file.tell(), len(data)))
        self._file.write(data)

    def _packed(self, number: int) -> bytes:
        entry = self._entries[number]
        if isinstance(entry, bytes):
            return entry
        assert self._file is not None
        with self._lock:
            self._file.seek(entry[0])
            return self._file.read(entry[1])

    def __getitem__(self, number: int) -> Block:
        latest = self._latest
        if latest is None or latest[0] != number:
            latest = self._latest = number, pickle.loads(self._packed(number))
        return latest[1]

    def __reduce__(self) -> tuple[Any, ...]:
        return _Shelf, ([self._packed(number) for number in range(len(self._entries))],)


class _EndDigest:
    """The hash of one end of one input, which does not depend on where blocks end."""

    def __init__(self) -> None:
        self._records, self._texts = hashlib.sha256(), hashlib.sha256()

    def update(self, column: Column) -> None:
        self._records.update(column.records.tobytes())
        for row in sorted(column.texts):
            self._texts.update(column.texts[row][0].encode() + b"\0")

    def hexdigest(self) -> str:
        return hashlib.sha256(self._records.digest() + self._texts.digest()).hexdigest()


class BoxTable(BoxSource):
    """Exact boxes, row by row. A large table takes disk space, and little memory."""

    def __init__(self, names: Sequence[str], blocks: Iterable[Block]) -> None:
        """Each block has passed `check_ends`."""
        self.names = tuple(names)
        self.skipped: tuple[str, ...] = ()  # The headings of a file's columns that were not read.
        self.notes: tuple[str, ...] = ()  # What the user should know of how the table was made.
        self.is_nameless = False  # Its names only count the columns; the job must give them.
        self._positions = tuple(range(len(names)))  # Of each name within a block.
        self._shelf = _Shelf()
        self._all_doubles = np.ones((len(names), 2), bool)
        digests = [(_EndDigest(), _EndDigest()) for _ in names]
        starts = [0]
        for block in blocks:
            for position, ends in enumerate(block):
                for side, column in enumerate(ends):
                    digests[position][side].update(column)
                    self._all_doubles[position, side] &= (column.records["kind"] == DOUBLE).all()
            self._shelf.append(pickle.dumps(block, pickle.HIGHEST_PROTOCOL))
            starts.append(starts[-1] + (len(block[0][0]) if block else 0))
        self._digests = [(lo.hexdigest(), hi.hexdigest()) for lo, hi in digests]
        self._starts = np.array(starts, np.int64)
        self.count = starts[-1]
        if not self.count:
            raise InvalidJob("there are no boxes, so nothing would be proved")

    @property
    def sha256(self) -> str:
        """Of the names and the exact values; the order of the columns does not count."""
        digests = {n: self._digests[p] for n, p in zip(self.names, self._positions, strict=True)}
        text = json.dumps(digests, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
        return hashlib.sha256(text.encode()).hexdigest()

    def arranged(self, names: dict[str, str]) -> Self:
        """The same boxes with inputs renamed, in the order of `names` (new name: old name)."""
        table = copy.copy(self)
        table.names = tuple(names)
        table._positions = tuple(self._positions[self.names.index(old)] for old in names.values())
        return table

    def is_point(self, name: str) -> bool:
        lo, hi = self._digests[self._positions[self.names.index(name)]]
        return lo == hi

    def holds_doubles(self, name: str, side: int) -> bool:
        return bool(self._all_doubles[self._positions[self.names.index(name)], side])

    def _block(self, number: int) -> Block:
        block = self._shelf[number]
        return [block[position] for position in self._positions]

    def blocks(self) -> Iterator[Block]:
        return map(self._block, range(len(self._starts) - 1))

    def blocks_covering(self, start: int, stop: int) -> tuple[list[Block], int]:
        """The blocks that hold these rows, and the index of their first row."""
        first, last = np.searchsorted(self._starts, [start, stop - 1], side="right") - 1
        return [self._block(number) for number in range(first, last + 1)], int(self._starts[first])

    def by_block(self, indices: Indices) -> Iterator[tuple[Block, Indices, Indices]]:
        """Each block that is asked for, the rows in it, and their places in `indices`."""
        self._check(indices)
        numbers = np.searchsorted(self._starts, indices, side="right") - 1
        if len(indices) and (numbers == numbers[0]).all():
            number = int(numbers[0])
            yield self._block(number), indices - self._starts[number], np.arange(len(indices))
            return
        order = np.argsort(numbers, kind="stable")
        for places in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
            if len(places):
                number = int(numbers[places[0]])
                yield self._block(number), indices[places] - self._starts[number], places

    def bounds_at(self, indices: Indices) -> tuple[Floats, Floats]:
        lo, hi = np.empty((2, len(indices), len(self.names)))
        for block, rows, places in self.by_block(indices):
            for position, (lower, upper) in enumerate(block):
                lo[places, position], up = lower.rounded(rows)
                hi[places, position] = up if upper is lower else upper.rounded(rows)[1]
        return lo, hi

    def exact(self, index: int) -> ExactBox:
        block, rows, _ = next(self.by_block(np.array([index], np.int64)))
        return tuple((lo.exact(int(rows[0])), hi.exact(int(rows[0]))) for lo, hi in block)

    def labels(self, indices: Indices, inputs: Sequence[int]) -> Indices:
        keys = np.zeros((len(indices), 4 * len(inputs) + 1), np.uint64)
        text_numbers: dict[str, int] = {}
        for block, rows, places in self.by_block(indices):
            for slot, column in enumerate(end for position in inputs for end in block[position]):
                records = column.records[rows]
                for place in np.flatnonzero(records["kind"] == TEXT):
                    text = column.text(int(rows[place]))
                    records["digits"][place] = text_numbers.setdefault(text, len(text_numbers))
                keys[places, 2 * slot] = records["digits"]
                keys[places, 2 * slot + 1] = (
                    records["exponent"].astype(np.uint64) * 4 + records["kind"]
                )
        order = np.lexsort(keys.T)
        labels = np.zeros(len(indices), np.int64)
        labels[order[1:]] = np.cumsum((keys[order[1:]] != keys[order[:-1]]).any(axis=1))
        return labels
