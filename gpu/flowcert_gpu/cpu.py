"""Runs the kernels on the processor's vector units, on any number of threads."""

import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from flowcert_core.certificate.results import Floats
from flowcert_core.errors import BackendUnavailable, InvalidJob
from flowcert_gpu import _native
from flowcert_gpu.plan import Plan

TARGET_VARIABLE = "FLOWCERT_CPU_TARGET"
_SLICE_SECONDS = 0.03
_ALIGNMENT = 64


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _aligned_zeros(count: int) -> Floats:
    memory = np.zeros(count + _ALIGNMENT // 8)
    return memory[-memory.ctypes.data % _ALIGNMENT // 8 :]


class CpuLauncher:
    name = "cpu"

    def __init__(self, threads: int | None = None, target: str | None = None) -> None:
        if threads is not None and threads < 1:
            raise InvalidJob(f"the number of threads must be at least 1, not {threads}")
        targets = _native.targets()
        self.target = target or os.environ.get(TARGET_VARIABLE) or targets[0]
        if self.target not in targets:
            raise BackendUnavailable(
                f"{TARGET_VARIABLE} is {self.target!r}; this processor runs {', '.join(targets)}"
            )
        self.notes: list[str] = []
        self.threads = threads or usable_cores()
        self._lanes = _native.lanes(self.target)
        self._cores = threading.Semaphore(self.threads)  # Several threads may call `integrate`.
        self._helpers = ThreadPoolExecutor(max(self.threads - 1, 1), "flowcert-kernel")

    def integrate(
        self, plan: Plan, boxes: Floats, poll: Callable[[int], None], with_models: bool = False
    ) -> tuple[Floats, Floats]:
        reports = np.empty((len(boxes), plan.report_size))
        models = np.empty((len(boxes) * with_models, plan.modelled, plan.model_size))
        counters = np.zeros(2, np.ulonglong)
        stopped = threading.Event()

        def work(between_slices: Callable[[], None]) -> None:
            memory = _aligned_zeros(plan.workspace_size * self._lanes)
            arguments = plan.code, plan.settings, boxes, reports, models, counters, memory
            rounds = 2
            while not stopped.is_set():
                with self._cores:
                    began = time.monotonic()
                    if not _native.run_batch(self.target, *arguments, rounds):
                        return
                    took = time.monotonic() - began
                between_slices()
                rounds = max(1, min(8 * rounds, int(rounds * _SLICE_SECONDS / max(took, 1e-6))))

        threads = min(self.threads, -(-len(boxes) // self._lanes))
        helpers = [self._helpers.submit(work, lambda: None) for _ in range(threads - 1)]
        try:
            work(lambda: poll(int(counters[1])))
            helpers = [helper for helper in helpers if not helper.cancel()]
            while wait(helpers, _SLICE_SECONDS).not_done:
                poll(int(counters[1]))
        finally:
            stopped.set()
        for helper in helpers:
            helper.result()
        return reports, models

    def bound_cells(self, plan: Plan, nodes: Floats, models: Floats, cells: Floats) -> Floats:
        bounds = np.empty((len(cells), plan.modelled, 4))
        memory = _aligned_zeros(plan.cell_workspace_size * self._lanes)
        with self._cores:
            _native.bound_cells(self.target, plan.code, nodes, models, cells, bounds, memory)
        return bounds

    def close(self) -> None:
        self._helpers.shutdown()
