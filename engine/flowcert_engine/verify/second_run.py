"""Encloses many of a job's boxes again at once, with an aim that the first run did not have.

The aims only steer the work. What comes back is our own result, whatever the certificate says.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.courses import narrowed_courses, unknown_where
from flowcert_core.certificate.results import Floats, Results, Verdict
from flowcert_core.certificate.rows import take
from flowcert_core.job.job import Job, Options
from flowcert_core.job.problem import Problem
from flowcert_engine.tree.growth import enclose
from flowcert_engine.tree.tables import UserBoxes
from flowcert_gpu.enclosures import Boxes
from flowcert_gpu.integrator import Integrator
from flowcert_gpu.launcher import Launcher

Numbers = NDArray[np.intp]
_LEAST_WORK, _WORK_FOR_A_PIECE = 2.0, 2e-3
# Wanted bounds take the place of a slack, but it still sets how sharply a polynomial is bounded.
_SHARP = 2.0**-20
_BOXES_READ_AT_ONCE = 2**16


class SecondRun:
    def __init__(self, job: Job, poll: Callable[[], None], launcher: Launcher) -> None:
        self._job, self._poll, self._launcher = job, poll, launcher
        self._options = replace(
            job.options,
            refine=None,
            slack=_SHARP,
            method="auto",
            order=None,
            tolerance=None,
            max_pieces=max(job.options.max_pieces, Options.max_pieces),
        )

    def improve(
        self, own: Results, rows: Numbers, wanted: Floats, pieces: int, *, judge: bool
    ) -> None:
        """Aims at bounds within `wanted`, and with `judge` at verdicts. Changes `own` in place.

        `wanted` is NaN where any will do. `pieces` is how many the certificate gives these rows.
        """
        if not len(rows):
            return
        met = np.stack([own.lo[rows] >= wanted[:, 0], own.hi[rows] <= wanted[:, 1]], 1)
        wanted = np.where(met | np.isnan(wanted), [[-np.inf], [np.inf]], wanted)
        found = self._enclose(
            self._job.problem, self._options, take(own, rows), wanted, pieces, judge
        )
        first, second = (
            unknown_where(run.verdict == Verdict.FAILED, run.course)
            for run in (take(own, rows), found)
        )
        own.verdict[rows] = np.minimum(own.verdict[rows], found.verdict)
        enclosed = own.verdict[rows] != Verdict.FAILED
        own.course[rows] = narrowed_courses(first, second) * enclosed[:, None]
        own.lo[rows] = np.fmax(own.lo[rows], found.lo)
        own.hi[rows] = np.fmin(own.hi[rows], found.hi)
        for row, piece in found.counterexamples.items():
            # With no choice made, a part may count crossings otherwise than its box does.
            if self._job.problem.section is None or own.from_section[rows[row]] >= 0:
                own.counterexamples.setdefault(int(own.index[rows[row]]), piece)

    def with_slack(self, own: Results, slack: float, pieces: int) -> Results:
        """New bounds for these rows, with the slack that they achieve. They have no entries."""
        options, nothing = replace(self._options, slack=slack), np.empty((len(own.index), 2, 0))
        problem = self._job.problem.without_entries()
        return self._enclose(problem, options, own, nothing, pieces, False)

    def _enclose(
        self,
        asked: Problem,
        options: Options,
        own: Results,
        wanted: Floats,
        pieces: int,
        judge: bool,
    ) -> Results:
        # A claim that need not be decided would draw the work to itself.
        problem = asked if judge else asked.without_conditions()
        user = UserBoxes(np.arange(len(own.index)), self._boxes(own), wanted)
        credit = _LEAST_WORK + _WORK_FOR_A_PIECE * pieces
        integrator = Integrator(problem, options, self._launcher)
        found = enclose(integrator, user, credit, lambda _: self._poll())
        if asked.conditions:
            found.verdict[found.verdict == Verdict.ENCLOSED] = Verdict.UNDECIDED
        return found

    def _boxes(self, own: Results) -> Boxes:
        tables, blocks = [], own.index // _BOXES_READ_AT_ONCE
        for rows in np.split(np.arange(len(blocks)), np.flatnonzero(np.diff(blocks)) + 1):
            index = own.index[rows]
            lo, hi = self._job.boxes.bounds(int(index[0]), int(index[-1]) + 1)
            tables.append(Boxes(lo[index - index[0]], hi[index - index[0]], own.from_section[rows]))
        return Boxes.joined(tables)
