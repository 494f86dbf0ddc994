"""The answers of the spans that are not committed yet, in a file for each span.

A file is a stamp, and then entries in the order of their arrival. Any beginning of it is valid,
since a missing answer is computed again. So nothing waits for the disk, and a file is cut off at
the first entry that cannot be read.
"""

import hashlib
import logging
import struct
import zlib
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import IO

import numpy as np

from flowcert_core.certificate.engine import engine
from flowcert_engine.pipeline import Answer, Span
from flowcert_service.store.folder import Folder
from flowcert_service.store.records import Record
from flowcert_service.store.unpickling import load_data

log = logging.getLogger("flowcert")

_HEAD = struct.Struct("<QQQ")  # The round, the unit's place in it, and the pickle's length.
_CHECKSUM_BYTES = 4
# Less than this is held back, so that a small job writes nothing.
_LEAST_WORK_WRITTEN = 0.1
_MOST_BYTES_HELD = 2**22


@cache
def code_digest() -> str:
    """An answer means something only to the code that asked for it, whatever its version says."""
    digest = hashlib.sha256(np.__version__.encode())
    for package in ("flowcert_check", "flowcert_core", "flowcert_engine", "flowcert_gpu"):
        spec = find_spec(package)
        assert spec and spec.origin
        for path in sorted(Path(spec.origin).parent.rglob("*")):
            if path.suffix in (".py", ".h"):
                digest.update(path.read_bytes())
    return digest.hexdigest()


class Journals:
    """Of one job."""

    def __init__(self, folder: Folder, record: Record, account: Callable[[int, int], None]) -> None:
        """`account` is told the bytes that they will have, and by how many they grow."""
        self._folder, self._record, self._account = folder, record, account
        paths = folder.path(record.id, "").glob("*.journal") if record.journal_size else ()
        self._sizes = {path.name: path.stat().st_size for path in paths}
        self._accounted = record.journal_size

    def of(self, span: Span) -> "SpanJournal":
        name = f"{span[0]}.journal"
        meaning = code_digest(), engine(""), self._record.job_sha256, tuple(map(int, span))

        def write(offset: int, data: bytes) -> None:
            self._sizes[name] = offset + len(data)
            self._accounted = sum(self._sizes.values())
            self._account(self._accounted, len(data))
            self._folder.write_from(self._record.id, name, offset, data)

        path = self._folder.path(self._record.id, name) if name in self._sizes else None
        return SpanJournal(path, hashlib.sha256(repr(meaning).encode()).digest(), write)

    def drop_before(self, index: int) -> None:
        for name in [name for name in self._sizes if int(name.partition(".")[0]) < index]:
            self._folder.path(self._record.id, name).unlink(missing_ok=True)
            del self._sizes[name]
        if (size := sum(self._sizes.values())) != self._accounted:
            self._accounted = size
            self._account(size, 0)


class SpanJournal:
    def __init__(
        self, unread: Path | None, stamp: bytes, write: Callable[[int, bytes], None]
    ) -> None:
        self._unread, self._stamp, self._write = unread, stamp, write
        self._length = 0  # Of the part of the file that is known to be good.
        self._held, self._held_work = bytearray(), 0.0

    def read(self, round_number: int, units: int) -> dict[int, Answer]:
        answers: dict[int, Answer] = {}
        if self._unread is None:
            return answers
        try:
            with self._unread.open("rb") as file:
                if file.read(len(self._stamp)) == self._stamp:
                    file.seek(self._length or len(self._stamp))
                    size = self._unread.stat().st_size
                    while len(answers) < units and file.tell() < size:
                        place, answer = _entry(file, size, round_number, units)
                        answers[place], self._length = answer, file.tell()
        except Exception as error:  # Unpickling may raise anything.
            log.warning("%s is cut short, and the rest is computed again: %r", self._unread, error)
        if len(answers) < units:
            self._unread = None
        return answers

    def write(self, round_number: int, place: int, work: float, pickled: bytes) -> None:
        head = _HEAD.pack(round_number, place, len(pickled))
        self._held += head + _checksum(head, pickled) + pickled
        self._held_work += work
        if self._held_work >= _LEAST_WORK_WRITTEN or len(self._held) >= _MOST_BYTES_HELD:
            data = (b"" if self._length else self._stamp) + self._held
            self._write(self._length, data)
            self._length += len(data)
            self._held, self._held_work = bytearray(), 0.0


def _checksum(head: bytes, pickled: bytes) -> bytes:
    return zlib.crc32(pickled, zlib.crc32(head)).to_bytes(_CHECKSUM_BYTES)


def _entry(file: IO[bytes], size: int, round_number: int, units: int) -> tuple[int, Answer]:
    head, checksum = file.read(_HEAD.size), file.read(_CHECKSUM_BYTES)
    stored_round, place, length = _HEAD.unpack(head)
    if length > size - file.tell() or _checksum(head, pickled := file.read(length)) != checksum:
        raise ValueError("an entry is damaged")
    answer = load_data(pickled)
    if stored_round != round_number or place >= units or not isinstance(answer, Answer):
        raise ValueError("an entry is not an answer of this round")
    return place, answer
