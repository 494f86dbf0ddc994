"""Guards around the libraries that open binary files."""

import errno
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import BinaryIO, TypeVar

from flowcert_core.errors import InvalidJob
from flowcert_core.limits import MAX_BOX_FILE_BYTES
from flowcert_core.messages import quote

T = TypeVar("T")

_MAX_MEMBERS = 10_000
_OUR_TROUBLES = (errno.ENOSPC, errno.EDQUOT, errno.EIO, errno.EMFILE)


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Blames the file for what a library raises: on damaged input that can be any exception."""
    try:
        yield
    except (InvalidJob, ImportError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _OUR_TROUBLES:
            raise
        raise InvalidJob(f"the {kind} file is damaged or cut short: {quote(error)}") from None


def guarded(kind: str, items: Iterable[T]) -> Iterator[T]:
    """`reading` around a library's iterator, and not around the code that uses it."""
    with reading(kind):
        yield from items


def open_zip(file: BinaryIO) -> zipfile.ZipFile:
    """zipfile never gives more of a member than its declared size, so those sizes can be used."""
    with reading("zip"):
        archive = zipfile.ZipFile(file)
    members = archive.infolist()
    if len(members) > _MAX_MEMBERS:
        raise InvalidJob(f"the archive has more than {_MAX_MEMBERS:,} members")
    if sum(member.file_size for member in members) > MAX_BOX_FILE_BYTES:
        raise InvalidJob(f"the file unpacks to more than {MAX_BOX_FILE_BYTES >> 30} GiB")
    # The other methods unpack a whole read at once, however large it turns out.
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise InvalidJob("the archive uses a compression other than deflate")
    return archive
