"""From a job to the parts of its certificate: the one path that all ways in share."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing

import numpy as np

from flowcert_core.certificate.engine import engine
from flowcert_core.certificate.head import Head
from flowcert_core.certificate.layout import Layout
from flowcert_core.certificate.rows import kept
from flowcert_core.certificate.summary import Summary
from flowcert_core.errors import FlowcertError
from flowcert_core.job import Job
from flowcert_core.results import Results
from flowcert_service.pipeline import Pipeline

Poll = Callable[[int], None]
"""Is told often how many of the job's boxes are done. It stops the run by raising."""


def advance(
    pipeline: Pipeline,
    job: Job,
    summary: Summary,
    poll: Poll,
    stopping_soon: Callable[[], bool] = lambda: False,
) -> Iterator[Results]:
    """Runs the spans that `summary` has not counted yet, counts them, and gives the kept rows."""
    with closing(pipeline.results(summary.counts["boxes"], poll, stopping_soon)) as spans:
        for results in spans:
            start = summary.counts["boxes"]
            if not np.array_equal(results.index, start + np.arange(len(results.index))):
                raise FlowcertError(_uncovered(start))
            summary.add(results)
            yield kept(results, job.options.keep)
    if summary.counts["boxes"] != job.boxes.count:
        raise FlowcertError(_uncovered(summary.counts["boxes"]))


def run_job(
    job: Job,
    consumers: Sequence[Callable[[Results], None]],
    *,
    backend: str,
    threads: int | None,
    report: Callable[[int, int], object],
) -> tuple[Head, list[str]]:
    """Runs a whole job in this process. Gives its head, and notes for the user."""

    def poll(done: int) -> None:
        report(done, job.boxes.count)

    summary = Summary(Layout.of(job.problem))
    with Pipeline(job, backend=backend, threads=threads) as pipeline:
        for results in advance(pipeline, job, summary, poll):
            for consume in consumers if len(results.index) else ():
                consume(results)
        poll(job.boxes.count)
        head = Head(job.canonical, job.sha256, engine(pipeline.backend), summary.verdict, summary)
        return head, list(pipeline.notes)


def _uncovered(start: int) -> str:
    return f"the results from box {start} on do not cover the job; this is a fault in flowcert"
