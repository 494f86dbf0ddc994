"""Counts the floating-point operations of Lohner's method, and compares their rate with the peak.

An operation is one use of a vector port: arithmetic, `abs`, `max`, `min` or a change of sign.
The peak is that of a loop of fused multiply-adds, timed in turn with the kernel. Needs `c++`.
"""

import argparse
import ctypes
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import flowcert_gpu
from flowcert_core.job.job import load_job
from flowcert_gpu import _native
from flowcert_gpu.cpu import CpuLauncher
from flowcert_gpu.enclosures import Boxes
from flowcert_gpu.integrator import Integrator
from flowcert_gpu.method import grades, has_width

HERE = Path(__file__).parent
KERNELS = Path(flowcert_gpu.__file__).with_name("kernels")
FLAGS = {"avx512": ["-mavx512f", "-mfma"], "avx2": ["-mavx2", "-mfma"], "portable": []}
COUNTED_BOXES, TIMED_BOXES, ROUNDS, REPEATS = 8, 256, 2_000_000, 9


def library(folder: Path, name: str, *arguments: str | Path) -> ctypes.CDLL:
    built = folder / f"{name}.so"
    command = ["c++", "-std=c++17", "-shared", "-fPIC", f"-I{folder}", "-o", built, *arguments]
    subprocess.run([*command, HERE / "peak.cpp"], check=True)
    return ctypes.CDLL(str(built))


def counting_library(folder: Path) -> ctypes.CDLL:
    lane = folder / "lane_scalar.h"
    plain = r"(Real (?:operator[-+*/]|abs|sqrt|max|min)\([^)]*\) \{)"
    source = re.sub(plain, r"\1 ++arithmetic;", lane.read_text())
    source = re.sub(r"(Real fma\([^)]*\) \{)", r"\1 ++fused;", source)
    # Vector units negate a product for free.
    source = re.sub(r"(Real fnma\([^)]*\) \{)", r"\1 --arithmetic;", source)
    lane.write_text('extern "C" long long arithmetic, fused;\n' + source)
    names = "-DCOUNTING", "-DFC_NAME=portable", "-DFC_TARGET=counting"
    return library(folder, "count", "-O1", "-frounding-math", *names, folder / "cpu_target.cpp")


def seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def report(path: Path, launcher: CpuLauncher, counter: ctypes.CDLL, loop: ctypes.CDLL) -> str:
    job = load_job(path.read_text())
    lo, hi = job.boxes.bounds(0, TIMED_BOXES)
    rows = Boxes(lo, hi, np.ones(len(lo), np.int8)).rows()
    integrator = Integrator(job.problem, job.options, launcher)
    variables = tuple(np.flatnonzero(has_width(lo, hi)[0]).tolist())
    plan = integrator.plan(integrator.method(variables, int(grades(lo, hi)[0])))

    reports, totals = np.empty((COUNTED_BOXES, plan.report_size)), np.zeros(2, np.int64)
    counted, memory = rows[:: TIMED_BOXES // COUNTED_BOXES].copy(), np.zeros(plan.workspace_size)
    arrays = [array.ctypes for array in (plan.code, plan.settings, counted, reports)]
    counter.count(*arrays, ctypes.c_longlong(COUNTED_BOXES), memory.ctypes, totals.ctypes)
    operations, steps = totals.sum() / COUNTED_BOXES, reports[:, 3].mean()

    times = [
        (
            seconds(lambda: launcher.integrate(plan, rows, lambda _: None)),
            seconds(lambda: loop.saturate(ctypes.c_longlong(ROUNDS), ctypes.c_double(0.5))),
        )
        for _ in range(REPEATS)
    ]
    kernel_seconds, loop_seconds = np.min(times, axis=0)
    rate = operations * TIMED_BOXES / kernel_seconds
    peak = 12 * ROUNDS * _native.lanes(launcher.target) / loop_seconds
    working_set = plan.workspace_size * 8 * _native.lanes(launcher.target) / 1024
    return (
        f"{path.stem:16}{steps:7.0f}{operations / steps:12,.0f}{totals[1] / totals.sum():8.0%}"
        f"{working_set:7.0f}{rate / 1e9:8.1f}{peak / 1e9:8.1f}{rate / peak:8.0%}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", help="names; all by default")
    parser.add_argument("--target", choices=_native.targets())
    options = parser.parse_args()
    launcher = CpuLauncher(1, options.target)
    paths = [HERE / "workloads" / f"{name}.json" for name in options.workloads]
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(shutil.copytree(KERNELS, Path(temporary, "kernels")))
        lanes = f"-DLANES={_native.lanes(launcher.target)}"
        loop = library(folder, "loop", "-O2", "-ffp-contract=fast", lanes, *FLAGS[launcher.target])
        counter = counting_library(folder)
        print(f"{'':16}  steps  ops a step   fused    KiB   Gop/s    peak   share")
        for path in paths or sorted((HERE / "workloads").glob("*.json")):
            print(report(path, launcher, counter, loop), flush=True)


if __name__ == "__main__":
    main()
