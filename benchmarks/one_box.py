"""Times one box through `flowcert.run`, in a warm process, beside CAPD on one core (Linux).

As in Newton's method, each call has the same system and a new box: those of compare.py's sample, as
doubles. flowcert's time is the whole call, from the job's dictionary to its certificate. CAPD's is
that of its integration alone. The two take turns, and the median of the rounds' CPU times counts.
"""

import argparse
import json
import time
from statistics import geometric_mean, median
from typing import Any

import capd_peer
from compare import FIGURES, saved_figures
from timing import MAIN_WORKLOADS, processor, read_job, use_one_core, workload_path

import flowcert
from flowcert_core.job.job import Job, load_job


def one_box_jobs(source: dict[str, Any], job: Job, sample: list[int]) -> list[dict[str, Any]]:
    question = {key: part for key, part in source.items() if key != "grid"}
    jobs = []
    for index in sample:
        lo, hi = (ends[0].tolist() for ends in job.boxes.bounds(index, index + 1))
        box = {name: [a, b] for name, a, b in zip(job.problem.inputs, lo, hi, strict=True)}
        jobs.append(question | {"boxes": [box]})
    return jobs


def seconds_of(job: dict[str, Any]) -> float:
    before = time.process_time()
    if not flowcert.run(job).ok:
        raise SystemExit(f"this box was not settled: {job['boxes']}")
    return time.process_time() - before


def compare(name: str, rounds: int) -> dict[str, Any]:
    source, figures = read_job(workload_path(name)), saved_figures(FIGURES)[name]
    job, sample = load_job(source), figures["sample"]
    setting = capd_peer.Setting(figures["set"], figures["order"], figures["tolerance"])
    jobs = one_box_jobs(source, job, sample)
    seconds_of(jobs[0])
    theirs, ours = [], []
    for _ in range(rounds):
        theirs.append(capd_peer.measure(job, setting, sample, seconds=0).cpu)
        ours.append([seconds_of(one) for one in jobs])
    capd, by_box = median(theirs), [median(times) for times in zip(*ours, strict=True)]
    mean = sum(by_box) / len(by_box)
    return {
        "workload": name,
        "capd_seconds": capd,
        "flowcert_seconds": mean,
        "speedup": capd / mean,
        "median_box_speedup": capd / median(by_box),
        "slowest_box_speedup": capd / max(by_box),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "workloads", nargs="*", default=MAIN_WORKLOADS, help="names in capd-figures.json"
    )
    parser.add_argument("--rounds", type=int, default=7, help="over the sample")
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    options = parser.parse_args()

    use_one_core()
    rows = [compare(name, options.rounds) for name in options.workloads]
    keys = ("speedup", "median_box_speedup", "slowest_box_speedup")
    means = {key: geometric_mean(row[key] for row in rows) for key in keys}
    if options.json:
        report = {"processor": processor(), "workloads": rows, "geometric_mean": means}
        print(json.dumps(report, indent=2))
        return
    print(processor())
    print(f"{'':16}{'CAPD ms':>9}{'ours':>7}  times as fast: all boxes, the median, the slowest")
    for row in rows:
        times = f"{row['capd_seconds'] * 1e3:9.2f}{row['flowcert_seconds'] * 1e3:7.2f}"
        print(f"{row['workload']:16}{times}", *(f"{row[key]:7.2f}" for key in keys))
    print(f"{'geometric mean':32}", *(f"{means[key]:7.2f}" for key in keys))


if __name__ == "__main__":
    main()
