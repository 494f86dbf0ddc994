"""Runs a job's units in this process."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from flowcert_core.errors import Cancelled
from flowcert_core.job.job import Job
from flowcert_engine.pipeline import Pipeline
from flowcert_engine.runners.orders import Order, Room
from flowcert_gpu.cpu import usable_cores

# The launcher spreads any unit over all threads. More spans only overlap Python's part of them.
_MOST_SPANS = 4
# They take a core in the launcher while one thread runs Python, and another waits for the GIL.
_SPARE_THREADS = 2


class Threads:
    def __init__(
        self, job: Job, backend: str, threads: int | None, owns_process: bool = False
    ) -> None:
        self.notes: list[str] = []
        self._count = threads or usable_cores()
        self.pipeline = Pipeline(job, backend, self._count, owns_process)
        self._pool: ThreadPoolExecutor | None = None
        self._closed = False
        # Units in line keep the threads busy while the caller stores an outcome.
        self.room = Room(1, 1) if self._count == 1 else Room(2 * self._count, _MOST_SPANS)

    def start(self, order: Order, alone: Callable[[], None] | None) -> None:
        if alone:
            self._perform(order, alone)
            return
        if self._pool is None:
            self._pool = ThreadPoolExecutor(self._count + _SPARE_THREADS, "flowcert-unit")
        self._pool.submit(self._perform_aside, order)

    def tend(self) -> None:
        return None

    def close(self) -> None:
        self._closed = True
        with self.pipeline:
            if self._pool:
                self._pool.shutdown(cancel_futures=True)

    def _perform(self, order: Order, look_up: Callable[[], None]) -> None:
        def poll(done: int) -> None:
            order.boxes_done = done
            look_up()

        order.deliver(order, self.pipeline.perform(order.unit, poll))

    def _perform_aside(self, order: Order) -> None:
        try:
            self._perform(order, self._stop_if_closed)
        except BaseException as error:
            order.deliver(order, error)

    def _stop_if_closed(self) -> None:
        if self._closed:
            raise Cancelled("the job was stopped")
