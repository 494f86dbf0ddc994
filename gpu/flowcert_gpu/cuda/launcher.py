"""Runs the kernels on every GPU that passed its self-test, and on the CPU what they cannot take."""

import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, wait
from functools import partial

from flowcert_core.certificate.results import Floats
from flowcert_core.errors import BackendUnavailable
from flowcert_gpu.cpu import CpuLauncher
from flowcert_gpu.cuda.survey import POLL_SECONDS, Survey, survey
from flowcert_gpu.cuda.tasks import CellBounds, Integration, Task
from flowcert_gpu.cuda.workers import STREAMS_PER_DEVICE, Backlog, Worker
from flowcert_gpu.plan import Plan
from flowcert_gpu.settling import Cells, Keep, Question, Runs, Settled

# A GPU thread is much slower than a core, so with few rows most of a GPU would stand idle.
FEWEST_ROWS = 1024
# A launch lasts at least one step. With a larger workspace, one step might outlast a watchdog.
_MOST_DOUBLES_UNDER_WATCHDOG = 2**15


class CudaLauncher:
    """If `required`, it opens the GPUs at once and gives them all work. Otherwise calls of few rows
    go to the CPU, which gives the same bits, and the first larger one opens the GPUs.

    Several threads may call it at once.
    """

    def __init__(self, cpu: CpuLauncher, required: bool) -> None:
        self.notes: list[str] = []
        self._cpu, self._required = cpu, required
        self._survey: Survey | None = None
        self._workers: list[Worker] = []
        self._lock = threading.Lock()
        if required:
            self._open(lambda: None)

    @property
    def name(self) -> str:
        return "cuda" if self._survey and self._survey.usable else "cpu"

    def integrate(
        self, plan: Plan, boxes: Floats, poll: Callable[[int], None], with_models: bool = False
    ) -> tuple[Floats, Floats]:
        task = Integration(plan, boxes, with_models)
        self._run(task, poll)
        return task.reports, task.models

    def bound_cells(self, plan: Plan, nodes: Floats, models: Floats, cells: Floats) -> Floats:
        task = CellBounds(plan, nodes, models, cells)
        self._run(task, lambda _: None)
        return task.bounds

    def settle_cells(
        self,
        plan: Plan,
        question: Question,
        cells: Cells,
        runs: Runs,
        keep: Keep,
        poll: Callable[[], None],
    ) -> list[Settled]:
        return self._cpu.settle_cells(plan, question, cells, runs, keep, poll)

    def close(self) -> None:
        while self._workers:
            self._workers.pop().close()
        self._cpu.close()

    def _open(self, poll: Callable[[], None]) -> None:
        found = survey(poll)
        # A job whose GPU was lost may be opened again, and must then go on.
        if self._required and not any(not d.fault or d.lost for d in found.devices):
            raise BackendUnavailable(f"the cuda back end cannot run: {found.why_no_gpu}")
        if found.obstacle and found.unexpected:
            self._note(f"no GPU is used: {found.obstacle}")
        with self._lock:
            if self._survey is None:
                self._workers = [Worker(d) for d in found.usable for _ in range(STREAMS_PER_DEVICE)]
                self._survey = found

    def _run(self, task: Task, poll: Callable[[int], None]) -> None:
        workers = self._workers_for(task, partial(poll, 0))
        backlog = Backlog(task.count, len(workers))
        reported = 0

        def report(more: int) -> None:
            nonlocal reported
            reported = max(reported, backlog.done + more)  # A lost batch counts from 0 again.
            poll(reported)

        try:
            # One may give rows back after the others have run out of work.
            while backlog.waiting and workers:
                started = {worker.start(task, backlog): worker for worker in workers}
                while (state := wait(started, POLL_SECONDS, FIRST_EXCEPTION)).not_done:
                    for future in state.done:
                        future.result()
                    report(0)
                workers = [worker for future, worker in started.items() if future.result()]
                if backlog.waiting and not workers and self.name == "cuda":
                    self._note("the GPU had too little free memory for some work; the CPU did it")
            self._note_faults()
            for note in task.notes:
                self._note(note)
            while rows := backlog.take(task.count):
                task.run_on_cpu(self._cpu, rows, report)
                backlog.tick(rows, rows.stop - rows.start)
        finally:
            backlog.stopped = True

    def _workers_for(self, task: Task, poll: Callable[[], None]) -> list[Worker]:
        if task.count < FEWEST_ROWS and not self._required:
            return []
        if self._survey is None:
            self._open(poll)
        workers = [worker for worker in self._workers if not worker.device.fault]
        if task.thread_doubles <= _MOST_DOUBLES_UNDER_WATCHDOG:
            return workers
        for device in (worker.device for worker in workers if worker.device.has_watchdog):
            self._note(f"{device.name} was spared steps that might outlast its display's watchdog")
        return [worker for worker in workers if not worker.device.has_watchdog]

    def _note_faults(self) -> None:
        for device in self._survey.devices if self._survey else ():
            if device.lost:
                heir = "other GPUs" if self.name == "cuda" else "the CPU"
                self._note(f"{device.name} was lost ({device.fault}); {heir} took its work")
            elif device.fault:
                self._note(f"{device.name} is not used: {device.fault}")

    def _note(self, note: str) -> None:
        with self._lock:
            if note not in self.notes:
                self.notes.append(note)
