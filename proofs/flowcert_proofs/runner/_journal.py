"""Which certificates a run has saved so far, so that the next can go on if it is interrupted."""

import hashlib
from collections.abc import Iterator, Mapping
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

import flowcert

_NAME = "unfinished.txt"
_EXACT_REPR = (type(None), bool, int, float, str, Fraction, Decimal)


class Journal:
    """Each line has the digest of a request, the name of its certificate, and that file's digest.

    The digests guard against mix-ups and damage, not against someone who can write to the folder.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / _NAME
        text = self._path.read_text("ascii", "replace") if self._path.exists() else ""
        rows = (line.split() for line in text.splitlines())
        self._earlier = {row[0]: row[1:] for row in rows if len(row) == 3}

    def find(self, request: str) -> Path | None:
        """The file that an earlier run saved for the request, if it is as that run left it."""
        if request not in self._earlier:
            return None
        name, digest = self._earlier[request]
        file = self._path.parent / Path(name).name
        return file if file.is_file() and _file_digest(file) == digest else None

    def add(self, request: str, file: Path) -> None:
        with self._path.open("a", encoding="ascii") as journal:
            # The line break comes first, as a run that was killed may have left half a line.
            journal.write(f"\n{request} {file.name} {_file_digest(file)}")

    def finish(self) -> None:
        self._path.unlink(missing_ok=True)


def request_digest(job: object, boxes: object) -> str | None:
    """The same only for the same version, job and boxes. None if they cannot be told by value."""
    if not isinstance(job, Mapping) or not isinstance(boxes, Mapping | None):
        return None  # The name of a file says nothing about what is in it.
    digest = hashlib.sha256()
    try:
        for part in _parts([flowcert.__version__, job, boxes]):
            digest.update(len(part).to_bytes(8) + part)
    except (TypeError, ValueError, RecursionError):
        return None
    return digest.hexdigest()


def _parts(value: Any) -> Iterator[bytes]:
    if type(value) in _EXACT_REPR:
        yield repr(value).encode()
    elif isinstance(value, Mapping):
        yield b"mapping"
        yield from _parts(list(value.items()))  # In order: that of the states matters.
    elif isinstance(value, list | tuple):
        yield f"list {len(value)}".encode()
        for item in value:
            yield from _parts(item)
    elif type(value) is np.ndarray or isinstance(value, np.generic):
        yield f"array {value.dtype.descr} {value.shape}".encode()
        yield from _parts(value.tolist()) if value.dtype.hasobject else [value.tobytes()]
    else:
        raise TypeError


def _file_digest(file: Path) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()
