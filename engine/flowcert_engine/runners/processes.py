"""Runs a job in a worker process, where it can neither hold the server's GIL nor crash it.

The server sends a job. The worker then sends None for the next parcel, an int for its progress,
an Outcome, an exception, or FINISHED. It ends when its connection closes, for whatever cause.
"""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from multiprocessing import Pipe
from typing import Any

from flowcert_core.certificate.engine import engine
from flowcert_engine.runners.parcels import parcels, without_bulk
from flowcert_engine.runners.work import Outcome, Poll, Work, WorkerLost

FINISHED = "finished"

_MOST_IDLE = 2
_POLL_SECONDS = 0.05
_SECONDS_TO_END = 3


class _Worker:
    def __init__(self) -> None:
        self._connection, far_end = Pipe()
        paths = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        program = "flowcert_engine.runners.process_main"
        with far_end:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", program, str(far_end.fileno())],
                stdin=subprocess.DEVNULL,
                pass_fds=[far_end.fileno()],
                env={"OPENBLAS_NUM_THREADS": "1"} | dict(os.environ) | paths,
                process_group=0,  # Ctrl-C is for the server, which ends its workers in order.
            )

    def send(self, message: object) -> None:
        with self._watching():
            self._connection.send(message)

    def receive(self, poll: Poll, done: int) -> Any:
        poll(done)
        while not self._connection.poll(_POLL_SECONDS):
            poll(done)
        with self._watching():
            return self._connection.recv()

    def close(self) -> int:
        self._connection.close()
        try:
            return self.process.wait(_SECONDS_TO_END)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.process.wait()

    @contextmanager
    def _watching(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, OSError):
            status = self.close()
            cause = signal.strsignal(-status) if status < 0 else f"status {status}"
            raise WorkerLost(f"the job's worker process ended ({cause})") from None


class WorkerProcesses:
    """A worker serves one job at a time. A few are kept for the next job, as starting is slow."""

    def __init__(self) -> None:
        self._idle: list[_Worker] = []
        self._closed = False
        self._lock = threading.Lock()

    def run(self, work: Work) -> Generator[Outcome, None, None]:
        worker, finished = self._take(), False
        try:
            worker.send(
                (engine(""), without_bulk(work.job), work.start, work.backend, work.threads)
            )
            waiting, done = parcels(work.job, work.spans), work.start
            while not finished:
                match message := worker.receive(work.poll, done):
                    case None:
                        worker.send(next(waiting, None))
                    case int():
                        done = message
                    case Outcome():
                        yield message
                    case Exception():
                        raise message
                finished = message == FINISHED
        finally:
            if not (finished and self._keep(worker)):
                worker.close()

    def close(self) -> None:
        with self._lock:
            self._closed, idle, self._idle = True, self._idle, []
        for worker in idle:
            worker.close()

    def _take(self) -> _Worker:
        with self._lock:
            while self._idle:
                if (worker := self._idle.pop()).process.poll() is None:
                    return worker
                worker.close()
        return _Worker()

    def _keep(self, worker: _Worker) -> bool:
        with self._lock:
            if wanted := not self._closed and len(self._idle) < _MOST_IDLE:
                self._idle.append(worker)
            return wanted
