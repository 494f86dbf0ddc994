"""The SQLite file: its tables, their migrations, and connections for many threads."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from flowcert_service.store.errors import StoreError, storage_errors

# The store's version is the number of these that it has had. Append one; never edit one.
MIGRATIONS = [
    """
    CREATE TABLE jobs (
        number INTEGER PRIMARY KEY AUTOINCREMENT,  -- The order of arrival; never used twice.
        id TEXT NOT NULL UNIQUE,
        owner TEXT NOT NULL,
        idempotency_key TEXT,
        job_sha256 TEXT NOT NULL,
        backend TEXT NOT NULL,  -- As asked for, and so is `threads`.
        threads INTEGER,
        state TEXT NOT NULL,
        total INTEGER NOT NULL,
        done INTEGER NOT NULL DEFAULT 0,  -- Boxes before this one are committed.
        created REAL NOT NULL,  -- Unix time, and so is `ended`.
        ended REAL,
        verdict TEXT,
        error_code TEXT,
        error TEXT,
        notes TEXT NOT NULL DEFAULT '[]',
        crashes INTEGER NOT NULL DEFAULT 0,  -- Deaths of the server since the last commit.
        engine TEXT,  -- JSON, as in the certificate.
        summary TEXT,  -- The same, of the committed boxes.
        UNIQUE (owner, idempotency_key)
    );
    CREATE INDEX jobs_by_owner ON jobs (owner, number);

    -- Apart from `jobs`, as SQLite writes a whole row again to change one field.
    CREATE TABLE texts (
        job INTEGER PRIMARY KEY REFERENCES jobs ON DELETE CASCADE,
        has_table INTEGER NOT NULL,  -- The boxes are in jobs/ID/boxes.arrows.
        layout TEXT NOT NULL,  -- JSON: [inputs, columns].
        canonical TEXT NOT NULL
    );

    -- The kept boxes of one span, as in a certificate: a Parquet table, or a JSON array.
    CREATE TABLE parts (
        job INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE,
        stop INTEGER NOT NULL,
        enclosed INTEGER NOT NULL,
        proved INTEGER NOT NULL,
        refuted INTEGER NOT NULL,
        undecided INTEGER NOT NULL,
        failed INTEGER NOT NULL,
        size INTEGER NOT NULL,
        crc32 INTEGER NOT NULL,
        data BLOB,  -- NULL if it is in jobs/ID/STOP.parquet.
        PRIMARY KEY (job, stop)
    );
    """,
    """
    ALTER TABLE jobs ADD stored INTEGER NOT NULL DEFAULT 0;  -- Bytes of text, table and parts.
    UPDATE jobs SET stored = (SELECT coalesce(sum(size), 0) FROM parts WHERE job = number);
    CREATE INDEX jobs_by_state ON jobs (state)
    """,
    """
    ALTER TABLE jobs ADD committed_work REAL NOT NULL DEFAULT 0;  -- Counted, of the boxes `done`.
    ALTER TABLE jobs ADD work REAL NOT NULL DEFAULT 0;  -- The same with the journals.
    ALTER TABLE jobs ADD reached REAL NOT NULL DEFAULT 0;  -- `done` with the journals.
    ALTER TABLE jobs ADD journal_size INTEGER NOT NULL DEFAULT 0;  -- Of jobs/ID/START.journal.
    UPDATE jobs SET reached = done
    """,
]


class Database:
    """One writer at a time. Readers never wait for it."""

    def __init__(
        self, path: Path, migrations: Sequence[str] | None = None, *, durable: bool = False
    ) -> None:
        """A `durable` database waits for the disk at each commit."""
        self._path, self._durable = path, durable
        self._lock = threading.Lock()
        self._readers: SimpleQueue[sqlite3.Connection] = SimpleQueue()
        with storage_errors():
            self._writer = self._connect()
            try:
                self._migrate(migrations or MIGRATIONS)
            except BaseException:
                self._writer.close()
                raise

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock, storage_errors(), self._writer:
            self._writer.execute("BEGIN IMMEDIATE")
            yield self._writer

    def query(self, statement: str, *values: object) -> list[Any]:
        with storage_errors():
            try:
                reader = self._readers.get_nowait()
            except Empty:
                reader = self._connect()
            try:
                return reader.execute(statement, values).fetchall()
            finally:
                self._readers.put(reader)

    def close(self) -> None:
        while not self._readers.empty():
            self._readers.get().close()
        with self._lock:
            self._writer.close()

    def _connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(self._path, isolation_level=None, check_same_thread=False)
        # In WAL mode NORMAL loses nothing to a killed process, and stays whole after a power cut,
        # without a wait for the disk at each commit.
        connection.execute(f"PRAGMA synchronous = {'FULL' if self._durable else 'NORMAL'}")
        connection.execute("PRAGMA foreign_keys = ON")
        return connection

    def _migrate(self, migrations: Sequence[str]) -> None:
        (version,) = self._writer.execute("PRAGMA user_version").fetchone()
        if version > len(migrations):
            raise StoreError(
                f"{self._path.parent} was written by a newer flowcert: the store's version is "
                f"{version}, and this one knows up to {len(migrations)}"
            )
        self._writer.execute("PRAGMA journal_mode = WAL")
        self._writer.execute(f"PRAGMA journal_size_limit = {16 * 2**20}")
        for number, script in enumerate(migrations[version:], version + 1):
            self._writer.executescript(
                f"BEGIN IMMEDIATE; {script}; PRAGMA user_version = {number}; COMMIT"
            )
