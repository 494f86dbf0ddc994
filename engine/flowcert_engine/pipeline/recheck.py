"""Arb's second opinion: on borderline pieces, on every box if asked, and on a few centres."""

from collections.abc import Callable
from concurrent.futures import Future
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from flowcert_core.boxes.source import ExactBox
from flowcert_core.certificate.results import Engine, Floats, Limit, Reason, Results, Verdict
from flowcert_core.errors import Disagreement
from flowcert_core.job.job import Job
from flowcert_core.numbers.exact import between
from flowcert_engine.pipeline.arb_pool import ArbPool
from flowcert_engine.pipeline.pieces import Pieces
from flowcert_engine.pipeline.verdicts import borderline
from flowcert_gpu.enclosures import Boxes

if TYPE_CHECKING:
    from flowcert_check import Checked

CHUNK = 4096  # `arb_boxes` is the budget of this many boxes in a row.
AUDITED_FROM = 1000
_AUDITS = 2
_AUDIT_STEPS = 5000


def audited_indices(job: Job) -> list[int]:
    """One box from each half of a large job, placed by the job's hash."""
    count = job.boxes.count
    if count < AUDITED_FROM or job.options.recheck == "none":
        return []
    part = count // _AUDITS
    return [i * part + int(job.sha256[16 * i :][:16], 16) % part for i in range(_AUDITS)]


def _compare(job: Job, index: int, verdict: int, lo: Floats, hi: Floats, arb: "Checked") -> None:
    """Raises unless Arb's result, for this box or a part of it, can be true with the kernel's."""
    advice = "No result of this job can be trusted; please report it with the job"
    if {Verdict(verdict), arb.verdict} == {Verdict.PROVED, Verdict.REFUTED}:
        raise Disagreement(
            f"the kernel and Arb disagree on box {index}: it is {Verdict(verdict).name.lower()} "
            f"by the kernel and {arb.verdict.name.lower()} by Arb. {advice}"
        )
    for column in np.flatnonzero((lo > arb.hi) | (hi < arb.lo)):
        raise Disagreement(
            f"the kernel and Arb disagree on box {index}: {'.'.join(job.problem.columns[column])} "
            f"lies in [{lo[column]}, {hi[column]}] by the kernel and in "
            f"[{arb.lo[column]}, {arb.hi[column]}] by Arb. {advice}"
        )


def _openness(verdict: int) -> int:
    return max(int(verdict), Verdict.REFUTED)


class Recheck:
    """For one span of a job."""

    def __init__(
        self, job: Job, pool: ArbPool, results: Results, boxes: Boxes, poll: Callable[[], None]
    ) -> None:
        self._job, self._pool, self._results = job, pool, results
        self._boxes, self._poll = boxes, poll
        self._spent = np.zeros(len(boxes) // CHUNK + 1, np.int64)

    def _from_section(self, row: int) -> bool | None:
        choice = self._results.from_section[row]
        return None if choice < 0 else bool(choice)

    def _submit(self, row: int, box: ExactBox) -> "Future[Checked]":
        options = self._job.options
        return self._pool.submit(
            "check_box",
            box,
            from_section=self._from_section(row),
            max_bits=options.bits,
            max_steps=options.arb_steps,
        )

    def _exact_piece(self, row: int, lo: Floats, hi: Floats) -> ExactBox:
        """A piece's ends, or the user's own where it reaches them."""
        whole = self._job.boxes.exact(int(self._results.index[row]))
        return tuple(
            (
                ends[0] if lo[j] == self._boxes.lo[row, j] else Fraction(lo[j]),
                ends[1] if hi[j] == self._boxes.hi[row, j] else Fraction(hi[j]),
            )
            for j, ends in enumerate(whole)
        )

    def _within_budget(self, pieces: Pieces) -> list[int]:
        """The borderline pieces of boxes that have no other open ones, while the budget lasts."""
        close = borderline(self._job.problem, pieces.boxes, pieces.enclosures)
        owners, first, counts = np.unique(pieces.owner, return_index=True, return_counts=True)
        wanted = np.logical_and.reduceat(close, first)
        owners, first, counts = owners[wanted], first[wanted], counts[wanted]
        chosen: list[int] = []
        for chunk in np.unique(owners // CHUNK):
            rows = np.flatnonzero(owners // CHUNK == chunk)
            spent = self._spent[chunk] + np.cumsum(counts[rows])
            self._spent[chunk] = spent[-1]
            affordable = spent <= self._job.options.arb_boxes
            self._results.limit[owners[rows[~affordable]]] = Limit.ARB_BUDGET
            for row in rows[affordable]:
                chosen += range(first[row], first[row] + counts[row])
        return chosen

    def settle(self, pieces: Pieces) -> None:
        """Improves open pieces in place. They must come in the order of their boxes."""
        results, boxes, enclosures = self._results, pieces.boxes, pieces.enclosures
        futures = {
            i: self._submit(owner, self._exact_piece(owner, boxes.lo[i], boxes.hi[i]))
            for i in self._within_budget(pieces)
            for owner in [int(pieces.owner[i])]
        }
        for i, future in futures.items():
            arb, row = self._pool.result(future, self._poll), pieces.owner[i]
            index, lo, hi = int(results.index[row]), enclosures.lo[i], enclosures.hi[i]
            _compare(self._job, index, pieces.verdict[i], lo, hi, arb)
            if _openness(arb.verdict) < _openness(pieces.verdict[i]):
                pieces.verdict[i], enclosures.reason[i] = arb.verdict, Reason.NONE
                self._adopt(row, lo, hi, arb, results.pieces[row] == 1)
            elif arb.reason == Reason.STEP_BUDGET:
                results.limit[row] = Limit.ARB_STEPS

    def _adopt(self, row: int, lo: Floats, hi: Floats, arb: "Checked", whole: bool) -> None:
        np.fmax(lo, arb.lo, out=lo)
        np.fmin(hi, arb.hi, out=hi)
        self._results.by[row] = Engine.ARB
        if whole:
            self._results.digits[int(self._results.index[row])] = arb.digits

    def check_all(self) -> None:
        """Compares every finished box with Arb, whose result stands unless it says less."""
        results = self._results
        indices = results.index.tolist()
        futures = [self._submit(row, self._job.boxes.exact(i)) for row, i in enumerate(indices)]
        for row, future in enumerate(futures):
            arb = self._pool.result(future, self._poll)
            verdict, lo, hi = results.verdict[row], results.lo[row], results.hi[row]
            _compare(self._job, indices[row], verdict, lo, hi, arb)
            if indices[row] in results.counterexamples:
                _compare(self._job, indices[row], Verdict.REFUTED, lo, hi, arb)
            if arb.verdict != Verdict.FAILED and _openness(arb.verdict) <= _openness(verdict):
                results.verdict[row], results.reason[row] = arb.verdict, Reason.NONE
                self._adopt(row, lo, hi, arb, True)

    def start_audits(self) -> "dict[int, Future[Checked]]":
        """By row. Each box's `from_section` must be known."""
        first = int(self._results.index[0])
        return {
            index - first: self._pool.submit(
                "audit_point",
                [between(*ends, Fraction(1, 2)) for ends in self._job.boxes.exact(index)],
                from_section=self._from_section(index - first),
                max_steps=min(self._job.options.arb_steps, _AUDIT_STEPS),
            )
            for index in audited_indices(self._job)
            if 0 <= index - first < len(self._boxes)
        }

    def finish_audits(self, audits: "dict[int, Future[Checked]]") -> None:
        results = self._results
        for row, future in audits.items():
            arb, verdict = self._pool.result(future, self._poll), results.verdict[row]
            index = int(results.index[row])
            _compare(self._job, index, verdict, results.lo[row], results.hi[row], arb)
            results.audited += Verdict.FAILED not in (arb.verdict, verdict)
