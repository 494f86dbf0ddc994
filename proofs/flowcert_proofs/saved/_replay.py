"""A runner that answers a proof's jobs with its saved certificates."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

import flowcert
from flowcert_proofs.runner import Runner


class Replay(Runner):
    """`files` has the certificates by the hash of their job. It believes them: verify them first.

    A job that has none is run, and its certificate is kept in `fresh`.
    """

    def __init__(self, files: Mapping[str, Path], backend: str, threads: int | None) -> None:
        super().__init__(backend=backend, threads=threads)
        self._files = files
        self.fresh: list[flowcert.Certificate] = []

    def _saved(
        self, job: Mapping[str, Any], boxes: Mapping[str, ArrayLike] | None
    ) -> "flowcert.Certificate":
        if (file := self._files.get(flowcert.job_sha256(job, boxes))) is not None:
            certificate = flowcert.Certificate.load(file)
        else:
            self.fresh.append(certificate := self.explore(job, boxes))
        self._note(certificate, None, reused=False)
        return certificate
