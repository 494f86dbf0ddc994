"""A service's memory under very large jobs, and its speed under many clients (Linux).

    python benchmarks/service_load.py [--cells] [--upload] [--clients]

With no switch all three parts run. Each starts a service of its own, on a free port of loopback.
Memory is the sum of the peak resident sizes of the server and all its descendants, so pages that
they share count several times. The exit status is 1 if a target is missed.
"""

import argparse
import http.client
import json
import random
import re
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import psutil
import pyarrow as pa
import pyarrow.csv
from timing import processor, started_service

MOST_MIB = 1024
MOST_SECONDS_FOR_STATUS = 0.1
CLIENTS = 50
SECONDS_BETWEEN_SMALL_JOBS = 10  # For each client, on average.

ROTATION = {
    "system": {"equations": {"x": "y", "y": "-x"}},
    "until": {"time": "1/8"},
    "claims": ["x > 0"],
}
SMALL_JOB = json.dumps(ROTATION | {"boxes": [{"x": [1, 2], "y": 1}]})


def grid_job(side: int) -> dict[str, Any]:
    axis = {"range": [1, 2], "cells": side}
    return ROTATION | {"grid": {"x": axis, "y": axis}, "options": {"keep": "summary"}}


class Service:
    def __init__(self, url: str, pid: int) -> None:
        self.http = httpx.Client(base_url=url, timeout=None, trust_env=False)
        self.peak_mib = 0.0
        self._process = psutil.Process(pid)

    def submit(self, **body: Any) -> str:
        return str(self.http.post("/v1/jobs", **body).raise_for_status().json()["id"])

    def status(self, job_id: str, wait: float = 0) -> Any:
        return self.http.get(f"/v1/jobs/{job_id}?wait={wait}").raise_for_status().json()

    def finish(self, job_id: str, boxes: int) -> None:
        while (status := self.status(job_id, wait=60))["ended"] is None:
            pass
        if (status["verdict"], status["progress"]["done"]) != ("proved", boxes):
            raise SystemExit(f"the job was not proved: {status}")

    def measure(self) -> None:
        kib = 0
        for process in (self._process, *self._process.children(recursive=True)):
            with suppress(OSError):  # It has just ended.
                text = Path(f"/proc/{process.pid}/status").read_text()
                kib += sum(map(int, re.findall(r"VmHWM:\s*(\d+)", text)))
        self.peak_mib = max(self.peak_mib, kib / 1024)

    def cpu_seconds(self) -> float:
        processes = self._process, *self._process.children(recursive=True)
        return float(sum(sum(process.cpu_times()[:4]) for process in processes))


@contextmanager
def running_service() -> Iterator[Service]:
    with started_service() as (url, pid):
        yield Service(url, pid)


@contextmanager
def watching_memory(service: Service, title: str) -> Iterator[None]:
    began, ended = time.perf_counter(), threading.Event()

    def watch() -> None:
        while not ended.wait(0.5):
            service.measure()

    with ThreadPoolExecutor(1) as pool:
        watcher = pool.submit(watch)
        try:
            yield
        finally:
            ended.set()
        watcher.result()
    service.measure()
    seconds = f"{time.perf_counter() - began:.0f} s, {service.cpu_seconds():.0f} s of CPU"
    print(f"{title}: peak {service.peak_mib:.0f} MiB, {seconds}", flush=True)


def many_cells(side: int) -> bool:
    with running_service() as service, watching_memory(service, f"{side**2:,} cells"):
        service.finish(service.submit(json=grid_job(side)), side**2)
    return service.peak_mib < MOST_MIB


def write_boxes(path: Path, rows: int) -> None:
    rng, names = np.random.default_rng(0), ("x_lo", "x_hi", "y")
    with pyarrow.csv.CSVWriter(path, pa.schema(dict.fromkeys(names, pa.float64()))) as writer:
        for start in range(0, rows, 10**6):
            x, y = 1 + rng.random((2, min(10**6, rows - start)))
            writer.write(pa.table([x, x + 1e-6, y], names))


def large_upload(rows: int) -> bool:
    """Every box is kept, and the whole result is downloaded as Parquet."""
    with tempfile.TemporaryDirectory() as folder, running_service() as service:
        write_boxes(path := Path(folder, "boxes.csv"), rows)
        title = f"{rows:,} rows, {path.stat().st_size >> 20} MiB of CSV"
        with watching_memory(service, title), path.open("rb") as boxes:
            job_id = service.submit(files={"job": (None, json.dumps(ROTATION)), "boxes": boxes})
            service.finish(job_id, rows)
            with service.http.stream("GET", f"/v1/jobs/{job_id}/boxes.parquet") as response:
                size = sum(map(len, response.raise_for_status().iter_bytes()))
    print(f"  downloaded {size >> 20} MiB of Parquet")
    return service.peak_mib < MOST_MIB


@dataclass
class Tally:
    statuses: list[float] = field(default_factory=list)
    small_jobs: list[float] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


def one_client(url: httpx.URL, job_id: str, end: float, pause: float, tally: Tally) -> None:
    """Uses http.client, as httpx would take more of the processor than the server does."""

    def ask(times: list[float], state: str, *request: Any) -> None:
        before = time.perf_counter()
        try:
            connection.request(*request)
            answer = json.load(connection.getresponse())
        except (OSError, ValueError, http.client.HTTPException) as error:
            connection.close()
            answer = {"error": repr(error)}
        times.append(time.perf_counter() - before)
        if answer.get("state") != state:
            tally.failures.append(str(answer))

    next_job = time.monotonic() + random.uniform(0, SECONDS_BETWEEN_SMALL_JOBS)
    with closing(http.client.HTTPConnection(url.host, url.port, timeout=60)) as connection:
        while time.monotonic() < end:
            time.sleep(random.uniform(0, 2 * pause))
            ask(tally.statuses, "running", "GET", f"/v1/jobs/{job_id}")
            if time.monotonic() > next_job:
                next_job += SECONDS_BETWEEN_SMALL_JOBS
                ask(tally.small_jobs, "done", "POST", "/v1/jobs?wait=50", SMALL_JOB)


def many_clients(seconds: float, pause: float) -> bool:
    """Each asks for the status of a large job that runs on all cores, and sends small jobs."""
    tally = Tally()
    with running_service() as service, ThreadPoolExecutor(CLIENTS) as pool:
        service.finish(service.submit(content=SMALL_JOB), 1)
        job_id = service.submit(json=grid_job(10**6))
        while (status := service.status(job_id, wait=0.1))["progress"]["done"] == 0:
            if status["ended"]:
                raise SystemExit(f"the large job did not start: {status}")
        arguments = service.http.base_url, job_id, time.monotonic() + seconds, pause, tally
        for client in [pool.submit(one_client, *arguments) for _ in range(CLIENTS)]:
            client.result()
        cells = service.status(job_id)["progress"]["done"] - status["progress"]["done"]
    pace = f"a mean pause of {pause * 1e3:.0f} ms" if pause else "no pause"
    print(f"{CLIENTS} clients with {pace}: {len(tally.failures)} failed, {cells:,} cells meanwhile")
    for name, times in (("statuses", tally.statuses), ("small jobs", tally.small_jobs)):
        median, p99, most = np.percentile(times or [np.nan], [50, 99, 100]) * 1e3
        print(f"  {len(times):,} {name}: median {median:.1f}, p99 {p99:.1f}, most {most:.1f} ms")
    for failure in tally.failures[:3]:
        print(f"  {failure}")
    return not tally.failures and np.percentile(tally.statuses, 99) < MOST_SECONDS_FOR_STATUS


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--cells", type=float, nargs="?", const=1e8, help="a grid with keep: summary (1e8)")
    add("--upload", type=float, nargs="?", const=1e7, metavar="ROWS", help="a CSV file (1e7)")
    add("--clients", type=float, nargs="?", const=10, metavar="SECONDS", help="at each pace (10)")
    options = parser.parse_args(sys.argv[1:] or ["--cells", "--upload", "--clients"])
    print(processor())
    met = []
    if options.cells:
        met.append(many_cells(round(options.cells**0.5)))
    if options.upload:
        met.append(large_upload(int(options.upload)))
    if options.clients:
        met += [many_clients(options.clients, pause) for pause in (0.1, 0)]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
