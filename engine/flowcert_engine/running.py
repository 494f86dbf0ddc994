"""From a job to the parts of its certificate: the one path that all ways in share."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from functools import partial

from flowcert_core.certificate.engine import engine
from flowcert_core.certificate.head import Head
from flowcert_core.certificate.layout import Layout
from flowcert_core.certificate.results import Results
from flowcert_core.certificate.summary import Summary
from flowcert_core.job.job import Job
from flowcert_engine.runners.here import run_here, uncovered
from flowcert_engine.runners.work import Outcome, Poll, Runner, Span, Work, WorkerLost, spans_of

ATTEMPTS = 3


def advance(
    runner: Runner,
    job: Job,
    summary: Summary,
    backend: str,
    threads: int | None,
    poll: Poll,
    must_stop: Callable[[], bool] = lambda: False,
) -> Generator[Outcome, None, None]:
    """Runs the spans that `summary` has not counted yet, and counts them.

    Once `must_stop`, no further span is begun, but those under way are finished.
    """

    def spans(start: int) -> Generator[Span, None, None]:
        for span in spans_of(job, start):
            if span[0] > start and must_stop():
                return
            yield span

    losses = 0
    while (start := summary.counts["boxes"]) < job.boxes.count:
        try:
            with closing(
                runner(Work(job, start, spans(start), backend, threads, poll))
            ) as outcomes:
                for outcome in outcomes:
                    if outcome.start != summary.counts["boxes"]:
                        raise uncovered(summary.counts["boxes"])
                    summary.merge(outcome.summary)
                    losses = 0
                    yield outcome
            return
        except WorkerLost as error:
            losses += 1
            if losses == ATTEMPTS:
                place = f"{ATTEMPTS} times in a row at box {summary.counts['boxes']:,}"
                raise WorkerLost(f"{error}, {place}") from error


def cluster_runner(address: str) -> Runner:
    from flowcert_engine.runners.cluster import run_on_cluster

    return partial(run_on_cluster, address)


def run_job(
    job: Job,
    consumers: Sequence[Callable[[Results], None]],
    *,
    backend: str,
    threads: int | None,
    report: Callable[[int, int], object],
    cluster: str | None = None,
) -> tuple[Head, list[str]]:
    """Runs a whole job, with no store. Gives its head, and notes for the user."""

    def poll(done: int) -> None:
        report(done, job.boxes.count)

    runner = run_here if cluster is None else cluster_runner(cluster)
    summary, used = Summary(Layout.of(job.problem)), backend
    notes: dict[str, None] = {}
    with closing(advance(runner, job, summary, backend, threads, poll)) as outcomes:
        for outcome in outcomes:
            used, notes = outcome.backend, notes | dict.fromkeys(outcome.notes)
            for consume in consumers if len(outcome.kept.index) else ():
                consume(outcome.kept)
    if summary.counts["boxes"] != job.boxes.count:
        raise uncovered(summary.counts["boxes"])
    poll(job.boxes.count)
    return Head(job.canonical, job.sha256, engine(used), summary.verdict, summary), list(notes)
