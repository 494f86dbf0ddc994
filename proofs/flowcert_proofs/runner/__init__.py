"""Runs the jobs of a proof, here, on a server or on a cluster, and keeps their certificates."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

import flowcert
from flowcert_proofs.intervals import Floats
from flowcert_proofs.runner._guesses import Guesses
from flowcert_proofs.runner._journal import Journal, file_digest
from flowcert_proofs.runner._progress import Progress

# Parquet is faster and smaller for many boxes, but its library is slow to load.
_MOST_BOXES_AS_JSON = 2000


@dataclass(frozen=True)
class JobNote:
    """What a proof remembers of a job. `file` is None if certificates are not saved.

    `reused` says that the job was not run, as an interrupted run had saved its certificate.
    `file_sha256` is the digest of the file's bytes.
    """

    job_sha256: str
    boxes: int
    verdict: str
    file: str | None
    reused: bool = False
    file_sha256: str = ""


def trust_in_reuse(jobs: Sequence[JobNote]) -> list[str]:
    """What a record assumes if some of its jobs were reused: one sentence, or none."""
    if not (reused := [job.file for job in jobs if job.reused and job.file]):
        return []
    return [
        f"{len(reused):,} of the {len(jobs):,} jobs were not run again. An interrupted run of this "
        f"version saved their certificates in {Path(reused[0]).parent}, and they are trusted"
    ]


class Runner:
    """Runs the jobs of a proof, with the same bounds wherever they run.

    Use it in a `with` block if it has a URL, or resumes.

    Args:
        server: A URL or a `flowcert.Client`. By default jobs run in this process.
        certificates: A folder to save them in.
        backend: As for `flowcert.run`. So are `threads` and `cluster`.
        progress: Show the jobs and boxes that are done, on standard error.
        resume: A run that is not closed, or whose `with` block ends in an exception, leaves a list
            of its certificates in their folder, and the next one reuses those that the very same
            code made. They are trusted, not checked again.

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
        self._guesses, self._searching = Guesses(), False
        self.jobs: list[JobNote] = []

    def run(
        self, job: Mapping[str, Any], boxes: Mapping[str, ArrayLike] | None = None
    ) -> "flowcert.Certificate":
        """As `flowcert.run`. The job is listed in `jobs`, and its certificate saved."""
        if self._searching:
            return self.explore(job, boxes)
        if (certificate := self._saved(job, boxes)) is not None:
            return certificate
        certificate = self.explore(job, boxes)
        count, file = certificate.summary["boxes"], None
        if self._folder is not None:
            small = count <= _MOST_BOXES_AS_JSON
            file = str(self._folder / certificate.job_sha256[:16])
            file += ".json" if small else ".parquet"
            certificate.save(file)
            if self._journal is not None:
                self._journal.add(certificate.job_sha256, Path(file))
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

    def guess(self, question: object, search: Callable[[], ArrayLike]) -> Floats:
        """Not rigorous: the floats that `search` finds. Its jobs leave no trace.

        They are kept with a saved proof, whose check reads them in place of searching. So the
        argument must be sound for any floats, and must use nothing else that `search` made.
        `question` is text, numbers and arrays that tell this search from others.
        """
        if self._searching:
            return np.array(search(), dtype=np.float64)
        if (found := self._guesses.take(question)) is not None:
            return found
        self._searching = True
        try:
            found = np.array(search(), dtype=np.float64)
        finally:
            self._searching = False
        if self._folder is not None:
            self._guesses.add(question, found)
        return found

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

    def _saved(
        self, job: Mapping[str, Any], boxes: Mapping[str, ArrayLike] | None
    ) -> "flowcert.Certificate | None":
        if self._journal is None or self._journal.is_new:
            return None
        wanted = flowcert.job_sha256(job, boxes)
        if (file := self._journal.find(wanted)) is None:
            return None
        certificate = flowcert.Certificate.load(file)
        # A server of another version may have made it.
        if (certificate.job_sha256, certificate.engine["version"]) != (
            wanted,
            flowcert.__version__,
        ):
            return None
        self._note(certificate, str(file), reused=True)
        return certificate

    def _note(self, certificate: "flowcert.Certificate", file: str | None, reused: bool) -> None:
        count = certificate.summary["boxes"]
        digest = "" if file is None else file_digest(Path(file))
        self.jobs.append(
            JobNote(certificate.job_sha256, count, certificate.verdict, file, reused, digest)
        )
        self._progress.finished(count, reused)
