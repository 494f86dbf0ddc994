"""The files of a data folder, and the lock that keeps a second server out of it."""

import fcntl
import os
import re
import shutil
from collections.abc import Collection, Iterable
from pathlib import Path

from flowcert_service.store.errors import DiskFull, StoreError, storage_errors

_DEFAULT_RESERVE = 64 * 2**20

# A POSIX lock is not handed down to worker processes, which may outlive a killed server.
# But it does not keep out the process that holds it, so that is done here.
_locked_here: set[Path] = set()


class Folder:
    def __init__(self, root: Path, reserve: int | None) -> None:
        self.root = make_root(root)
        self._jobs = self.root / "jobs"
        try:
            self._jobs.mkdir(exist_ok=True)
            self._lock()
        except OSError as error:
            raise StoreError(f"cannot use the data folder {root}: {error.strerror}") from error
        small_disk = shutil.disk_usage(self.root).total // 20
        self._reserve = min(_DEFAULT_RESERVE, small_disk) if reserve is None else reserve

    def close(self) -> None:
        self._lock_file.close()
        _locked_here.discard(self.root)

    def path(self, job_id: str, name: str) -> Path:
        return self._jobs / job_id / name

    def require_room(self, size: int) -> None:
        """Large jobs stop short of a full disk, so that small ones and the database go on."""
        if shutil.disk_usage(self.root).free - size < self._reserve:
            raise DiskFull

    def write(self, job_id: str, name: str, chunks: Iterable[bytes]) -> int:
        """Gives the size. The file is on the disk by then, so the database may name it."""
        with storage_errors():
            path = self._new_path(job_id, name)
            try:
                with path.open("wb") as file:
                    for chunk in chunks:
                        self.require_room(len(chunk))
                        file.write(chunk)
                    file.flush()
                    os.fsync(file.fileno())
                _sync_folder(path.parent)
                return path.stat().st_size
            except BaseException:
                path.unlink(missing_ok=True)
                raise

    def write_from(self, job_id: str, name: str, offset: int, data: bytes) -> None:
        """Replaces what the file has from `offset` on, and does not wait for the disk."""
        with storage_errors(), self._new_path(job_id, name).open("ab") as file:
            file.truncate(offset)
            self.require_room(len(data))
            file.write(data)

    def remove(self, job_id: str) -> None:
        shutil.rmtree(self._jobs / job_id, ignore_errors=True)

    def remove_unnamed(self, job_ids: Collection[str]) -> None:
        """Clears what a crash left of jobs that were being added or deleted."""
        for path in self._jobs.iterdir():
            if re.fullmatch("[0-9a-f]{20}", path.name) and path.name not in job_ids:
                self.remove(path.name)

    def _new_path(self, job_id: str, name: str) -> Path:
        path = self.path(job_id, name)
        if not path.parent.exists():
            path.parent.mkdir()
            _sync_folder(self._jobs)
        return path

    def _lock(self) -> None:
        in_use = StoreError(f"another flowcert server is already using the folder {self.root}")
        if self.root in _locked_here:
            raise in_use
        self._lock_file = (self.root / "flowcert.lock").open("ab")
        try:
            fcntl.lockf(self._lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            self._lock_file.close()
            raise in_use from None
        _locked_here.add(self.root)


def make_root(root: Path) -> Path:
    try:
        path = root.expanduser().resolve()
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise StoreError(f"cannot use the data folder {root}: {error.strerror}") from error
    return path


def new_job_id() -> str:
    return os.urandom(10).hex()


def _sync_folder(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
