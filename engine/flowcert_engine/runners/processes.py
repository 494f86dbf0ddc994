"""A pool of worker processes, in which a unit can neither hold the server's GIL nor crash it.

A unit starts when a place is free. So that short work never waits for a long unit, two kinds also
start beyond the places, and the operating system then shares the cores: that of a user who has
none running, and that of a job which has hardly had any time yet.
"""

import threading
import time
from contextlib import closing
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue

from flowcert_core.errors import FlowcertError
from flowcert_engine.pipeline import Answer
from flowcert_engine.runners.orders import Order, WorkerLost
from flowcert_engine.runners.process_link import Link
from flowcert_engine.runners.sharing import Pool, Share

_KEPT_WARM = 2
_SECONDS_KEPT_IDLE = 60
_SECONDS_TO_CLOSE = 8


@dataclass(frozen=True)
class Places:
    count: int
    threads: int = 1  # For each unit, unless it has the machine to itself.
    beyond: int = 16  # The most units beyond `count`. Each takes a process.
    young_jobs: int = 4  # How many may be running for another one to start beyond `count`.
    young_seconds: float = 1.0


@dataclass(eq=False)
class _Worker:
    inbox: SimpleQueue[tuple[Share, Order, int] | None] = field(default_factory=SimpleQueue)


class WorkerProcesses(Pool):
    """Each process has a thread here, which talks to it."""

    def __init__(self, places: Places) -> None:
        super().__init__()
        self._places = places
        self._threads: set[threading.Thread] = set()
        self._idle: list[_Worker] = []  # The last one has the warmest caches.
        self._starting = 0
        self._closed = False

    def warm_up(self) -> None:
        with self.lock:
            self._have_ready(1)

    def close(self) -> None:
        with self.lock:
            self._closed, threads = True, list(self._threads)
            for share in list(self._shares):
                share.close()
            while self._idle:
                self._idle.pop().inbox.put(None)
        deadline = time.monotonic() + _SECONDS_TO_CLOSE
        for thread in threads:
            thread.join(deadline - time.monotonic())

    def places_for(self, share: Share) -> int:
        return max(1, min(self._places.count, share.threads // self._places.threads))

    def dispatch(self) -> None:
        while share := self._next():
            if not self._idle:
                wanted = sum(min(len(s.waiting), self.places_for(s)) for s in self._shares)
                self._have_ready(max(1, min(wanted, self._places.count - self._running().total())))
                return
            alone = sum(len(s.waiting) + len(s.running) for s in self._shares) == 1
            threads = share.threads if alone else min(share.threads, self._places.threads)
            self._idle.pop().inbox.put((share, self._begin(share), threads))
            self._have_ready(1)  # For the next small job, as starting takes longer than that does.

    def _next(self) -> Share | None:
        running, places = self._running(), self._places
        if running.total() < places.count:
            fit = (s for s in self._shares if len(s.running) < self.places_for(s))
            return self._most_deserving(fit)
        if running.total() >= places.count + places.beyond:
            return None
        young = [share for share in self._shares if self._is_young(share)]
        room = sum(bool(share.running) for share in young) < places.young_jobs
        # One user's young jobs leave half of the room to other users.
        most = places.count + places.beyond // 2
        return self._most_deserving(
            share
            for share in self._shares
            if not running[share.owner]
            or (room and share in young and not share.running and running[share.owner] < most)
        )

    def _is_young(self, share: Share) -> bool:
        now = time.monotonic()
        seconds = share.seconds + sum(now - began for began in share.running.values())
        return seconds < self._places.young_seconds

    def _have_ready(self, count: int) -> None:
        while not self._closed and len(self._idle) + self._starting < count:
            thread = threading.Thread(target=self._attend, name="flowcert-worker", daemon=True)
            thread.start()
            self._threads.add(thread)
            self._starting += 1

    def _attend(self) -> None:
        greeted = False
        try:
            with closing(Link()) as link:
                link.await_greeting(lambda: self._closed)
                greeted = True
                self._serve(link)
        except Exception as error:
            if not greeted:
                self._fail_to_start(error)
        finally:
            with self.lock:
                self._threads.discard(threading.current_thread())

    def _fail_to_start(self, error: Exception) -> None:
        """A unit takes the blame, or its job would wait for ever while processes come and go."""
        if not isinstance(error, FlowcertError):
            error = WorkerLost(f"no worker process could be started ({error})")
        with self.lock:
            self._starting -= 1
            if share := self._next():
                self._end(share, self._begin(share), error)

    def _serve(self, link: Link) -> None:
        worker = _Worker()
        with self.lock:
            self._starting -= 1
            self._offer(worker)
        while task := self._await_task(worker):
            share, order, threads = task
            result: Answer | Exception | None = None
            usable = False
            try:
                if link.alive:  # A death while it was idle is not the unit's doing.
                    result, usable = link.perform(share, order, threads), True
            except Exception as error:
                result = error
            with self.lock:
                self._end(share, order, result)
                if not usable:
                    return
                self._offer(worker)
            del task, share, order, result  # An idle worker must not keep a job in memory.

    def _offer(self, worker: _Worker) -> None:
        if self._closed:
            worker.inbox.put(None)
        else:
            self._idle.append(worker)
            self.dispatch()

    def _await_task(self, worker: _Worker) -> tuple[Share, Order, int] | None:
        while True:
            try:
                return worker.inbox.get(timeout=_SECONDS_KEPT_IDLE)
            except Empty:
                with self.lock:
                    if worker in self._idle[:-_KEPT_WARM]:
                        self._idle.remove(worker)
                        return None
