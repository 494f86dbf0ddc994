"""Runs the jobs of a proof, here or on a server, and keeps their certificates."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from numpy.typing import ArrayLike

import flowcert

# Parquet is faster and smaller for many boxes, but its library is slow to load.
_MOST_BOXES_AS_JSON = 2000


@dataclass(frozen=True)
class JobNote:
    """What a proof remembers of a job. `file` is None if certificates are not saved."""

    job_sha256: str
    boxes: int
    verdict: str
    file: str | None


class Runner:
    """`server` is a URL or a `flowcert.Client`; `certificates` is a folder to save them in."""

    def __init__(
        self,
        server: "str | flowcert.Client | None" = None,
        *,
        certificates: str | os.PathLike[str] | None = None,
        backend: str = "auto",
        threads: int | None = None,
    ) -> None:
        self._own_client = flowcert.Client(server) if isinstance(server, str) else None
        client = self._own_client if isinstance(server, str) else server
        self._run = flowcert.run if client is None else client.run
        self._backend, self._threads = backend, threads
        self._folder = None if certificates is None else Path(certificates)
        if self._folder is not None:
            self._folder.mkdir(parents=True, exist_ok=True)
        self.jobs: list[JobNote] = []

    def run(
        self, job: Mapping[str, Any], boxes: Mapping[str, ArrayLike] | None = None
    ) -> "flowcert.Certificate":
        """As `flowcert.run`. The job is listed in `jobs`, and its certificate saved."""
        certificate = self.explore(job, boxes)
        count, file = certificate.summary["boxes"], None
        if self._folder is not None:
            small = count <= _MOST_BOXES_AS_JSON
            file = str(self._folder / certificate.job_sha256[:16])
            file += ".json" if small else ".parquet"
            certificate.save(file)
        self.jobs.append(JobNote(certificate.job_sha256, count, certificate.verdict, file))
        return certificate

    def explore(
        self, job: Mapping[str, Any], boxes: Mapping[str, ArrayLike] | None = None
    ) -> "flowcert.Certificate":
        """The same, for a job that only serves a guess or a picture, and leaves no trace."""
        return self._run(job, boxes, backend=self._backend, threads=self._threads)

    def close(self) -> None:
        if self._own_client is not None:
            self._own_client.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
