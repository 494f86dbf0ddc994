"""Shares the machine among jobs, so that a small one never waits for a large one.

Each running job has a thread, and the operating system shares the cores among them. There are
two lanes. A job with few boxes starts in the quick one, and leaves it if it proves slow. Jobs
in the long lane take turns, giving way to each other between spans. A free place goes to the
user who has the fewest jobs running.
"""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from flowcert_core.errors import Cancelled
from flowcert_core.job.job import Job
from flowcert_service.metrics import Metrics
from flowcert_service.store import Record, Store, Submission
from flowcert_service.turn import Turns


@dataclass(frozen=True)
class Sharing:
    quick_jobs: int = 4
    quick_boxes: int = 10_000
    quick_seconds: float = 0.5
    long_jobs: int = 4
    turn_seconds: float = 3.0
    # Jobs that prove slow overfill the long lane until their span ends. This bounds the memory.
    running_jobs: int = 32


@dataclass(eq=False)
class _Task:
    record: Record
    job: Job | None  # Not held through a long wait; the store has it.
    quick: bool
    done: int
    waiting_since: float = 0.0  # Zero until it has had a turn, so that new jobs go first.
    turn_began: float | None = None
    stop: bool = False
    ended: threading.Event = field(default_factory=threading.Event)


class Scheduler:
    def __init__(
        self,
        store: Store,
        threads: int | None = None,
        sharing: Sharing | None = None,
        cluster: str | None = None,
    ) -> None:
        self.store = store
        self.metrics = Metrics()
        self.stopping = False
        self._turns = Turns(store, self.metrics, threads, cluster)
        self._sharing = sharing or Sharing()
        self._lock = threading.RLock()
        self._tasks: dict[str, _Task] = {}
        self._watchers: dict[Callable[[], object], str] = {}

    def start(self) -> None:
        for record in self.store.recover():
            self._enqueue(record, None)

    def stop(self) -> None:
        """Unfinished jobs go on at the next start."""
        with self._lock:
            self.stopping = True
            tasks = list(self._tasks.values())
            for task in tasks:
                self._halt(task)
        deadline = time.monotonic() + 5
        for task in tasks:
            task.ended.wait(deadline - time.monotonic())
            if task.waiting_since or task.turn_began is not None:
                self.store.set_aside(task.record)
        self._turns.close()

    def submit(self, job: Job, submission: Submission) -> Record:
        record, is_new = self.store.add(job, submission)
        if is_new:
            self._enqueue(record, job)
        return record

    def active_jobs(self, owner: str) -> int:
        with self._lock:
            return sum(t.record.owner == owner and not t.stop for t in self._tasks.values())

    def find(self, job_id: str, owner: str) -> Record | None:
        record = self.store.find(job_id, owner)
        return record and self.with_progress(record)

    def with_progress(self, record: Record) -> Record:
        """Counts also the boxes of the span at hand, which are not committed yet."""
        task = self._tasks.get(record.id)
        return (
            replace(record, done=max(record.done, task.done)) if task and record.active else record
        )

    def cancel(self, record: Record) -> None:
        self.store.end(record, "cancelled")
        with self._lock:
            if task := self._tasks.get(record.id):
                self._halt(task)

    def delete(self, record: Record) -> None:
        self.cancel(record)
        self._wait_for_thread(record)
        self.store.delete(record)

    def resume(self, record: Record) -> bool:
        """False if the job's last turn has not come to a halt yet."""
        self._wait_for_thread(record)
        with self._lock:
            current = self.store.find(record.id, record.owner)
            if current is None or current.active or current.state == "done":
                return True
            if record.id in self._tasks:
                return False
            self.store.reopen(current)
            self._enqueue(current, None)
            return True

    @contextmanager
    def watching(self, job_id: str, watcher: Callable[[], object]) -> Iterator[None]:
        """Calls `watcher`, on any thread, if work on the job ends meanwhile."""
        with self._lock:
            self._watchers[watcher] = job_id
        try:
            yield
        finally:
            with self._lock:
                del self._watchers[watcher]

    def _wait_for_thread(self, record: Record) -> None:
        if task := self._tasks.get(record.id):
            task.ended.wait(5)

    def _enqueue(self, record: Record, job: Job | None) -> None:
        with self._lock:
            if self.stopping or record.id in self._tasks:
                return
            quick = record.total <= self._sharing.quick_boxes
            task = self._tasks[record.id] = _Task(record, job, quick, record.done)
            self._dispatch()
            if task.turn_began is None and len(self._tasks) > 2 * self._sharing.running_jobs:
                task.job = None

    def _lane(self, *, quick: bool, running: bool) -> list[_Task]:
        tasks = self._tasks.values()
        return [t for t in tasks if t.quick == quick and (t.turn_began is not None) == running]

    def _dispatch(self) -> None:
        for quick, places in ((True, self._sharing.quick_jobs), (False, self._sharing.long_jobs)):
            while len(self._lane(quick=quick, running=True)) < places and (
                task := self._next(quick)
            ):
                task.turn_began = time.monotonic()
                name = f"job-{task.record.id}"
                threading.Thread(target=self._work, args=(task,), name=name, daemon=True).start()

    def _next(self, quick: bool) -> _Task | None:
        running = Counter(t.record.owner for t in self._tasks.values() if t.turn_began is not None)
        waiting = self._lane(quick=quick, running=False)
        if running.total() >= self._sharing.running_jobs:
            waiting = [task for task in waiting if not running[task.record.owner]]
        return min(
            waiting,
            key=lambda t: (running[t.record.owner], t.waiting_since, t.record.total),
            default=None,
        )

    def _work(self, task: _Task) -> None:
        began = time.monotonic()

        def load() -> Job:
            task.job = task.job or self.store.job(task.record)
            return task.job

        def poll(done: int) -> None:
            if task.stop:
                raise Cancelled
            task.done = done
            if task.quick and time.monotonic() - began > self._sharing.quick_seconds:
                with self._lock:
                    task.quick = False
                    self._dispatch()

        def must_give_way() -> bool:
            with self._lock:
                overfull = len(self._lane(quick=False, running=True)) > self._sharing.long_jobs
                wanted = bool(self._lane(quick=False, running=False))
            had_its_turn = time.monotonic() - began >= self._sharing.turn_seconds
            return not task.quick and (overfull or wanted) and had_its_turn

        again = False
        try:
            again = self._turns.take(task.record, load, poll, must_give_way)
        finally:
            with self._lock:
                if again and not task.stop:
                    task.turn_began, task.waiting_since = None, time.monotonic()
                else:
                    self._remove(task)
                self._dispatch()

    def _halt(self, task: _Task) -> None:
        task.stop = True
        if task.turn_began is None:
            self._remove(task)

    def _remove(self, task: _Task) -> None:
        del self._tasks[task.record.id]
        task.ended.set()
        for watcher, job_id in self._watchers.items():
            if job_id == task.record.id:
                watcher()
