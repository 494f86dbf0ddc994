"""Certificates out of files. Only their shape is checked here, not whether they are true."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO

from flowcert_core.boxes.table import BoxTable
from flowcert_core.certificate import json_format
from flowcert_core.certificate.head import Head
from flowcert_core.certificate.results import Results
from flowcert_core.errors import InvalidJob


@dataclass(frozen=True)
class Contents:
    head: Head
    parts: Iterator[Results]  # To be read while the file is open.
    table: BoxTable | None  # The job's boxes, if it names them by hash and the file has them.


@contextmanager
def open_certificate(path: str | os.PathLike[str]) -> Iterator[Contents]:
    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise InvalidJob(f"cannot read {path}: {error.strerror}") from error
    with file:
        yield read_certificate(file, str(path))


def read_certificate(file: IO[bytes], name: str) -> Contents:
    """Parquet is read a row group at a time, and JSON whole."""
    magic = file.read(4)
    if magic != b"PAR1":
        head, results = json_format.parse(magic + file.read(), name)
        return Contents(head, iter([results]), None)

    from flowcert_core.certificate.parquet_format import Reader

    reader = Reader(file, name)
    head = reader.head()
    return Contents(head, reader.parts(head.layout), reader.table())
