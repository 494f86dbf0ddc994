"""Does the units of a job."""

from contextlib import closing
from typing import Self

import numpy as np

from flowcert_core.job.job import Job
from flowcert_engine.pipeline.arb_pool import ArbHere, ArbPool
from flowcert_engine.pipeline.conclusion import finished, joined_results, rows_needed
from flowcert_engine.pipeline.lone_box import is_lone_box, settle_lone_box
from flowcert_engine.pipeline.recheck import audit_question, audited_indices, start_audit
from flowcert_engine.pipeline.section_start import boxes_of
from flowcert_engine.pipeline.tasks import Checks, Opened, Opening
from flowcert_engine.pipeline.units import Answer, Outcome, Span, Unit
from flowcert_engine.tree.closing import give_up
from flowcert_engine.tree.forest import UNIT, Forest
from flowcert_engine.tree.growth import grow
from flowcert_gpu.backends import open_launcher
from flowcert_gpu.cpu import usable_cores
from flowcert_gpu.integrator import Integrator
from flowcert_gpu.launcher import Poll, holding_at

_ARB_STEP_WORK = 1.5e-3


class Pipeline:
    def __init__(
        self,
        job: Job,
        backend: str = "auto",
        threads: int | None = None,
        owns_process: bool = False,
    ) -> None:
        """It `owns_process` if no other code there may use FLINT, or need the GIL."""
        self._job = job
        self._launcher = open_launcher(backend, threads)
        self._integrator = Integrator(job.problem, job.options, self._launcher)
        self._threads = threads or usable_cores()
        self._pool = ArbPool(job.problem, self._threads)
        self._audits_here = owns_process and self._threads == 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.close()
        self._launcher.close()

    def perform(self, unit: Unit, poll: Poll) -> Answer:
        """A pure function of the job and the unit. Several threads may call it at once."""
        poll(0)
        content: object
        match unit.task:
            case Opening():
                work, content = self._open(unit.span, poll)
            case Forest():
                work = grow(self._integrator, content := unit.task.copy(), UNIT, poll)
            case Checks():
                work, content = self._check(unit.task, poll)
        return Answer(work, content, self._launcher.name, list(self._launcher.notes))

    def at_once(self, poll: Poll) -> Outcome | None:
        """That of the whole job, if it takes no units."""
        if not is_lone_box(self._job) or self._launcher.name != "cpu":
            return None
        poll(0)
        if not (found := settle_lone_box(self._job, self._integrator, poll)):
            return None
        return Outcome(
            0, found.summary, found.kept, self._launcher.name, list(self._launcher.notes)
        )

    def _open(self, span: Span, poll: Poll) -> tuple[float, object]:
        job, count, audited = self._job, span[1] - span[0], audited_indices(self._job, span)
        boxes = boxes_of(job, self._integrator, span, holding_at(0, poll))
        budget = job.options.work if job.options.refine is None else np.inf
        forest = Forest(budget * count / job.boxes.count, keep=rows_needed(job, audited))
        forest.hull_of_entries = job.keeps_entries != "all"
        started, audits = {}, {}
        auditors = (
            ArbHere(job.problem) if self._audits_here else ArbPool(job.problem, self._threads)
        )
        with closing(auditors):
            for index in audited:
                [start] = boxes.starts_at(np.array([index - span[0]]))
                question = audit_question(job, index, start)
                started[index] = start_audit(job, auditors, question)
            work = grow(self._integrator, forest, UNIT, poll, boxes)
            give_up(forest, job.options)
            # An audit of a box that fails shows nothing, and is the slowest kind.
            if started and not forest.has_failures:
                done = min(int(forest.boxes_done), count - 1)
                audits = {i: auditors.result(one, lambda: poll(done)) for i, one in started.items()}
        complete = len(audits) == len(audited) and job.options.recheck != "all"
        if forest.has_work or forest.resting or not complete:
            return work, Opened(forest, audits)
        return work, finished(job, joined_results(job, span, forest), forest.tallies, audits)

    def _check(self, checks: Checks, poll: Poll) -> tuple[float, object]:
        effort = {"max_bits": self._job.options.bits, "max_steps": self._job.options.arb_steps}
        futures = [
            start_audit(self._job, self._pool, (box, start))
            if checks.audit
            else self._pool.submit("check_box", box, from_section=start, **effort)
            for box, start in checks.questions
        ]
        found = [self._pool.result(future, lambda: poll(0)) for future in futures]
        return _ARB_STEP_WORK * sum(checked.steps for checked in found), found
