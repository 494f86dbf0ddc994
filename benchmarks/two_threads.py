"""Times the whole command with two threads against one, on runs of over 5 s (Linux).

It needs two idle cores. Each workload's grid gets as many cells as make one thread take about
`--seconds`. The ceiling is what the machine gives two separate commands of one thread each: it is
below 2 if the cores are busy, or share their units. The fastest of the repeats counts.
"""

import argparse
import json
import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from timing import (
    MAIN_WORKLOADS,
    Cost,
    processor,
    read_job,
    time_run,
    with_more_cells,
    workload_path,
)

WAYS = {
    "lohner": {"method": "lohner"},
    "rows": {"keep": "all"},
    "summary": {"keep": "summary"},
}


def timed(job: dict[str, Any], threads: int) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        result = str(Path(folder, "out.parquet"))
        return time_run(job, ["-o", result, "--backend", "cpu", "--threads", str(threads)])


def lasting(job: dict[str, Any], seconds: float) -> tuple[dict[str, Any], float]:
    factor = 1.0
    while (taken := timed(larger := with_more_cells(job, factor), 1).cpu) < 0.85 * seconds:
        factor *= seconds / taken
    return larger, factor


def measure(name: str, way: str, options: argparse.Namespace) -> dict[str, Any]:
    job = read_job(workload_path(name))
    job, factor = lasting(job | {"options": job.get("options", {}) | WAYS[way]}, options.seconds)
    ones, twos, pairs = [], [], []
    for _ in range(options.repeats):
        ones.append(timed(job, 1))
        twos.append(timed(job, 2))
        with ThreadPoolExecutor(2) as pool:
            pairs.append(sum(cost.wall for cost in pool.map(timed, [job] * 2, [1] * 2)) / 2)
    one, two = min(ones), min(twos)
    return {
        "workload": name,
        "way": way,
        "factor": factor,
        "one_thread_seconds": one.wall,
        "two_threads_seconds": two.wall,
        "speedup": one.wall / two.wall,
        "cores_busy": two.cpu / two.wall,
        "ceiling": 2 * one.wall / min(pairs),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("workloads", nargs="*", default=MAIN_WORKLOADS, help="names or job files")
    add("--ways", nargs="+", choices=WAYS, default=list(WAYS), help="which options the jobs get")
    add("--seconds", type=float, default=7.0, help="about how long one thread should take")
    add("--repeats", type=int, default=2)
    add("--json", action="store_true", help="print the figures as JSON")
    options = parser.parse_args()
    if len(os.sched_getaffinity(0)) < 2:
        raise SystemExit("this needs two cores")

    line = (
        "{workload:15}{way:8}{factor:6.1f} times the cells {one_thread_seconds:6.2f} s, with two "
        "{two_threads_seconds:5.2f} s: {speedup:.2f} "
        "({cores_busy:.2f} cores busy, ceiling {ceiling:.2f})"
    )
    rows = []
    for name in options.workloads:
        for way in options.ways:
            rows.append(measure(name, way, options))
            if not options.json:
                print(line.format(**rows[-1]), flush=True)
    report = {"processor": processor(), "runs": rows}
    print(json.dumps(report, indent=2) if options.json else processor())


if __name__ == "__main__":
    main()
