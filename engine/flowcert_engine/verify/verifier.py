"""From a certificate to a judgement of it."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from typing import Literal

from flowcert_core.boxes.table import BoxTable
from flowcert_core.certificate.courses import is_smooth
from flowcert_core.certificate.results import Results, Verdict
from flowcert_core.certificate.rows import batches
from flowcert_core.job.job import Job
from flowcert_core.version import VERSION
from flowcert_engine.runners.driver import Driver
from flowcert_engine.runners.threads import Threads
from flowcert_engine.verify import structure
from flowcert_engine.verify.census import Census
from flowcert_engine.verify.document import Document
from flowcert_engine.verify.enclosers import Arb, Encloser, Kernel
from flowcert_engine.verify.inspector import Inspector
from flowcert_engine.verify.recompute import Rows, by_arb, chosen_boxes
from flowcert_engine.verify.search import Doubt
from flowcert_engine.verify.second_run import SecondRun
from flowcert_engine.verify.statement import Wrong
from flowcert_gpu.backends import open_launcher
from flowcert_gpu.cpu import usable_cores

Outcome = Literal["confirmed", "wrong", "unconfirmed"]
_LEAST_WORK = 0.001
_BOUNDS_AT_ONCE = 2**21
_COARSE_JUMPS = (
    "Arb carries a set through jumps as a linear one, and as a box where a guard is grazed, so its "
    "bounds may be wider than true ones. Without --arb, the kernel checks them."
)
_LOW_ORDER = (
    "Arb bounds disturbances, sliding and a wide set at a switch to a low order only, so its "
    "bounds may be wider than true ones. Without --arb, the kernel checks them."
)


@dataclass(frozen=True)
class Verification:
    """Whether a certificate is true. A true one may well say `refuted` or `failed`.

    Attributes:
        outcome: `confirmed`, `wrong`, or `unconfirmed` if neither could be shown.
        place: The first that is wrong, or else the first that is in doubt.
        reason: Why, in words.
        checked: The number of boxes that were computed again.
        notes: The method, and anything else that a reader should know.
        sample_confirmed: Only a sample was tried, and all of it is confirmed. The outcome is then
            `unconfirmed`, as it speaks of every box.
    """

    outcome: Outcome
    place: str | None
    reason: str
    checked: int
    notes: tuple[str, ...] = ()
    sample_confirmed: bool = False

    @property
    def ok(self) -> bool:
        """Whether it is confirmed. `bool()` says the same."""
        return self.outcome == "confirmed"

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        outcome = "sample confirmed" if self.sample_confirmed else self.outcome
        first = ": ".join(filter(None, (outcome, self.place, self.reason)))
        return "\n".join((first, *self.notes))


def _boxes(count: int) -> str:
    return f"{count:,} box{'es' * (count != 1)}"


@dataclass
class _Run:
    document: Document
    arb: bool
    sample: int | None
    backend: str
    threads: int | None
    report: Callable[[int, int], object]
    checked: int = 0
    notes: list[str] = field(default_factory=list)

    def judge(self, job: Job, stack: ExitStack) -> Verification:
        head, total = self.document.head, job.boxes.count
        structure.check_head(head, job)
        listed = structure.check_list(self.document, job)
        if self.sample is not None and self.sample >= total:
            self.sample = None
        self.notes += [self._method(total), *job.cautions]
        enclosers, second_run, results = self._engines(job, stack)
        inspector = Inspector(job, self.document, enclosers, second_run)
        census = Census(job, head.summary) if job.options.keep == "summary" else None
        rows = Rows(self.document.parts(), len(job.problem.columns), self._unlisted_verdict(job))
        for own in results:
            self.checked += len(own.index)
            inspector.inspect(*rows.at(own.index), own)
            if census:
                census.add(own)
            self.report(self.checked, self.sample or total)
        # Last, so that a false verdict is blamed on its box and not on a count.
        structure.check_counts(head, job, listed)
        doubt = None
        if census:
            doubt = census.settle(inspector)
            inspector.progress.settled_here = census.surplus
        unique = total - head.summary.counts["failed"] - head.summary.not_unique
        if head.summary.not_unique and (shown := inspector.progress.unique) < unique:
            words = f"it leaves {_boxes(unique)} with unique solutions, and we could show {shown:,}"
            doubt = doubt or Doubt("summary.not_unique", words)
        if self.arb and (doubt or inspector.progress.doubts) and not is_smooth(job.problem):
            self.notes.append(_COARSE_JUMPS if job.problem.jumps else _LOW_ORDER)
        return self._conclude(inspector, doubt)

    def _method(self, total: int) -> str:
        extent = f"all {_boxes(total)}" if total > 1 else "the one box"
        if self.sample:
            extent = f"a random sample of {self.sample:,} of the {_boxes(total)}"
        return f"Method: {'Arb alone' if self.arb else 'the kernel and Arb'}, on {extent}."

    def _unlisted_verdict(self, job: Job) -> Verdict:
        """What the summary says of each box that is left out."""
        counts, total = self.document.head.summary.counts, job.boxes.count
        if job.options.keep != "summary" or counts["proved"] + counts["enclosed"] == total:
            return structure.settled_verdict(job)
        if counts["failed"]:
            return Verdict.FAILED
        return Verdict.REFUTED if counts["refuted"] == total else Verdict.UNDECIDED

    def _engines(
        self, job: Job, stack: ExitStack
    ) -> tuple[list[Encloser], SecondRun | None, Iterable[Results]]:
        total = self.sample or job.boxes.count

        def poll() -> None:
            self.report(self.checked, total)

        arb = Arb(job, poll, self.threads or usable_cores(), stack)
        if self.arb:
            chosen = chosen_boxes(job.boxes.count, self.sample)
            return [arb], None, (by_arb(job, arb, index) for index in chosen)
        options = replace(job.options, keep="all")
        if self.document.head.engine.get("version") != VERSION:
            # The bits will differ anyway, so work is better spent on what the certificate says.
            options = replace(options, work=_LEAST_WORK)
        every_row = replace(job, options=options)
        executor = stack.enter_context(closing(Threads(every_row, self.backend, self.threads)))
        outcomes = Driver(every_row, executor, lambda _: poll()).outcomes()
        size = max(_BOUNDS_AT_ONCE // len(job.problem.columns), 1)
        results = (part for outcome in outcomes for part in batches(outcome.kept, size))
        launcher = stack.enter_context(closing(open_launcher("cpu", self.threads)))
        return [Kernel(job, poll, launcher), arb], SecondRun(job, poll, launcher), results

    def _conclude(self, inspector: Inspector, of_counts: Doubt | None) -> Verification:
        progress, notes = inspector.progress, self.notes
        if progress.searched:
            notes.append(f"Needed more than one enclosure: {_boxes(progress.searched)}.")
        if progress.doubts:
            notes.append(f"Neither confirmed nor shown wrong: {_boxes(progress.doubts)}.")
        if progress.settled_here:
            count = _boxes(progress.settled_here)
            notes.append(f"Our own verdict says more than the certificate's: {count}.")
        if self.document.decimals.saved_again:
            notes.append("Another tool saved this file: read its bounds as doubles, not decimals.")

        outcome: Outcome = "unconfirmed"
        if doubt := progress.first_doubt or (None if self.sample else of_counts):
            place, reason = doubt
            return Verification(outcome, place, reason, self.checked, tuple(notes))
        if self.sample:
            reason = (
                f"every box that was tried is true ({self.checked:,}), and none is in doubt; "
                "the others were not computed again"
            )
        else:
            outcome = "confirmed"
            reason = f"the certificate is true, and its verdict is {self.document.head.verdict}"
        return Verification(outcome, None, reason, self.checked, tuple(notes), bool(self.sample))


def verify_document(
    document: Document,
    table: BoxTable | None,
    *,
    arb: bool,
    sample: int | None,
    backend: str,
    threads: int | None,
    report: Callable[[int, int], object],
) -> Verification:
    run = _Run(document, arb, sample, backend, threads, report)
    try:
        with ExitStack() as stack:
            return run.judge(structure.job_of(document, table), stack)
    except Wrong as wrong:
        return Verification("wrong", wrong.place, wrong.reason, run.checked, tuple(run.notes))
