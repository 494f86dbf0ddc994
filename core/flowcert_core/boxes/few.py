"""A short list of boxes with plain numbers, for which a table's fixed costs would be most."""

from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache
from typing import Self

import numpy as np

from flowcert_core.boxes.source import BoxSource, ExactBox, Indices
from flowcert_core.boxes.table import BoxTable
from flowcert_core.expressions.literals import read_literal
from flowcert_core.numbers.columns import Column
from flowcert_core.numbers.exact import outward
from flowcert_core.numbers.rounding import Floats

Ends = tuple[str, str]
MOST_BOXES = 8


@lru_cache(maxsize=256)  # In a loop, most ends stay the same.
def _rounded(text: str) -> tuple[float, float] | None:
    if "x" in text:
        with suppress(ValueError, OverflowError):
            if (double := float.fromhex(text)).hex() == text:  # So nothing was rounded.
                return double + 0.0, double + 0.0
    return None if (value := read_literal(text)) is None else outward(value)


@lru_cache(maxsize=256)
def _value(text: str) -> Fraction:
    value = read_literal(text)
    assert value is not None
    return value


class FewBoxes(BoxSource):
    def __init__(self, texts: list[list[Ends]], ends: Floats) -> None:
        """`texts` are by box and input, and `ends` by lower or upper end, box and input."""
        self.count, self.texts, self._ends = len(texts), texts, ends

    @classmethod
    def of(cls, texts: list[list[Ends]]) -> Self | None:
        """None unless all ends are numbers, and doubles show them to be in order."""
        lows, highs = [], []
        for box in texts:
            for lo_text, hi_text in box:
                lo = _rounded(lo_text)
                hi = lo if hi_text == lo_text else _rounded(hi_text)
                if lo is None or hi is None or (hi_text != lo_text and lo[1] > hi[0]):
                    return None
                lows.append(lo[0])
                highs.append(hi[1])
        return cls(texts, np.array(lows + highs).reshape(2, len(texts), -1))

    def table(self, names: Sequence[str]) -> BoxTable:
        ends = (zip(*sides, strict=True) for sides in zip(*self.texts, strict=True))
        block = [(Column.of_texts(lo, _value), Column.of_texts(hi, _value)) for lo, hi in ends]
        return BoxTable(names, [block])

    def bounds(self, start: int, stop: int) -> tuple[Floats, Floats]:
        if not 0 <= start <= stop <= self.count:
            return super().bounds(start, stop)
        ends = self._ends[:, start:stop].copy()
        return ends[0], ends[1]

    def bounds_at(self, indices: Indices) -> tuple[Floats, Floats]:
        self._check(indices)
        return self._ends[0, indices], self._ends[1, indices]

    def exact(self, index: int) -> ExactBox:
        return self.exact_sides(index, range(len(self.texts[0])))

    def exact_sides(self, index: int, inputs: Sequence[int]) -> ExactBox:
        if not 0 <= index < self.count:
            raise IndexError(f"there are only {self.count} boxes")
        sides = (self.texts[index][position] for position in inputs)
        return tuple((_value(lo), _value(hi)) for lo, hi in sides)

    def labels(self, indices: Indices, inputs: Sequence[int]) -> Indices:
        self._check(indices)
        sides = [[box[position] for position in inputs] for box in self.texts]
        return np.array([sides.index(sides[index]) for index in indices], np.int64)
