"""Times one user's jobs while another keeps a service busy with four endless ones (Linux).

The service is started here, on a free port of loopback. A job's time is that of `Client.run`. The
exit status is 1 if the job of 30,000 cells takes more than 10 s.
"""

import subprocess
import sys
import tempfile
import time
from statistics import median
from typing import Any

import psutil
from latency import small_job
from timing import COMMAND, processor, started_service

import flowcert

MOST_SECONDS = 10
SECONDS_TO_SETTLE = 3
SMALL_JOBS = 20


def lorenz_grid(x_cells: int, y_cells: int) -> dict[str, Any]:
    x, y = ({"range": [15, "15.1"], "cells": cells} for cells in (x_cells, y_cells))
    return {"system": "lorenz", "grid": {"x": x, "y": y, "z": 36}, "until": {"time": 1}}


ENDLESS = {
    "hard boxes": {
        "system": "lorenz",
        "boxes": [{"x": [10, 20], "y": [10, 20], "z": [30, 40]}],
        "until": {"time": 20},
        "claims": ["z < 50"],
        "options": {"refine": 60, "max_pieces": 10**9},
    },
    "large grids": lorenz_grid(10**6, 10**6) | {"options": {"keep": "summary"}},
}


def seconds_of(client: flowcert.Client, job: dict[str, Any]) -> float:
    before = time.perf_counter()
    certificate = client.run(job)
    if not certificate.ok:
        raise SystemExit(f"the job was not enclosed:\n{certificate}")
    return time.perf_counter() - before


def new_token(user: str, data: str) -> str:
    command = [*COMMAND, "token", "create", user, "--data", data]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


def beside(name: str, endless: list[dict[str, Any]]) -> float:
    with (
        tempfile.TemporaryDirectory() as data,
        started_service(data) as (url, pid),
        flowcert.Client(url, token=new_token("ann", data)) as ann,
        flowcert.Client(url, token=new_token("bob", data)) as bob,
    ):
        seconds_of(bob, lorenz_grid(10, 10))  # Both ends load Parquet's library.
        jobs = [ann.submit(job) for job in endless]
        time.sleep(SECONDS_TO_SETTLE)
        seconds = seconds_of(bob, lorenz_grid(200, 150))
        small = median(seconds_of(bob, small_job(number)) for number in range(SMALL_JOBS))
        mib = psutil.Process(pid).memory_info().rss >> 20
        if ended := [status for job in jobs if (status := job.status()).ended]:
            raise SystemExit(f"an endless job has ended: {ended[0]}")
    print(
        f"beside {name}: 30,000 cells {seconds:.2f} s, one box {small * 1e3:.0f} ms (median), "
        f"the server's own process {mib} MiB",
        flush=True,
    )
    return seconds


def main() -> int:
    print(processor())
    loads = {"nothing": []} | {f"four {name}": [job] * 4 for name, job in ENDLESS.items()}
    return int(max(beside(name, jobs) for name, jobs in loads.items()) > MOST_SECONDS)


if __name__ == "__main__":
    sys.exit(main())
