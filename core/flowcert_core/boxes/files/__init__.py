"""Tables of boxes from files and arrays."""

import io
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import BinaryIO, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowcert_core.boxes.files.arrays import read_arrays, read_npy, read_npz
from flowcert_core.boxes.files.damage import open_zip
from flowcert_core.boxes.files.headings import Wanted
from flowcert_core.boxes.table import BoxTable
from flowcert_core.errors import InvalidJob
from flowcert_core.limits import MAX_BOX_FILE_BYTES
from flowcert_core.messages import at

__all__ = ["BoxFile", "BoxTable", "boxes_from_arrays", "opened", "read_boxes"]

_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file; save it as plain .xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"MATLAB 5": "a MAT-file; save the boxes with writetable, as CSV",
    b"MATLAB 7": "a MAT-file; save the boxes with writetable, as CSV",
    b"ARROW1": "in Feather format; save the boxes as Parquet",
    b"\x89HDF": "HDF5; save the boxes as Parquet or CSV",
    b"\x80\x04\x95": "a pickle; save the boxes as Parquet or CSV",
    b"\x80\x05\x95": "a pickle; save the boxes as Parquet or CSV",
}


BoxFile: TypeAlias = str | os.PathLike[str] | bytes | BinaryIO


def read_boxes(source: BoxFile, names: Iterable[str] = ()) -> BoxTable:
    """Reads CSV, xlsx, .npz, .npy, Parquet or an Arrow stream, as the content shows.

    `names` are those that the job can read. They tell an input called id or v_max from a row
    label or the upper end of v.
    """
    with opened(source) as file, at("the boxes"):
        if file.seek(0, os.SEEK_END) > MAX_BOX_FILE_BYTES:
            raise InvalidJob(f"the file is larger than {MAX_BOX_FILE_BYTES >> 30} GiB")
        file.seek(0)
        head = file.read(8)
        file.seek(0)
        return _read_by_signature(file, head, Wanted(names))


def boxes_from_arrays(
    arrays: Mapping[str, ArrayLike] | NDArray[np.void], names: Iterable[str] = ()
) -> BoxTable:
    """Each array has the shape (n,) for values or (n, 2) for [lo, hi]; a scalar is shared.

    A structured array or a data frame will do as well, or one array of the shape
    (boxes, inputs, 2), which gives a nameless table. `names` is as for `read_boxes`.
    """
    with at("the boxes"):
        if hasattr(arrays, "keys") or not hasattr(arrays, "__arrow_c_stream__"):
            return read_arrays(arrays, Wanted(names))
        from flowcert_core.boxes.files.arrow import read_frame

        return read_frame(arrays, Wanted(names))


@contextmanager
def opened(source: BoxFile) -> Iterator[BinaryIO]:
    """A file in which one can seek. One that was open already stays open."""
    with ExitStack() as stack:
        if isinstance(source, str | os.PathLike):
            try:
                source = stack.enter_context(open(source, "rb"))
            except OSError as error:
                raise InvalidJob(f"cannot read the boxes {source}: {error.strerror}") from None
        yield stack.enter_context(
            _seekable(io.BytesIO(source) if isinstance(source, bytes) else source)
        )


@contextmanager
def _seekable(file: BinaryIO) -> Iterator[BinaryIO]:
    if file.seekable():
        yield file
        return
    with tempfile.TemporaryFile() as copy:
        while copy.tell() <= MAX_BOX_FILE_BYTES and (data := file.read(2**20)):
            copy.write(data)
        yield cast(BinaryIO, copy)


def _read_by_signature(file: BinaryIO, head: bytes, wanted: Wanted) -> BoxTable:
    for signature, what in _UNSUPPORTED.items():
        if head.startswith(signature):
            raise InvalidJob(f"the file is {what}")
    if head.startswith(b"\x93NUMPY"):
        return read_npy(file, wanted)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with open_zip(file) as archive:
            if "[Content_Types].xml" not in archive.namelist():
                return read_npz(archive, wanted)
            from flowcert_core.boxes.files.xlsx import read_xlsx

            return read_xlsx(file, archive, wanted)
    if head.startswith(b"PAR1\x15"):
        from flowcert_core.boxes.files.arrow import read_parquet

        return read_parquet(file, wanted)
    if head.startswith(b"\xff\xff\xff\xff"):
        from flowcert_core.boxes.files.arrow import read_stream

        return read_stream(file, wanted)
    from flowcert_core.boxes.files.delimited import read_delimited

    return read_delimited(file, wanted)
