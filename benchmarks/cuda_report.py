"""What the CUDA kernels do on the workloads, and an ESTIMATE of their speed. It needs no GPU.

Registers, spills and the time to compile come from NVRTC, for an A100. Instructions and bytes are
counted while the tests' emulator runs the PTX on a block of boxes: by Lohner's method, and by the
Taylor model that the job itself uses most. Each figure is for one step of one box.

A launch restores its shared memory from the device's and saves it again. Those bytes are spread
over the steps that a launch would take on a card, and over no more than one box's.

The estimates are ceilings from the card's nominal figures. They allow neither for latency nor for
the caches.
"""

import argparse
import json
import re
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from timing import HERE, processor, read_job, workload_path

import flowcert
from flowcert_core.certificate.results import Floats
from flowcert_gpu.cpu import CpuLauncher
from flowcert_gpu.cuda.selftest import compare
from flowcert_gpu.cuda.source import (
    OPTIONS,
    WARP,
    Blocks,
    SharedMemory,
    blocks_for,
    kernel_source,
    planned_source,
)
from flowcert_gpu.cuda.tasks import LAUNCH_CYCLES
from flowcert_gpu.plan import STEPS, Plan

sys.path.insert(0, str(HERE.parent / "tests" / "gpu" / "cuda"))
from emulator import nvrtc
from emulator.audit import offences
from emulator.builds import made_once
from emulator.machine import BEFORE_LAUNCH, Array, Machine

WORKLOADS = ("four-body", "lorenz-grid", "lorenz-thin", "lyapunov", "rossler-trap", "solar-passage")

# An A100 with 40 GB.
ARCHITECTURE = "sm_80"
PROCESSORS, SCHEDULERS, HERTZ, BYTES_PER_SECOND = 108, 4, 1.41e9, 1.555e12
SHARED = SharedMemory(167_936, 166_912)
MOST_WARPS, MOST_BLOCKS, REGISTERS_OF_SCHEDULER, RESERVED_SHARED_BYTES = 64, 32, 2**14, 1024
CYCLES_FOR_FP64 = 4  # A scheduler has 8 FP64 units for a warp of 32.
WAITING = 4  # An assumption: how many times its least cycles a step takes, for a launch's length.

MODEL_STEPS = 24  # A Taylor model is emulated for no more than these.
MAX_STEPS = 8  # Its place in `Settings` of kernels/plan.h.


class Work(NamedTuple):
    """A whole job's integrations, as if all were by one plan."""

    plan: Plan
    sample: Floats
    boxes: int
    steps: float  # Of a box.
    kernel_seconds: float  # On one core.
    other_seconds: float


def watch(workload: str, by_models: bool) -> Work:
    job = read_job(workload_path(workload), None if by_models else "lohner")
    job.setdefault("options", {}).update(keep="summary", recheck="none")
    calls, seconds = defaultdict(list), Counter()
    integrate = CpuLauncher.integrate

    def watched(cpu: CpuLauncher, plan: Plan, boxes: Floats, *rest: Any) -> Any:
        began = time.thread_time()
        found = integrate(cpu, plan, boxes, *rest)
        seconds[plan] += time.thread_time() - began
        calls[plan].append((boxes, found[0][:, STEPS]))
        return found

    began = time.process_time()
    with mock.patch.object(CpuLauncher, "integrate", watched):
        flowcert.run(job, threads=1, backend="cpu")
    other_seconds = time.process_time() - began - seconds.total()
    plan = max(seconds, key=lambda plan: (plan.of_method("degree") > 1, seconds[plan]))
    boxes, steps = map(np.concatenate, zip(*calls[plan], strict=True))
    count = round(len(boxes) * seconds.total() / seconds[plan])
    if by_models:
        settings = plan.settings.copy()
        settings[MAX_STEPS] = MODEL_STEPS
        plan = replace(plan, settings=settings)
    sample = boxes[len(boxes) // 2 :][:WARP]
    return Work(plan, sample, count, steps.mean(), seconds.total(), other_seconds)


class Build:
    def __init__(self, folder: Path, source: str, blocks: Blocks) -> None:
        def make(path: Path) -> None:
            began = time.thread_time()
            compiled = nvrtc.compile_as_cupy(source, (*OPTIONS, "--ptxas-options=-v"), ARCHITECTURE)
            path.write_text(json.dumps([compiled.ptx, compiled.log, time.thread_time() - began]))

        made = made_once(folder, ".json", (source, nvrtc.version()), make)
        ptx, log, self.seconds = json.loads(made.read_text())
        if found := offences(ptx):
            raise SystemExit(f"the PTX fails its audit: {found[0]}")
        (log,) = (p for p in log.split("Compiling entry function") if "'integrate_boxes'" in p)
        self.blocks, self.machine = blocks, Machine(ptx, folder)
        (self.registers,) = map(int, re.findall(r"Used (\d+) registers", log))
        spills = r"properties for (\S+)\n.* (\d+) bytes spill stores, (\d+) bytes spill loads"
        self.spills = {name: int(a) + int(b) for name, a, b in re.findall(spills, log)}
        self.shared_bytes = self.machine.static_shared_bytes + blocks.dynamic_bytes
        self.warps = min(
            REGISTERS_OF_SCHEDULER // (-(-self.registers // 8) * 8 * WARP) * SCHEDULERS,
            SHARED.of_processor // (self.shared_bytes + RESERVED_SHARED_BYTES),
            MOST_BLOCKS,
        )

    def count(self, work: Work, boxes: Floats, threads: int) -> dict[str, float]:
        """For one step of one box. The results must be the CPU's."""
        with closing(CpuLauncher(1)) as cpu:
            expected, *_ = cpu.integrate(work.plan, boxes, lambda _: None)
        reports = np.empty_like(expected)
        idle, _ = self._launch(work.plan, boxes[:0], reports[:0], threads)
        counts, calls = self._launch(work.plan, boxes, reports, threads)
        compare("a report", reports, expected)
        counts["global_bytes"] -= idle["global_bytes"]
        counts["spill_bytes"] = sum(calls.get(name, 0) * n for name, n in self.spills.items())
        step = {name: count / reports[:, STEPS].sum() for name, count in counts.items()}
        step["cycles"] = len(boxes) * max(step["fp64_issued"] * CYCLES_FOR_FP64, step["issued"])
        step["launch_steps"] = min(np.ceil(LAUNCH_CYCLES / WAITING / step["cycles"]), work.steps)
        step["launch_bytes"] = idle["global_bytes"] / len(boxes) / step["launch_steps"]
        kinds = "global", "local", "spill", "launch"
        return step | {"device_bytes": sum(step[f"{kind}_bytes"] for kind in kinds)}

    def _launch(self, plan: Plan, boxes: Floats, reports: Floats, threads: int) -> Any:
        size = plan.workspace_size
        memory = np.zeros(self.blocks.boxes * size)
        arrays = [_on_device(array.copy(), True) for array in (plan.code, plan.settings, boxes)]
        arrays += map(_on_device, (reports, np.empty(0), np.zeros(2, np.uint64), memory))
        numbers = np.int64(size), np.int64(len(boxes)), np.int32(0), np.uint64(2**63)
        shared_bytes = self.blocks.dynamic_bytes
        self.machine.run("integrate_boxes", 1, threads, [*arrays, *numbers], 1, shared_bytes)
        return self.machine.take_counts()


def _on_device(array: np.ndarray, read_only: bool = False) -> Array:
    stamps = np.full(array.nbytes // 4, BEFORE_LAUNCH, np.uint64)
    return Array(array.reshape(-1).view(np.uint8), stamps, read_only)


def least_seconds(work: Work, build: Build, step: dict[str, float]) -> float:
    """For the whole job: the host's own work, and then the card's."""
    warps = -(-work.boxes // build.blocks.boxes)
    in_turn = max(warps / (PROCESSORS * min(build.warps, SCHEDULERS)), 1)
    by_memory = work.boxes * step["device_bytes"] / BYTES_PER_SECOND
    return work.other_seconds + work.steps * max(in_turn * step["cycles"] / HERTZ, by_memory)


def measure(work: Work, general: Build, folder: Path) -> dict[str, Any]:
    plan, blocks = work.plan, blocks_for(work.plan, SHARED)
    if blocks is None:
        raise SystemExit("the plan is too large for a kernel of its own")
    own = Build(folder, planned_source(plan, blocks), blocks)
    boxes = np.resize(work.sample, (blocks.boxes, work.sample.shape[1]))
    alone, step = general.count(work, boxes, len(boxes)), own.count(work, boxes, blocks.threads)
    # A team repeats some operations, and only those that one thread would need are credited.
    fp64 = min(alone["fp64"], step["fp64"])
    return {
        "degree": plan.of_method("degree"),
        "fp64": round(fp64),
        **{name: round(count) for name, count in step.items() if name.endswith("_bytes")},
        "steps_in_launch": round(step["launch_steps"]),
        "registers": own.registers,
        "shared_memory": own.shared_bytes,
        "boxes_in_block": blocks.boxes,
        "occupancy": own.warps / MOST_WARPS,
        "working_share": round(fp64 / step["fp64_issued"] / WARP, 4),
        "compile_seconds": round(own.seconds, 1),
        "general_device_bytes": round(alone["device_bytes"]),
        "host_seconds": work.other_seconds,
        "core_seconds": work.kernel_seconds + work.other_seconds,
        "estimated_seconds": least_seconds(work, own, step),
        "general_estimated_seconds": least_seconds(work, general, alone),
    }


def show(report: dict[str, Any]) -> None:
    rows = report["workloads"]
    tables = {
        "Counted": {
            "Degree": "{degree}",
            "FP64": "{fp64:,}",
            "Bytes for each: general": "{general:.1f}",
            "Specialised": "{own:.3f}",
            "Registers": "{registers}",
            "Shared memory": "{shared_memory:,}",
            "Boxes": "{boxes_in_block}",
            "Occupancy": "{occupancy:.0%}",
            "Threads at work": "{working_share:.0%}",
            "To compile, s": "{compile_seconds:.0f}",
        },
        f"Seconds for the job. The A100's are ESTIMATES; the core is of {processor()}": {
            "One core, measured": "{core_seconds:.2f}",
            "The host's part": "{host_seconds:.2f}",
            "A100 at best: general": "{general_estimated_seconds:.2f}",
            "Specialised": "{estimated_seconds:.2f}",
        },
    }
    console = Console(width=200, highlight=False)
    for title, columns in tables.items():
        table = Table("Workload", *columns, box=box.MARKDOWN)
        for name, row in rows.items():
            general, own = (row[f"{x}device_bytes"] / row["fp64"] for x in ("general_", ""))
            table.add_row(
                name, *(c.format(general=general, own=own, **row) for c in columns.values())
            )
        console.print(title, table)
    console.print("Geometric means of the bytes for each:", report["bytes_per_fp64"])
    console.print("The general kernel:", report["general"])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("workloads", nargs="*", default=WORKLOADS, help="names or job files")
    add("--json", action="store_true", help="NAME is by Lohner's method, NAME/taylor-model not")
    add("--builds", type=Path, metavar="DIR", help="keep what is compiled here, for the next run")
    options = parser.parse_args()
    for name in options.workloads:
        workload_path(name)

    report: dict[str, Any] = {"workloads": {}, "bytes_per_fp64": {}}
    with tempfile.TemporaryDirectory() as temporary:
        folder = options.builds or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        general = Build(folder, kernel_source(), Blocks(WARP, 0))
        for method, suffix in (("lohner", ""), ("taylor-model", "/taylor-model")):
            rows = {
                name + suffix: measure(watch(name, bool(suffix)), general, folder)
                for name in options.workloads
            }
            ratios = [row["device_bytes"] / row["fp64"] for row in rows.values()]
            report["workloads"] |= rows
            report["bytes_per_fp64"][method] = round(geometric_mean(ratios), 3)
    report["general"] = {
        "registers": general.registers,
        "spill_bytes": sum(general.spills.values()),
        "occupancy": general.warps / MOST_WARPS,
        "compile_seconds": round(general.seconds, 1),
    }
    print(json.dumps(report, indent=1)) if options.json else show(report)


if __name__ == "__main__":
    main()
