"""What 100 slices add to a job, as a ratio of CPU times on one core (Linux).

Each job runs in this process, without Arb's audit, and writes no file. A grid runs with
`keep: summary`, which gives one tube, and with `keep: all`, which gives one for each cell.
At last a whole command gives the tube of a grid of 10^6 cells.
"""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

from timing import HERE, fastest_run, processor, read_job, use_one_core, workload_path

import flowcert
from flowcert_core.job.job import load_job
from flowcert_engine.running import run_job

SLICES = 100
EXAMPLES = ("van-der-pol", "laub-loomis-0.1", "lorenz", "cvdp23", "quadrotor-0.4")
GRIDS = ("van-der-pol", "lorenz-grid", "rossler-trap", "pendulum-chain")


def seconds(job: dict[str, Any]) -> float:
    before = time.process_time()
    run_job(load_job(job), [], backend="cpu", threads=1, report=lambda *_: None, cluster=None)
    return time.process_time() - before


def compare(name: str, job: dict[str, Any], repeats: int, **options: str) -> None:
    job = job | {"options": job.get("options", {}) | {"recheck": "none"} | options}
    runs = [(seconds(job), seconds(job | {"slices": SLICES})) for _ in range(repeats)]
    without, sliced = map(min, zip(*runs, strict=True))
    print(f"{name:40}{without:9.3f}{sliced:9.3f}{sliced / without:7.2f}", flush=True)


def million_cells() -> None:
    job = read_job(workload_path("van-der-pol"))
    job["options"] = job.get("options", {}) | {"keep": "summary"}
    for name in ("mu", "x"):
        job["grid"][name]["cells"] = 1000
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "out.json")
        for label, variant in (("without", job), ("with", job | {"slices": SLICES})):
            cost = fastest_run(variant, result, 1)
            certificate = flowcert.Certificate.load(result)
            print(
                f"{certificate.summary['boxes']:,} cells {label} slices: {certificate.verdict}, "
                f"{cost.cpu:.2f} s, {cost.peak_mib:.0f} MiB, a file of {result.stat().st_size:,} bytes"
            )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--repeats", type=int, default=3, help="the fastest of this many counts")
    repeats = parser.parse_args().repeats
    use_one_core()
    print(processor())
    million_cells()  # First, since a command's peak memory starts from this process's.
    print(f"{'':40}{'without':>9}{'with':>9}{'ratio':>7}")
    for name in EXAMPLES:
        path = HERE.parent / "examples" / "reachability" / f"{name}.json"
        compare(f"{name}, one box", read_job(path), repeats)
    for name in GRIDS:
        for keep in ("summary", "all"):
            compare(f"{name}, keep {keep}", read_job(workload_path(name)), repeats, keep=keep)


if __name__ == "__main__":
    main()
