"""Times one Lorenz box, on a running service and as a whole `flowcert run` command (Linux).

The service is started here, on a free port of loopback. Its time is that of `Client.run`: sending
the job, waiting, and reading the certificate. Every job differs from the one before.
"""

import argparse
import json
import time
from statistics import median
from typing import Any

from timing import processor, started_service, time_run

import flowcert

WARM_UP_JOBS = 3


def small_job(number: int) -> dict[str, Any]:
    return {
        "system": "lorenz",
        "boxes": [{"x": [f"15.{number:04}0000", f"15.{number:04}9999"], "y": 15, "z": 36}],
        "until": {"time": 1},
    }


def service_seconds(jobs: int) -> list[float]:
    seconds = []
    with started_service() as (url, _), flowcert.Client(url) as client:
        for number in range(WARM_UP_JOBS + jobs):
            before = time.perf_counter()
            certificate = client.run(small_job(number))
            seconds.append(time.perf_counter() - before)
            if not certificate.ok:
                raise SystemExit(f"the job was not enclosed:\n{certificate}")
    return seconds[WARM_UP_JOBS:]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=50, help="jobs sent to the service")
    parser.add_argument("--commands", type=int, default=7, help="runs of the command")
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    options = parser.parse_args()

    commands = [time_run(small_job(number), ["--json"]) for number in range(options.commands)]
    samples = {
        "service": service_seconds(options.jobs),
        "command": [cost.wall for cost in commands],
        "command's CPU time": [cost.cpu for cost in commands],
    }
    figures = {
        name: {"least": min(seconds), "median": median(seconds), "most": max(seconds)}
        for name, seconds in samples.items()
    }
    if options.json:
        print(json.dumps({"processor": processor(), "seconds": figures}, indent=2))
        return
    print(processor())
    for name, row in figures.items():
        print(
            f"{name:20}", *(f"{key} {value * 1e3:6.1f} ms" for key, value in row.items()), sep="  "
        )


if __name__ == "__main__":
    main()
