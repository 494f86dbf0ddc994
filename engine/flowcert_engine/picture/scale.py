"""One side of a picture: from numbers to pixels, and the ticks along it."""

import math
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Self

import numpy as np

from flowcert_core.certificate.results import Floats
from flowcert_engine.picture.raster import Spans

_FARTHEST = 4e307  # Differences of such numbers are finite.
_FEWEST_ULPS = 16
_MOST_TICKS = 7
_MOST_DIGITS = 6  # In a tick's label. Beyond that, the leading digits move into the title.
_GRAZE = 1e-6  # Of a pixel. Rounding must not carry a cell into its neighbour's first pixel.


@dataclass(frozen=True)
class Scale:
    lo: float
    hi: float
    pixels: int

    @classmethod
    def around(cls, lo: float, hi: float, pixels: int, margin: float = 0.0) -> Self:
        lo, hi = (min(max(float(end), -_FARTHEST), _FARTHEST) for end in (lo, hi))
        least = max(_FEWEST_ULPS * math.ulp(max(-lo, hi)), 1e-290) if lo or hi else 2.0
        padding = max((hi - lo) * margin, (least - (hi - lo)) / 2)
        return cls(lo - padding, hi + padding, pixels)

    def spans(self, lo: Floats, hi: Floats, least: Floats) -> Spans:
        """The pixels of intervals that meet this scale. Each gets `least`, or more."""
        first, last = (
            (np.clip(end, self.lo, self.hi) - self.lo) / (self.hi - self.lo) * self.pixels
            for end in (lo, hi)
        )
        growth = np.maximum(least - 1 - (last - first), 0) / 2
        first = np.clip(np.floor(first - growth + _GRAZE), 0, self.pixels - 1)
        last = np.clip(np.floor(last + growth - _GRAZE), first, self.pixels - 1)
        return first.astype(np.int64), last.astype(np.int64)

    def ticks(self, whole: bool = False) -> tuple[str, list[tuple[float, str]]]:
        """What the title must subtract, and each tick's share of the length with its label."""
        lo, hi = Fraction(self.lo), Fraction(self.hi)
        power = math.floor(math.log10((hi - lo) / _MOST_TICKS))
        power = max(power, 0) if whole else power
        unit = Fraction(10) ** power
        step = next(n for n in (1, 2, 5, 10, 20) if (hi - lo) / unit <= n * _MOST_TICKS)
        marks = range(math.ceil(lo / unit / step) * step, math.floor(hi / unit) + 1, step)
        offset = 0
        if marks and max(-marks[0], marks[-1]) >= 10**_MOST_DIGITS:
            offset = marks[0] // 100 * 100
        ticks = [(float((n * unit - lo) / (hi - lo)), _text(n - offset, power)) for n in marks]
        sign = "−" if offset > 0 else "+"
        return f" {sign} {_text(abs(offset), power)}" if offset else "", ticks


def _text(digits: int, power: int) -> str:
    number = Decimal(digits).scaleb(power).normalize()
    return format(number, "f" if -5 < number.adjusted() < 7 else "e").replace("-", "−")
