"""Runs the Arb checker in worker processes.

FLINT's precision is global and its calls hold the GIL, so it cannot share a process with the
service. `multiprocessing` would fork a threaded process, or import the user's script again.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flowcert_core.errors import FlowcertError
from flowcert_core.job.problem import Problem

if TYPE_CHECKING:
    from flowcert_check import Checked

_WORKER = Path(__file__).with_name("arb_worker.py")
_POLL_SECONDS = 0.05


class ArbPool:
    """Workers start when they are first needed."""

    def __init__(self, problem: Problem, workers: int) -> None:
        self._problem = problem
        self._workers = workers
        self._threads: ThreadPoolExecutor | None = None
        self._own = threading.local()
        self._processes: list[subprocess.Popen[bytes]] = []
        self._lock = threading.Lock()
        self._closed = False

    def submit(self, function: str, box: object, /, **keywords: Any) -> "Future[Checked]":
        with self._lock:
            self._threads = self._threads or ThreadPoolExecutor(self._workers, "flowcert-arb")
            return self._threads.submit(self._call, (function, box, keywords))

    def result(self, future: "Future[Checked]", poll: Callable[[], None]) -> "Checked":
        while wait([future], _POLL_SECONDS).not_done:
            poll()
        return future.result()

    def _start(self) -> "subprocess.Popen[bytes]":
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        with self._lock:
            if self._closed:
                raise FlowcertError("the Arb workers have been stopped")
            # In a session of its own, so that Ctrl-C reaches only this process, which ends it.
            process = subprocess.Popen(
                [sys.executable, "-P", _WORKER],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=environment,
                start_new_session=True,
            )
            self._processes.append(process)
        return process

    def _call(self, request: object) -> "Checked":
        messages = [request]
        if not hasattr(self._own, "process"):
            self._own.process = self._start()
            messages.insert(0, self._problem)
        process = self._own.process
        try:
            for message in messages:
                pickle.dump(message, process.stdin)
            process.stdin.flush()
            answer: Checked | str = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise FlowcertError(f"an Arb worker ended with status {process.wait()}") from None
        if isinstance(answer, str):
            raise FlowcertError(f"the Arb checker broke down: {answer}")
        return answer

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for process in self._processes:
            process.kill()
        if self._threads:
            self._threads.shutdown(cancel_futures=True)
        for process in self._processes:
            with contextlib.suppress(OSError), process:
                pass  # Leaving the block closes the pipes and reaps the process.


class ArbHere(ArbPool):
    """Starts no worker, for a thread that has the process to itself. `result` does the work."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, 0)
        self._requests: dict[Future[Checked], tuple[str, object, dict[str, Any]]] = {}

    def submit(self, function: str, box: object, /, **keywords: Any) -> "Future[Checked]":
        future: Future[Checked] = Future()
        self._requests[future] = function, box, keywords
        return future

    def result(self, future: "Future[Checked]", poll: Callable[[], None]) -> "Checked":
        import flowcert_check

        poll()
        function, box, keywords = self._requests.pop(future)
        try:
            checked: Checked = getattr(flowcert_check, function)(self._problem, box, **keywords)
        except Exception as error:
            raise FlowcertError(f"the Arb checker broke down: {error!r}") from error
        return checked
