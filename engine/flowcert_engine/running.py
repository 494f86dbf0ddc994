"""A whole job with no store: from the job to the parts of its certificate."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing

from flowcert_core.certificate.engine import engine
from flowcert_core.certificate.head import Head
from flowcert_core.certificate.results import Results
from flowcert_core.certificate.summary import Summary
from flowcert_core.job.job import Job
from flowcert_engine.pipeline import Outcome
from flowcert_engine.runners.driver import Driver
from flowcert_engine.runners.orders import Executor
from flowcert_engine.runners.threads import Threads


def run_job(
    job: Job,
    consumers: Sequence[Callable[[Results], None]],
    *,
    backend: str,
    threads: int | None,
    report: Callable[[float, int, float], object],
    cluster: str | None = None,
    owns_process: bool = False,
) -> tuple[Head, list[str]]:
    """Gives the head, and notes for the user. `report` is told (boxes done, boxes, work done)."""
    total = job.boxes.count

    def not_done(_: int) -> None:
        report(0, total, 0.0)

    with ExitStack() as stack:
        executor: Executor
        if cluster is None:
            executor = threads_here = Threads(job, backend, threads, owns_process)
            stack.callback(executor.close)
            if outcome := threads_here.pipeline.at_once(not_done):
                report(total, total, 0.0)
                return _gathered(job, [outcome], consumers)
        else:
            from flowcert_engine.runners.cluster import Cluster

            executor = stack.enter_context(closing(Cluster(cluster))).open(job, backend)
        driver = Driver(job, executor, lambda progress: report(progress.done, total, progress.work))
        return _gathered(job, driver.outcomes(), consumers)


def _gathered(
    job: Job, outcomes: Iterable[Outcome], consumers: Sequence[Callable[[Results], None]]
) -> tuple[Head, list[str]]:
    summary: Summary | None = None
    notes: dict[str, None] = {}
    for outcome in outcomes:
        if summary is None:
            summary = outcome.summary
        else:
            summary.merge(outcome.summary)
        used, notes = outcome.backend, notes | dict.fromkeys(outcome.notes)
        for consume in consumers if len(outcome.kept.index) else ():
            consume(outcome.kept)
    assert summary is not None  # A job has a box.
    return Head(job.canonical, job.sha256, engine(used), summary.verdict, summary), list(notes)
