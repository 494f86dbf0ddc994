"""Tables of boxes from files and arrays, with columns x, or x_lo and x_hi."""

import io
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO, cast

from flowcert_core.boxes.files.arrays import boxes_from_arrays, read_npy, read_npz
from flowcert_core.boxes.files.damage import open_zip
from flowcert_core.boxes.table import BoxTable
from flowcert_core.errors import InvalidJob
from flowcert_core.limits import MAX_BOX_FILE_BYTES
from flowcert_core.messages import at

__all__ = ["BoxTable", "boxes_from_arrays", "read_boxes"]

_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file; save it as plain .xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
}


def read_boxes(source: str | os.PathLike[str] | bytes | BinaryIO) -> BoxTable:
    """Reads CSV, xlsx, .npz, .npy or Parquet. The content decides which, not the name."""
    if not isinstance(source, str | os.PathLike):
        with at("the boxes"):
            return _read(io.BytesIO(source) if isinstance(source, bytes) else source)
    try:
        file = open(source, "rb")  # noqa: SIM115
    except OSError as error:
        raise InvalidJob(f"cannot read the boxes {os.fspath(source)}: {error.strerror}") from None
    with file, at("the boxes"):
        return _read(file)


@contextmanager
def _seekable(file: BinaryIO) -> Iterator[BinaryIO]:
    if file.seekable():
        yield file
        return
    with tempfile.TemporaryFile() as copy:
        while copy.tell() <= MAX_BOX_FILE_BYTES and (data := file.read(2**20)):
            copy.write(data)
        yield cast(BinaryIO, copy)


def _read(stream: BinaryIO) -> BoxTable:
    with _seekable(stream) as file:
        if file.seek(0, os.SEEK_END) > MAX_BOX_FILE_BYTES:
            raise InvalidJob(f"the file is larger than {MAX_BOX_FILE_BYTES >> 30} GiB")
        file.seek(0)
        head = file.read(8)
        file.seek(0)
        return _read_by_signature(file, head)


def _read_by_signature(file: BinaryIO, head: bytes) -> BoxTable:
    for signature, what in _UNSUPPORTED.items():
        if head.startswith(signature):
            raise InvalidJob(f"the file is {what}")
    if head.startswith(b"\x93NUMPY"):
        return read_npy(file)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with open_zip(file) as archive:
            if "[Content_Types].xml" not in archive.namelist():
                return read_npz(archive)
            from flowcert_core.boxes.files.xlsx import read_xlsx

            return read_xlsx(file, archive)
    if head.startswith(b"PAR1\x15"):
        from flowcert_core.boxes.files.arrow import read_parquet

        return read_parquet(file)
    from flowcert_core.boxes.files.delimited import read_delimited

    return read_delimited(file)
