"""A job on a server."""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from flowcert._certificate import Certificate
from flowcert._connection import Connection, ServerError
from flowcert._progress import OnProgress, Report, reporting
from flowcert_core.certificate.head import Head, reading
from flowcert_core.certificate.readers import Contents, read_certificate
from flowcert_core.certificate.writers import file_writer
from flowcert_core.errors import (
    BackendUnavailable,
    Cancelled,
    Disagreement,
    FlowcertError,
    InvalidJob,
)
from flowcert_gpu.environment import in_default_environment

_SECONDS_BETWEEN_REPORTS = 0.25  # The server answers sooner than this when the job ends.
_MOST_BOXES_AS_JSON = 32  # For so few, JSON is quicker than loading pyarrow.
_ERRORS: dict[str | None, type[FlowcertError]] = {
    "invalid_job": InvalidJob,
    "backend_unavailable": BackendUnavailable,
    "disagreement": Disagreement,
}


@dataclass(frozen=True)
class JobStatus:
    """A job on a server, at one moment.

    Attributes:
        id: The job's name on that server.
        state: `queued`, `running`, `done`, `cancelled` or `error`.
        done: The boxes that are done.
        total: The boxes in all.
        verdict: The certificate's, once the job is done.
        error: In the state `error`, the cause in words.
        error_code: The same for programs, as in docs/api.md.
        notes: Things to know that do not change the result, such as a lost GPU.
        fraction: How much is done, from 0 to 1. It also counts parts of a box.
        work: The counted work so far. 1 is about a second of one core.
    """

    id: str
    state: str
    done: int
    total: int
    verdict: str | None
    error: str | None
    error_code: str | None
    notes: tuple[str, ...]
    fraction: float = 0.0
    work: float = 0.0

    @property
    def ended(self) -> bool:
        """Whether the job is neither queued nor running."""
        return self.state not in ("queued", "running")


def read_status(data: Any) -> JobStatus:
    try:
        done, total = data["progress"]["done"], data["progress"]["total"]
        outcome = data["verdict"], data["error"], data["error_code"], tuple(data["notes"])
        finer = data.get("fraction", done / total), data.get("work", 0.0)  # Old servers lack them.
        return JobStatus(data["id"], data["state"], done, total, *outcome, *finer)
    except (KeyError, TypeError, ZeroDivisionError):
        raise ServerError("the answer is not the status of a flowcert job") from None


class RemoteJob:
    """Comes from `Client.submit` or `Client.job`. The job goes on whatever becomes of this."""

    def __init__(self, connection: Connection, status: JobStatus) -> None:
        self._connection = connection
        self._status = status
        self._path = job_path(status.id)

    @property
    def id(self) -> str:
        """The name by which `Client.job` finds it again, from any process."""
        return self._status.id

    def status(self) -> JobStatus:
        """Asks the server, without waiting for the job."""
        return self._ask("GET")

    def wait(
        self, timeout: float | None = None, *, progress: bool | OnProgress = False
    ) -> JobStatus:
        """Waits for the end, whichever it is. Raises TimeoutError after `timeout` seconds."""
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        with reporting(progress) as report:
            # Only `done` is final: another client may have resumed a job that had stopped.
            while self._status.state != "done":
                left = max(0.0, deadline - time.monotonic())
                status = self._ask("GET", wait=min(left, _SECONDS_BETWEEN_REPORTS))
                if status.ended:
                    break
                _show(report, status)
                if not left:
                    raise TimeoutError(f"job {self.id} is still {status.state}")
            _show(report, self._status)
        return self._status

    def cancel(self) -> JobStatus:
        """Stops the job and keeps what it has computed. A job that has ended stays as it is."""
        return self._ask("DELETE")

    def resume(self) -> JobStatus:
        """Lets a job that was cancelled, or met an error, go on from where it stopped."""
        return self._ask("POST", "/resume")

    def delete(self) -> None:
        """Stops the job, and removes it and its results from the server."""
        self._ask("DELETE", purge=True)

    @in_default_environment
    def certificate(self, *, progress: bool | OnProgress = False) -> Certificate:
        """Waits for the job, and fetches its result. Ctrl-C leaves the job running.

        If the job did not finish, this raises `Cancelled`, `ServerError`, or what `flowcert.run`
        would.
        """
        self._finish(progress)
        with self._contents() as contents:
            return Certificate(contents.head, contents.parts, contents.table)

    @in_default_environment
    def save(self, path: str | os.PathLike[str], *, progress: bool | OnProgress = False) -> None:
        """As `certificate().save(path)`, but never holds all the boxes in memory."""
        self._finish(progress)
        with file_writer(path, self._head().layout) as writer, self._contents() as contents:
            for part in contents.parts:
                writer.add(part)
            writer.finish(contents.head, contents.table)

    def __repr__(self) -> str:
        return f"<RemoteJob {self.id} on {self._connection.url}>"

    def _ask(self, method: str, route: str = "", **params: float) -> JobStatus:
        self._status = read_status(self._connection.json(method, self._path + route, params=params))
        return self._status

    def _finish(self, progress: bool | OnProgress) -> JobStatus:
        try:
            status = self.wait(progress=progress)
        except ServerError as error:
            raise ServerError(f"lost track of job {self.id}: {error}", error.status) from error
        if status.state == "cancelled":
            raise Cancelled(f"job {self.id} was cancelled")
        if status.state != "done":
            raise _ERRORS.get(status.error_code, ServerError)(f"job {self.id}: {status.error}")
        return status

    def _head(self) -> Head:
        with _from_server(), reading(f"the summary of job {self.id}"):
            return Head.from_dict(self._connection.json("GET", f"{self._path}/summary"))

    @contextmanager
    def _contents(self) -> Iterator[Contents]:
        route = "certificate" if self._status.total <= _MOST_BOXES_AS_JSON else "boxes.parquet"
        with tempfile.SpooledTemporaryFile(64 * 2**20) as file:
            self._connection.download(f"{self._path}/{route}", file)
            with _from_server():
                contents = read_certificate(file, f"the certificate of job {self.id}")
            yield contents


def _show(report: Report, status: JobStatus) -> None:
    # Rounding in `fraction` must not change the count of whole boxes.
    part = min(max(status.fraction * status.total - status.done, 0.0), 0.999)
    report(status.done + part, status.total, status.work)


def job_path(job_id: str) -> str:
    return f"v1/jobs/{quote(job_id, safe='').replace('.', '%2E') or '-'}"


@contextmanager
def _from_server() -> Iterator[None]:
    """An unreadable answer is not the user's invalid input."""
    try:
        yield
    except InvalidJob as error:
        raise ServerError(str(error)) from error
