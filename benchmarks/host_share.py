"""Measures the host's share of a grid's time with `keep: summary`, in a warm process.

The host's time is all the CPU time of `flowcert.run` on one thread, less that of the calls of the
kernels. It is also the time for which the GIL may be held. Arb's audit runs in other processes,
and is shown apart.
"""

import argparse
import json
import os
import time
from collections.abc import Callable
from typing import Any

from timing import MAIN_WORKLOADS, processor, read_job, with_more_cells, workload_path

import flowcert
from flowcert_gpu import _native

KERNELS = ("run_batch", "bound_cells", "settle_cells")
kernel_seconds: list[float] = []


def timed(kernel: Callable[..., object]) -> Callable[..., object]:
    def call(*arguments: object) -> object:
        before = time.thread_time()
        result = kernel(*arguments)
        kernel_seconds.append(time.thread_time() - before)
        return result

    return call


def children_seconds() -> float:
    return os.times().children_user + os.times().children_system


def measure(name: str, options: argparse.Namespace) -> dict[str, Any]:
    job = read_job(workload_path(name), options.method)
    job.setdefault("options", {})["keep"] = options.keep
    warm_up = job | {"options": job["options"] | {"method": "auto", "recheck": "none"}}
    flowcert.run(warm_up, backend="cpu", threads=1)
    kernel_seconds.clear()
    before, arb_before = time.process_time(), children_seconds()
    certificate = flowcert.run(with_more_cells(job, options.factor), backend="cpu", threads=1)
    seconds = time.process_time() - before
    host = seconds - sum(kernel_seconds)
    return {
        "workload": name,
        "boxes": certificate.summary["boxes"],
        "seconds": seconds,
        "host_seconds": host,
        "arb_seconds": children_seconds() - arb_before,
        "host_share": host / seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("workloads", nargs="*", default=MAIN_WORKLOADS, help="names or job files")
    add("--method", choices=("auto", "lohner", "taylor-model"))
    add("--keep", choices=("summary", "unproved", "all"), default="summary")
    add("--factor", type=int, default=1, help="how many times the cells the grid gets")
    add("--json", action="store_true", help="print the figures as JSON")
    options = parser.parse_args()

    for name in KERNELS:
        setattr(_native, name, timed(getattr(_native, name)))
    rows = [measure(name, options) for name in options.workloads]
    if options.json:
        print(json.dumps({"processor": processor(), "workloads": rows}, indent=2))
        return
    print(processor())
    line = (
        "{workload:16}{boxes:12,} boxes {seconds:7.3f} s, of which the host {host_seconds:.4f} s, "
        "{host_share:5.1%}; Arb {arb_seconds:.2f} s"
    )
    for row in rows:
        print(line.format(**row))


if __name__ == "__main__":
    main()
