"""Times workloads on the GPUs and on all CPU cores, and checks that both give the same bits.

The time is that of `flowcert.run` without Arb, after the kernels have been compiled and tested:
once by the general kernel, and once by those for the job's own plans.
Without a GPU it says why, and measures nothing.
"""

import argparse
import os
import time
from typing import Any

from timing import HERE, processor, read_job, workload_path

import flowcert
from flowcert_core.job.job import load_job
from flowcert_gpu.cuda import specialised
from flowcert_gpu.cuda.selftest import compare
from flowcert_gpu.cuda.survey import survey


def timed(job: dict[str, Any], backend: str) -> tuple[flowcert.Certificate, float]:
    before = time.perf_counter()
    certificate = flowcert.run(job, backend=backend)
    if certificate.engine["backend"] != backend:
        raise SystemExit("the GPU was lost, so its time would be the CPU's")
    return certificate, time.perf_counter() - before


def race(name: str, method: str | None) -> None:
    job = read_job(workload_path(name), method)
    job.setdefault("options", {}).update(keep="all", recheck="none")
    cpu, cpu_seconds = timed(job, "cpu")
    line = f"{name:16}{len(cpu.index):>12,} boxes   CPU {cpu_seconds:8.2f} s"
    for kernel, specialise in (("general", "never"), ("specialised", "always")):
        os.environ[specialised.VARIABLE] = specialise
        timed(job, "cuda")
        gpu, seconds = timed(job, "cuda")
        for path in map(".".join, load_job(job).problem.columns):
            for ours, expected in zip(gpu.bounds(path), cpu.bounds(path), strict=True):
                compare(path, ours, expected)
        line += f"   {kernel} {seconds:8.2f} s ({cpu_seconds / seconds:.1f} times)"
    print(f"{line}, same bits", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    everything = sorted(path.stem for path in (HERE / "workloads").glob("*.json"))
    parser.add_argument("workloads", nargs="*", default=everything, help="names or job files")
    parser.add_argument("--method", choices=("auto", "lohner", "taylor-model"))
    options = parser.parse_args()
    for name in options.workloads:
        workload_path(name)

    found = survey()
    if found.unexpected or any(device.fault for device in found.devices):
        raise SystemExit("a GPU cannot be used; `flowcert doctor` says why")
    if not found.devices:
        print(f"skipped: {found.obstacle}")
        return
    print(*(f"{d.name}, {d.description}" for d in found.devices), processor(), sep="\n")
    for name in options.workloads:
        race(name, options.method)


if __name__ == "__main__":
    main()
