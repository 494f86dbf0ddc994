"""Works on the next spans while the caller stores the last one."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from itertools import islice

from flowcert_core.errors import Cancelled
from flowcert_engine.pipeline import Outcome
from flowcert_gpu.launcher import Poll

_POLL_SECONDS = 0.05


def run_ahead(
    run: Callable[[int, int, Poll], Outcome],
    spans: Iterator[tuple[int, int]],
    workers: int,
    poll: Poll,
) -> Iterator[Outcome]:
    """Yields in order, and polls on the calling thread. Closing it stops the workers."""
    stopped = threading.Event()
    under_way: dict[int, int] = {}
    pending: deque[tuple[int, Future[Outcome]]] = deque()
    done = 0

    def note(first: int, count: int) -> None:
        if stopped.is_set():
            raise Cancelled("the job was stopped")
        under_way[first] = count

    def submit() -> None:
        for first, stop in islice(spans, workers - len(pending)):
            under_way[first] = 0
            pending.append((first, threads.submit(run, first, stop, partial(note, first))))

    threads = ThreadPoolExecutor(workers, "flowcert-span")
    try:
        submit()
        while pending:
            first, future = pending[0]
            poll(done + sum(under_way.values()))
            if wait([future], _POLL_SECONDS).done:
                results = future.result()
                pending.popleft()
                del under_way[first]
                done += results.summary.counts["boxes"]
                submit()
                yield results
    finally:
        stopped.set()
        threads.shutdown(cancel_futures=True)
