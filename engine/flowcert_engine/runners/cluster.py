"""Runs spans on Dask workers, a task to a span.

A task may run only on workers that were accepted when it was sent. Dask moves it among those if
one is lost; when none of them is left, it is sent again from here.
"""

import pickle
import time
from collections import deque
from collections.abc import Generator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

from flowcert_core.errors import Cancelled
from flowcert_engine.runners.cluster_workers import Workers, connect
from flowcert_engine.runners.parcels import parcels, without_bulk
from flowcert_engine.runners.work import Outcome, Work, WorkerLost

_POLL_SECONDS = 0.05
_SPANS_FOR_A_THREAD = 2  # One to run and one in line. Results wait on the workers.
_FETCHES_AT_ONCE = 8
_MOST_BYTES_UNDER_WAY = 2**28


@dataclass
class _Task:
    request: bytes
    boxes: int
    addresses: list[str] = field(default_factory=list)
    future: Any = None
    fetch: "Future[Outcome | str] | None" = None  # Dask's own `result` may block past any timeout.

    def withdraw(self) -> None:
        if self.future is not None:
            self.future.cancel()
        self.future, self.fetch, self.addresses = None, None, []


def run_on_cluster(address: str, work: Work) -> Generator[Outcome, None, None]:
    with ExitStack() as stack:
        fetchers = ThreadPoolExecutor(_FETCHES_AT_ONCE, "flowcert-fetch")
        stack.callback(fetchers.shutdown, wait=False, cancel_futures=True)
        client = connect(address)
        stack.callback(client.close)  # This cancels its tasks.
        yield from _outcomes(work, Workers(client), fetchers)


def _outcomes(
    work: Work, workers: Workers, fetchers: ThreadPoolExecutor
) -> Generator[Outcome, None, None]:
    job, waiting = without_bulk(work.job), parcels(work.job, work.spans)
    tasks: deque[_Task] = deque()
    done = work.start
    while True:
        work.poll(done + sum(t.boxes for t in tasks if t.future is not None and t.future.done()))
        workers.refresh()
        while _has_room(tasks, workers) and (parcel := next(waiting, None)):
            request = pickle.dumps((job, parcel, work.backend), pickle.HIGHEST_PROTOCOL)
            tasks.append(_Task(request, parcel.span[1] - parcel.span[0]))
        if not tasks:
            return
        _place(tasks, workers)
        for task in islice(tasks, _FETCHES_AT_ONCE):
            if task.future is not None and task.fetch is None:
                task.fetch = fetchers.submit(task.future.result)
        if outcome := _collect(tasks[0], workers):
            done += tasks.popleft().boxes
            yield replace(outcome, notes=[*outcome.notes, *workers.notes])


def _has_room(tasks: deque[_Task], workers: Workers) -> bool:
    most = _SPANS_FOR_A_THREAD * sum(workers.accepted.values())
    return not tasks or (
        len(tasks) < most and len(tasks) * len(tasks[0].request) < _MOST_BYTES_UNDER_WAY
    )


def _place(tasks: deque[_Task], workers: Workers) -> None:
    for task in tasks:
        if workers.accepted.keys().isdisjoint(task.addresses):
            task.withdraw()
            if workers.accepted:
                task.addresses = list(workers.accepted)
                task.future = workers.submit(task.request, task.addresses)


def _collect(task: _Task, workers: Workers) -> Outcome | None:
    from distributed import KilledWorker

    if task.fetch is None:
        time.sleep(_POLL_SECONDS)
        return None
    if not wait([task.fetch], _POLL_SECONDS).done:
        return None
    try:
        answer = task.fetch.result()
    except KilledWorker as error:
        raise WorkerLost("one Dask worker after another died while running a span") from error
    except (CancelledError, Cancelled, OSError) as error:
        raise WorkerLost(f"the cluster lost a span ({error})") from error
    if isinstance(answer, str):
        raise WorkerLost(f"a Dask worker came back changed: it {answer}")
    return answer
