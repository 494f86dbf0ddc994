"""Runs a stored job on the shared workers, from where it stopped until it ends."""

import logging
import math
from collections.abc import Callable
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
from flowcert_engine.runners.driver import Driver, Progress, WorkLimit
from flowcert_engine.runners.orders import WorkerLost
from flowcert_service.metrics import Metrics
from flowcert_service.store import DiskFull, ErrorCode, OverQuota, Record, Store
from flowcert_service.workers import Workers

log = logging.getLogger("flowcert")

_CODES: dict[type[Exception], ErrorCode] = {
    InvalidJob: "invalid_job",
    BackendUnavailable: "backend_unavailable",
    Disagreement: "disagreement",
    WorkerLost: "crashed",
}


class Execution:
    def __init__(
        self, store: Store, metrics: Metrics, workers: Workers, most_work: float | None
    ) -> None:
        self._store, self._metrics, self._workers = store, metrics, workers
        self._most_work = most_work or math.inf

    def run(
        self, record: Record, load: Callable[[], Job], poll: Callable[[Progress], None]
    ) -> None:
        """Any trouble ends this job, and no other."""
        try:
            self._advance(record, load(), poll)
        except Cancelled:
            pass
        except Exception as error:
            code, message = self._describe(error)
            unforeseen = not isinstance(error, FlowcertError)
            log.error("job %s: %s", record.id, message, exc_info=unforeseen)
            self._metrics.job_errors.labels(code).inc()
            self._store.end(record, "error", code, message)

    def _advance(self, record: Record, job: Job, poll: Callable[[Progress], None]) -> None:
        store = self._store
        summary = store.begin(record, Layout.of(job), engine(record.backend))
        record = store.find(record.id, record.owner) or record
        notes = dict.fromkeys(record.notes)

        def reached() -> tuple[float, float]:
            progress = driver.progress()
            return progress.done, progress.work

        journals = store.journals(record, reached)
        with closing(self._workers.executor(record, job, lambda: driver.work())) as executor:
            driver: Driver = Driver(
                job,
                executor,
                poll,
                start=record.done,
                work=record.committed_work,
                most_work=self._most_work,
                journal_of=journals.of,
                on_loss=self._count_loss,
            )
            for outcome in driver.outcomes():
                summary.merge(outcome.summary)
                notes |= dict.fromkeys(outcome.notes)
                versions, work = engine(outcome.backend), driver.given_work
                store.commit(record, outcome.kept, summary, versions, list(notes), work)
                journals.drop_before(summary.counts["boxes"])
                for verdict in VERDICTS:
                    self._metrics.boxes.labels(verdict).inc(outcome.summary.counts[verdict])

    def _count_loss(self, error: WorkerLost) -> None:
        log.warning("%s", error)
        self._metrics.worker_losses.inc()

    def _describe(self, error: Exception) -> tuple[ErrorCode, str]:
        if isinstance(error, WorkLimit):
            return "work_limit", (
                f"{error}, and this server gives a job {self._most_work:,g} s; the work so far is "
                "kept, so ask the operator to raise --job-work, and resume the job"
            )
        if isinstance(error, DiskFull | OverQuota):
            advice = f"{error}; the work so far is kept, so make room and resume the job"
            return "disk_full" if isinstance(error, DiskFull) else "over_quota", advice
        if isinstance(error, FlowcertError):
            codes = (code for kind, code in _CODES.items() if isinstance(error, kind))
            return next(codes, "internal"), str(error)
        if isinstance(error, MemoryError):
            return "internal", "the server ran out of memory"
        return "internal", f"internal error ({type(error).__name__}: {error})"
