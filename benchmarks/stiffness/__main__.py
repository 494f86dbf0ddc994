"""Stiff and large systems, on one core (Linux): `python -m stiffness`, in benchmarks/.

It counts the steps of one node as the fast rate grows, times whole commands, and compares the cost
of 20 and of 200 states.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np
from timing import fastest_run, processor, use_one_core

from flowcert_core.job.job import load_job
from flowcert_engine.tree.launches import Launches
from flowcert_gpu.cpu import CpuLauncher
from flowcert_gpu.enclosures import Boxes
from flowcert_gpu.integrator import Integrator
from flowcert_gpu.method import grades
from stiffness.jobs import COMMANDS, FAMILIES, Job, heat_rod, lorenz_96

RATES = ("1e3", "1e6", "1e9")
SIZES = (20, 200)


def first_node(source: Job) -> tuple[int, float, float]:
    """Its steps, its greatest width, and its seconds once the tapes have been compiled."""
    job, ones, seconds = load_job(source), np.ones(1, np.intp), []
    boxes = Boxes(*job.boxes.bounds(0, 1), np.full(1, -1, np.int8))
    with closing(CpuLauncher(1)) as launcher:
        launches = Launches(Integrator(job.problem, job.options, launcher), lambda _: None)
        for _ in range(2):
            before = time.process_time()
            nodes = next(launches.carry(boxes, grades(boxes.lo, boxes.hi), ones, ones)).nodes
            seconds.append(time.process_time() - before)
    widths = nodes.enclosures.hi - nodes.enclosures.lo
    return int(nodes.estimates.steps[0]), float(widths[0, 1:].max()), min(seconds)


def by_rate() -> None:
    print("steps and width at k =", *RATES)
    for name, job in FAMILIES.items():
        systems = (job["system"] | {"parameters": {"k": rate}} for rate in RATES)
        found = (first_node(job | {"system": system}) for system in systems)
        print(f"{name:16}", *(f"{steps:6} {width:8.1e}" for steps, width, _ in found), flush=True)


def by_size() -> None:
    print("steps and milliseconds a step, for states:", *SIZES)
    families: dict[str, Callable[[int], Job]] = {"heat rod": heat_rod, "lorenz 96": lorenz_96}
    for name, family in families.items():
        found = (first_node(family(n)) for n in SIZES)
        print(f"{name:16}", *(f"{n:6} {1e3 * s / n:8.2f}" for n, _, s in found), flush=True)


def commands(repeats: int) -> None:
    print("CPU seconds of the whole command")
    with tempfile.TemporaryDirectory() as folder:
        for name, job in COMMANDS.items():
            cost = fastest_run(job, Path(folder) / "result.json", repeats)
            print(f"{name:16}{cost.cpu:7.2f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    use_one_core()
    print(processor())
    by_rate()
    by_size()
    commands(repeats)


if __name__ == "__main__":
    main()
