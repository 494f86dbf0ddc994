"""Times the whole command with two threads against one, and with more boxes (Linux).

The larger job has more cells along the grid's longest axis, over the same range.
"""

import argparse
import copy
import json
import tempfile
from pathlib import Path
from typing import Any

from timing import Cost, processor, read_job, time_run, workload_path


def with_more_cells(job: dict[str, Any], factor: int) -> dict[str, Any]:
    larger = copy.deepcopy(job)
    axes = [axis for axis in larger.get("grid", {}).values() if isinstance(axis, dict)]
    if not axes:
        raise SystemExit("the job needs a grid with cells")
    longest = max(axes, key=lambda axis: int(axis["cells"]))
    longest["cells"] = str(int(longest["cells"]) * factor)
    return larger


def scaling(name: str, options: argparse.Namespace) -> dict[str, Any]:
    def fastest(job: dict[str, Any], threads: int) -> Cost:
        with tempfile.TemporaryDirectory() as folder:
            result = str(Path(folder, "out.parquet"))
            arguments = ["-o", result, "--backend", "cpu", "--threads", str(threads)]
            return min(time_run(job, arguments, options.target) for _ in range(options.repeats))

    job = read_job(workload_path(name), options.method)
    larger = with_more_cells(job, options.factor)
    small = fastest(job, 1)
    large, shared = fastest(larger, 1) if options.factor > 1 else small, fastest(larger, 2)
    return {
        "workload": name,
        "one_thread": small._asdict(),
        "larger_one_thread": large._asdict(),
        "larger_two_threads": shared._asdict(),
        "larger_time_ratio": large.wall / small.wall,
        "two_thread_speedup": large.wall / shared.wall,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("workloads", nargs="*", default=["lorenz-grid"], help="names or job files")
    add("--method", choices=("auto", "lohner", "taylor-model"))
    add("--target", choices=("avx512", "avx2", "neon", "portable"), help="default: the fastest")
    add("--factor", type=int, default=10, help="how many times the boxes the larger job has")
    add("--repeats", type=int, default=1, help="the fastest of this many runs counts")
    add("--json", action="store_true", help="print every figure as JSON")
    options = parser.parse_args()

    rows = [scaling(name, options) for name in options.workloads]
    if options.json:
        print(json.dumps({"processor": processor(), "workloads": rows}, indent=2))
        return
    print(processor())
    more = f"{options.factor} times the boxes"
    for row in rows:
        print(row["workload"])
        for key, label in (
            ("one_thread", "as it is, 1 thread"),
            ("larger_one_thread", f"{more}, 1 thread"),
            ("larger_two_threads", f"{more}, 2 threads"),
        ):
            line = "  {:32}{wall:7.2f} s wall {cpu:7.2f} s CPU {peak_mib:5.0f} MiB"
            if options.factor > 1 or key != "one_thread":
                print(line.format(label, **row[key]))
        if options.factor > 1:
            print(f"  {more} take {row['larger_time_ratio']:.1f} times as long")
        print(f"  two threads are {row['two_thread_speedup']:.2f} times as fast as one")


if __name__ == "__main__":
    main()
