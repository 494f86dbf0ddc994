"""A pool of Dask workers, with a task to a unit.

No more tasks are sent than the workers have threads. A task may run only on workers that were
accepted when it was sent. Dask moves it among those if one is lost; when none of them is left, the
unit waits here again.
"""

import pickle
import threading
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from flowcert_core.errors import Cancelled
from flowcert_engine.pipeline import Answer
from flowcert_engine.runners.cluster_workers import Workers, connect
from flowcert_engine.runners.orders import POLL_SECONDS, Order, WorkerLost
from flowcert_engine.runners.parcels import parcel_for
from flowcert_engine.runners.sharing import Pool, Share

_FETCHES_AT_ONCE = 8
_MOST_BYTES_UNDER_WAY = 2**28
_SECONDS_TO_CLOSE = 5


@dataclass(eq=False)
class _Task:
    share: Share
    order: Order
    size: int
    addresses: list[str]
    future: Any
    fetch: "Future[Answer | str] | None" = None  # Dask's own `result` may block past any timeout.


class Cluster(Pool):
    """One thread talks to the scheduler, and is connected for as long as there are jobs."""

    def __init__(self, address: str) -> None:
        super().__init__()
        self._address = address
        self._places = 0
        self._thread: threading.Thread | None = None
        self._wake = threading.Event()

    def close(self) -> None:
        with self.lock:
            thread = self._thread
            for share in list(self._shares):
                share.close()
        self._wake.set()
        if thread:
            thread.join(_SECONDS_TO_CLOSE)

    def places_for(self, share: Share) -> int:
        return self._places

    def dispatch(self) -> None:
        if self._thread is None:
            self._thread = threading.Thread(target=self._attend, name="flowcert-dask", daemon=True)
            self._thread.start()
        self._wake.set()

    def _attend(self) -> None:
        trouble = None
        try:
            with ExitStack() as stack:
                fetchers = ThreadPoolExecutor(_FETCHES_AT_ONCE, "flowcert-fetch")
                stack.callback(fetchers.shutdown, wait=False, cancel_futures=True)
                client = connect(self._address)
                stack.callback(client.close)  # This cancels its tasks.
                self._serve(Workers(client), fetchers)
        except Exception as error:
            trouble = error
        with self.lock:
            self._thread, self._places, self.obstacle, self.notes = None, 0, None, []
            for share in list(self._shares) if trouble else ():
                while share.waiting:
                    self._begin(share)
                for order in list(share.running):
                    self._end(share, order, trouble)

    def _serve(self, workers: Workers, fetchers: ThreadPoolExecutor) -> None:
        tasks: list[_Task] = []
        while self._shares:
            self._wake.clear()
            workers.refresh()
            self._places = sum(workers.accepted.values())
            self.notes, self.obstacle = workers.notes, workers.obstacle
            tasks = [task for task in tasks if not self._has_ended(task, workers, fetchers)]
            sizes = [task.size for task in tasks if task.fetch is None]
            while len(sizes) < self._places and sum(sizes) < _MOST_BYTES_UNDER_WAY:
                with self.lock:
                    if (share := self._most_deserving(self._shares)) is None:
                        break
                    order = self._begin(share)
                if task := self._send(share, order, workers):
                    tasks.append(task)
                    sizes.append(task.size)
            self._wake.wait(POLL_SECONDS)

    def _send(self, share: Share, order: Order, workers: Workers) -> _Task | None:
        try:
            parts = share.packed_job, parcel_for(share.job, order.unit), share.backend, order.unit
            request = pickle.dumps(parts, pickle.HIGHEST_PROTOCOL)
        except Exception as error:  # It ends this job, and no other.
            self._end(share, order, error)
            return None
        addresses = list(workers.accepted)
        future = workers.submit(request, addresses)
        future.add_done_callback(lambda _: self._wake.set())
        return _Task(share, order, len(request), addresses, future)

    def _has_ended(self, task: _Task, workers: Workers, fetchers: ThreadPoolExecutor) -> bool:
        result = None
        if task.fetch and task.fetch.done():
            result = _result(task.fetch)
        elif not task.share.closed and not workers.accepted.keys().isdisjoint(task.addresses):
            if task.fetch is None and task.future.done():
                task.fetch = fetchers.submit(task.future.result)
                task.fetch.add_done_callback(lambda _: self._wake.set())
            return False
        task.future.release()
        self._end(task.share, task.order, result)
        return True


def _result(fetch: "Future[Answer | str]") -> Answer | BaseException:
    from distributed import KilledWorker

    match error := fetch.exception():
        case KilledWorker():
            return WorkerLost("one Dask worker after another died while running a unit")
        case CancelledError() | Cancelled() | OSError():
            return WorkerLost(f"the cluster lost a unit ({error})")
        case BaseException():
            return error
    answer = fetch.result()
    if isinstance(answer, str):
        return WorkerLost(f"a Dask worker came back changed: it {answer}")
    return answer
