import errno
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager

from flowcert_core.errors import FlowcertError


class StoreError(FlowcertError):
    """The data folder cannot be used."""


class DiskFull(StoreError):
    def __init__(self) -> None:
        super().__init__("the server's disk is full, or refuses writes")


class OverQuota(StoreError):
    def __init__(self, quota: int) -> None:
        super().__init__(f"your jobs fill the {quota >> 20:,} MiB of disk that a user may have")


def _is_lack_of_space(error: BaseException) -> bool:
    if isinstance(error, OSError):
        return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    # SQLite reports a quota that was reached as a failed write.
    codes = sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE
    return getattr(error, "sqlite_errorcode", None) in codes


@contextmanager
def storage_errors() -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.DatabaseError) as error:
        if _is_lack_of_space(error):
            raise DiskFull from error
        cause = getattr(error, "strerror", None) or error
        raise StoreError(f"the server's data folder cannot be used: {cause}") from error
