"""Runs the kernels on the processor's vector units, on any number of threads."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from queue import SimpleQueue

import numpy as np

from flowcert_core.certificate.results import Floats
from flowcert_core.errors import BackendUnavailable, InvalidJob
from flowcert_gpu import _native
from flowcert_gpu.plan import Plan
from flowcert_gpu.settling import Answers, Cells, Keep, Question, Runs, Settled
from flowcert_gpu.work import polynomial_work

TARGET_VARIABLE = "FLOWCERT_CPU_TARGET"
_SLICE_SECONDS = 0.03
_SPARE_DOUBLES = 8  # The kernels align their memory.
_TARGETS = _native.targets()
_LANES = {target: _native.lanes(target) for target in _TARGETS}
_NARROW = "avx128" if "avx128" in _TARGETS else _TARGETS[0]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _memory(target: str, doubles: int) -> Floats:
    return np.zeros(doubles * _LANES[target] + _SPARE_DOUBLES)


class CpuLauncher:
    name = "cpu"

    def __init__(self, threads: int | None = None, target: str | None = None) -> None:
        if threads is not None and threads < 1:
            raise InvalidJob(f"the number of threads must be at least 1, not {threads}")
        asked = target or os.environ.get(TARGET_VARIABLE)
        self.target, self._narrow = asked or _TARGETS[0], asked or _NARROW
        if self.target not in _TARGETS:
            raise BackendUnavailable(
                f"{TARGET_VARIABLE} is {self.target!r}; this processor runs {', '.join(_TARGETS)}"
            )
        self.notes: list[str] = []
        self.threads = threads or usable_cores()
        self._cores: SimpleQueue[None] = SimpleQueue()  # Several threads may call at once.
        for _ in range(self.threads):
            self._cores.put(None)
        self._helpers: ThreadPoolExecutor | None = None
        self._lock = threading.Lock()

    def integrate(
        self, plan: Plan, boxes: Floats, poll: Callable[[int], None], with_models: bool = False
    ) -> tuple[Floats, Floats]:
        reports = np.empty((len(boxes), plan.report_size))
        models = np.empty((len(boxes) * with_models, plan.modelled, plan.model_size))
        counters = np.zeros(2, np.ulonglong)
        target = self._target_for(len(boxes))

        def slices() -> Iterator[None]:
            memory = _memory(target, plan.workspace_size)
            arguments = plan.code, plan.settings, boxes, reports, models, counters, memory
            while self._on_a_core(_native.run_batch, target, *arguments, _SLICE_SECONDS):
                yield

        self._share_out(slices, -(-len(boxes) // _LANES[target]), lambda: poll(int(counters[1])))
        return reports, models

    def bound_cells(self, plan: Plan, nodes: Floats, models: Floats, cells: Floats) -> Floats:
        bounds = np.empty((len(cells), plan.modelled, 4))
        target = self._target_for(len(cells))
        memory = _memory(target, plan.cell_workspace_size)
        self._on_a_core(
            _native.bound_cells, target, plan.code, nodes, models, cells, bounds, memory
        )
        return bounds

    def settle_cells(
        self,
        plan: Plan,
        question: Question,
        cells: Cells,
        runs: Runs,
        keep: Keep,
        poll: Callable[[], None],
    ) -> list[Settled]:
        count = int(runs.ends[-1])
        most = max(int(_SLICE_SECONDS / polynomial_work(plan.model_size - 2, plan.modelled)), 1)
        size = min(most, max(-(-count // self.threads), most // 8))
        firsts = range(0, count, size)
        waiting, found = iter(firsts), dict[int, Settled]()
        target = self._target_for(count)

        def slices() -> Iterator[None]:
            memory = _memory(target, plan.cell_workspace_size)
            arguments = target, plan.code, memory, *question, *cells, *runs
            for first in waiting:
                stop = min(first + size, count)
                answers = Answers(stop - first, question.columns)
                self._on_a_core(
                    _native.settle_cells, *arguments, *keep, first, stop, *answers.arrays
                )
                found[first] = answers.read()
                if stop < count:
                    yield

        self._share_out(slices, len(firsts), poll)
        return [found[first] for first in firsts]

    def close(self) -> None:
        if self._helpers:
            self._helpers.shutdown()

    def _target_for(self, count: int) -> str:
        return self._narrow if count <= _LANES[self._narrow] else self.target

    def _on_a_core(self, kernel: Callable[..., object], *arguments: object) -> object:
        self._cores.get()
        try:
            return kernel(*arguments)
        finally:
            self._cores.put(None)

    def _share_out(
        self, slices: Callable[[], Iterator[None]], parts: int, poll: Callable[[], None]
    ) -> None:
        """Runs `slices` on this thread and on others, which take their work from a common store."""
        stopped = False
        if parts == 1 or self.threads == 1:
            for _ in slices():
                poll()
            return

        def help_out() -> None:
            for _ in slices():
                if stopped:
                    return

        helpers = [self._start(help_out) for _ in range(min(self.threads, parts) - 1)]
        try:
            for _ in slices():
                poll()
            helpers = [helper for helper in helpers if not helper.cancel()]
            while helpers and wait(helpers, _SLICE_SECONDS).not_done:
                poll()
        finally:
            stopped = True
        for helper in helpers:
            helper.result()

    def _start(self, work: Callable[[], None]) -> Future[None]:
        with self._lock:
            self._helpers = self._helpers or ThreadPoolExecutor(self.threads - 1, "flowcert-kernel")
            return self._helpers.submit(work)
