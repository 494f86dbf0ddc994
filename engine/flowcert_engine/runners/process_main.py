"""The program of a worker process. process_link.py describes the messages."""

import os
import sys
import threading
import time
import traceback
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from flowcert_core.certificate.engine import engine
from flowcert_core.errors import Cancelled, FlowcertError
from flowcert_core.job.job import Job
from flowcert_engine.pipeline import Answer, Pipeline
from flowcert_engine.runners.orders import POLL_SECONDS
from flowcert_engine.runners.parcels import lacks_parcel, receive, unpacked
from flowcert_engine.runners.process_link import Request, Word
from flowcert_gpu.environment import in_default_environment

_NICENESS = 5  # The server's requests come first.
_MOST_JOBS_KEPT = 4
_SECONDS_KEPT_IDLE = 2  # A pipeline may hold Arb processes and a GPU's memory.


class _Kept(NamedTuple):
    job: Job
    pipeline: Pipeline
    stack: ExitStack


class _Worker:
    def __init__(self, server: Connection) -> None:
        self._server = server
        self._kept: dict[tuple[int, int], _Kept] = {}  # The one used last comes last.
        self._lock = threading.Lock()
        self._next_report = 0.0
        self._stopped = False

    def serve(self) -> None:
        try:
            self._server.send(engine(""))
            while True:
                if not self._server.poll(_SECONDS_KEPT_IDLE):
                    self._keep_only(0)
                if (request := self._server.recv()) is not Word.STOP:
                    self._server.send(self._reply(request))
                    self._keep_only(_MOST_JOBS_KEPT)
        finally:
            self._keep_only(0)

    def _reply(self, request: Request) -> Answer | Exception:
        try:
            return self._perform(request)
        except Exception as error:
            self._keep_only(0)  # Arb may still be at work on the unit.
            if isinstance(error, FlowcertError | MemoryError):
                return error
            traceback.print_exc()
            return FlowcertError(f"internal error ({type(error).__name__}: {error})")

    def _perform(self, request: Request) -> Answer:
        self._stopped, self._next_report = False, time.monotonic() + POLL_SECONDS
        key = request.job_number, request.threads
        if (kept := self._kept.pop(key, None)) is None:
            job, stack = unpacked(self._ask(Word.SEND_JOB)), ExitStack()
            pipeline = stack.enter_context(Pipeline(job, request.backend, request.threads))
            kept = _Kept(job, pipeline, stack)
        self._kept[key] = kept
        if lacks_parcel(kept.job, request.unit):
            receive(kept.job, self._ask(Word.SEND_PARCEL))
        return kept.pipeline.perform(request.unit, self._poll)

    def _ask(self, word: Word) -> Any:
        with suppress(EOFError, ConnectionError):
            self._server.send(word)
            while (reply := self._server.recv()) is Word.STOP:
                self._stopped = True
            return reply
        raise Cancelled("the server is gone")

    def _poll(self, done: int) -> None:
        with self._lock:
            if not self._stopped and time.monotonic() >= self._next_report:
                self._next_report = time.monotonic() + POLL_SECONDS
                self._stopped = True
                with suppress(ConnectionError):
                    self._server.send(int(done))
                    self._stopped = self._server.poll()  # A STOP, or the connection's end.
            if self._stopped:
                raise Cancelled("the unit is no longer wanted")

    def _keep_only(self, count: int) -> None:
        while len(self._kept) > count:
            self._kept.pop(next(iter(self._kept))).stack.close()


@in_default_environment
def serve(server: Connection) -> None:
    with server, suppress(EOFError, ConnectionError):
        _Worker(server).serve()


if __name__ == "__main__":
    os.nice(_NICENESS)
    serve(Connection(int(sys.argv[1])))
