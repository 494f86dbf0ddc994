"""Arb's second opinion: on borderline pieces, on every box if asked, and on a few centres."""

from concurrent.futures import Future
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from flowcert_core.boxes.source import ExactBox
from flowcert_core.certificate.courses import narrowed_courses
from flowcert_core.certificate.entries import lasts_until
from flowcert_core.certificate.results import Engine, Floats, Limit, Reason, Results, Verdict
from flowcert_core.errors import Disagreement
from flowcert_core.job.job import Job
from flowcert_core.numbers.exact import between
from flowcert_engine.pipeline.arb_pool import ArbPool
from flowcert_engine.pipeline.units import Span
from flowcert_engine.tree.arrays import Numbers
from flowcert_engine.tree.owners import Owners
from flowcert_engine.tree.tables import Leaves
from flowcert_engine.tree.verdicts import is_open

if TYPE_CHECKING:
    from flowcert_check import Checked

CHUNK = 4096  # `arb_boxes` is the budget of this many boxes in a row.
AUDITED_FROM = 1000
_AUDITS = 2
_AUDIT_STEPS = 5000

Question = tuple[ExactBox, bool | None]
"""A set, and `from_section` of the job's box that it lies in."""


def audited_indices(job: Job, span: Span) -> list[int]:
    """One box from each half of a large job, placed by the job's hash, if it is in the span."""
    count = job.boxes.count
    if count < AUDITED_FROM or job.options.recheck == "none":
        return []
    part = count // _AUDITS
    chosen = (i * part + int(job.sha256[16 * i :][:16], 16) % part for i in range(_AUDITS))
    return [index for index in chosen if span[0] <= index < span[1]]


def compare(job: Job, index: int, verdict: int, lo: Floats, hi: Floats, arb: "Checked") -> None:
    """Raises unless Arb's result, for this box or a part of it, can be true with the kernel's."""
    advice = "No result of this job can be trusted; please report it with the job"
    if {Verdict(verdict), arb.verdict} == {Verdict.PROVED, Verdict.REFUTED}:
        raise Disagreement(
            f"the kernel and Arb disagree on box {index}: it is {Verdict(verdict).name.lower()} "
            f"by the kernel and {arb.verdict.name.lower()} by Arb. {advice}"
        )
    apart = (lo > arb.hi) | (hi < arb.lo)
    if job.problem.traced:
        apart[len(job.problem.end_columns) :] &= lasts_until(job.problem, arb.lo[0], arb.hi[0])
    for column in np.flatnonzero(apart):
        raise Disagreement(
            f"the kernel and Arb disagree on box {index}: {'.'.join(job.problem.columns[column])} "
            f"lies in [{lo[column]}, {hi[column]}] by the kernel and in "
            f"[{arb.lo[column]}, {arb.hi[column]}] by Arb. {advice}"
        )


def _openness(verdict: int) -> int:
    return max(int(verdict), Verdict.REFUTED)


def start_of(from_section: int) -> bool | None:
    return None if from_section < 0 else bool(from_section)


def audit_question(job: Job, index: int, from_section: int) -> Question:
    return job.boxes.exact(index), start_of(from_section)


def start_audit(job: Job, pool: ArbPool, question: Question) -> "Future[Checked]":
    box, from_section = question
    centre = [between(*ends, Fraction(1, 2)) for ends in box]
    steps = min(job.options.arb_steps, _AUDIT_STEPS)
    return pool.submit("audit_point", centre, from_section=from_section, max_steps=steps, box=box)


def within_budget(job: Job, owners: Owners, leaves: Leaves) -> Numbers:
    """Of borderline leaves in order, those of boxes with no other open ones, within the budget."""
    rows = owners.rows_of(leaves.index)
    wanted = ~owners.seen[rows, Verdict.UNDECIDED :].any(axis=1)
    wanted &= not job.problem.disturbed  # Arb bounds their effect more coarsely than the kernel.
    if job.options.recheck == "all":  # Each whole box goes to Arb anyway.
        wanted &= owners.pieces[rows] > 1
    candidates = np.flatnonzero(wanted)
    index = leaves.index[candidates]
    spent = np.searchsorted(index, index, "right") - np.searchsorted(index, index // CHUNK * CHUNK)
    affordable = spent <= job.options.arb_boxes
    leaves.limit[candidates[~affordable]] = Limit.ARB_BUDGET
    return candidates[affordable]


def exact_pieces(job: Job, owners: Owners, leaves: Leaves) -> list[Question]:
    """Each piece's ends, or the user's own where it reaches them."""
    wholes, questions = owners.user.boxes[owners.rows_of(leaves.index)], []
    for row, index in enumerate(leaves.index.tolist()):
        lo, hi = leaves.boxes.lo[row], leaves.boxes.hi[row]
        box = tuple(
            (
                ends[0] if lo[j] == wholes.lo[row, j] else Fraction(lo[j]),
                ends[1] if hi[j] == wholes.hi[row, j] else Fraction(hi[j]),
            )
            for j, ends in enumerate(job.boxes.exact(index))
        )
        questions.append((box, start_of(wholes.from_section[row])))
    return questions


@dataclass
class Adopted:
    """The boxes that Arb has improved, with its digits for those that it had whole."""

    indices: list[int] = field(default_factory=list)
    digits: dict[int, list[tuple[str, str]]] = field(default_factory=dict)

    def mark(self, results: Results) -> None:
        results.by[np.searchsorted(results.index, self.indices)] = Engine.ARB
        results.digits |= self.digits


def _narrow(lo: Floats, hi: Floats, arb: "Checked") -> None:
    np.fmax(lo, arb.lo, out=lo)
    np.fmin(hi, arb.hi, out=hi)


def settle(
    job: Job,
    owners: Owners,
    leaves: Leaves,
    rows: Numbers,
    found: "list[Checked]",
    adopted: Adopted,
) -> None:
    """Improves these rows of open leaves in place."""
    enclosures = leaves.enclosures
    for row, owner, arb in zip(rows, owners.rows_of(leaves.index[rows]), found, strict=True):
        index, lo, hi = int(leaves.index[row]), enclosures.lo[row], enclosures.hi[row]
        compare(job, index, leaves.verdict[row], lo, hi, arb)
        if _openness(arb.verdict) < _openness(leaves.verdict[row]):
            leaves.verdict[row], enclosures.reason[row] = arb.verdict, Reason.NONE
            _narrow(lo, hi, arb)
            enclosures.course[row] = narrowed_courses(enclosures.course[row], arb.course)
            adopted.indices.append(index)
            if owners.pieces[owner] == 1:
                adopted.digits[index] = arb.digits
        elif arb.reason == Reason.STEP_BUDGET:
            leaves.limit[row] = Limit.ARB_STEPS
    owners.sees(owners.rows_of(leaves.index), leaves.boxes, leaves.verdict)


def exact_boxes(job: Job, results: Results, rows: Numbers) -> list[Question]:
    return [
        (job.boxes.exact(int(results.index[row])), start_of(results.from_section[row]))
        for row in rows
    ]


def check_whole(job: Job, results: Results, rows: Numbers, found: "list[Checked]") -> None:
    """Compares finished boxes with Arb, whose result stands unless it says less."""
    for row, arb in zip(rows, found, strict=True):
        index, verdict = int(results.index[row]), results.verdict[row]
        lo, hi = results.lo[row], results.hi[row]
        compare(job, index, verdict, lo, hi, arb)
        if index in results.counterexamples:
            compare(job, index, Verdict.REFUTED, lo, hi, arb)
        if arb.verdict != Verdict.FAILED and _openness(arb.verdict) <= _openness(verdict):
            results.verdict[row], results.reason[row] = arb.verdict, Reason.NONE
            results.by[row], results.digits[index] = Engine.ARB, arb.digits
            course = narrowed_courses(results.course[row], arb.course)
            results.course[row] = arb.course if verdict == Verdict.FAILED else course
            _narrow(lo, hi, arb)
    results.limit[~is_open(results.verdict)] = Limit.NONE
