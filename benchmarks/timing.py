"""What the benchmarks share: the workloads, and running flowcert's commands."""

import copy
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).resolve().parent
COMMAND = (sys.executable, "-m", "flowcert")
MAIN_WORKLOADS = (
    "four-body",
    "lorenz-grid",
    "lorenz-thin",
    "lyapunov",
    "rossler-trap",
    "solar-passage",
)


class Cost(NamedTuple):
    wall: float
    cpu: float  # Of the command and the worker processes that it waited for.
    peak_mib: float  # Of the largest of those processes.
    arb_cpu: float = 0.0  # The workers' part of `cpu`, with their start-up.


class Refused(SystemExit):
    """flowcert does not take the job."""


def use_one_core() -> None:
    """For this process, and for those that it starts."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def workload_path(name: str) -> Path:
    """A workload's file. Anything that is not a workload's name is taken as a path."""
    known = HERE / "workloads" / f"{name}.json"
    path = known if known.is_file() else Path(name)
    if not path.is_file():
        names = ", ".join(sorted(p.stem for p in (HERE / "workloads").glob("*.json")))
        raise SystemExit(f"{name} is neither a file nor one of the workloads: {names}")
    return path


def read_job(path: Path, method: str | None = None) -> dict[str, Any]:
    """The job in its canonical form, in which no number can lose its exact value."""
    from flowcert_core.job.job import load_job

    job: dict[str, Any] = json.loads(json.dumps(load_job(path.read_bytes()).canonical))
    if method:
        job.setdefault("options", {})["method"] = method
    return job


def with_more_cells(job: dict[str, Any], factor: float) -> dict[str, Any]:
    """Along the grid's longest axis, over the same range."""
    larger = copy.deepcopy(job)
    axes = [axis for axis in larger.get("grid", {}).values() if isinstance(axis, dict)]
    if not axes:
        raise SystemExit("the job needs a grid with cells")
    longest = max(axes, key=lambda axis: int(axis["cells"]))
    longest["cells"] = str(round(int(longest["cells"]) * factor))
    return larger


def time_run(
    job: Mapping[str, Any],
    arguments: Sequence[str],
    target: str | None = None,
    python: str = sys.executable,
) -> Cost:
    """The whole command, from the start of Python to the last byte written."""
    environment = os.environ | ({"FLOWCERT_CPU_TARGET": target} if target else {})
    with tempfile.TemporaryDirectory() as folder:
        path, log = Path(folder, "job.json"), Path(folder, "log")
        path.write_text(json.dumps(job))
        with log.open("w") as said:
            before = time.perf_counter()
            process = subprocess.Popen(
                [python, *COMMAND[1:], "run", str(path), *arguments],
                stdout=said,
                stderr=said,
                env=environment,
            )
            os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
            wall = time.perf_counter() - before
        arb_cpu = _cpu_of_children(process.pid)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode not in (0, 1):
            error = Refused if process.returncode == 2 else SystemExit
            raise error(f"flowcert run ended with {process.returncode}:\n{log.read_text()}")
    return Cost(wall, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, arb_cpu)


def _cpu_of_children(pid: int) -> float:
    """`cutime` and `cstime` of proc(5), which can be read until the process is reaped."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


def fastest_run(
    job: Mapping[str, Any], result: Path, repeats: int, arguments: Sequence[str] = ()
) -> Cost:
    """With one thread of the CPU. The certificate is left in `result`."""
    arguments = ["-o", str(result), "--backend", "cpu", "--threads", "1", *arguments]
    return min((time_run(job, arguments) for _ in range(repeats)), key=lambda cost: cost.cpu)


@contextmanager
def started_service(data: str | None = None) -> Iterator[tuple[str, int]]:
    """The address and the process id of a new service, on a free port of loopback."""
    with tempfile.TemporaryDirectory() as scratch:
        data = data or scratch
        command = [*COMMAND, "serve", "--host", "127.0.0.1", "--port", "0", "--data", data]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            try:
                assert process.stderr is not None
                line = process.stderr.readline()
                if not (url := re.search(r"http://[\d.:]+", line)):
                    raise SystemExit(f"the service did not start: {line}")
                yield url[0], process.pid
            finally:
                process.terminate()


def processor() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.machine())
