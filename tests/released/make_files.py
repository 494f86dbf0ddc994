"""Makes the files of this folder. Only the released flowcert may run it: see README.md."""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import surface
from jobs import FOR_A_TABLE, JOBS, ROTATION, TABLE, UPLOADED, axis

import flowcert

HERE = Path(__file__).parent
CERTIFICATES, DATA = HERE / "certificates", HERE / "data"
FLOWCERT = [sys.executable, "-m", "flowcert"]

# The release puts a table behind the rows only past 2^20 cells.
TABLE_BEHIND_ROWS = """
from flowcert_core.certificate import parquet_format
assert parquet_format._TABLE_CELLS_IN_METADATA
parquet_format._TABLE_CELLS_IN_METADATA = 0
"""

# Holds each job after its first span, so that the kill finds it partly done.
ONE_SPAN_EACH = """
import threading
from flowcert_service.store import Store
commit = Store.commit
def commit_and_wait(self, record, results, summary, *others):
    commit(self, record, results, summary, *others)
    if summary.counts["boxes"] < record.total:
        threading.Event().wait()
Store.commit = commit_and_wait
"""


def patched(code):
    return [sys.executable, "-c", f"{code}\nfrom flowcert._cli import main\nexit(main())"]


def run(job, name, *more, program=FLOWCERT):
    command = [*program, "run", "-", "-q", "-o", name, *more]
    done = subprocess.run(command, input=json.dumps(job), text=True, cwd=CERTIFICATES)
    assert done.returncode in (0, 1)


def make_certificates():
    CERTIFICATES.mkdir()
    for name, job in JOBS.items():
        for suffix in ["parquet"] if name == "grid" else ["json", "parquet"]:
            run(job, f"{name}.{suffix}")
    for name in ("list", "counterexample", "derivatives"):
        run(JOBS[name], f"{name}.csv")

    from flowcert._jobs import _table

    (CERTIFICATES / "table.csv").write_text(TABLE)
    table = _table(CERTIFICATES / "table.csv")
    job = FOR_A_TABLE | {"boxes": {"sha256": table.sha256, "count": table.count}}
    run(job, "by-hash.json", "--boxes", "table.csv")
    run(job, "by-hash.parquet", "--boxes", "table.csv")
    program = patched(TABLE_BEHIND_ROWS)
    run(job, "by-hash-behind-rows.parquet", "--boxes", "table.csv", program=program)


@contextmanager
def killed_server(data):
    command = [*patched(ONE_SPAN_EACH), "serve", "--host", "127.0.0.1", "--port", "0"]
    with subprocess.Popen([*command, "--data", data], stderr=subprocess.PIPE, text=True) as server:
        try:
            yield re.search(r"http://[\d.:]+", server.stderr.readline())[0]
        finally:
            server.kill()


def partly_done(url, job):
    while not httpx.get(f"{url}/v1/jobs/{job.id}/boxes?limit=1").json()["boxes"]:
        with suppress(TimeoutError):
            job.wait(0.1)
    return job


def make_data_and_surface():
    grid = {"x": axis(1, 2, 96), "y": axis(0, 1, 96)}
    turning = {"system": ROTATION, "grid": grid, "until": {"time": 1}, "claims": ["x < 1.1"]}
    uploaded = FOR_A_TABLE | {"options": {"keep": "unproved"}}
    cancelled = uploaded | {"grid": {"x": axis("-2.72", 0, 9000)}, "claims": ["x > -1"]}
    with (
        tempfile.TemporaryDirectory() as data,
        killed_server(data) as url,
        flowcert.Client(url) as client,
    ):
        jobs = {name: client.submit(JOBS[name], idempotency_key=name) for name in ("list", "grid")}
        assert all(job.wait().state == "done" for job in jobs.values())
        jobs["cancelled"] = partly_done(url, client.submit(cancelled))
        jobs["cancelled"].cancel()
        jobs["running grid"] = partly_done(url, client.submit(turning))
        jobs["running table"] = partly_done(url, client.submit(uploaded, UPLOADED))
        write("data.json", {name: job.id for name, job in jobs.items()})
        write("surface.json", surface.whole(httpx.get(f"{url}/openapi.json").json()))
        # All threads now wait, so this is the folder that the kill leaves.
        shutil.copytree(data, DATA, ignore=shutil.ignore_patterns("*-shm", "*.lock"))


def write(name, tree):
    """One line for each list."""
    text = json.dumps(tree, indent=1, ensure_ascii=False)
    text = re.sub(r"\[\n[^\]]*\]", lambda found: json.dumps(json.loads(found[0])), text)
    (HERE / name).write_text(text + "\n")


if __name__ == "__main__":
    assert flowcert.__version__ == "0.1.0"
    make_certificates()
    make_data_and_surface()
