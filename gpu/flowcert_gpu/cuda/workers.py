"""Deals the rows of a task out to streams, each on a thread of its own."""

import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial

from flowcert_core.errors import Cancelled
from flowcert_gpu.cuda import specialised
from flowcert_gpu.cuda.device import Device, DeviceLost, OutOfMemory, Stream
from flowcert_gpu.cuda.source import WARP
from flowcert_gpu.cuda.tasks import Integration, Task

STREAMS_PER_DEVICE = 2  # One computes while the other copies.
_MEMORY_SHARE = 0.8 / STREAMS_PER_DEVICE


def _whole_warps(threads: int) -> int:
    return -(-threads // WARP) * WARP


class Backlog:
    """The rows of a task that no stream has, and the count of those that are done."""

    def __init__(self, count: int, streams: int) -> None:
        self.share = _whole_warps(-(-count // max(streams, 1)))
        self.waiting = [slice(0, count)] if count else []
        self.stopped = False
        self._done: dict[int, int] = {}  # By the first row of each batch.
        self._lock = threading.Lock()

    @property
    def done(self) -> int:
        with self._lock:
            return sum(self._done.values())

    def take(self, most: int) -> slice | None:
        with self._lock:
            if self.stopped or not self.waiting:
                return None
            rows = self.waiting.pop()
            if rows.start + most < rows.stop:
                self.waiting.append(slice(rows.start + most, rows.stop))
            return slice(rows.start, min(rows.start + most, rows.stop))

    def give_back(self, rows: slice) -> None:
        with self._lock:
            self._done.pop(rows.start, None)
            self.waiting.append(rows)

    def tick(self, rows: slice, done: int) -> None:
        if self.stopped:
            raise Cancelled
        with self._lock:
            self._done[rows.start] = done


def batch_size(task: Task, rows: int, resident_threads: int, room: int) -> tuple[int, int]:
    """The most rows and threads that fit in `room` bytes. Either is 0 if nothing fits."""
    rows = min(rows, room // 2 // task.row_bytes)
    warps = (room - rows * task.row_bytes) // (8 * max(task.thread_doubles, 1) * WARP)
    return rows, min(warps * WARP, resident_threads, _whole_warps(rows))


class Worker:
    """CUDA's current device belongs to a thread, so the caller's is never touched."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self._thread = ThreadPoolExecutor(1, f"flowcert-gpu{device.number}")
        self._stream: Stream | None = None

    def start(self, task: Task, backlog: Backlog) -> Future[bool]:
        """Works until the backlog is empty (True), or the device is lost or full (False)."""
        return self._thread.submit(self._work, task, backlog)

    def close(self) -> None:
        self._thread.submit(self._close_stream)
        self._thread.shutdown()

    def _close_stream(self) -> None:
        if self._stream:
            self._stream.close()

    def _work(self, task: Task, backlog: Backlog) -> bool:
        with suppress(Cancelled, OutOfMemory):
            try:
                with self.device.library.faults():
                    self._stream = self._stream or Stream(self.device)
                    return self._run_batches(self._stream, task, backlog)
            except DeviceLost as error:
                self.device.lost, self.device.fault = True, self.device.fault or str(error)
        return False

    def _run_batches(self, stream: Stream, task: Task, backlog: Backlog) -> bool:
        room = stream.room(_MEMORY_SHARE)
        resident = self.device.kernels["integrate_boxes"].resident_boxes
        run = partial(specialised.integrate, task) if isinstance(task, Integration) else task.run
        while not self.device.fault:
            most, threads = batch_size(task, backlog.share, resident, room)
            if not threads:
                break
            if (rows := backlog.take(most)) is None:
                return True
            count = rows.stop - rows.start
            threads = min(threads, _whole_warps(count))
            try:
                with self.device.library.faults():
                    run(stream, rows, threads, partial(backlog.tick, rows))
            except OutOfMemory:
                backlog.give_back(rows)
                stream.free()
                room = (count * task.row_bytes + 8 * threads * task.thread_doubles) // 2
            except BaseException:
                backlog.give_back(rows)
                raise
            else:
                backlog.tick(rows, count)
        return False
