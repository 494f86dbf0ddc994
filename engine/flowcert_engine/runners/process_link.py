"""One worker process, as the server sees it, and the messages between the two.

The worker first sends its versions. To each `Request` it then replies with `Word`s for what it
lacks, with ints for its progress, and last with an Answer or an exception. It ends when its
connection closes, for whatever cause.
"""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum, auto
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any

from flowcert_core.certificate.engine import engine
from flowcert_core.errors import BackendUnavailable, Cancelled
from flowcert_engine.pipeline import Answer, Unit
from flowcert_engine.runners.orders import POLL_SECONDS, Order, WorkerLost
from flowcert_engine.runners.parcels import parcel_for
from flowcert_engine.runners.sharing import Share

_SECONDS_TO_STOP = 3


class Word(Enum):
    SEND_JOB = auto()
    SEND_PARCEL = auto()
    STOP = auto()  # From the server. It may cross the unit's answer, and then means nothing.


@dataclass(frozen=True)
class Request:
    job_number: int
    backend: str
    threads: int
    unit: Unit


def launch(far_end: Connection) -> "subprocess.Popen[bytes]":
    paths = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    program = "flowcert_engine.runners.process_main"
    with far_end:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", program, str(far_end.fileno())],
            stdin=subprocess.DEVNULL,
            pass_fds=[far_end.fileno()],
            env={"OPENBLAS_NUM_THREADS": "1"} | dict(os.environ) | paths,
            process_group=0,  # Ctrl-C is for the server, which ends its workers in order.
        )


class Link:
    def __init__(self) -> None:
        self._connection, far_end = Pipe()
        self._process = launch(far_end)

    @property
    def alive(self) -> bool:
        return not self._connection.closed and self._process.poll() is None

    def await_greeting(self, unwanted: Callable[[], bool]) -> None:
        with self._watching():
            while not self._connection.poll(POLL_SECONDS):
                if unwanted():
                    self._abandon()
            versions = self._connection.recv()
        if versions != engine(""):
            raise BackendUnavailable(
                "flowcert was upgraded under the server; restart it and resume"
            )

    def perform(self, share: Share, order: Order, threads: int) -> Answer | Exception:
        """Raises only if the process is of no further use."""
        self._send(Request(share.number, share.backend, threads, order.unit))
        deadline = None
        while True:
            match message := self._receive():
                case Word.SEND_JOB:
                    self._send(share.packed_job)
                case Word.SEND_PARCEL:
                    self._send(parcel_for(share.job, order.unit))
                case Answer() | Exception():
                    return message
                case int():
                    order.boxes_done = message
            if share.closed and deadline is None:
                deadline = time.monotonic() + _SECONDS_TO_STOP
                self._send(Word.STOP)
            elif deadline and time.monotonic() > deadline:
                self._abandon()

    def close(self) -> int:
        self._connection.close()
        try:
            return self._process.wait(_SECONDS_TO_STOP)
        except subprocess.TimeoutExpired:
            self._process.kill()
            return self._process.wait()

    def _abandon(self) -> None:
        self._process.kill()
        raise Cancelled("the worker process was stopped")

    def _send(self, message: object) -> None:
        with self._watching():
            self._connection.send(message)

    def _receive(self) -> Any:
        with self._watching():
            return self._connection.recv() if self._connection.poll(POLL_SECONDS) else None

    @contextmanager
    def _watching(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, OSError):
            status = self.close()
            cause = signal.strsignal(-status) if status < 0 else f"status {status}"
            raise WorkerLost(f"the job's worker process ended ({cause})") from None
