"""Compares what a certificate says of a run of boxes with our own results for them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from flowcert_core.boxes.source import ExactBox
from flowcert_core.certificate.courses import (
    MAY_BRANCH,
    Courses,
    may_branch,
    narrowed_courses,
    unknown_where,
)
from flowcert_core.certificate.entries import Hull
from flowcert_core.certificate.head import reading
from flowcert_core.certificate.results import Floats, Results, Verdict
from flowcert_core.certificate.summary import Summary
from flowcert_core.job.job import Job
from flowcert_core.numbers.exact import Exact, compare, outward
from flowcert_core.verdicts import Course
from flowcert_engine.verify.document import Document, Pairs, decimal
from flowcert_engine.verify.enclosers import Encloser, Question, start_of
from flowcert_engine.verify.search import Doubt, Search
from flowcert_engine.verify.second_run import SecondRun
from flowcert_engine.verify.slack import SlackCheck
from flowcert_engine.verify.statement import (
    Finding,
    Statement,
    Wrong,
    exactly,
    unbounded,
    with_digits,
)

# After so many searches in vain, boxes are no longer cut: only their likely points are tried.
_DOUBTS_WORTH_CUTTING = 8


@dataclass
class Progress:
    searched: int = 0  # Boxes that needed more than one enclosure.
    settled_here: int = 0  # Boxes of which our own verdict says more.
    unique: int = 0  # Boxes that are shown to be so, or are in doubt.
    doubts: int = 0
    fruitless: int = 0  # Searches on behalf of a count that settled nothing.
    first_doubt: Doubt | None = None
    _last_doubted: int = field(default=-1, repr=False)

    def doubt(self, index: int, doubt: Doubt | None) -> None:
        if doubt and index != self._last_doubted:
            self.doubts, self._last_doubted = self.doubts + 1, index
            self.first_doubt = self.first_doubt or doubt


class Inspector:
    def __init__(
        self,
        job: Job,
        document: Document,
        enclosers: Sequence[Encloser],
        second_run: SecondRun | None,
    ) -> None:
        self.second_run = second_run
        self._slack = SlackCheck(job, document.head.summary.slack, enclosers[0], second_run)
        self._job, self._enclosers, self._decimals = job, enclosers, document.decimals
        self._columns = len(job.problem.columns)
        self._hull = _whole_hull(document.head.summary)
        self._exact_hull = self._decimals.hull or (self._hull and exactly(*self._hull))
        if self._hull and self._decimals.hull:  # The decimals lie less than a spacing inside.
            self._hull = np.nextafter(self._hull[0], np.inf), np.nextafter(self._hull[1], -np.inf)
        summary = document.head.summary
        self._course = summary.course if summary.layout.course_keys else Course()
        self.progress = Progress()

    def inspect(self, said: Results, listed: NDArray[np.bool_], own: Results) -> None:
        """Row for row. Of a box that is not `listed`, only the verdict and the summary speak.

        `own` is improved in place.
        """
        lo, hi = said.lo, said.hi
        if self._hull is not None:
            lo, hi = np.fmax(lo, self._hull[0]), np.fmin(hi, self._hull[1])
        if not (fine := _follows(said, lo, hi, own)).all() and self.second_run and self._thorough:
            judge = (said.verdict != own.verdict) & (said.verdict < Verdict.UNDECIDED)
            for group in (~fine & judge, ~fine & ~judge):
                rows = np.flatnonzero(group)
                wanted = np.stack([lo[rows], hi[rows]], 1)
                pieces = int(np.clip(said.pieces[rows], 1, 2**16).sum())
                self.second_run.improve(own, rows, wanted, pieces, judge=bool(judge[rows].any()))
            before, fine = fine, _follows(said, lo, hi, own)
            self.progress.searched += int((fine & ~before).sum())
        courses = self._stated_courses(said, listed)
        if may_branch(self._job.problem):
            ours = unknown_where(own.verdict == Verdict.FAILED, own.course)
            fine &= (narrowed_courses(ours, courses) == ours).all(axis=1)
            self.progress.unique += int((ours & courses == 0)[:, MAY_BRANCH].sum())
        fine &= (said.from_section < 0) | (said.from_section == own.from_section)
        special = [
            *(i for i, digits in said.digits.items() if digits != own.digits.get(i)),
            *(
                i
                for i, piece in said.counterexamples.items()
                if piece != own.counterexamples.get(i)
            ),
            *self._decimals.bounds,
            *self._decimals.counterexamples,
        ]
        weaker = listed & (said.verdict >= Verdict.UNDECIDED) & (own.verdict < said.verdict)
        self.progress.settled_here += int(weaker.sum())
        for row in np.flatnonzero(~fine | np.isin(said.index, special)).tolist():
            self._inspect_box(said, bool(listed[row]), own, row, Course(*courses[row].tolist()))
        if self._job.options.slack is not None:
            for index, doubt in self._slack.doubts(said, listed, own):
                self.progress.doubt(index, doubt)

    def _stated_courses(self, said: Results, listed: NDArray[np.bool_]) -> Courses:
        """A certificate that has no word of them says that all solutions are unique."""
        courses = narrowed_courses(unknown_where(~listed, said.course), self._course)
        return unknown_where(said.verdict == Verdict.FAILED, courses)

    @property
    def _thorough(self) -> bool:
        return self.progress.doubts + self.progress.fruitless < _DOUBTS_WORTH_CUTTING

    def _inspect_box(
        self, said: Results, listed: bool, own: Results, row: int, course: Course
    ) -> None:
        index, start = int(said.index[row]), start_of(own.from_section[row])
        place, box = f"box {index}", self._job.boxes.exact(index)
        known, stated_start = self._finding(own, row), start_of(said.from_section[row])
        if stated_start is not None and stated_start != start:
            if start is not None:
                raise Wrong(f"{place}, from_section", f"for this box it is {str(start).lower()}")
            # With no choice made, an enclosure is found only for a box clear of the section.
            if stated_start or known.verdict is Verdict.FAILED:
                doubt = Doubt(f"{place}, from_section", "we could not show either value")
                self.progress.doubt(index, doubt)

        if (
            verdict := Verdict(said.verdict[row])
        ) is not Verdict.FAILED or self._job.problem.traced:
            bounds = self._stated_bounds(said, row) if listed else {}
            if self._exact_hull:
                bounds[f"{place}, summary.hull."] = self._exact_hull
            name = place if listed else f"{place}, which is not listed"
            statement = Statement.of(name, verdict, bounds, self._columns, course)
            self.progress.searched += not statement.follows_from(known)
            pieces = min(max(int(said.pieces[row]), int(own.pieces[row])), 2**16)
            self.progress.doubt(index, self.search((box, start), statement, known, pieces))

        readings = (said.counterexamples.get(index), self._decimals.counterexamples.get(index))
        for piece in readings:
            if piece is not None and piece != own.counterexamples.get(index):
                doubt_of_piece = self._check_counterexample(place, piece, (box, start))
                self.progress.doubt(index, doubt_of_piece)

    def search(
        self, question: Question, statement: Statement, known: Finding | None, pieces: int = 1
    ) -> Doubt | None:
        known = known or self._enclosers[0].enclose([question])[0]
        search = Search(self._job.problem, question, statement, known)
        return search.settle(self._enclosers, pieces if self._thorough else None)

    def _finding(self, own: Results, row: int) -> Finding:
        bounds = exactly(own.lo[row], own.hi[row])
        if digits := own.digits.get(int(own.index[row])):
            bounds = with_digits(bounds, [(decimal(lo), decimal(hi)) for lo, hi in digits])
        return Finding.of(own.verdict[row], bounds, own.course[row])

    def _stated_bounds(self, said: Results, row: int) -> dict[str, Pairs]:
        index = int(said.index[row])
        pairs = self._decimals.bounds.get(index) or exactly(said.lo[row], said.hi[row])
        bounds = {f"box {index}, ": pairs}
        if digits := said.digits.get(index):
            with reading(f"`digits` of box {index}"):
                pairs = [(decimal(a), decimal(b)) for a, b in digits]
                bounds[f"box {index}, digits."] = with_digits(unbounded(self._columns), pairs)
        return bounds

    def _check_counterexample(
        self, owner: str, piece: Sequence[tuple[float, float]] | Pairs, question: Question
    ) -> Doubt | None:
        place, (box, start) = f"{owner}, counterexample", question
        ends = np.array(piece, np.float64)
        if not (np.isfinite(ends).all() and all(lo <= hi for lo, hi in piece)):
            raise Wrong(place, "it is not a box")
        exact: ExactBox = tuple((Fraction(lo), Fraction(hi)) for lo, hi in piece)
        signs = [
            sign
            for (lo, hi), (first, last) in zip(exact, box, strict=True)
            for sign in (compare(lo, last), compare(first, hi))
        ]
        if 1 in signs:
            raise Wrong(place, "it does not meet the box")
        if None in signs:
            return Doubt(place, "we could not show that it meets the box")
        statement = Statement.of(place, Verdict.REFUTED, {}, self._columns)
        doubt = self.search((tuple(map(_unrounded, exact, box)), start), statement, None)
        if doubt is None and self._job.problem.section and start is None:
            return Doubt(place, "we could not show the box's from_section")
        return doubt


def _whole_hull(summary: Summary) -> Hull | None:
    """By column, with NaN where it has no bounds."""
    if summary.entry_hull is None:
        return summary.hull
    lo, hi = np.hstack(
        [summary.hull or np.full((2, summary.layout.ends), np.nan), summary.entry_hull]
    )
    return lo, hi


def _follows(said: Results, lo: Floats, hi: Floats, own: Results) -> NDArray[np.bool_]:
    """For each row, whether our result implies the verdict, and these bounds."""
    fine: NDArray[np.bool_] = own.verdict != Verdict.FAILED
    fine &= (said.verdict == own.verdict) | (said.verdict == Verdict.UNDECIDED)
    fine |= said.verdict == Verdict.FAILED
    fine &= (np.isnan(lo) | (own.lo >= lo) & (own.hi <= hi)).all(axis=1)
    return fine


def _unrounded(side: tuple[Exact, Exact], whole: tuple[Exact, Exact]) -> tuple[Exact, Exact]:
    """Where a piece ends at the rounding of its box's end, it means that end."""
    lo, hi = side
    return (
        whole[0] if lo == outward(whole[0])[0] else lo,
        whole[1] if hi == outward(whole[1])[1] else hi,
    )
