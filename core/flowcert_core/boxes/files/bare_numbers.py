"""Rows of nothing but short decimals, read from their bytes with NumPy.

Each byte that is no digit is a stop, and has a run of digits before it. A cell is taken only if
its stops are, in this order and each optional: a sign, the decimal mark, an e and a sign. Nothing
is refused here: rows with any other cell are left to the readers that can name the cause.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flowcert_core.numbers.columns import MAX_DIGITS, SAFE_EXPONENT, Column

Places = NDArray[np.int64]

_WORD = 8
_LONGEST_RUN = 3 * _WORD
_POWERS = np.array([10**k for k in range(MAX_DIGITS + 1)], np.uint64)
# Row n keeps the values of the last n of _LONGEST_RUN digits.
_MASKS = (np.tri(_LONGEST_RUN + 1, _LONGEST_RUN, -1, np.uint8)[:, ::-1] * np.uint8(15)).view("<u8")
_SAMPLE = 200


class _NotBare(Exception):
    pass


@dataclass(frozen=True)
class BareColumn:
    values: Column
    mark: str
    proves_mark: bool  # Some cell has the mark where it could not separate thousands.
    doubtful: tuple[int, str] | None  # The place and the text of the first cell such as 1.234.


def bare_columns(text: str, delimiter: str, width: int) -> list[BareColumn] | None:
    """None unless each row has `width` cells, and each cell is a short decimal."""
    if text[:_SAMPLE].strip(f"0123456789+-.,eE \n{delimiter}"):
        return None
    if delimiter != " " and " " in text:
        text = text.replace(f"{delimiter} ", delimiter)
    mark = "," if delimiter != "," and "," in text else "."
    try:
        stops = _Stops(text)
        firsts, lasts = stops.cells(delimiter, width)
        return [stops.column(first, last, mark) for first, last in zip(firsts, lasts, strict=True)]
    except _NotBare:
        return None


def _require(condition: NDArray[np.bool_] | np.bool_ | bool) -> None:
    if not np.all(condition):
        raise _NotBare


class _Stops:
    def __init__(self, text: str) -> None:
        # The padding lets the first run be read from as far back as any other.
        ending = b"" if text.endswith("\n") else b"\n"
        self._padded = b"".join([bytes(_LONGEST_RUN), text.encode(), ending])
        self._bytes = np.frombuffer(self._padded, np.uint8, offset=_LONGEST_RUN)
        self._places = np.flatnonzero(self._bytes - np.uint8(ord("0")) > 9)
        self._symbols = self._bytes.take(self._places)
        self._runs = self._places.copy()
        self._runs[1:] -= self._places[:-1]
        self._runs[1:] -= 1

    def cells(self, delimiter: str, width: int) -> tuple[Places, Places]:
        """The first stop of each cell and the one that ends it, as [column, row]."""
        ends_row = self._symbols == ord("\n")
        lasts = np.flatnonzero(ends_row | (self._symbols == ord(delimiter)))
        _require(len(lasts) == width * np.count_nonzero(ends_row))
        _require(ends_row[lasts[width - 1 :: width]])
        firsts = np.concatenate([[0], lasts[:-1] + 1])
        return firsts.reshape(-1, width).T.copy(), lasts.reshape(-1, width).T

    def column(self, first: Places, last: Places, mark: str) -> BareColumn:
        negative, stop = self._sign(first)
        whole_length = self._runs.take(stop)
        whole = self._digits(stop, whole_length)
        marked = self._symbols.take(stop) == ord(mark)
        stop += marked
        decimals = self._runs.take(stop) * marked
        _require(whole_length + decimals > 0)
        shift = np.minimum(decimals, MAX_DIGITS)
        _require(whole < _POWERS.take(MAX_DIGITS - shift))
        digits = whole * _POWERS.take(shift) + self._digits(stop, decimals)

        exponents = -decimals
        if len(scaled := np.flatnonzero(stop != last)):
            exponents[scaled] += self._exponents(stop[scaled], last[scaled])

        grouped = (decimals == 3) & (stop == last) & (whole_length > 0) & (whole_length <= 3)
        rows = np.flatnonzero(grouped)
        rows = rows[whole[rows] >= _POWERS[whole_length[rows] - 1]]
        doubtful = (int(rows[0]), self._text(first[rows[0]], last[rows[0]])) if len(rows) else None
        values = Column.of_decimals(negative, digits, exponents)
        return BareColumn(values, mark, bool(np.count_nonzero(marked) > len(rows)), doubtful)

    def _sign(self, stop: Places) -> tuple[NDArray[np.bool_], Places]:
        """Which numbers are negative, and the stop that follows the sign, if there is one."""
        symbols, leads = self._symbols.take(stop), self._runs.take(stop) == 0
        negative = leads & (symbols == ord("-"))
        return negative, stop + (negative | leads & (symbols == ord("+")))

    def _exponents(self, stop: Places, last: Places) -> Places:
        symbols = self._symbols.take(stop)
        _require((symbols == ord("e")) | (symbols == ord("E")))
        negative, stop = self._sign(stop + 1)
        lengths = self._runs.take(stop)
        _require((stop == last) & (lengths > 0) & (lengths <= 3))
        sizes = self._digits(stop, lengths).astype(np.int64)
        _require(sizes <= SAFE_EXPONENT - _LONGEST_RUN)
        return np.where(negative, -sizes, sizes)

    def _digits(self, stop: Places, lengths: Places) -> NDArray[np.uint64]:
        """The value of so many digits before each stop, which is below 10^MAX_DIGITS."""
        _require((longest := int(lengths.max())) <= _LONGEST_RUN)
        if longest <= 1:
            last = self._bytes.take(self._places.take(stop) - 1) & np.uint8(15)
            return (last * lengths).astype(np.uint64)
        count = -(-longest // _WORD)
        size = count * _WORD
        windows = np.ndarray(len(self._bytes), f"V{size}", self._padded, _LONGEST_RUN - size, (1,))
        words = windows[self._places.take(stop)].view("<u8").reshape(-1, count)
        words &= _MASKS[:, -count:].take(lengths, axis=0)
        # Within each word, neighbours merge into numbers of two, four and eight digits.
        for digits, kept in (1, 0x00FF00FF00FF00FF), (2, 0x0000FFFF0000FFFF), (4, 0xFFFFFFFF):
            words *= np.uint64((10**digits << 8 * digits) + 1)
            words >>= np.uint64(8 * digits)
            words &= np.uint64(kept)
        value: NDArray[np.uint64] = words[:, 0]
        _require(value < 10 ** min(MAX_DIGITS + _WORD - size, _WORD))
        for word in words.T[1:]:
            value = value * _POWERS[_WORD] + word
        return value

    def _text(self, first: int, last: int) -> str:
        start = self._places[first] - self._runs[first]
        return self._bytes[start : self._places[last]].tobytes().decode()
