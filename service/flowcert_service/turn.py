"""One turn of a stored job: from its last committed span until it ends or must give way."""

import logging
from collections.abc import Callable, Generator
from contextlib import closing

from flowcert_core.certificate.engine import engine
from flowcert_core.certificate.layout import Layout
from flowcert_core.certificate.rows import VERDICTS
from flowcert_core.errors import (
    BackendUnavailable,
    Cancelled,
    Disagreement,
    FlowcertError,
    InvalidJob,
)
from flowcert_core.job.job import Job
from flowcert_engine.runners.here import run_here
from flowcert_engine.runners.processes import WorkerProcesses
from flowcert_engine.runners.work import Outcome, Poll, Runner, Work, WorkerLost, spans_of
from flowcert_engine.running import advance, cluster_runner
from flowcert_gpu.cpu import usable_cores
from flowcert_service.metrics import Metrics
from flowcert_service.store import DiskFull, ErrorCode, OverQuota, Record, Store

log = logging.getLogger("flowcert")

MOST_BOXES_IN_THE_SERVER = 10_000

_CODES: dict[type[Exception], ErrorCode] = {
    InvalidJob: "invalid_job",
    BackendUnavailable: "backend_unavailable",
    Disagreement: "disagreement",
    WorkerLost: "crashed",
}


class Turns:
    def __init__(
        self, store: Store, metrics: Metrics, threads: int | None, cluster: str | None
    ) -> None:
        self._store, self._metrics, self._threads = store, metrics, threads or usable_cores()
        self._cluster = None if cluster is None else cluster_runner(cluster)
        self._processes = WorkerProcesses()

    def close(self) -> None:
        self._processes.close()

    def take(
        self, record: Record, load: Callable[[], Job], poll: Poll, must_give_way: Callable[[], bool]
    ) -> bool:
        """Says whether the job wants another turn. Any trouble ends this job, and no other."""
        try:
            return self._advance(record, load(), poll, must_give_way)
        except Cancelled:
            pass
        except Exception as error:
            code, message = _describe(error)
            unforeseen = not isinstance(error, FlowcertError)
            log.error("job %s: %s", record.id, message, exc_info=unforeseen)
            self._metrics.job_errors.labels(code).inc()
            self._store.end(record, "error", code, message)
        return False

    def _advance(
        self, record: Record, job: Job, poll: Poll, must_give_way: Callable[[], bool]
    ) -> bool:
        store = self._store
        summary = store.begin(record, Layout.of(job.problem), engine(record.backend))
        notes = dict.fromkeys((store.find(record.id, record.owner) or record).notes)
        threads = min(record.threads or self._threads, self._threads)
        runner = self._counting_losses(self._runner(record, job))
        outcomes = advance(runner, job, summary, record.backend, threads, poll, must_give_way)
        with closing(outcomes):
            for outcome in outcomes:
                notes |= dict.fromkeys(outcome.notes)
                store.commit(record, outcome.kept, summary, engine(outcome.backend), list(notes))
                for verdict in VERDICTS:
                    self._metrics.boxes.labels(verdict).inc(outcome.summary.counts[verdict])
        return summary.counts["boxes"] < record.total

    def _runner(self, record: Record, job: Job) -> Runner:
        # A job of one span gains nothing from a cluster, and would wait there behind large ones.
        one_span = next(spans_of(job, 0))[1] == record.total
        if self._cluster and (not one_span or record.backend == "cuda"):
            return self._cluster
        # A small job that was running when the server died may have been the cause.
        if record.total > MOST_BOXES_IN_THE_SERVER or record.crashes:
            return self._processes.run
        return run_here

    def _counting_losses(self, runner: Runner) -> Runner:
        def counting(work: Work) -> Generator[Outcome, None, None]:
            try:
                yield from runner(work)
            except WorkerLost as error:
                log.warning("%s", error)
                self._metrics.worker_losses.inc()
                raise

        return counting


def _describe(error: Exception) -> tuple[ErrorCode, str]:
    if isinstance(error, DiskFull | OverQuota):
        advice = f"{error}; the boxes so far are kept, so make room and resume the job"
        return "disk_full" if isinstance(error, DiskFull) else "over_quota", advice
    if isinstance(error, FlowcertError):
        codes = (code for kind, code in _CODES.items() if isinstance(error, kind))
        return next(codes, "internal"), str(error)
    if isinstance(error, MemoryError):
        return "internal", "the server ran out of memory"
    return "internal", f"internal error ({type(error).__name__}: {error})"
