"""What the CUDA kernels do on the workloads, and an ESTIMATE of their speed. It needs no GPU.

Registers, spills and the time to compile come from NVRTC, for an A100. Instructions and bytes are
counted while the tests' emulator runs the PTX on a block of boxes: by Lohner's method, and by the
Taylor model that the job itself uses most. Each figure is for one step of one box.

The estimates are ceilings from the card's nominal figures. They allow neither for latency nor for
the caches.
"""

import argparse
import json
import re
import sys
import tempfile
import time
import timeit
from collections import Counter, defaultdict
from contextlib import closing
from dataclasses import replace
from functools import partial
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
from flowcert_core.job.job import load_job
from flowcert_engine.pipeline.section_start import settle_from_section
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
from flowcert_gpu.enclosures import Boxes
from flowcert_gpu.integrator import Integrator
from flowcert_gpu.method import grades, has_width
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


def by_lohner(workload: str) -> Work:
    job = load_job(read_job(workload_path(workload), "lohner"))
    index = np.arange(WARP) + max(job.boxes.count - WARP, 0) // 2
    lo, hi = job.boxes.bounds(index[0], index[-1] + 1)
    boxes = Boxes(lo, hi, np.full(len(lo), -1, np.int8))
    with closing(CpuLauncher(1)) as cpu:
        integrator = Integrator(job.problem, job.options, cpu)
        settle_from_section(job, integrator, index, boxes, lambda _: None)
        variables = tuple(np.flatnonzero(has_width(lo, hi)[0]).tolist())
        plan = integrator.plan(integrator.method(variables, int(grades(lo, hi)[0])))
        run = partial(cpu.integrate, plan, boxes.rows(), lambda _: None)
        seconds = min(timeit.repeat(run, timer=time.process_time, number=1)) / len(lo)
        steps = run()[0][:, STEPS].mean()
    return Work(plan, boxes.rows(), job.boxes.count, steps, seconds * job.boxes.count, 0.0)


def by_models(workload: str) -> Work:
    job = read_job(workload_path(workload), None)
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
    settings = plan.settings.copy()
    settings[MAX_STEPS] = MODEL_STEPS
    plan = replace(plan, settings=settings)
    return Work(plan, boxes, count, steps.mean(), seconds.total(), other_seconds)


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

    def count(self, plan: Plan, boxes: Floats, threads: int) -> dict[str, float]:
        """For one step of one box. The results must be the CPU's."""
        with closing(CpuLauncher(1)) as cpu:
            expected, *_ = cpu.integrate(plan, boxes, lambda _: None)
        reports, size = np.empty_like(expected), plan.workspace_size
        memory = np.zeros(self.blocks.boxes * size)
        arrays = [_on_device(array.copy(), True) for array in (plan.code, plan.settings, boxes)]
        arrays += map(_on_device, (reports, np.empty(0), np.zeros(2, np.uint64), memory))
        numbers = np.int64(size), np.int64(len(boxes)), np.int32(0), np.uint64(2**63)
        shared_bytes = self.blocks.dynamic_bytes
        self.machine.run("integrate_boxes", 1, threads, [*arrays, *numbers], 1, shared_bytes)
        compare("a report", reports, expected)
        counts, calls = self.machine.take_counts()
        counts["spill_bytes"] = sum(calls.get(name, 0) * n for name, n in self.spills.items())
        counts["device_bytes"] = sum(counts[f"{x}_bytes"] for x in ("global", "local", "spill"))
        return {name: count / reports[:, STEPS].sum() for name, count in counts.items()}


def _on_device(array: np.ndarray, read_only: bool = False) -> Array:
    stamps = np.full(array.nbytes // 4, BEFORE_LAUNCH, np.uint64)
    return Array(array.reshape(-1).view(np.uint8), stamps, read_only)


def least_seconds(work: Work, build: Build, cycles: float, device_bytes: float) -> float:
    """`cycles` is what a warp's step takes of its scheduler."""
    warps = -(-work.boxes // build.blocks.boxes)
    in_turn = max(warps / (PROCESSORS * min(build.warps, SCHEDULERS)), 1)
    by_memory = work.boxes * device_bytes / BYTES_PER_SECOND
    return work.other_seconds + work.steps * max(in_turn * cycles / HERTZ, by_memory)


def measure(work: Work, general: Build, folder: Path) -> dict[str, Any]:
    plan, blocks = work.plan, blocks_for(work.plan, SHARED)
    if blocks is None:
        raise SystemExit("the plan is too large for a kernel of its own")
    own = Build(folder, planned_source(plan, blocks), blocks)
    boxes = np.resize(work.sample, (blocks.boxes, work.sample.shape[1]))
    alone, step = general.count(plan, boxes, len(boxes)), own.count(plan, boxes, blocks.threads)
    # A team repeats some operations, and only those that one thread would need are credited.
    fp64 = min(alone["fp64"], step["fp64"])
    cycles = [
        len(boxes) * max(counts["fp64_issued"] * CYCLES_FOR_FP64, counts["issued"])
        for counts in (step, alone)
    ]
    return {
        "degree": plan.of_method("degree"),
        "fp64": round(fp64),
        **{name: round(count) for name, count in step.items() if name.endswith("_bytes")},
        "registers": own.registers,
        "shared_memory": own.shared_bytes,
        "boxes_in_block": blocks.boxes,
        "occupancy": own.warps / MOST_WARPS,
        "working_share": round(fp64 / step["fp64_issued"] / WARP, 4),
        "compile_seconds": round(own.seconds, 1),
        "general_device_bytes": round(alone["device_bytes"]),
        "core_seconds": work.kernel_seconds + work.other_seconds,
        "estimated_seconds": least_seconds(work, own, cycles[0], step["device_bytes"]),
        "general_estimated_seconds": least_seconds(work, general, cycles[1], alone["device_bytes"]),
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
        for method, find, suffix in (
            ("lohner", by_lohner, ""),
            ("taylor-model", by_models, "/taylor-model"),
        ):
            rows = {
                name + suffix: measure(find(name), general, folder) for name in options.workloads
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
