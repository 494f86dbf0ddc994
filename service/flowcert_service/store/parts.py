"""The kept boxes of each span, in the database if small, else in a file."""

import json
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from flowcert_core.certificate import json_format
from flowcert_core.certificate.layout import Layout
from flowcert_core.certificate.parquet_format import Encoder, Reader
from flowcert_core.certificate.results import Results
from flowcert_core.certificate.rows import VERDICTS, take
from flowcert_service.store.database import Database
from flowcert_service.store.errors import StoreError, storage_errors
from flowcert_service.store.folder import Folder
from flowcert_service.store.records import Record

_LARGEST_IN_DATABASE = 128 * 2**10
_MOST_ROWS_AS_JSON = 16  # Parquet's fixed costs would double the time of a small job.


@dataclass(frozen=True)
class Staged:
    """A part that counts only once its row is committed."""

    row: tuple[object, ...]
    size: int

    def insert(self, connection: sqlite3.Connection) -> None:
        connection.execute(f"INSERT INTO parts VALUES ({', '.join('?' * len(self.row))})", self.row)


class Parts:
    def __init__(self, database: Database, folder: Folder) -> None:
        self._database, self._folder = database, folder

    def stage(self, record: Record, stop: int, layout: Layout, results: Results) -> Staged:
        if len(results.index) <= _MOST_ROWS_AS_JSON:
            data, in_file = json_format.box_array(layout, results), False
        else:
            encoder = Encoder(layout)
            data = b"".join([encoder.encode(results), *encoder.finish(None)])
            in_file = len(data) > _LARGEST_IN_DATABASE
        if in_file:
            self._folder.write(record.id, f"{stop}.parquet", [data])
        elif stop < record.total:
            self._folder.require_room(len(data))
        counts = np.bincount(results.verdict, minlength=len(VERDICTS)).tolist()
        content = len(data), zlib.crc32(data), None if in_file else data
        return Staged((record.number, stop, *counts, *content), len(data))

    def read(
        self, record: Record, layout: Layout, start: int, verdict: str | None
    ) -> Iterator[Results]:
        # The list comes first, so that a job deleted meanwhile gives an error, not fewer boxes.
        code = None if verdict is None else VERDICTS.index(verdict)
        having = "" if code is None else f"AND {VERDICTS[code]} > 0"
        stops = self._database.query(
            f"SELECT stop FROM parts WHERE job = ? AND stop > ? {having} ORDER BY stop",
            record.number,
            start,
        )
        if not self._database.query("SELECT 1 FROM jobs WHERE number = ?", record.number):
            raise StoreError(f"job {record.id} was deleted")
        for (stop,) in stops:
            for results in _decode(self._load(record, stop), layout, f"job {record.id}"):
                wanted = results.index >= start
                if code is not None:
                    wanted &= results.verdict == code
                yield results if wanted.all() else take(results, wanted)

    def remove_files(self, record: Record) -> None:
        """For a job that has no committed part."""
        with storage_errors():
            for path in self._folder.path(record.id, "").glob("*.parquet"):
                path.unlink(missing_ok=True)

    def _load(self, record: Record, stop: int) -> bytes:
        rows = self._database.query(
            "SELECT crc32, data FROM parts WHERE job = ? AND stop = ?", record.number, stop
        )
        if not rows:
            raise StoreError(f"job {record.id} was deleted")
        crc32, data = rows[0]
        if data is None:
            with storage_errors():
                data = self._folder.path(record.id, f"{stop}.parquet").read_bytes()
        if zlib.crc32(data) != crc32:
            raise StoreError(f"the stored boxes of job {record.id} before {stop} are damaged")
        return bytes(data)


def _decode(data: bytes, layout: Layout, name: str) -> Iterable[Results]:
    if data.startswith(b"["):
        return [json_format.read_boxes(layout, json.loads(data), name)]
    return Reader(data, name).parts(layout)
