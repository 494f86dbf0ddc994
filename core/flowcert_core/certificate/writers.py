"""Certificates into files and streams. Nothing shows at the destination until it is whole."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Protocol

from flowcert_core.boxes.table import BoxTable
from flowcert_core.certificate import csv_format, json_format
from flowcert_core.certificate.head import Head
from flowcert_core.certificate.layout import Layout
from flowcert_core.certificate.results import Results
from flowcert_core.errors import InvalidJob

_SPOOLED_IN_MEMORY = 32 * 2**20


class Writer(Protocol):
    def add(self, results: Results) -> None: ...

    def finish(self, head: Head, table: BoxTable | None) -> None: ...


@contextmanager
def file_writer(path: str | os.PathLike[str], layout: Layout) -> Iterator[Writer]:
    """The format goes by the suffix. A path that cannot be written is refused on entry."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".json", ".parquet", ".csv"):
        raise InvalidJob(f"cannot write {path}: the name must end in .json, .parquet or .csv")
    with atomic_file(path) as file:
        if suffix == ".json":
            with json_writer(file, layout, os.path.dirname(file.name)) as writer:
                yield writer
        else:
            yield _CsvWriter(file, layout) if suffix == ".csv" else _ParquetWriter(file, layout)


@contextmanager
def json_writer(file: IO[bytes], layout: Layout, folder: str | None = None) -> Iterator[Writer]:
    """The head comes first but is known last, so the boxes wait in memory or in `folder`."""
    with tempfile.SpooledTemporaryFile(_SPOOLED_IN_MEMORY, dir=folder) as spool:
        yield _JsonWriter(file, layout, spool)


@contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A new file that takes the place of `path` only if the block ends without an error."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".flowcert-{os.urandom(6).hex()}.part")
    try:
        with suppress(FileNotFoundError):
            target.stat()  # Finds a name that is too long now, and not after the run.
            if not target.is_file():
                raise InvalidJob(f"cannot write {path}: it is not a regular file")
            if not os.access(target, os.W_OK):
                raise InvalidJob(f"cannot write {path}: the file is read-only")
        file = draft.open("xb")
    except FileNotFoundError as error:
        raise InvalidJob(f"cannot write {path}: there is no folder {target.parent}") from error
    except OSError as error:
        raise InvalidJob(f"cannot write {path}: {error.strerror}") from error
    try:
        with file:
            yield file
        with suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


class _JsonWriter:
    def __init__(self, file: IO[bytes], layout: Layout, spool: IO[bytes]) -> None:
        self._file, self._spool = file, spool
        self._encoder = json_format.BoxEncoder(layout)

    def add(self, results: Results) -> None:
        for chunk in self._encoder.encode(results):
            self._spool.write(chunk)

    def finish(self, head: Head, table: BoxTable | None) -> None:
        self._file.write(json_format.opening(head))
        self._spool.seek(0)
        shutil.copyfileobj(self._spool, self._file, 2**20)
        self._file.write(json_format.CLOSING)
        self._file.flush()


class _CsvWriter:
    def __init__(self, file: IO[bytes], layout: Layout) -> None:
        self._file, self._layout = file, layout
        file.write(csv_format.header(layout))

    def add(self, results: Results) -> None:
        self._file.writelines(csv_format.encode(self._layout, results))

    def finish(self, head: Head, table: BoxTable | None) -> None:
        self._file.flush()


class _ParquetWriter:
    def __init__(self, file: IO[bytes], layout: Layout) -> None:
        from flowcert_core.certificate.parquet_format import Encoder

        self._file, self._encoder = file, Encoder(layout)

    def add(self, results: Results) -> None:
        self._file.write(self._encoder.encode(results))

    def finish(self, head: Head, table: BoxTable | None) -> None:
        self._file.writelines(self._encoder.finish(head, table))
        self._file.flush()
