"""A whole job with no store: from the job to the parts of its certificate."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing

from flowcert_core.certificate.engine import engine
from flowcert_core.certificate.head import Head
from flowcert_core.certificate.layout import Layout
from flowcert_core.certificate.results import Results
from flowcert_core.certificate.summary import Summary
from flowcert_core.job.job import Job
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
) -> tuple[Head, list[str]]:
    """Gives the head, and notes for the user. `report` is told (boxes done, boxes, work done)."""
    summary, used, total = Summary(Layout.of(job)), backend, job.boxes.count
    notes: dict[str, None] = {}
    with ExitStack() as stack:
        executor: Executor
        if cluster is None:
            executor = stack.enter_context(closing(Threads(job, backend, threads)))
        else:
            from flowcert_engine.runners.cluster import Cluster

            executor = stack.enter_context(closing(Cluster(cluster))).open(job, backend)
        driver = Driver(job, executor, lambda progress: report(progress.done, total, progress.work))
        for outcome in driver.outcomes():
            summary.merge(outcome.summary)
            used, notes = outcome.backend, notes | dict.fromkeys(outcome.notes)
            for consume in consumers if len(outcome.kept.index) else ():
                consume(outcome.kept)
    return Head(job.canonical, job.sha256, engine(used), summary.verdict, summary), list(notes)
