"""One view of a job, drawn span by span so that the work can be shared among requests."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Floats, Results, Verdict
from flowcert_core.certificate.rows import VERDICTS
from flowcert_core.certificate.summary import Summary
from flowcert_engine.picture.raster import Integers, paint
from flowcert_engine.picture.scale import Scale
from flowcert_engine.picture.views import INDEX, NOTHING, Subject, View, title

WIDTH, HEIGHT = 560, 420

# A later shade covers an earlier one. The colours differ for colour-blind readers too.
COLOURS = {
    "empty": "#ffffff",
    "not kept": "#dfe3e8",
    "enclosed": "#6aaed6",
    "proved": "#3cb394",
    "undecided": "#f2c744",
    "failed": "#5d5470",
    "refuted": "#d9542b",
}
SHADES = tuple(COLOURS)
KEYS_IN_A_SHADE = 2**41  # A pixel's key is its shade times this, plus 1 + the index of its box.

_SHADE_OF_VERDICT = np.array([SHADES.index(name) for name in VERDICTS])
MARGIN = 0.04
_FEW_BOXES = 500
_MOST_EDGES = 0.4  # Of the painted pixels. More outlines than that would only darken the picture.
_EDGE_DARKNESS = 0.8

Read = Callable[[int], Iterable[Results]]
"""Gives the kept boxes from an index on."""


class Side(NamedTuple):
    title: str
    lo: float
    hi: float
    ticks: list[tuple[float, str]]


class Drawing:
    palette = COLOURS

    def __init__(
        self,
        subject: Subject,
        view: View,
        summary: Summary | None,
        size: tuple[int, int] = (WIDTH, HEIGHT),
    ) -> None:
        """`summary` is None until the job is done."""
        self._subject, self._view, self._summary = subject, view, summary
        self._names, self._size = (view.across, view.up), size
        self.keys: Integers = np.zeros(size[::-1], np.int64)  # The first row is the lowest.
        self._extents = [self._known_extent(name) for name in self._names]
        self._measured: Floats = np.array([[np.inf, -np.inf]] * 2)
        self._scales: list[Scale] = []
        self._next = 0

    def advance(self, read: Read, seconds: float = np.inf) -> bool:
        """Draws for about this long, and tells whether it has reached the last box so far."""
        deadline = time.monotonic() + seconds
        if not self._scales:
            if self._must_measure() and not self._scan(read, self._measure, deadline):
                return False
            self._scales, self._next = list(self._new_scales()), 0
            self._paint_boxes_not_kept()
        return self._scan(read, self._paint_boxes, deadline)

    @property
    def sides(self) -> list[Side]:
        """Across and up; empty while the boxes are still being measured."""
        sides = []
        for name, scale in zip(self._names, self._scales, strict=False):
            offset, ticks = ("", []) if name == NOTHING else scale.ticks(whole=name == INDEX)
            sides.append(Side(title(name) + offset, scale.lo, scale.hi, ticks))
        return sides

    @property
    def shades(self) -> list[str]:
        """Those that are in sight."""
        counts = np.bincount(self.keys.ravel() // KEYS_IN_A_SHADE)
        return [SHADES[shade] for shade in np.flatnonzero(counts) if shade]

    def colours(self) -> NDArray[np.uint8]:
        """As [row, column, RGBA], with outlines where the boxes are large enough for them."""
        keys = self.keys
        palette = np.array([[*bytes.fromhex(c[1:]), 255] for c in self.palette.values()], np.uint8)
        image: NDArray[np.uint8] = palette[keys // KEYS_IN_A_SHADE]
        padded = np.pad(self._patches(), 1, mode="edge")
        neighbours = padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]
        edges = np.minimum.reduce(neighbours) < padded[1:-1, 1:-1]
        if self._subject.count <= 16 or edges.sum() <= _MOST_EDGES * np.count_nonzero(keys):
            image[edges, :3] = image[edges, :3] * _EDGE_DARKNESS
        return image

    def _patches(self) -> Integers:
        """A number for each pixel. Outlines run where it changes."""
        return self.keys

    def _must_measure(self) -> bool:
        return self._view.window is None and None in self._extents

    def _scan(self, read: Read, use: Callable[[Results], None], deadline: float) -> bool:
        for part in read(self._next):
            if len(part.index):
                use(part)
                self._next = int(part.index[-1]) + 1
                if time.monotonic() > deadline:
                    return False
        return True

    def _known_extent(self, name: str) -> tuple[float, float] | None:
        subject, hull = self._subject, self._summary and self._summary.hull
        if name in (INDEX, NOTHING):
            return (-0.5, subject.count - 0.5) if name == INDEX else (0.0, 1.0)
        if subject.boxes and name in subject.inputs:
            column = subject.inputs.index(name)
            if subject.boxes.shape:
                ends = [subject.boxes.bounds_at(np.array([0, subject.count - 1]))]
                return _extent(ends, column)
            starts = range(0, subject.count, 2**16)
            blocks = (subject.boxes.bounds(n, min(n + 2**16, subject.count)) for n in starts)
            return _extent(blocks, column)
        return _extent([(hull[0][None], hull[1][None])], self._column(name)) if hull else None

    def _column(self, name: str) -> int:
        return self._subject.layout.names.index(name)

    def _tiled(self, name: str) -> bool:
        """Whether the job's boxes fill this side from end to end."""
        grid = bool(self._subject.boxes and self._subject.boxes.shape)
        return name in (INDEX, NOTHING) or (grid and name in self._subject.inputs)

    def _new_scales(self) -> Iterator[Scale]:
        for side, pixels in enumerate(self._size):
            if self._view.window:
                lo, hi = self._view.window[2 * side : 2 * side + 2]
                yield Scale.around(lo, hi, pixels)
            else:
                lo, hi = self._extents[side] or self._measured[side]
                margin = 0.0 if self._tiled(self._names[side]) else MARGIN
                if lo > hi:  # No box has bounds.
                    lo, hi = 0.0, 1.0
                yield Scale.around(lo, hi, pixels, margin)

    def _rectangles(self, part: Results) -> Floats:
        """As [across or up, lo or hi, box]. A failed box's results are NaN."""
        subject, inputs = self._subject, None
        sides = []
        for name in self._names:
            if name == INDEX:
                sides.append([part.index - 0.5, part.index + 0.5])
            elif name == NOTHING:
                sides.append([np.zeros(len(part.index)), np.ones(len(part.index))])
            elif subject.boxes and name in subject.inputs:
                inputs = inputs or subject.boxes.bounds_at(part.index)
                sides.append([end[:, subject.inputs.index(name)] for end in inputs])
            else:
                sides.append([end[:, self._column(name)] for end in (part.lo, part.hi)])
        return np.array(sides)

    def _measure(self, part: Results) -> None:
        self._widen(self._rectangles(part))

    def _widen(self, rectangles: Floats) -> None:
        both = np.concatenate([self._measured[:, :, None], rectangles], axis=2)
        ends = np.fmin.reduce(both[:, 0], axis=1), np.fmax.reduce(both[:, 1], axis=1)
        self._measured = np.column_stack(ends)

    def _paint_boxes(self, part: Results) -> None:
        # One bad cell among millions must still catch the eye.
        least = np.where(part.verdict > Verdict.PROVED, 3.0, 1.0)
        if not all(map(self._tiled, self._names)):
            least = np.maximum(least, 5.0 if self._subject.count <= _FEW_BOXES else 2.0)
        self._paint(self._rectangles(part), keys_of(part), least)

    def _paint_boxes_not_kept(self) -> None:
        """As one rectangle, which has their verdict if they fill it and all have the same."""
        if None not in self._extents and (found := self._left_out()):
            filled = all(map(self._tiled, self._names))
            shade = SHADES.index(found[0] if filled and len(found) == 1 else "not kept")
            rectangle = np.array(self._extents)[:, :, None]
            self._paint(rectangle, np.array([shade * KEYS_IN_A_SHADE]), np.array([5.0]))

    def _left_out(self) -> list[str]:
        """The verdicts of the boxes that were not kept."""
        keep, summary = self._subject.options.keep, self._summary
        if keep == "all" or summary is None:
            return []
        left_out = VERDICTS if keep == "summary" else VERDICTS[: Verdict.REFUTED]
        return [name for name in left_out if summary.counts[name]]

    def _paint(self, rectangles: Floats, keys: Integers, least: Floats) -> None:
        pairs = list(zip(self._scales, rectangles, strict=True))
        seen = np.logical_and.reduce([(lo <= s.hi) & (hi >= s.lo) for s, (lo, hi) in pairs])
        columns, rows = (scale.spans(lo[seen], hi[seen], least[seen]) for scale, (lo, hi) in pairs)
        paint(self.keys, rows, columns, keys[seen])


def keys_of(part: Results) -> Integers:
    keys: Integers = _SHADE_OF_VERDICT[part.verdict] * KEYS_IN_A_SHADE + part.index + 1
    return keys


def _extent(blocks: Iterable[tuple[Floats, Floats]], column: int) -> tuple[float, float]:
    ends = np.array([(lo[:, column].min(), hi[:, column].max()) for lo, hi in blocks])
    return float(ends[:, 0].min()), float(ends[:, 1].max())
