"""Checks that stated bounds are at most 1 + slack times as wide as the truth, apart from rounding.

The true width is at most that of our enclosure, and at least that of values shown to be reached.
A slack says nothing of whether a bound holds, and rounding is only estimated, so doubles will do.
"""

import itertools
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from flowcert_core.boxes.source import ExactBox
from flowcert_core.certificate.results import Floats, Results
from flowcert_core.certificate.rows import first_columns, take
from flowcert_core.job.job import Job
from flowcert_core.numbers.exact import between
from flowcert_engine.verify.enclosers import Encloser, start_of
from flowcert_engine.verify.search import Doubt
from flowcert_engine.verify.second_run import SecondRun
from flowcert_engine.verify.statement import Wrong

_ROUNDING_MARGIN = 2.0**10  # A set's rounding, as a multiple of that of one of its points.
_UNDERFLOW = 2.0**-330
_ALL_CORNERS_UP_TO = 4  # Sides.
_AIM_SHARE, _LEAST_AIM = 1 / 16, 1e-12  # Of a second run, beside the slack that is stated.
_BOXES_AT_ONCE = 256


class SlackCheck:
    def __init__(
        self, job: Job, worst: float, encloser: Encloser, second_run: SecondRun | None
    ) -> None:
        """`worst` is the summary's slack. With no `second_run`, no kernel may be used."""
        self._job, self._worst = job, worst
        self._columns = len(job.problem.end_columns)  # A slack says nothing of the entries.
        self._encloser, self._second_run = encloser, second_run

    def doubts(
        self, said: Results, listed: NDArray[np.bool_], own: Results
    ) -> Iterator[tuple[int, Doubt]]:
        """With each box's index. Raises Wrong.

        The file has no bounds for a box that is not listed, so ours stand in for them.
        """
        said, own = (first_columns(rows, self._columns) for rows in (said, own))
        slack = np.where(listed, said.slack, self._worst)
        widths = np.where(listed[:, None], said.hi - said.lo, np.nan)
        rows = np.flatnonzero(~np.isnan(slack) & ~_supports(own, slack, widths))
        if not len(rows):
            return
        own, slack, widths, listed = take(own, rows), slack[rows], widths[rows], listed[rows]
        runs = [own]
        if self._second_run:
            aim = max(float(slack.min()) * _AIM_SHARE, _LEAST_AIM)
            pieces = int(np.clip(said.pieces[rows], 1, 2**16).sum())
            runs.append(self._second_run.with_slack(own, aim, pieces))
        most = np.fmin.reduce([run.hi - run.lo for run in runs])
        left = np.flatnonzero(~_supports(runs[-1], slack, widths))
        widths = np.where(listed[:, None], widths, most)

        for first in range(0, len(left), _BOXES_AT_ONCE):
            part = left[first : first + _BOXES_AT_ONCE]
            least, rounding = self._at_points(take(own, part))
            for run in runs:
                shown = ((run.hi - run.lo)[part] - rounding) / (1 + run.slack[part, None])
                least = np.fmax(least, shown)
            excess, factor = widths[part] - rounding, 1 + slack[part, None]
            # Arb cannot tell how much the kernel has to round.
            false = (excess > factor * most[part]) & (self._second_run is not None)
            for row, column in np.argwhere(false)[:1]:
                stated, ours = widths[part[row], column], most[part[row], column]
                raise Wrong(
                    f"box {own.index[part[row]]}, slack",
                    f"it is {slack[part[row]]:g}, but {self._name(column)} is {stated:.12g} wide, "
                    f"and our own bound only {ours:.12g}",
                )
            unshown = ~(excess <= factor * least)
            for row in np.flatnonzero(unshown.any(axis=1)):
                index, name = int(own.index[part[row]]), self._name(unshown[row].argmax())
                place = f"box {index}, {'slack' if listed[part[row]] else 'summary.slack'}"
                yield index, Doubt(place, f"we could not show {name} to be that tight")

    def _name(self, column: int | np.intp) -> str:
        return ".".join(self._job.problem.columns[column])

    def _at_points(self, own: Results) -> tuple[Floats, Floats]:
        """The widths that each box's centre and corners span, and what counts as rounding."""
        points = [list(self._points(index)) for index in own.index.tolist()]
        starts = map(start_of, own.from_section.tolist())
        questions = [(p, start) for its, start in zip(points, starts, strict=True) for p in its]
        findings = self._encloser.enclose(questions)
        ends = np.array([found.bounds[: self._columns] for found in findings], np.float64)
        ends[~np.isfinite(ends)] = np.nan
        lo, hi, firsts = ends[:, :, 0], ends[:, :, 1], np.cumsum([0, *map(len, points[:-1])])
        spanned = np.fmax.reduceat(lo, firsts) - np.fmin.reduceat(hi, firsts)
        rounding = np.fmax.reduceat(hi - lo + np.spacing(np.fmax(-lo, hi)), firsts)
        return np.fmax(spanned, 0.0), _ROUNDING_MARGIN * rounding + _UNDERFLOW

    def _points(self, index: int) -> Iterator[ExactBox]:
        box = self._job.boxes.exact(index)
        centre = [lo if lo == hi else between(lo, hi, Fraction(1, 2)) for lo, hi in box]
        yield tuple((x, x) for x in centre)
        sides = [(lo,) if lo == hi else (lo, hi) for lo, hi in box]
        if 0 < sum(len(side) - 1 for side in sides) <= _ALL_CORNERS_UP_TO:
            yield from (tuple((x, x) for x in corner) for corner in itertools.product(*sides))


def _supports(run: Results, slack: Floats, widths: Floats) -> NDArray[np.bool_]:
    """Whether our run achieved as much, with bounds that are no narrower."""
    return np.asarray((run.slack <= slack) & ~(widths > run.hi - run.lo).any(axis=1))
