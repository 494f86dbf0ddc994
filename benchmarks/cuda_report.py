"""What the CUDA compiler reports for three cards, and an ESTIMATE of their speed. It needs no GPU.

Registers and spills come from ptxas, within NVRTC. Operations and bytes are counted while the
tests' emulator runs the PTX on one box of each workload, by Lohner's method. The two estimates are
ceilings from a card's nominal figures: one if only its FP64 units counted, and one if every access
to a workspace missed the caches. Neither allows for latency, divergence, spills or the host's work.
"""

import argparse
import re
import sys
import tempfile
import time
import timeit
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from timing import HERE, processor, workload_path

from flowcert_core.job.job import load_job
from flowcert_engine.pipeline.section_start import settle_from_section
from flowcert_gpu.cpu import CpuLauncher
from flowcert_gpu.cuda.selftest import compare
from flowcert_gpu.cuda.source import OPTIONS, WARP, kernel_source
from flowcert_gpu.enclosures import Boxes
from flowcert_gpu.integrator import Integrator
from flowcert_gpu.method import grades, has_width

sys.path.insert(0, str(HERE.parent / "tests" / "gpu" / "cuda"))
from emulator import nvrtc
from emulator.machine import BEFORE_LAUNCH, Array, Machine


class Card(NamedTuple):
    name: str
    architecture: int
    most_warps: int  # On a multiprocessor.
    most_blocks: int
    fp64_per_second: float  # Instructions: half of the advertised FLOPS.
    bytes_per_second: float


CARDS = (
    Card("A100 40 GB", 80, 64, 32, 4.85e12, 1.555e12),
    Card("H100 SXM", 90, 64, 32, 17e12, 3.35e12),
    Card("RTX 4090", 89, 48, 24, 0.645e12, 1.0e12),
)
WORKLOADS = ("lorenz-thin", "lorenz-grid", "rossler-trap", "lyapunov")
REGISTERS_IN_A_QUARTER = 2**14  # Each quarter of a multiprocessor holds whole warps.
INSTRUCTIONS_IN_A_DIVISION = 20  # An assumption: division and square root are subroutines.
REASON, STEPS = 0, 3  # Columns, as in `Report` of kernels/plan.h.
CPU_BOXES = 256


class Step(NamedTuple):
    """The means over one orbit."""

    fp64: float
    global_bytes: float
    stack_bytes: float
    workspace_bytes: int
    cpu_seconds: float


def compile_for(folder: Path, card: Card, warps: int | None) -> nvrtc.Compiled:
    bound = (f"-DFC_RESIDENT_WARPS={warps}",) if warps else ()
    options = (*OPTIONS, "--ptxas-options=-v", *bound)
    return nvrtc.compile_once(folder, kernel_source(), options, f"sm_{card.architecture}")


def resources(card: Card, log: str) -> list[str]:
    """Of `integrate_boxes`, with the functions that it calls."""
    (part,) = (p for p in log.split("Compiling entry function") if "'integrate_boxes'" in p)
    (registers,) = map(int, re.findall(r"Used (\d+) registers", part))
    stack = max(map(int, re.findall(r"(\d+) bytes (?:stack frame|cumulative stack)", part)))
    stores, loads = (
        sum(map(int, re.findall(rf"(\d+) bytes spill {kind}", part)))
        for kind in ("stores", "loads")
    )
    allotted = -(-registers // 8) * 8 * WARP
    warps = min(REGISTERS_IN_A_QUARTER // allotted * 4, card.most_blocks)
    occupancy = f"{warps} ({warps / card.most_warps:.0%})"
    return [str(registers), f"{stack:,}", f"{stores:,} / {loads:,}", occupancy]


def _on_device(array: np.ndarray, read_only: bool = False) -> Array:
    stamps = np.full(array.nbytes // 4, BEFORE_LAUNCH, np.uint32)
    return Array(array.reshape(-1).view(np.uint8), stamps, read_only)


def measure_step(machine: Machine, workload: str) -> Step:
    job = load_job(workload_path(workload).read_bytes())
    middle = job.boxes.count // 2
    lo, hi = job.boxes.bounds(middle, middle + 1)
    boxes = Boxes(lo, hi, np.full(1, -1, np.int8))
    with closing(CpuLauncher(1)) as cpu:
        integrator = Integrator(job.problem, job.options, cpu)
        settle_from_section(job, integrator, np.array([middle]), boxes, lambda _: None)
        row = boxes.rows()
        variables = tuple(np.flatnonzero(has_width(lo, hi)[0]).tolist())
        plan = integrator.plan(integrator.method(variables, int(grades(lo, hi)[0])))
        run = partial(cpu.integrate, plan, row.repeat(CPU_BOXES, axis=0), lambda _: None)
        expected, _ = run()
        cpu_seconds = min(timeit.repeat(run, timer=time.process_time, number=1)) / CPU_BOXES

    report, size = np.empty_like(expected[:1]), plan.workspace_size
    arrays = [_on_device(array.copy(), True) for array in (plan.code, plan.settings, row)]
    arrays += map(_on_device, (report, np.empty(0), np.zeros(2, np.uint64), np.zeros(WARP * size)))
    numbers = np.int64(size), np.int64(1), np.int32(0), np.uint64(2**63)
    machine.counts.clear()
    machine.run("integrate_boxes", 1, 1, [*arrays, *numbers])
    compare(workload, report, expected[:1])

    if report[0, REASON]:
        raise SystemExit(f"Lohner's method fails on box {middle} of {workload}")
    steps = report[0, STEPS]
    mean = {name: count / steps for name, count in machine.counts.items()}
    fp64 = mean["arithmetic"] + mean["comparisons"] + INSTRUCTIONS_IN_A_DIVISION * mean["divisions"]
    traffic = mean["global_loaded"] + mean["global_stored"]
    return Step(fp64, traffic, mean["local_bytes"], 8 * size, cpu_seconds / steps)


def show(title: str, headings: list[str], rows: list[list[str]]) -> None:
    table = Table(*headings, box=box.MARKDOWN)
    for row in rows:
        table.add_row(*row)
    Console(width=160).print(title, table, highlight=False)


def show_resources(builds: list[tuple[Card, int | None]], compiled: list[nvrtc.Compiled]) -> None:
    show(
        "integrate_boxes, by NVRTC {}.{}".format(*nvrtc.version()),
        ["Target", "Launch bound", "Registers", "Stack", "Spill stores / loads", "Resident warps"],
        [
            [f"sm_{card.architecture}", str(warps or "default"), *resources(card, result.log)]
            for (card, warps), result in zip(builds, compiled, strict=True)
        ],
    )


def show_steps(steps: dict[str, Step]) -> None:
    sizes = {
        name: (step.global_bytes, step.stack_bytes, step.workspace_bytes)
        for name, step in steps.items()
    }
    show(
        "Counted for one step",
        ["Workload", "FP64 instructions", "Workspace traffic", "Stack traffic", "Workspace"],
        [
            [name, f"{step.fp64:,.0f}", *(f"{size / 1000:.1f} kB" for size in sizes[name])]
            for name, step in steps.items()
        ],
    )
    show(
        "Millions of steps a second. The cards' are ESTIMATES: by memory / by FP64 units",
        ["Workload", f"One core of {processor()}, measured", *(card.name for card in CARDS)],
        [
            [name, f"{1e-6 / step.cpu_seconds:.2f}", *(estimate(card, step) for card in CARDS)]
            for name, step in steps.items()
        ],
    )


def estimate(card: Card, step: Step) -> str:
    by_memory = card.bytes_per_second / step.global_bytes
    return f"{by_memory / 1e6:,.0f} / {card.fp64_per_second / step.fp64 / 1e6:,.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("workloads", nargs="*", default=WORKLOADS, help="names or job files")
    add("--warps", type=int, nargs="+", default=[], help="other launch bounds to try on sm_80")
    add("--builds", type=Path, metavar="DIR", help="keep what is compiled here, for the next run")
    options = parser.parse_args()
    for name in options.workloads:
        workload_path(name)

    builds = [(card, None) for card in CARDS] + [(CARDS[0], warps) for warps in options.warps]
    with tempfile.TemporaryDirectory() as temporary, ThreadPoolExecutor() as pool:
        folder = options.builds or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        compiled = list(pool.map(lambda build: compile_for(folder, *build), builds))
        show_resources(builds, compiled)
        machine = Machine(compiled[0].ptx, folder)
        show_steps({name: measure_step(machine, name) for name in options.workloads})


if __name__ == "__main__":
    main()
