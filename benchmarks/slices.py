"""What 100 slices add to a job, in CPU time on one core (Linux).

Each job runs as a whole command, and then in this process with no start-up, audit or file. A grid
has `keep: summary`, which gives one tube. One grid also gives a tube for each cell, and one has
10^6 cells.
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
EXAMPLES = ("brusselator", "laub-loomis-0.1", "lorenz", "cvdp23", "quadrotor-0.4")
GRIDS = ("van-der-pol", "lorenz-grid", "rossler-trap", "pendulum-chain")


def seconds(job: dict[str, Any]) -> float:
    before = time.process_time()
    run_job(load_job(job), [], backend="cpu", threads=1, report=lambda *_: None, cluster=None)
    return time.process_time() - before


def compare(name: str, job: dict[str, Any], repeats: int, result: Path) -> None:
    pair = job, job | {"slices": SLICES}
    commands = [[fastest_run(one, result, 1).cpu for one in pair] for _ in range(repeats)]
    bare = [with_options(one, recheck="none") for one in pair]
    inside = [[seconds(one) for one in bare] for _ in range(repeats)]
    least = (map(min, zip(*runs, strict=True)) for runs in (commands, inside))
    print(f"{name:20}", *(f"{a:9.3f}{b / a:7.2f}" for a, b in least), flush=True)


def with_options(job: dict[str, Any], **options: str) -> dict[str, Any]:
    return job | {"options": job.get("options", {}) | options}


def each_cell() -> None:
    job = with_options(read_job(workload_path("van-der-pol")), recheck="none")
    job["grid"]["x"]["cells"] = 100
    without, sliced, loaded = seconds(job), seconds(job | {"slices": SLICES}), load_job(job)
    bounds = loaded.boxes.count * SLICES * len(loaded.problem.states)
    print(f"{bounds:,} bounds of single cells take {without:.2f} s to {sliced:.2f} s")


def million_cells(result: Path) -> None:
    job = with_options(read_job(workload_path("van-der-pol")), keep="summary")
    for name in ("mu", "x"):
        job["grid"][name]["cells"] = 1000
    for label, variant in (("without", job), ("with", job | {"slices": SLICES})):
        cost, verdict = fastest_run(variant, result, 1), flowcert.Certificate.load(result).verdict
        print(f"10^6 cells {label} slices: {verdict}, {cost.cpu:.2f} s, {cost.peak_mib:.0f} MiB")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--repeats", type=int, default=3, help="the fastest of this many counts")
    repeats = parser.parse_args().repeats
    use_one_core()
    print(processor())
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "out.json")
        million_cells(result)  # First, since a command's peak memory starts from this process's.
        print(f"{'':20} {'command, s':>9}{'ratio':>6} {'inside, s':>9}{'ratio':>7}")
        for name in EXAMPLES:
            path = HERE.parent / "examples" / "reachability" / f"{name}.json"
            compare(name, read_job(path), repeats, result)
        for name in GRIDS:
            job = with_options(read_job(workload_path(name)), keep="summary")
            compare(name, job, repeats, result)
    each_cell()


if __name__ == "__main__":
    main()
