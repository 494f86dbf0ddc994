"""Which certificates a run has saved so far, so that the next can go on if it is interrupted."""

import hashlib
import importlib.util
from functools import cache
from importlib.metadata import version
from pathlib import Path

_NAME = "unfinished.txt"
# All that a certificate's bits depend on. Their versions would miss a mended copy of one release.
_ENGINE = ("flowcert", "flowcert_core", "flowcert_engine", "flowcert_gpu", "flowcert_check")
_CODE = (".py", ".h", ".cu")


class Journal:
    """Each line has a digest of a job and the engine, a certificate's name, and its digest.

    The digests guard against mix-ups and damage, not against someone who can write to the folder.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / _NAME
        text = self._path.read_text("ascii", "replace") if self._path.exists() else ""
        rows = (line.split() for line in text.splitlines())
        self._earlier = {row[0]: row[1:] for row in rows if len(row) == 3}
        self.is_new = not self._earlier

    def find(self, job_sha256: str) -> Path | None:
        """The file that this very engine saved for the job, if it is as that run left it."""
        if (request := _request(job_sha256)) not in self._earlier:
            return None
        name, digest = self._earlier[request]
        file = self._path.parent / Path(name).name
        return file if file.is_file() and file_digest(file) == digest else None

    def add(self, job_sha256: str, file: Path) -> None:
        with self._path.open("a", encoding="ascii") as journal:
            # The line break comes first, as a run that was killed may have left half a line.
            journal.write(f"\n{_request(job_sha256)} {file.name} {file_digest(file)}")

    def finish(self) -> None:
        self._path.unlink(missing_ok=True)


def file_digest(file: Path) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


def _request(job_sha256: str) -> str:
    return hashlib.sha256(f"{_engine_digest()} {job_sha256}".encode()).hexdigest()


@cache
def _engine_digest() -> str:
    """Of the engine's source and its compiled kernels, as they are installed."""
    files = []
    for name in (*_ENGINE, "flowcert_gpu._native"):
        spec = importlib.util.find_spec(name)
        if spec is None or spec.origin is None:
            raise ModuleNotFoundError(name)
        origin = Path(spec.origin)
        inside = origin.parent.rglob("*") if name in _ENGINE else ()
        files += [origin, *sorted(file for file in inside if file.suffix in _CODE)]
    parts = [version("python-flint"), *map(file_digest, files)]
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()
