"""Runs the jobs of a proof, here, on a server or on a cluster, and keeps their certificates."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

from numpy.typing import ArrayLike

import flowcert
from flowcert_proofs.runner._journal import Journal, request_digest
from flowcert_proofs.runner._progress import Progress

# Parquet is faster and smaller for many boxes, but its library is slow to load.
_MOST_BOXES_AS_JSON = 2000


@dataclass(frozen=True)
class JobNote:
    """What a proof remembers of a job. `file` is None if certificates are not saved.

    `reused` says that the job was not run, as an interrupted run had saved its certificate.
    """

    job_sha256: str
    boxes: int
    verdict: str
    file: str | None
    reused: bool = False


class Runner:
    """Runs the jobs of a proof, with the same bounds wherever they run.

    Use it in a `with` block if it has a URL, or resumes.

    Args:
        server: A URL or a `flowcert.Client`. By default jobs run in this process.
        certificates: A folder to save them in.
        backend: As for `flowcert.run`. So are `threads` and `cluster`.
        progress: Show the jobs and boxes that are done, on standard error.
        resume: A run that is not closed, or whose `with` block ends in an exception, leaves a list
            of its certificates in their folder, and the next one reuses those. They are trusted,
            not checked again.

    Attributes:
        jobs: For each job that `run` was given: its `job_sha256`, the number of its `boxes`, its
            `verdict`, its `file`, and whether it was `reused`.
    """

    def __init__(
        self,
        server: "str | flowcert.Client | None" = None,
        *,
        certificates: str | os.PathLike[str] | None = None,
        backend: str = "auto",
        threads: int | None = None,
        cluster: str | None = None,
        progress: bool = False,
        resume: bool = False,
    ) -> None:
        if server is not None and cluster is not None:
            raise ValueError("a runner takes a server or a cluster, not both")
        if resume and certificates is None:
            raise ValueError("to resume, a runner needs a folder for its certificates")
        self._own_client = flowcert.Client(server) if isinstance(server, str) else None
        client = self._own_client if isinstance(server, str) else server
        self._run: Callable[..., flowcert.Certificate] = (
            partial(flowcert.run, cluster=cluster) if client is None else client.run
        )
        self._backend, self._threads = backend, threads
        self._folder = None if certificates is None else Path(certificates)
        if self._folder is not None:
            self._folder.mkdir(parents=True, exist_ok=True)
        self._journal = Journal(self._folder) if resume and self._folder is not None else None
        self._progress = Progress(progress)
        self.jobs: list[JobNote] = []

    def run(
        self, job: Mapping[str, Any], boxes: Mapping[str, ArrayLike] | None = None
    ) -> "flowcert.Certificate":
        """As `flowcert.run`. The job is listed in `jobs`, and its certificate saved."""
        request = None if self._journal is None else request_digest(job, boxes)
        if request is not None and (certificate := self._reuse(request)) is not None:
            return certificate
        certificate = self.explore(job, boxes)
        count, file = certificate.summary["boxes"], None
        if self._folder is not None:
            small = count <= _MOST_BOXES_AS_JSON
            file = str(self._folder / certificate.job_sha256[:16])
            file += ".json" if small else ".parquet"
            certificate.save(file)
            if self._journal is not None and request is not None:
                self._journal.add(request, Path(file))
        self._note(certificate, file, reused=False)
        return certificate

    def explore(
        self, job: Mapping[str, Any], boxes: Mapping[str, ArrayLike] | None = None
    ) -> "flowcert.Certificate":
        """As `run`, for a job that only serves a guess or a picture, and leaves no trace."""
        return self._run(
            job,
            boxes,
            backend=self._backend,
            threads=self._threads,
            progress=self._progress.running,
        )

    def close(self) -> None:
        """Ends the run. Nothing of it will be reused."""
        if self._journal is not None:
            self._journal.finish()
        self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        if kind is None:
            self.close()
        else:
            self._release()

    def _release(self) -> None:
        self._progress.close()
        if self._own_client is not None:
            self._own_client.close()

    def _reuse(self, request: str) -> "flowcert.Certificate | None":
        file = None if self._journal is None else self._journal.find(request)
        if file is None:
            return None
        certificate = flowcert.Certificate.load(file)
        if certificate.engine["version"] != flowcert.__version__:
            return None  # A server of another version made it.
        self._note(certificate, str(file), reused=True)
        return certificate

    def _note(self, certificate: "flowcert.Certificate", file: str | None, reused: bool) -> None:
        count = certificate.summary["boxes"]
        self.jobs.append(JobNote(certificate.job_sha256, count, certificate.verdict, file, reused))
        self._progress.finished(count, reused)
