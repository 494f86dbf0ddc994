"""What a proof's searches found, so that a check of the proof need not search again.

Nothing here is trusted. A guess is filed under a digest of its question, and any guess is sound.
"""

import hashlib
import json
import zipfile
from collections import defaultdict, deque
from pathlib import Path

import numpy as np

from flowcert_proofs.intervals import Floats


class Guesses:
    def __init__(self) -> None:
        self._made: dict[str, Floats] = {}
        self._read: dict[str, deque[Floats]] = defaultdict(deque)
        self.missed = 0  # The questions that what was read did not answer.

    def add(self, question: object, found: Floats) -> None:
        self._made[f"{len(self._made)}-{_digest(question)}"] = found.copy()

    def take(self, question: object) -> Floats | None:
        """The next answer to the question among those that were read."""
        if self._read and (answers := self._read[_digest(question)]):
            return answers.popleft()
        self.missed += 1
        return None

    def save(self, file: Path) -> None:
        np.savez(file, **self._made)  # type: ignore[arg-type]

    def read(self, file: Path) -> None:
        """Raises ValueError for a file that `save` did not write."""
        try:
            with zipfile.ZipFile(file) as archive:
                for entry in archive.infolist():
                    if entry.compress_type != zipfile.ZIP_STORED:
                        raise ValueError("it is compressed")
                    with archive.open(entry) as member:
                        found = np.lib.format.read_array(member, allow_pickle=False)
                    digest = Path(entry.filename).stem.partition("-")[2]
                    self._read[digest].append(found.astype(np.float64, casting="equiv"))
        except (zipfile.BadZipFile, TypeError) as error:
            raise ValueError(error) from error


def _digest(question: object) -> str:
    def plain(value: object) -> object:
        if isinstance(value, np.ndarray):
            return [value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        return str(value)

    return hashlib.sha256(json.dumps(question, default=plain).encode()).hexdigest()[:16]
