"""Times the whole command, with one thread, on a grid and on one with more cells (Linux)."""

import argparse
import json
import tempfile
from pathlib import Path
from typing import Any

from timing import fastest_run, processor, read_job, with_more_cells, workload_path


def scaling(name: str, options: argparse.Namespace) -> dict[str, Any]:
    job = read_job(workload_path(name), options.method)
    with tempfile.TemporaryDirectory() as folder:
        small, large = (
            fastest_run(sized, Path(folder, "out.parquet"), options.repeats)
            for sized in (job, with_more_cells(job, options.factor))
        )
    costs = {"as_it_is": small._asdict(), "larger": large._asdict()}
    return {"workload": name, **costs, "larger_time_ratio": large.cpu / small.cpu}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("workloads", nargs="*", default=["lorenz-grid"], help="names or job files")
    add("--method", choices=("auto", "lohner", "taylor-model"))
    add("--factor", type=int, default=10, help="how many times the boxes the larger job has")
    add("--repeats", type=int, default=1, help="the fastest of this many runs counts")
    add("--json", action="store_true", help="print every figure as JSON")
    options = parser.parse_args()

    rows = [scaling(name, options) for name in options.workloads]
    if options.json:
        print(json.dumps({"processor": processor(), "workloads": rows}, indent=2))
        return
    print(processor())
    for row in rows:
        print(row["workload"])
        for key, label in (
            ("as_it_is", "as it is"),
            ("larger", f"{options.factor} times the boxes"),
        ):
            line = "  {:24}{wall:7.2f} s wall {cpu:7.2f} s CPU {peak_mib:5.0f} MiB"
            print(line.format(label, **row[key]))
        print(f"  they take {row['larger_time_ratio']:.1f} times the CPU time")


if __name__ == "__main__":
    main()
