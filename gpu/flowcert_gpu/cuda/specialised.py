"""Compiles a kernel for a plan that keeps a GPU busy, checks it, and uses it where it is faster.

Both kernels give the same bits, so this may go by the clock.
"""

import math
import os
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import closing
from functools import lru_cache

import numpy as np

from flowcert_core.errors import BackendUnavailable
from flowcert_gpu.cpu import CpuLauncher
from flowcert_gpu.cuda.device import Device, Kernel, Stream
from flowcert_gpu.cuda.selftest import Mismatch, compare_with_cpu
from flowcert_gpu.cuda.source import blocks_for, planned_source
from flowcert_gpu.cuda.survey import POLL_SECONDS, brief
from flowcert_gpu.cuda.tasks import Integration, Tick

VARIABLE = "FLOWCERT_CUDA_SPECIALISE"
WORTHWHILE_SECONDS = 1.0  # Of the interpreter's work on a plan. Compiling then goes on beside it.
_CHECKED_BOXES = 5


class _Race:
    """Between the interpreter and the kernel for one plan, on one device."""

    def __init__(self) -> None:
        self.compiling: Future[Kernel | str] | None = None  # Text says why there is no kernel.
        self.lock = threading.Lock()
        # By kernel and by the size of the batch, since a small one fills no device.
        self.steps: Counter[tuple[Kernel, int]] = Counter()
        self.seconds: dict[tuple[Kernel, int], float] = {}

    def rate(self, kernel: Kernel, size: int) -> float:
        seconds = self.seconds.get((kernel, size))
        return self.steps[kernel, size] / seconds if seconds else math.inf


@lru_cache(maxsize=64)
def _race(device: Device, code: bytes, numbers: int) -> _Race:
    return _Race()


_races_lock = threading.Lock()


def integrate(task: Integration, stream: Stream, rows: slice, threads: int, tick: Tick) -> None:
    """As `task.run`, by the best kernel that is ready."""
    wanted = os.environ.get(VARIABLE) or "auto"
    if wanted not in ("auto", "always", "never"):
        raise BackendUnavailable(f"{VARIABLE} must be auto, always or never, not {wanted!r}")
    with _races_lock:
        race = _race(stream.device, task.plan.code.tobytes(), task.plan.settings.size)
    kernels = [stream.device.kernels["integrate_boxes"]]
    with race.lock:
        due = wanted == "always" or sum(race.seconds.values()) >= WORTHWHILE_SECONDS
        if wanted != "never" and due and not race.compiling:
            race.compiling = _in_background(lambda: _checked_kernel(stream.device, task))
    while wanted == "always" and race.compiling and wait([race.compiling], POLL_SECONDS).not_done:
        tick(0)
    if wanted != "never" and race.compiling and race.compiling.done():
        if isinstance(found := race.compiling.result(), Kernel):
            kernels = [found] if wanted == "always" else [found, *kernels]
        elif found:
            task.notes.append(f"{stream.device.name} used its general kernel, since {found}")

    size = (rows.stop - rows.start).bit_length()
    kernel = max(kernels, key=lambda kernel: race.rate(kernel, size))
    began = time.monotonic()
    task.run(stream, rows, threads, tick, kernel)
    with race.lock:
        race.steps[kernel, size] += task.steps(rows)
        race.seconds[kernel, size] = race.seconds.get((kernel, size), 0) + time.monotonic() - began


def _in_background(work: Callable[[], Kernel | str]) -> Future[Kernel | str]:
    """A job that ends first does not wait for it."""
    result: Future[Kernel | str] = Future()
    thread = threading.Thread(
        target=lambda: result.set_result(work()), name="flowcert-compiler", daemon=True
    )
    thread.start()
    return result


def _checked_kernel(device: Device, task: Integration) -> Kernel | str:
    """Or else why there is none, which is empty if the plan is just too large for one."""
    stage = "could not be compiled"
    try:
        if (blocks := blocks_for(task.plan, device.shared_memory)) is None:
            return ""
        kernel = device.compile(planned_source(task.plan, blocks), blocks)
        stage = "could not be run"
        chosen = np.unique(np.linspace(0, task.count - 1, _CHECKED_BOXES).astype(np.intp))
        with closing(Stream(device)) as stream, closing(CpuLauncher(1)) as cpu:
            sample = Integration(task.plan, task.boxes[chosen], with_models=True)
            compare_with_cpu("a box", sample, stream, cpu, lambda _: None, kernel)
    except Mismatch as mismatch:
        return f"the one for this job failed its test: {mismatch}"
    except Exception as error:  # Whatever went wrong, the interpreter can do the work.
        return f"the one for this job {stage}: {brief(error)}"
    return kernel
