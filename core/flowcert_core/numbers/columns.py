"""A run of exact numbers, packed so that it can be rounded and hashed without a Python loop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Self

import numpy as np
from numpy.typing import NDArray

from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.literals import (
    canonical_text,
    decimal_text,
    decimal_value,
    double_text,
    read_hexadecimal,
    split_decimal,
)
from flowcert_core.numbers.exact import Exact, outward
from flowcert_core.numbers.rounding import Floats, round_decimals

# A table's hash is taken over these bytes, so the layout and the kinds must never change.
RECORD = np.dtype([("digits", "<u8"), ("exponent", "<i2"), ("kind", "u1")])
POSITIVE = 0  # digits * 10^exponent, with no zero at the end of digits; 0 is all zeros
NEGATIVE = 1
DOUBLE = 2  # digits holds the bits, never those of -0
TEXT = 3  # A longer number or an expression, kept beside the records.

MAX_DIGITS = 19
SAFE_EXPONENT = 280  # Any MAX_DIGITS digits are in range up to here.
_FEW_ROWS = 4  # For these, NumPy's fixed costs outweigh its speed.

Evaluate = Callable[[str], Exact]


class BadCell(Exception):
    """A value was refused. Whoever knows where the row came from turns this into InvalidJob."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


@dataclass
class Column:
    records: NDArray[np.void]
    texts: dict[int, tuple[str, Exact]] = field(default_factory=dict)

    @classmethod
    def of_doubles(cls, values: Floats) -> Self:
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            raise BadCell(int(bad[0]), f"{values[bad[0]]} is not a finite number")
        records = np.zeros(len(values), RECORD)
        records["digits"] = (values + 0.0).view(np.uint64)
        records["kind"] = DOUBLE
        return cls(records)

    @classmethod
    def of_decimals(
        cls, negative: NDArray[np.bool_], digits: NDArray[np.uint64], exponents: NDArray[np.int64]
    ) -> Self:
        """The caller has checked the digits against MAX_DIGITS and the values for range."""
        digits, exponents = digits.copy(), np.where(digits == 0, 0, exponents)
        rows = np.flatnonzero((digits // 10 * 10 == digits) & (digits != 0))  # Sooner than %.
        while len(rows := rows[digits[rows] % 10 == 0]):
            digits[rows] //= 10
            exponents[rows] += 1
        records = np.empty(len(digits), RECORD)
        records["digits"], records["exponent"] = digits, exponents
        records["kind"] = negative & (digits != 0)
        return cls(records)

    @classmethod
    def of_texts(cls, texts: Sequence[str], evaluate: Evaluate) -> Self:
        column = cls(np.zeros(len(texts), RECORD))
        column.put(range(len(texts)), texts, evaluate)
        return column

    def put(self, rows: Sequence[int], texts: Sequence[str], evaluate: Evaluate) -> None:
        """Fills rows from text, one by one."""
        known: dict[str, tuple[tuple[int, int, int], tuple[str, Exact] | None]] = {}
        records = []
        for row, text in zip(rows, texts, strict=True):
            if text not in known:
                try:
                    record = _record(text)
                    spelt = canonical_text(text) if record[2] == TEXT else None
                    known[text] = record, None if spelt is None else (spelt, evaluate(spelt))
                except InvalidJob as error:
                    raise BadCell(row, str(error)) from None
            record, beside = known[text]
            records.append(record)
            if beside:
                self.texts[row] = beside
        self.records[np.asarray(rows, np.int64)] = np.array(records, RECORD)

    def __len__(self) -> int:
        return len(self.records)

    def doubles(self) -> Floats:
        """The values of the rows whose kind is DOUBLE; the others mean nothing."""
        return np.ascontiguousarray(self.records["digits"]).view(np.float64)

    def rounded(self, rows: NDArray[np.int64] | None = None) -> tuple[Floats, Floats]:
        """The tightest doubles below and above each value."""
        places = range(len(self)) if rows is None else rows
        if 0 < len(places) <= _FEW_ROWS:
            down, up = np.array([outward(self.exact(int(row))) for row in places]).T + 0.0
            return down, up
        records = self.records if rows is None else self.records[rows]
        kinds, digits = records["kind"], np.ascontiguousarray(records["digits"])
        doubles, negative = kinds == DOUBLE, kinds == NEGATIVE
        if doubles.all():
            return digits.view(np.float64), digits.view(np.float64)
        small, large, unsure = round_decimals(np.where(doubles, 0, digits), records["exponent"])
        down = np.where(negative, -large, small) + 0.0
        up = np.where(negative, -small, large) + 0.0
        down[doubles] = up[doubles] = digits[doubles].view(np.float64)
        for place in np.flatnonzero(unsure | (kinds == TEXT)):
            down[place], up[place] = outward(self.exact(int(places[place])))
        return down, up

    def exact(self, row: int) -> Exact:
        digits, exponent, kind = self.records[row].item()
        if kind == TEXT:
            return self.texts[row][1]
        if kind == DOUBLE:
            return Fraction(_double(digits))
        return decimal_value(-digits if kind == NEGATIVE else digits, exponent)

    def text(self, row: int) -> str:
        """Text from which `put` makes the same record."""
        digits, exponent, kind = self.records[row].item()
        if kind == TEXT:
            return self.texts[row][0]
        if kind == DOUBLE:
            return _double(digits).hex()
        return decimal_text(-digits if kind == NEGATIVE else digits, exponent)

    def canonical_texts(self) -> list[str]:
        """Each value as a certificate's job spells it."""
        rows = zip(self.records["kind"].tolist(), self.doubles().tolist(), strict=True)
        return [
            double_text(value) if kind == DOUBLE else self.text(row)
            for row, (kind, value) in enumerate(rows)
        ]


def _double(bits: int) -> float:
    return float(np.uint64(bits).view(np.float64))


def _record(text: str) -> tuple[int, int, int]:
    if parts := split_decimal(text):
        mantissa, exponent = parts
        if abs(mantissa) < 10**MAX_DIGITS:
            return abs(mantissa), exponent, NEGATIVE if mantissa < 0 else POSITIVE
    elif (value := read_hexadecimal(text)) is not None and float(value) == value:
        return int(np.float64(float(value)).view(np.uint64)), 0, DOUBLE
    return 0, 0, TEXT
