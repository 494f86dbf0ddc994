"""Decides which jobs are open, and gives each a thread that hands its units to the workers.

Open jobs share the workers unit by unit (flowcert_engine/runners/sharing.py), so none has to be
closed for another. Only so many are open, as each holds its spans in memory.
"""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from flowcert_core.errors import Cancelled
from flowcert_core.job.job import Job
from flowcert_engine.runners.driver import Progress
from flowcert_engine.runners.processes import Places
from flowcert_service.execution import Execution
from flowcert_service.metrics import Metrics
from flowcert_service.settings import Settings
from flowcert_service.store import Record, Store, Submission
from flowcert_service.workers import Workers


@dataclass(frozen=True)
class Sharing:
    user_jobs: int = 32  # Open at once.
    all_jobs: int = 64  # Beyond these, only a user who has none gets one opened.
    small_boxes: int = 10_000  # Larger jobs leave half of both numbers to small ones.
    places: Places | None = None  # By default they follow from the machine.


@dataclass(eq=False)
class _Task:
    record: Record
    job: Job | None  # Not held through a long wait; the store has it.
    progress: Progress | None = None
    open: bool = False
    stop: bool = False
    ended: threading.Event = field(default_factory=threading.Event)


class Scheduler:
    def __init__(self, store: Store, settings: Settings, sharing: Sharing | None = None) -> None:
        self.store = store
        self.metrics = Metrics()
        self.stopping = False
        self._sharing = sharing or Sharing()
        self._workers = Workers(settings.threads, settings.cluster, self._sharing.places)
        self._execution = Execution(store, self.metrics, self._workers, settings.job_work)
        self._lock = threading.RLock()
        self._tasks: dict[str, _Task] = {}
        self._watchers: dict[Callable[[], object], str] = {}

    def start(self) -> None:
        self._workers.warm_up()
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
            if task.open:
                self.store.set_aside(task.record)
        self._workers.close()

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
        """Adds what the store has not been told yet."""
        task = self._tasks.get(record.id)
        if not (record.active and task and (progress := task.progress)):
            return record
        reached = max(record.reached, progress.done)
        return replace(
            record,
            done=int(reached),
            reached=reached,
            work=max(record.work, progress.work),
            notes=[*record.notes, *filter(None, [progress.obstacle])],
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
        """False if the job's thread has not come to a halt yet."""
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
            task = self._tasks[record.id] = _Task(record, job)
            self._dispatch()
            if not task.open:
                task.job = None

    def _dispatch(self) -> None:
        while not self.stopping and (task := self._next()):
            task.open = True
            name = f"job-{task.record.id}"
            threading.Thread(target=self._work, args=(task,), name=name, daemon=True).start()

    def _next(self) -> _Task | None:
        """The oldest job that fits, of the user who has the fewest open."""
        sharing = self._sharing
        opened = Counter(task.record.owner for task in self._tasks.values() if task.open)
        total = opened.total()

        def fits(record: Record) -> bool:
            own, weight = opened[record.owner], 1 if record.total <= sharing.small_boxes else 2
            room = own * weight < sharing.user_jobs and total * weight < sharing.all_jobs
            return room or not own

        waiting = (task for task in self._tasks.values() if not task.open and fits(task.record))
        return min(waiting, key=lambda task: opened[task.record.owner], default=None)

    def _work(self, task: _Task) -> None:
        def poll(progress: Progress) -> None:
            if task.stop:
                raise Cancelled
            task.progress = progress

        try:
            self._execution.run(task.record, lambda: task.job or self.store.job(task.record), poll)
        finally:
            with self._lock:
                self._remove(task)
                self._dispatch()

    def _halt(self, task: _Task) -> None:
        task.stop = True
        if not task.open:
            self._remove(task)

    def _remove(self, task: _Task) -> None:
        del self._tasks[task.record.id]
        task.ended.set()
        for watcher, job_id in self._watchers.items():
            if job_id == task.record.id:
                watcher()
