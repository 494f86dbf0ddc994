"""One turn of a stored job: from its last committed span until it ends or must give way."""

import logging
from collections.abc import Callable

from flowcert_core.certificate.engine import engine
from flowcert_core.certificate.layout import Layout
from flowcert_core.errors import (
    BackendUnavailable,
    Cancelled,
    Disagreement,
    FlowcertError,
    InvalidJob,
)
from flowcert_core.job import Job
from flowcert_service.pipeline import Pipeline
from flowcert_service.running import Poll, advance
from flowcert_service.store import DiskFull, ErrorCode, Record, Store

log = logging.getLogger("flowcert")

_CODES: dict[type[Exception], ErrorCode] = {
    InvalidJob: "invalid_job",
    BackendUnavailable: "backend_unavailable",
    Disagreement: "disagreement",
}


def take_turn(
    store: Store,
    record: Record,
    load: Callable[[], Job],
    threads: int | None,
    poll: Poll,
    must_give_way: Callable[[], bool],
) -> bool:
    """Says whether the job wants another turn. Any trouble ends this job, and no other."""
    try:
        job = load()
        summary = store.begin(record, Layout.of(job.problem), engine(record.backend))
        earlier_notes = (store.find(record.id, record.owner) or record).notes
        with Pipeline(job, backend=record.backend, threads=threads) as pipeline:
            for results in advance(pipeline, job, summary, poll, must_give_way):
                notes = list(dict.fromkeys([*earlier_notes, *pipeline.notes]))
                store.commit(record, results, summary, engine(pipeline.backend), notes)
                if summary.counts["boxes"] < record.total and must_give_way():
                    return True
    except Cancelled:
        pass
    except Exception as error:
        code, message = _describe(error)
        log.error("job %s: %s", record.id, message, exc_info=not isinstance(error, FlowcertError))
        store.end(record, "error", code, message)
    return False


def _describe(error: Exception) -> tuple[ErrorCode, str]:
    if isinstance(error, DiskFull):
        return "disk_full", f"{error}; the boxes so far are kept, so make room and resume the job"
    if isinstance(error, FlowcertError):
        codes = (code for kind, code in _CODES.items() if isinstance(error, kind))
        return next(codes, "internal"), str(error)
    if isinstance(error, MemoryError):
        return "internal", "the server ran out of memory"
    return "internal", f"internal error ({type(error).__name__}: {error})"
