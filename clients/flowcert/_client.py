"""Running jobs on a server."""

import json
import os
import re
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self

import httpx

from flowcert._certificate import Certificate
from flowcert._connection import Connection, ServerError
from flowcert._jobs import BoxesLike, JobLike, check_resources, load
from flowcert._progress import OnProgress, warn_of
from flowcert._remote_job import JobStatus, RemoteJob, job_path, read_status
from flowcert_core.errors import FlowcertError, InvalidJob
from flowcert_core.job.job import Job
from flowcert_gpu.environment import in_default_environment

_ARROW_STREAM = "application/vnd.apache.arrow.stream"
_SECONDS_WITH_SUBMISSION = 0.2  # A job this quick needs no second request for its state.
_SECONDS_TO_CANCEL = 1.0


class Client:
    """A flowcert server. One client may be shared by threads.

    A request that fails on the way is tried again, with backoff, so the client waits out a restart
    of the server. Each submission carries an idempotency key, so a retry starts no second job.

    Args:
        url: The server's address.
        token: The user's, if the server needs one. The default is `FLOWCERT_TOKEN`.
        retry_seconds: For how long to try again. A server that has never answered gets two seconds.
        transport: Takes the place of the network, as in httpx.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        token: str | None = None,
        retry_seconds: float = 60.0,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        token = os.environ.get("FLOWCERT_TOKEN", "") if token is None else token
        self._connection = Connection(url, token.strip(), retry_seconds, transport)

    @in_default_environment
    def run(
        self,
        job: JobLike,
        boxes: BoxesLike = None,
        *,
        backend: str = "auto",
        threads: int | None = None,
        progress: bool | OnProgress = False,
    ) -> Certificate:
        """As `flowcert.run`, on the server: submits, waits and fetches.

        The bits are those of a local run with the same versions. Ctrl-C cancels the job there.
        """
        check_resources(backend, threads)
        loaded = load(job, boxes)
        warn_of(loaded.cautions)
        remote, status = self._run(loaded, backend, threads, progress)
        warn_of(status.notes)
        certificate = remote.certificate()
        certificate._notes = loaded.notes
        return certificate

    @in_default_environment
    def submit(
        self,
        job: JobLike,
        boxes: BoxesLike = None,
        *,
        backend: str = "auto",
        threads: int | None = None,
        idempotency_key: str | None = None,
    ) -> RemoteJob:
        """Starts a job without waiting. A key that was used before gives the job it started."""
        check_resources(backend, threads)
        key = uuid.uuid4().hex if idempotency_key is None else idempotency_key
        if not re.fullmatch(r"[!-~]([ -~]{0,253}[!-~])?", key):
            raise InvalidJob("idempotency_key must be 1 to 255 printable ASCII characters")
        loaded = load(job, boxes)
        warn_of(loaded.cautions)
        return self._submit(loaded, backend, threads, key, wait=0)

    def job(self, job_id: str) -> RemoteJob:
        """Picks up a job by its id."""
        status = read_status(self._connection.json("GET", job_path(job_id)))
        return RemoteJob(self._connection, status)

    def jobs(self, state: str | None = None) -> Iterator[JobStatus]:
        """The user's jobs, or those in one `state`, newest first."""
        params = {} if state is None else {"state": state}
        while True:
            page = self._connection.json("GET", "v1/jobs", params=params)
            yield from map(read_status, page["jobs"])
            if page["next"] is None:
                return
            params["cursor"] = page["next"]

    def systems(self) -> dict[str, Any]:
        """The server's built-in systems, by name."""
        return dict(self._connection.json("GET", "v1/systems"))

    def close(self) -> None:
        """Closes the connections, as the end of a `with` block does. Jobs go on."""
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _run(
        self, job: Job, backend: str, threads: int | None, progress: bool | OnProgress
    ) -> tuple[RemoteJob, JobStatus]:
        key = uuid.uuid4().hex
        try:
            remote = self._submit(job, backend, threads, key, _SECONDS_WITH_SUBMISSION)
            return remote, remote._finish(progress)
        except KeyboardInterrupt as interrupt:
            if not self._cancel_by_key(key):
                interrupt.add_note(f"the job may still be running on {self._connection.url}")
            raise

    def _submit(
        self, job: Job, backend: str, threads: int | None, key: str, wait: float
    ) -> RemoteJob:
        params = {"wait": wait, "backend": backend, **({"threads": threads} if threads else {})}
        with _body(job) as body:
            headers = {"Idempotency-Key": key, **body.pop("headers", {})}
            answer = self._connection.json(
                "POST", "v1/jobs", params=params, headers=headers, **body
            )
        status = read_status(answer)
        if answer.get("job_sha256") != job.sha256:
            with suppress(ServerError):
                RemoteJob(self._connection, status).cancel()
            raise ServerError("the server read the job differently; use one version on both sides")
        return RemoteJob(self._connection, status)

    def _cancel_by_key(self, key: str) -> bool:
        """The interrupt may have come before the answer that holds the job's id."""
        ask, timeout = self._connection.json_once, _SECONDS_TO_CANCEL
        try:
            page = ask("GET", "v1/jobs", params={"idempotency_key": key}, timeout=timeout)
            for status in page["jobs"]:
                ask("DELETE", job_path(status["id"]), timeout=timeout)
        except (httpx.RequestError, FlowcertError):
            return False
        return True


@contextmanager
def _body(job: Job) -> Iterator[dict[str, Any]]:
    """The canonical form is sent: it keeps a Python float apart from the decimal it prints as."""
    text = json.dumps(job.canonical, ensure_ascii=False, separators=(",", ":")).encode()
    if job.table is None:
        yield {"content": text, "headers": {"Content-Type": "application/json"}}
        return

    from flowcert_core.certificate.parquet_format import arrow_stream

    with tempfile.TemporaryFile() as boxes:
        boxes.writelines(arrow_stream(job.table))
        boxes.flush()
        yield {
            "files": {
                "job": ("job.json", text, "application/json"),
                "boxes": ("boxes.arrows", boxes, _ARROW_STREAM),
            }
        }
