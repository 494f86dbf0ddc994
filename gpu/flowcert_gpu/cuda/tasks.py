"""What each kernel needs on a device, and how a batch of its rows is run there."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Floats
from flowcert_gpu.cpu import CpuLauncher
from flowcert_gpu.cuda.device import Kernel, Stream
from flowcert_gpu.plan import STEPS, Plan

Tick = Callable[[int], None]
"""Told between launches how many of a batch's rows are done. Raising stops the batch."""

LAUNCH_CYCLES = 2**25  # About 20 ms, far below the two seconds of a display's watchdog.


class Task(Protocol):
    """One call of a launcher. Its rows are independent, so any part can be run again elsewhere."""

    count: int
    row_bytes: int
    thread_doubles: int
    notes: list[str]  # For the user.

    def run(self, stream: Stream, rows: slice, threads: int, tick: Tick) -> None: ...

    def run_on_cpu(self, cpu: CpuLauncher, rows: slice, tick: Tick) -> None: ...


class Integration:
    def __init__(self, plan: Plan, boxes: Floats, with_models: bool) -> None:
        self.plan, self.boxes, self._with_models = plan, boxes, with_models
        self.count = len(boxes)
        self.reports = np.empty((self.count, plan.report_size))
        self.models = np.empty((self.count * with_models, plan.modelled, plan.model_size))
        model_doubles = with_models * plan.modelled * plan.model_size
        self.row_bytes = 8 * (boxes.shape[1] + plan.report_size + model_doubles)
        self.thread_doubles = plan.workspace_size
        self.notes: list[str] = []

    def steps(self, rows: slice) -> int:
        return int(self.reports[rows, STEPS].sum())

    def run(
        self, stream: Stream, rows: slice, threads: int, tick: Tick, kernel: Kernel | None = None
    ) -> None:
        """There is room for `threads` workspaces, at least a warp's."""
        plan, count = self.plan, rows.stop - rows.start
        kernel = kernel or stream.device.kernels["integrate_boxes"]
        in_block = kernel.blocks.boxes
        in_flight = min(threads, kernel.resident_boxes, count + in_block - 1) // in_block * in_block
        arrays = code, settings, boxes, reports, models, counters, memory = stream.lay_out(
            (np.int32, plan.code.size),
            (np.float64, plan.settings.size),
            (np.float64, self.boxes[rows].size),
            (np.float64, self.reports[rows].size),
            (np.float64, self.models[rows].size),
            (np.uint64, 2),
            (np.float64, in_flight * self.thread_doubles),
        )
        stream.upload(code, plan.code)
        stream.upload(settings, plan.settings)
        stream.upload(boxes, self.boxes[rows])
        stream.zero(counters)
        stream.zero(memory)
        numbers = (
            np.int64(self.thread_doubles),
            np.int64(count),
            np.int32(self._with_models),
            np.uint64(LAUNCH_CYCLES),
        )
        taken_and_finished = np.zeros(2, np.uint64)
        while (finished := int(taken_and_finished[1])) < count:
            tick(finished)
            stream.launch(kernel, in_flight, *arrays, *numbers)
            stream.download(taken_and_finished, counters)
        stream.download(self.reports[rows], reports)
        stream.download(self.models[rows], models)

    def run_on_cpu(self, cpu: CpuLauncher, rows: slice, tick: Tick) -> None:
        self.reports[rows], self.models[rows] = cpu.integrate(
            self.plan, self.boxes[rows], tick, self._with_models
        )


class CellBounds:
    def __init__(self, plan: Plan, nodes: Floats, models: Floats, cells: Floats) -> None:
        self._plan, self._nodes, self._models, self._cells = plan, nodes, models, cells
        self.count = len(cells)
        self.bounds = np.empty((self.count, plan.modelled, 4))
        # At worst, each cell brings a node of its own.
        self.row_bytes = 8 * (2 * cells.shape[1] + plan.modelled * (4 + plan.model_size))
        self.thread_doubles = plan.cell_workspace_size
        self.notes: list[str] = []

    def run(self, stream: Stream, rows: slice, threads: int, tick: Tick) -> None:
        cells = self._cells[rows].copy()
        node_of_cell = cells[:, -1].astype(np.intp)
        needed = np.zeros(len(self._nodes), bool)
        needed[node_of_cell] = True
        cells[:, -1] = np.cumsum(needed)[node_of_cell] - 1
        nodes, models = self._nodes[needed], self._models[needed]
        inputs: list[NDArray[Any]] = [self._plan.code, nodes, models, cells]
        arrays = stream.lay_out(
            *((array.dtype, array.size) for array in inputs),
            (np.float64, self.bounds[rows].size),
            (np.float64, threads * self.thread_doubles),
        )
        for target, source in zip(arrays, inputs, strict=False):
            stream.upload(target, source)
        sizes = np.int64(self.thread_doubles), np.int64(len(cells))
        kernel = stream.device.kernels["bound_node_cells"]
        for first in range(0, len(cells), threads):
            tick(first)
            stream.launch(kernel, threads, *arrays, *sizes, np.int64(first))
        stream.download(self.bounds[rows], arrays[len(inputs)])

    def run_on_cpu(self, cpu: CpuLauncher, rows: slice, tick: Tick) -> None:
        cells = self._cells[rows]
        self.bounds[rows] = cpu.bound_cells(self._plan, self._nodes, self._models, cells)


def probe(stream: Stream, op: int, exponent: int, arguments: Floats) -> Floats:
    """One operation of kernels/probe.h on each row."""
    results = np.empty((len(arguments), 2))
    arrays = stream.lay_out((np.float64, arguments.size), (np.float64, results.size))
    stream.upload(arrays[0], arguments)
    numbers = np.int64(len(arguments)), np.int32(op), np.int32(exponent)
    stream.launch(stream.device.kernels["probe_rows"], len(arguments), *arrays, *numbers)
    stream.download(results, arrays[1])
    return results
