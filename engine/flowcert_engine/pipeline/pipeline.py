"""One span of a job, from its boxes to their results."""

from collections.abc import Generator, Iterator
from functools import partial
from typing import Self, cast

import numpy as np

from flowcert_core.certificate.layout import Layout
from flowcert_core.certificate.results import Limit, Results
from flowcert_core.certificate.rows import kept
from flowcert_core.certificate.summary import Summary
from flowcert_core.job.job import Job
from flowcert_engine.pipeline.arb_pool import ArbPool
from flowcert_engine.pipeline.blocks import enclose_cells
from flowcert_engine.pipeline.grid_blocks import Blocks
from flowcert_engine.pipeline.methods import enclose_singly
from flowcert_engine.pipeline.pieces import Pieces, Tally
from flowcert_engine.pipeline.recheck import CHUNK, Recheck
from flowcert_engine.pipeline.refine import Refinement
from flowcert_engine.pipeline.section_start import conclude_from_section, settle_from_section
from flowcert_engine.pipeline.units import Answer, Outcome, Round, Span, Unit
from flowcert_engine.pipeline.verdicts import is_open, verdicts
from flowcert_gpu.backends import open_launcher
from flowcert_gpu.cpu import usable_cores
from flowcert_gpu.enclosures import Boxes, Enclosures
from flowcert_gpu.integrator import Integrator
from flowcert_gpu.launcher import Poll, holding_at

_MOST_BOUNDS_IN_A_SPAN = 2**20
_LONGEST_SPAN = 2**16
_SPANS_WANTED = 4  # So that a job of modest size can still be resumed, or shared out.


def span_length(job: Job) -> int:
    """Follows from the job alone, since blocks and budgets are dealt out within spans."""
    length = min(max(job.boxes.count // _SPANS_WANTED + 1, CHUNK), _LONGEST_SPAN)
    length = max(1, min(length, _MOST_BOUNDS_IN_A_SPAN // len(job.problem.columns)))
    whole_rows = 1
    for cells in reversed(job.boxes.shape or ()):
        if whole_rows * cells > length:
            break
        whole_rows *= cells
    return -(-length // whole_rows) * whole_rows


def spans_of(job: Job, start: int) -> Iterator[Span]:
    length, count = span_length(job), job.boxes.count
    return ((first, min(first + length, count)) for first in range(start, count, length))


def rounds(job: Job, span: Span) -> Generator[Round, list[Answer], Outcome]:
    """Coordinates one span, deterministically. Is sent each round's answers, in its order."""
    [answer] = yield Round([Unit(span, True, None)], 0.0)
    summary, rows = cast("tuple[Summary, Results]", answer.content)
    return Outcome(span[0], summary, rows, answer.backend, answer.notes)


class Pipeline:
    def __init__(self, job: Job, backend: str = "auto", threads: int | None = None) -> None:
        self._job = job
        self._launcher = open_launcher(backend, threads)
        self._integrator = Integrator(job.problem, job.options, self._launcher)
        self._threads = threads or usable_cores()
        self._pool = ArbPool(job.problem, self._threads)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.close()
        self._launcher.close()

    @property
    def backend(self) -> str:
        return self._launcher.name

    @property
    def notes(self) -> list[str]:
        return self._launcher.notes

    def perform(self, unit: Unit, poll: Poll) -> Answer:
        """A pure function of the job and the unit. Several threads may call it at once."""
        results = self.run(*unit.span, poll)
        summary = Summary(Layout.of(self._job.problem))
        summary.add(results)
        content = summary, kept(results, self._job.options.keep)
        work = len(results.index) / _LONGEST_SPAN
        return Answer(work, content, self.backend, list(self.notes))

    def run(self, start: int, stop: int, poll: Poll) -> Results:
        """The results of a span. They depend on nothing but the job."""
        job, index = self._job, np.arange(start, stop, dtype=np.int64)
        poll(0)
        boxes = Boxes(*job.boxes.bounds(start, stop), np.full(len(index), -1, np.int8))
        settle_from_section(job, self._integrator, index, boxes, holding_at(0, poll))
        results = Results.blank(index, 0)
        results.from_section = boxes.from_section
        waiting = holding_at(len(index) - 1, poll)
        recheck = Recheck(job, self._pool, results, boxes, partial(waiting, 0))
        audits = recheck.start_audits()

        if job.boxes.shape:
            blocks = Blocks.covering(job.boxes.shape, start, stop)
            enclosures = enclose_cells(self._integrator, boxes, blocks, poll)
        else:
            enclosures = enclose_singly(self._integrator, boxes, poll)
        results.lo, results.hi = enclosures.lo, enclosures.hi
        results.reason, results.reason_time = enclosures.reason, enclosures.reason_time
        results.verdict = verdicts(job.problem, enclosures)
        self._work_on_open_boxes(results, boxes, enclosures, recheck, waiting)
        if job.options.recheck == "all":
            recheck.check_all()
        recheck.finish_audits(audits)
        conclude_from_section(job, results)
        results.limit[~is_open(results.verdict)] = Limit.NONE
        return results

    def _work_on_open_boxes(
        self, results: Results, boxes: Boxes, enclosures: Enclosures, recheck: Recheck, poll: Poll
    ) -> None:
        options, rows = self._job.options, np.flatnonzero(is_open(results.verdict))
        if not len(rows):
            return
        whole = Pieces(rows, boxes[rows], enclosures[rows], results.verdict[rows])
        tally = Tally(results, rows)
        enclose = partial(enclose_singly, self._integrator, poll=poll)
        refinement = Refinement(self._integrator, enclose, results, tally)
        for pieces in refinement(whole) if options.refine else [whole]:
            if options.recheck != "none" and (options.recheck != "all" or options.refine):
                recheck.settle(pieces)
            tally.add(pieces)
        tally.close()
