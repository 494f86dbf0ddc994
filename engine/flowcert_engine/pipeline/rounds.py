"""Cuts a job into spans, and a span's work into rounds of units. It runs no kernel, and no Arb."""

from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING, cast

import numpy as np

from flowcert_core.certificate.results import Verdict
from flowcert_core.job.job import Job
from flowcert_engine.pipeline import recheck
from flowcert_engine.pipeline.conclusion import finished, joined_results
from flowcert_engine.pipeline.tasks import Checks, Finished, Opened, Opening
from flowcert_engine.pipeline.units import Answer, Outcome, Round, Span, Unit
from flowcert_engine.tree.closing import close_resting, give_up
from flowcert_engine.tree.forest import Forest
from flowcert_engine.tree.mending import NOT_FOR_ARB

if TYPE_CHECKING:
    from flowcert_check import Checked

_MOST_BOUNDS_IN_A_SPAN = 2**21
_LONGEST_SPAN = 2**18
_BOXES_FOR_A_ROW = 16
_CHECKS_IN_A_UNIT, _CHECKS_IN_A_ROUND = 4, 512


def span_length(job: Job) -> int:
    """Follows from the job alone, since clusters and budgets are made within spans."""
    columns, ends = len(job.problem.columns), len(job.problem.end_columns)
    if job.keeps_entries != "all":  # Most boxes will have no row, and sharing needs long spans.
        columns = max(columns // _BOXES_FOR_A_ROW, ends)
    most = max(1, min(_LONGEST_SPAN, _MOST_BOUNDS_IN_A_SPAN // columns))
    return most // recheck.CHUNK * recheck.CHUNK or most


def spans_of(job: Job, start: int) -> Iterator[Span]:
    length, count = span_length(job), job.boxes.count
    return ((first, min(first + length, count)) for first in range(start, count, length))


class _Coordinator:
    def __init__(self, job: Job, span: Span) -> None:
        self._job, self._span = job, span
        self._backends: set[str] = set()
        self._notes: dict[str, None] = {}

    def run(self) -> Generator[Round, list[Answer], Outcome]:
        [content] = yield from self._ask([Opening()], 0.0)
        if isinstance(content, Opened):
            content = yield from self._finish(content)
        assert isinstance(content, Finished)
        backend = "cuda" if "cuda" in self._backends else "cpu"
        return Outcome(self._span[0], content.summary, content.kept, backend, list(self._notes))

    def _ask(
        self, tasks: list[object], done: float
    ) -> Generator[Round, list[Answer], list[object]]:
        units = [Unit(self._span, isinstance(task, Opening), task) for task in tasks]
        answers = yield Round(units, min(done, self._span[1] - self._span[0] - 2.0**-10))
        for answer in answers:
            self._backends.add(answer.backend)
            self._notes |= dict.fromkeys(answer.notes)
        return [answer.content for answer in answers]

    def _ask_arb(
        self, questions: list[recheck.Question], done: float
    ) -> Generator[Round, list[Answer], "list[Checked]"]:
        found: list[Checked] = []
        for first in range(0, len(questions), _CHECKS_IN_A_ROUND):
            some = questions[first : first + _CHECKS_IN_A_ROUND]
            size = min(_CHECKS_IN_A_UNIT, -(-len(some) // 64))
            tasks: list[object] = [Checks(some[i : i + size]) for i in range(0, len(some), size)]
            for part in (yield from self._ask(tasks, done)):
                found += cast("list[Checked]", part)
        return found

    def _finish(self, opened: Opened) -> Generator[Round, list[Answer], Finished]:
        job, forest = self._job, opened.forest.copy()
        while forest.has_work:
            done = forest.boxes_done
            hands = yield from self._ask([*forest.deal()], done)
            forest.absorb(cast("list[Forest]", hands))
            give_up(forest, job.options)

        adopted = recheck.Adopted()
        if forest.resting and forest.owners:
            leaves = forest.resting = forest.resting[
                np.argsort(forest.resting.index, kind="stable")
            ]
            rows = recheck.within_budget(job, forest.owners, leaves)
            questions = recheck.exact_pieces(job, forest.owners, leaves[rows])
            found = yield from self._ask_arb(questions, forest.boxes_done)
            recheck.settle(job, forest.owners, leaves, rows, found, adopted)
            close_resting(forest, job.options)
        results = joined_results(job, self._span, forest)
        adopted.mark(results)

        count = len(results.index) if job.options.recheck == "all" else 0
        for first in range(0, count, _CHECKS_IN_A_ROUND):
            rows = np.arange(first, min(first + _CHECKS_IN_A_ROUND, count))
            rows = rows[~np.isin(results.reason[rows], NOT_FOR_ARB)]
            found = yield from self._ask_arb(recheck.exact_boxes(job, results, rows), first)
            recheck.check_whole(job, results, rows, found)

        audited = recheck.audited_indices(job, self._span)
        put_off = {
            index: recheck.audit_question(job, index, results.from_section[row])
            for index, row in zip(audited, np.searchsorted(results.index, audited), strict=True)
            if index not in opened.audits and results.verdict[row] != Verdict.FAILED
        }
        audits = dict(opened.audits)
        if put_off:
            [answer] = yield from self._ask(
                [Checks([*put_off.values()], audit=True)], self._span[1] - self._span[0]
            )
            audits |= zip(put_off, cast("list[Checked]", answer), strict=True)
        return finished(job, results, forest.tallies, audits)


def rounds(job: Job, span: Span) -> Generator[Round, list[Answer], Outcome]:
    """Coordinates one span, deterministically. Is sent each round's answers, in its order."""
    return _Coordinator(job, span).run()
