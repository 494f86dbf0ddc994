"""Times two variations of each workload against its grid, as whole commands on one core (Linux).

One uploads the grid's cells, in a random order, as a Parquet table of their exact doubles. The
other adds one state to `ranges`. Each state is tried in turn, and the slowest is shown.
Times are CPU times.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from timing import HERE, fastest_run, processor, read_job, use_one_core, workload_path

import flowcert
from flowcert_core.job.job import Job, load_job


def save_shuffled_cells(job: Job, path: Path) -> None:
    lo, hi = job.boxes.bounds(0, job.boxes.count)
    order = np.random.default_rng(0).permutation(len(lo))
    columns = {
        f"{name}_{end}": side[order, i]
        for i, name in enumerate(job.problem.inputs)
        for end, side in (("lo", lo), ("hi", hi))
    }
    pq.write_table(pa.table(columns), path)


def variations(name: str, repeats: int, folder: Path) -> str:
    source = read_job(workload_path(name))
    if "grid" not in source:
        raise SystemExit(f"{name} has no grid")
    job = load_job(source)
    result, cells = folder / "out.parquet", folder / "cells.parquet"
    save_shuffled_cells(job, cells)
    unsettled = []

    def seconds(label: str, variant: dict[str, Any], *arguments: str) -> float:
        cost = fastest_run(variant, result, repeats, arguments)
        if not (certificate := flowcert.Certificate.load(result)).ok:
            unsettled.append(f"  {label}: {certificate.verdict}")
        return cost.cpu

    grid = seconds("grid", source)
    without_grid = {key: value for key, value in source.items() if key != "grid"}
    table = seconds("table", without_grid, "--boxes", str(cells))
    ranges = {x: seconds(f"range of {x}", source | {"ranges": {x: x}}) for x in job.problem.states}
    worst = max(ranges, key=ranges.__getitem__)
    return f"{name:16}{grid:9.2f}{table / grid:9.2f}{ranges[worst] / grid:9.2f}  {worst}" + "".join(
        unsettled
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    everything = sorted(path.stem for path in (HERE / "workloads").glob("*.json"))
    parser.add_argument("workloads", nargs="*", default=everything, help="names or job files")
    parser.add_argument("--repeats", type=int, default=1, help="the fastest of this many counts")
    options = parser.parse_args()
    for name in options.workloads:
        workload_path(name)

    use_one_core()
    print(processor())
    print(f"{'':16}{'grid, s':>9}{'table':>9}{'range':>9}  of")
    with tempfile.TemporaryDirectory() as folder:
        for name in options.workloads:
            print(variations(name, options.repeats, Path(folder)), flush=True)


if __name__ == "__main__":
    main()
