"""Starts a service, proves through it that the Rössler system has a trapping region, and stops."""

import math
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path

import flowcert

JOB = Path(__file__).with_name("rossler_trap.json")


@contextmanager
def temporary_service() -> Iterator[str]:
    """The address of a service on a free port of loopback, whose jobs go when it stops."""
    with tempfile.TemporaryDirectory() as data:
        command = [sys.executable, "-m", "flowcert", "serve"]
        command += ["--host", "127.0.0.1", "--port", "0", "--data", data]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as service:
            try:
                said = []
                for line in service.stderr or ():
                    if address := re.search(r"http://127\.0\.0\.1:\d+", line):
                        yield address[0]
                        return
                    said.append(line)
                raise SystemExit(f"the service did not start:\n{''.join(said)}")
            finally:
                service.terminate()


def outward(bounds: list[float]) -> str:
    lo, hi = math.floor(Fraction(bounds[0]) * 10**4), math.ceil(Fraction(bounds[1]) * 10**4)
    return f"[{lo / 1e4:.4f}, {hi / 1e4:.4f}]"


def main() -> int:
    with temporary_service() as url, flowcert.Client(url) as client:
        print(f"Sending {JOB.name} to a new service at {url}", flush=True)
        began = time.monotonic()
        certificate = client.run(JOB, progress=True)
        seconds = time.monotonic() - began
    if certificate.verdict != "proved":
        print(certificate)
        return 1

    summary, grid = certificate.summary, certificate.job["grid"]
    y, z = (", ".join(grid[name]["range"]) for name in "yz")
    hull = summary["hull"]
    print(f"Proved for all {summary['proved']:,} boxes, in {seconds:.1f} s:")
    print(f"  every Rössler orbit from the rectangle x = 0, y in [{y}], z in [{z}]")
    print(f"  returns to x = 0, upward, after a time in {outward(hull['time'])},")
    print(f"  with y in {outward(hull['values']['y'])} and z in {outward(hull['values']['z'])}.")
    print("So the rectangle maps into itself, and by Brouwer's theorem it meets a periodic orbit.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
