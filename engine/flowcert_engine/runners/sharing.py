"""Workers that several jobs share, unit by unit.

Units wait here, and none is given to a worker before that is free. So a new job need not wait for
the queue of an old one, and a new worker gets work at once.
"""

import threading
import time
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import count

from flowcert_core.job.job import Job
from flowcert_engine.pipeline import Answer
from flowcert_engine.runners.orders import Order, Room
from flowcert_engine.runners.parcels import packed

_numbers = count(1)


class Share:
    """One job's use of a pool, and its `Executor`."""

    def __init__(self, pool: "Pool", job: Job, backend: str, threads: int, owner: str) -> None:
        self.job, self.backend, self.threads, self.owner = job, backend, threads, owner
        self.number = next(_numbers)
        self.waiting: deque[Order] = deque()
        self.running: dict[Order, float] = {}  # With the time at which each began.
        self.latest_turn = 0
        self.seconds = 0.0  # Of the units that have ended.
        self.closed = False
        self._pool = pool

    @cached_property
    def packed_job(self) -> bytes:
        return packed(self.job)

    @property
    def room(self) -> Room:
        units = 2 * max(self._pool.places_for(self), 1)  # One to run, and one in line.
        return Room(units, units)

    @property
    def notes(self) -> list[str]:
        return self._pool.notes

    def start(self, order: Order, alone: Callable[[], None] | None) -> None:
        with self._pool.lock:
            self.waiting.append(order)  # More may follow at once, and `tend` sees them all.

    def tend(self) -> str | None:
        with self._pool.lock:
            if self.waiting:
                self._pool.dispatch()
        return self._pool.obstacle

    def close(self) -> None:
        with self._pool.lock:
            self.closed = True
            self.waiting.clear()
            self._pool.forget_if_over(self)


class Pool(ABC):
    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.notes: list[str] = []
        self.obstacle: str | None = None
        self._shares: list[Share] = []

    def open(self, job: Job, backend: str, threads: int = 1, owner: str = "") -> Share:
        with self.lock:
            self._shares.append(share := Share(self, job, backend, threads, owner))
            return share

    @abstractmethod
    def places_for(self, share: Share) -> int:
        """How many of its units could run at once."""

    @abstractmethod
    def dispatch(self) -> None:
        """Starts what can start. The lock is held."""

    def forget_if_over(self, share: Share) -> None:
        if share.closed and not share.running and share in self._shares:
            self._shares.remove(share)

    def _running(self) -> Counter[str]:
        """By user."""
        return Counter(share.owner for share in self._shares for _ in share.running)

    def _most_deserving(self, shares: Iterable[Share]) -> Share | None:
        """First among users, and then among a user's jobs: fewest running, then longest waiting."""
        running, turns = self._running(), Counter[str]()
        for share in self._shares:
            turns[share.owner] = max(turns[share.owner], share.latest_turn)
        return min(
            (share for share in shares if share.waiting),
            key=lambda s: (running[s.owner], turns[s.owner], len(s.running), s.latest_turn),
            default=None,
        )

    @staticmethod
    def _begin(share: Share) -> Order:
        order = share.waiting.popleft()
        share.running[order], share.latest_turn = time.monotonic(), next(_numbers)
        return order

    def _end(self, share: Share, order: Order, result: Answer | BaseException | None) -> None:
        """With no result, the unit goes back to the head of its line."""
        with self.lock:
            share.seconds += time.monotonic() - share.running.pop(order)
            if share.closed:
                self.forget_if_over(share)
            elif result is None:
                share.waiting.appendleft(order)
            else:
                order.deliver(order, result)
