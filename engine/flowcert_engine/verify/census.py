"""Checks the counts of a certificate that lists no boxes.

Each count says that at least so many boxes have some property. That is confirmed when so many are
shown to have it, and wrong when too many are shown to lack it.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Results, Verdict
from flowcert_core.certificate.summary import Summary
from flowcert_core.job.job import Job
from flowcert_engine.verify.enclosers import start_of
from flowcert_engine.verify.inspector import Inspector
from flowcert_engine.verify.search import Doubt
from flowcert_engine.verify.second_run import SecondRun
from flowcert_engine.verify.statement import Statement, Wrong

Flags = NDArray[np.bool_]
_MOST_REMEMBERED = 2**16


@dataclass
class _Count:
    key: str
    words: str
    needed: int
    asked: Verdict  # An open box is searched for this verdict,
    negated: bool = False  # and has the property if that is shown to be wrong.
    have: int = 0
    lack: int = 0
    open: list[tuple[int, int]] = field(default_factory=list)  # Index, and from_section.

    def add(self, own: Results, have: Flags, lack: Flags) -> None:
        self.have += int(have.sum())
        self.lack += int(lack.sum())
        rows = np.flatnonzero(~have & ~lack)[: _MOST_REMEMBERED - len(self.open)]
        self.open += zip(own.index[rows].tolist(), own.from_section[rows].tolist(), strict=True)


def _shown(own: Results) -> tuple[tuple[Flags, Flags], ...]:
    """For each count, the boxes that have its property, and those that lack it."""
    proved, refuted = own.verdict == Verdict.PROVED, own.verdict == Verdict.REFUTED
    false_somewhere = refuted | np.isin(own.index, list(own.counterexamples))
    return (
        (own.verdict != Verdict.FAILED, np.zeros_like(proved)),
        (proved, false_somewhere),
        (refuted, proved),
        (false_somewhere, proved | (own.verdict == Verdict.ENCLOSED)),
    )


class Census:
    def __init__(self, job: Job, summary: Summary) -> None:
        self._job, said = job, summary.counts
        # Only a re-check of all boxes can refute a box that already has a counterexample.
        false = said["refuted"], said["counterexamples"]
        false_somewhere = max(false) if job.options.recheck == "all" else sum(false)
        self._counts = (
            _Count("failed", "enclosed", said["boxes"] - said["failed"], Verdict.UNDECIDED),
            _Count("proved", "proved", said["proved"], Verdict.PROVED),
            _Count("refuted", "refuted", said["refuted"], Verdict.REFUTED),
            _Count("counterexamples", "refuted in part", false_somewhere, Verdict.PROVED, True),
        )

    def add(self, own: Results) -> None:
        for count, (have, lack) in zip(self._counts, _shown(own), strict=True):
            count.add(own, have, lack)

    @property
    def surplus(self) -> int:
        """How many more boxes are settled, or at least enclosed, than the summary says."""
        enclosed, proved, refuted, _ = (count.have - count.needed for count in self._counts)
        return max(enclosed, proved + refuted, 0)

    def settle(self, inspector: Inspector) -> Doubt | None:
        """None if all counts are confirmed. Raises Wrong."""
        total, doubts = self._job.boxes.count, []
        for number, count in enumerate(self._counts):
            if (
                inspector.second_run
                and count.open
                and count.have < count.needed <= total - count.lack
            ):
                own = self._run_again(count, inspector.second_run)
                count.open = []
                count.add(own, *_shown(own)[number])
            for index, start in count.open:
                if not count.have < count.needed <= total - count.lack:
                    break
                self._search(count, index, start, inspector)
            place, said = f"summary.{count.key}", f"it needs {count.needed:,} boxes {count.words}"
            if count.needed > total - count.lack:
                raise Wrong(place, f"{said}, but at most {total - count.lack:,} can be")
            if count.have < count.needed:
                doubts.append(Doubt(place, f"{said}, and we could show {count.have:,}"))
        return next(iter(doubts), None)

    def _run_again(self, count: _Count, second_run: SecondRun) -> Results:
        index, starts = np.array(count.open, np.int64).T
        own = Results.blank(index, columns := len(self._job.problem.columns))
        own.from_section[:] = starts
        any_bounds = np.full((len(index), 2, columns), np.nan)
        judge = count.asked is not Verdict.UNDECIDED
        second_run.improve(own, np.arange(len(index)), any_bounds, len(index), judge=judge)
        return own

    def _search(self, count: _Count, index: int, start: int, inspector: Inspector) -> None:
        statement = Statement.of("", count.asked, {}, len(self._job.problem.columns))
        question = self._job.boxes.exact(index), start_of(start)
        try:
            doubt, holds = inspector.search(question, statement, None), True
        except Wrong:
            doubt, holds = None, False
        if doubt is not None:
            inspector.progress.fruitless += 1
        elif holds != count.negated:
            count.have += 1
        else:
            count.lack += 1
