"""The boxes' tubes, against time or in a plane, with the lines that go over them."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Floats, Results, Verdict
from flowcert_core.certificate.rows import VERDICTS, batches
from flowcert_core.certificate.summary import Summary
from flowcert_core.job.marks import marks
from flowcert_core.numbers.exact import constant_bounds
from flowcert_engine.picture.drawing import (
    COLOURS,
    HEIGHT,
    KEYS_IN_A_SHADE,
    MARGIN,
    SHADES,
    WIDTH,
    Drawing,
    Read,
    keys_of,
)
from flowcert_engine.picture.orbits import Offence, Orbit, Sampler, Suspect
from flowcert_engine.picture.overlay import (
    Line,
    failure_lines,
    limit_lines,
    orbit_lines,
    with_near_limits,
)
from flowcert_engine.picture.raster import Integers
from flowcert_engine.picture.scale import Scale
from flowcert_engine.picture.views import PATH, TIME, Subject, View

# Paler than the boxes, so that lines show on them.
TUBE_COLOURS = {
    name: "#" + bytes(round(0.6 * part + 0.4 * 255) for part in bytes.fromhex(colour[1:])).hex()
    for name, colour in COLOURS.items()
} | {"not kept": COLOURS["not kept"]}

_RECTANGLES_AT_ONCE = 2**18
_MOST_SUSPECTS = 32
_THINNEST_TUBE, _THINNEST_BAR = 3.0, 7.0  # In pixels.
_NARROWEST, _FARTHEST = 1e-9, 1e300  # Relative and absolute; axes in doubles can show no more.


class TubeDrawing(Drawing):
    """Each entry of a box is a rectangle: those of `tube`, or of `at` if the job has no slices."""

    palette = TUBE_COLOURS

    def __init__(
        self,
        subject: Subject,
        view: View,
        summary: Summary | None,
        size: tuple[int, int] = (WIDTH, HEIGHT),
    ) -> None:
        super().__init__(subject, view, summary, size)
        self._problem = problem = subject.problem
        self.titles = [name.removeprefix(PATH) for name in self._names]
        self._suspects: list[Suspect] = []
        self._failures: list[float] = []  # The time of the first, if there is one.
        self._least = _THINNEST_TUBE if problem.slices else _THINNEST_BAR
        times, edges = ([float(mark.lo) for mark in group] for group in marks(problem))
        self._stretches = np.sort([edges[:-1], edges[1:]] if edges else [times, times], axis=0)
        self._span = [constant_bounds(problem.graph, n)[0] for n in (problem.start, problem.end)]

    @property
    def lines(self) -> list[Line]:
        """Empty while the boxes are still being measured."""
        return self._lines if self._scales else []

    @cached_property
    def _lines(self) -> list[Line]:
        window = np.array([(scale.lo, scale.hi) for scale in self._scales])
        return [
            *limit_lines(self._problem, self.titles, window),
            *failure_lines(self._failures, self.titles, window),
            *self._orbit_lines,
        ]

    @property
    def notes(self) -> list[str]:
        problem, subject = self._problem, self._subject
        counts = self._summary.counts if self._summary else {"failed": 0}
        notes = {
            'Give the job "slices" to see its tube.': not problem.slices,
            "A failed box's tube ends where it failed.": counts["failed"] and problem.slices,
            "The hull of all boxes stands for those that were not kept.": (
                problem.traced and self._left_out()
            ),
            "Sample orbits need the table of boxes, which JSON lacks.": subject.boxes is None,
            "No orbit that breaks an `always` claim was found to draw.": (
                self._scales
                and self._may_offend()
                and not (problem.claims or problem.misses)
                and not self._samples[1]
            ),
        }
        return [note for note, applies in notes.items() if applies]

    @cached_property
    def _orbit_lines(self) -> list[Line]:
        return list(orbit_lines(*self._samples, self.titles, self._problem.modes))

    @property
    def _samples(self) -> tuple[list[Orbit], Offence | None]:
        subject, key = self._subject, (self._summary is None, *self._suspects)
        if subject.boxes is None:
            return [], None
        if key not in subject.samples:
            last = self._span[1]
            if self._summary and self._summary.hull:
                last = self._summary.hull[self._problem.time_sign > 0][0]
            sampler = Sampler(self._problem, subject.boxes, subject.options, last)
            offence = sampler.offence(self._suspects) if self._may_offend() else None
            subject.samples[key] = sampler.orbits(), offence
        orbits, offence = subject.samples[key]
        return orbits, offence

    def _may_offend(self) -> bool:
        return bool(self._problem.always and self._summary and self._summary.verdict == "refuted")

    def advance(self, read: Read, seconds: float = np.inf) -> bool:
        size = max(_RECTANGLES_AT_ONCE // max(self._stretches.shape[1], 1), 1)

        def in_batches(start: int) -> Iterable[Results]:
            return (batch for part in read(start) for batch in batches(part, size))

        return super().advance(in_batches, seconds)

    def _known_extent(self, name: str) -> None:
        return None

    def _patches(self) -> Integers:
        return self.keys // KEYS_IN_A_SHADE  # Tubes overlap too much to outline each.

    def _must_measure(self) -> bool:
        return True  # That pass also finds the suspects.

    def _measure(self, part: Results) -> None:
        self._widen(self._entries(part.lo, part.hi)[0])
        times = part.reason_time[(part.verdict == Verdict.FAILED) & (part.reason > 0)]
        times = np.sort(np.append(times[np.isfinite(times)], self._failures))
        self._failures = times[:: self._problem.time_sign or 1][:1].tolist()
        refuted = part.index[part.verdict == Verdict.REFUTED][:_MOST_SUSPECTS].tolist()
        for index in sorted({*refuted, *part.counterexamples}):
            if len(self._suspects) < _MOST_SUSPECTS:
                piece = tuple(part.counterexamples.get(index, ()))
                self._suspects.append(Suspect(index, piece))

    def _new_scales(self) -> Iterator[Scale]:
        if self._view.window:
            yield from super()._new_scales()
            return
        self._widen(self._hull())
        # Past a failure the orbits may run far off, and would dwarf the tube.
        has_tube = self._problem.slices and np.isfinite(self._measured).all()
        for line in self._orbit_lines:
            for stroke in line.strokes if line.style == "offence" or not has_tube else ():
                self._widen(np.stack([stroke.T, stroke.T], axis=1))
        window = np.where(np.isfinite(self._measured), self._measured, [0.0, 1.0])
        is_time = np.array(self._names) == TIME
        if not self._problem.section:
            window[is_time] = sorted(self._span)
        window = window.clip(-_FARTHEST, _FARTHEST)
        size = np.abs(window).max(axis=1)
        lacking = np.where(size > 0, _NARROWEST * size, 2) - (window[:, 1] - window[:, 0])
        window += np.outer(lacking.clip(0) / 2, [-1, 1])
        window = with_near_limits(self._problem, self.titles, window)
        for (lo, hi), pixels, flush in zip(window, self._size, is_time, strict=True):
            yield Scale.around(lo, hi, pixels, MARGIN / 4 if flush else MARGIN)

    def _entries(self, lo: Floats, hi: Floats) -> tuple[Floats, NDArray[np.intp]]:
        """Those that have bounds, as [across or up, lo or hi, entry], and the row of each."""
        series, group = self._subject.layout.series, "tube" if self._problem.slices else "at"
        rectangles = np.empty((2, 2, len(lo), self._stretches.shape[1]))
        for side, name in zip(rectangles, self.titles if series else (), strict=False):
            if name == TIME:
                side[:] = self._stretches[:, None]
            else:
                side[:] = lo[:, series[group, name]], hi[:, series[group, name]]
        rows, entries = np.nonzero(np.isfinite(rectangles).all(axis=(0, 1)))
        return rectangles[:, :, rows, entries], rows

    def _hull(self) -> Floats:
        """Its rectangles, if it has to stand for boxes that were not kept."""
        if not (self._summary and self._summary.entry_hull and self._left_out()):
            return np.empty((2, 2, 0))
        before = np.zeros(self._subject.layout.ends)
        return self._entries(*(np.append(before, s)[None] for s in self._summary.entry_hull))[0]

    def _paint_boxes(self, part: Results) -> None:
        rectangles, rows = self._entries(part.lo, part.hi)
        self._paint(rectangles, keys_of(part)[rows], np.full(len(rows), self._least))

    def _paint_boxes_not_kept(self) -> None:
        if self._summary and (count := (hull := self._hull()).shape[2]):
            verdicts = [name for name in VERDICTS if self._summary.counts[name]]
            key = SHADES.index(verdicts[0] if len(verdicts) == 1 else "not kept") * KEYS_IN_A_SHADE
            self._paint(hull, np.full(count, key), np.full(count, self._least))
