"""Runs workloads in flowcert and in CAPD on one core, and prints time and width ratios (Linux).

flowcert's time is the whole command `flowcert run JOB -o out.parquet --threads 1`, divided by the
number of boxes. CAPD's is that of its integration alone, on a sample of the boxes, before and after
flowcert's run. A width is the median, over the sample, of the widest state at the end, or of the
widest first or second derivative of a state by the inputs. The two programs' bounds must meet.

capd-figures.json has the tightest widths that CAPD reached with ten settings, and the fastest
setting within 5% of them. capd-figures-c2.json has the same for second derivatives, where CAPD has
one kind of set and so five settings. For any other job, the settings are tried first.
"""

import argparse
import json
import os
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import capd_peer
import numpy as np
import pyarrow.parquet as pq
from rich.console import Console
from rich.table import Table
from timing import HERE, processor, read_job, time_run, workload_path

from flowcert_core.job.job import Job, load_job

SAMPLE_SIZE = 17
SAMPLE_STRIDE = 2654435761  # A prime, so that the sample does not follow a grid's rows.

FIGURES, C2_FIGURES = HERE / "capd-figures.json", HERE / "capd-figures-c2.json"


def saved_figures(path: Path) -> dict[str, dict[str, Any]]:
    return json.loads(path.read_text())


def capd_figures(name: str, job: Job, save: bool) -> dict[str, Any]:
    order = job.problem.derivatives
    path = C2_FIGURES if order == 2 else FIGURES
    saved = saved_figures(path)
    if not save and sum(key in saved.get(name, {}) for key in capd_peer.WIDTHS) == order + 1:
        return saved[name]
    count = job.boxes.count
    sample = list(dict.fromkeys(k * SAMPLE_STRIDE % count for k in range(SAMPLE_SIZE)))
    saved[name] = capd_peer.search(job, sample)
    if save:
        lines = (f"  {json.dumps(key)}: {json.dumps(entry)}" for key, entry in saved.items())
        path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    return saved[name]


def check_agreement(result: Path, sample: list[int], theirs: capd_peer.Measurement) -> None:
    """Two enclosures of one number meet. If not, the widths are not of the same thing."""
    rows = pq.read_table(result).take(sample).to_pylist()
    for row, bounds in zip(rows, theirs.bounds, strict=True):
        for name, (lo, hi) in bounds.items():
            ours = row.get(f"{name}.lo"), row.get(f"{name}.hi")
            if None not in ours and (ours[1] < lo or hi < ours[0]):
                raise SystemExit(f"box {row['index']}: {name} is in {ours}, for CAPD in {lo, hi}")


def our_widths(job: Job, result: Path, sample: list[int]) -> tuple[dict[str, float], int]:
    """The widths over the sample, and how many of all boxes are neither enclosed nor proved."""
    table = pq.read_table(result)
    rows = table.take(sample)
    widths = {}
    for key, kind in zip(capd_peer.WIDTHS, ("values", "d1", "d2"), strict=True):
        names = [
            ".".join(column)
            for column in job.problem.columns
            if column[0] == kind and column[1] in job.problem.states
        ]
        if names:
            spans = [rows[f"{n}.hi"].to_numpy() - rows[f"{n}.lo"].to_numpy() for n in names]
            widths[key] = float(np.median(np.nan_to_num(spans, nan=np.inf).max(axis=0)))
    verdicts = table["verdict"].to_pylist()
    return widths, len(verdicts) - verdicts.count("enclosed") - verdicts.count("proved")


def compare(name: str, options: argparse.Namespace) -> dict[str, Any]:
    source = read_job(workload_path(name), options.method)
    source.setdefault("options", {})["keep"] = "all"
    if options.derivatives:
        source["derivatives"] = options.derivatives
    job = load_job(source)
    count = job.boxes.count
    figures = capd_figures(name, job, options.save)
    sample = figures["sample"]
    setting = capd_peer.Setting(figures["set"], figures["order"], figures["tolerance"])

    before = capd_peer.measure(job, setting, sample, options.seconds / 2)
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "out.parquet")
        arguments = ["-o", str(result), "--threads", "1", "--backend", options.backend]
        ours = time_run(source, arguments, options.target)
        widths, unsettled = our_widths(job, result, sample)
        check_agreement(result, sample, before)
    after = capd_peer.measure(job, setting, sample, options.seconds / 2)

    capd_wall, capd_cpu = (before.wall + after.wall) / 2, (before.cpu + after.cpu) / 2
    return {
        "workload": name,
        "boxes": count,
        "unsettled": unsettled,
        "flowcert": {**ours._asdict(), **widths},
        "capd": {
            "figures": figures,
            "wall_per_box": capd_wall,
            "cpu_per_box": capd_cpu,
            **after.widths,
        },
        "speedup": {"wall": capd_wall * count / ours.wall, "cpu": capd_cpu * count / ours.cpu},
        "to_tightest": {key: width / figures[key] for key, width in widths.items()},
        "to_this_run": {key: width / after.widths[key] for key, width in widths.items()},
    }


def show(report: dict[str, Any]) -> None:
    table = Table(box=None, title=report["processor"], title_justify="left")
    table.add_column("workload")
    for heading in (
        "boxes",
        "not\nsettled",
        "seconds\nwall, CPU",
        "CAPD ms a box\nwall, CPU",
        "times faster\nwall, CPU",
        "width, d1, d2 over\nCAPD's tightest",
        "width, d1, d2 over\nCAPD's run",
        "peak\nMiB",
    ):
        table.add_column(heading, justify="right")
    for row in report["workloads"]:
        ours, capd = row["flowcert"], row["capd"]
        table.add_row(
            row["workload"],
            f"{row['boxes']:,}",
            f"{row['unsettled']:,}",
            f"{ours['wall']:.2f}, {ours['cpu']:.2f}",
            f"{capd['wall_per_box'] * 1e3:.2f}, {capd['cpu_per_box'] * 1e3:.2f}",
            _listed(row["speedup"], ".1f"),
            _listed(row["to_tightest"], ".3f"),
            _listed(row["to_this_run"], ".3f"),
            f"{ours['peak_mib']:.0f}",
        )
    table.add_row("geometric mean", "", "", "", "", _listed(report["geometric_mean"], ".1f"))
    Console(width=150).print(table)


def _listed(ratios: dict[str, float], style: str) -> str:
    return ", ".join(format(ratio, style) for ratio in ratios.values())


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    everything = list(saved_figures(FIGURES))
    add("workloads", nargs="*", default=everything, help="names or job files (default: all)")
    add("--derivatives", type=int, choices=(2,), help="ask both for second derivatives too")
    add("--save", action="store_true", help="try CAPD's settings again, and save the figures")
    add("--method", choices=("auto", "lohner", "taylor-model"))
    add("--target", choices=("avx512", "avx2", "neon", "portable"), help="default: the fastest")
    add("--backend", choices=("cpu", "cuda"), default="cpu")
    add("--core", type=int, default=max(os.sched_getaffinity(0)), help="where both run")
    add("--seconds", type=float, default=2.0, help="how long CAPD is timed on each workload")
    add("--json", action="store_true", help="print every figure as JSON")
    options = parser.parse_args()
    for name in options.workloads:
        workload_path(name)

    os.sched_setaffinity(0, {options.core})  # Child processes inherit it.
    rows = []
    for name in options.workloads:
        print(f"{name} ...", file=sys.stderr, flush=True)
        try:
            rows.append(compare(name, options))
        except capd_peer.Unsupported as error:
            raise SystemExit(f"{name} cannot be compared: {error}") from None
    means = {key: geometric_mean(row["speedup"][key] for row in rows) for key in ("wall", "cpu")}
    report = {
        "processor": processor(),
        **{key: getattr(options, key) for key in ("method", "target", "backend", "derivatives")},
        "workloads": rows,
        "geometric_mean": means,
    }
    if options.json:
        print(json.dumps(report, indent=2))
    else:
        show(report)


if __name__ == "__main__":
    main()
