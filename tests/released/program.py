"""A user's program, written against the release. It stays as it is, and must go on working."""

import json
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import httpx
import numpy as np
import pyarrow.parquet as pq

import flowcert
from flowcert_proofs import Interval, Map, Proof, Runner
from flowcert_proofs.newton import find_zeros

JOB = {"system": {"equations": {"x": "-x"}}, "until": {"time": "log(2)"}, "claims": ["x < 1.01"]}
BOXES = {"x_lo": np.array([1.0, 1.5]), "x_hi": np.array([1.5, 2.0])}
OPTIONS = {
    **{"refine": 1, "recheck": "all", "keep": "all", "order": 12, "tolerance": "1e-12"},
    **{"max_steps": 1000, "max_pieces": 10, "bits": 128, "arb_steps": 1000, "arb_boxes": 4},
}


def check(certificate):
    """The flow halves x."""
    assert certificate.ok and certificate.verdict == "proved"
    assert certificate.inputs == ("x",) and certificate.index.tolist() == [0, 1]
    lo, hi = certificate.values["x"]
    assert (lo <= BOXES["x_lo"] / 2).all() and (hi >= BOXES["x_hi"] / 2).all()
    assert (hi - lo < 0.26).all()
    assert certificate.box(1)["values"]["x"] == [lo[1], hi[1]]
    assert certificate.summary["proved"] == len(list(certificate.boxes("proved"))) == 2


def in_python():
    for method in ("auto", "lohner", "taylor-model"):
        check(flowcert.run(JOB | {"options": OPTIONS | {"method": method}}, boxes=BOXES))
    seen = []
    job = json.dumps(JOB | {"derivatives": 2, "ranges": {"x": "x"}})
    found = flowcert.run(job, BOXES, backend="cpu", threads=1, progress=lambda *n: seen.append(n))
    assert seen[-1] == (2, 2)
    assert found.d1["x"]["x"].lo[0] <= 0.5 <= found.bounds("d1.x.x").hi[0]
    assert found.d2["x"]["x"]["x"].lo[0] <= 0 and found.range["x"].hi[1] >= 2
    found.save("saved.parquet")
    check(flowcert.Certificate.load("saved.parquet"))
    result = flowcert.verify("saved.parquet", backend="cpu", threads=1)
    assert (result.ok, result.outcome, result.place, result.checked) == (True, "confirmed", None, 2)
    lorenz = flowcert.field_function("lorenz", ["x", "y", "z"], number=Fraction)
    assert list(lorenz([1, 2, Fraction(1, 3)])) == [10, Fraction(77, 3), Fraction(10, 9)]
    try:
        flowcert.run(JOB)
    except flowcert.InvalidJob as error:
        assert isinstance(error, ValueError) and isinstance(error, flowcert.FlowcertError)
    else:
        raise AssertionError("a job without boxes was run")


def with_the_proof_tools():
    with Runner(threads=1) as runner:
        job = {"system": JOB["system"], "until": JOB["until"], "outputs": {"gap": "x - 1"}}
        zeros = find_zeros(Map(runner, job, ["x"], ["gap"]), [[1.9]])
    with Proof("halving", "One orbit ends at 1.") as proof:
        proof.require("There is a zero", zeros.unique)
    assert proof.ok and zeros.enclosure[0, 0].contains(2)
    assert zeros.enclosure[0, 0].inside(Interval("1.999", "2.001"))


def command(*arguments, status=0):
    line = [sys.executable, "-m", "flowcert", *arguments]
    done = subprocess.run(line, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done.stdout


def on_the_command_line(url):
    Path("job.json").write_text(json.dumps(JOB))
    Path("boxes.csv").write_text("x_lo,x_hi\n1,1.5\n1.5,2\n")
    Path("false.csv").write_text("x\n3\n")
    run = "run", "job.json", "--backend", "cpu", "--threads", "1", "-q"
    assert command(*run, "--boxes", "boxes.csv", "-o", "out.json").startswith("proved")
    check(flowcert.Certificate.load("out.json"))
    printed = command(*run, "--boxes", "false.csv", "--json", "--server", url, status=1)
    assert json.loads(printed)["boxes"][0]["verdict"] == "refuted"
    assert json.loads(command("verify", "out.json", "--json"))["outcome"] == "confirmed"
    command(*run, status=2)


def with_the_client(url):
    with flowcert.Client(url, retry_seconds=5) as client:
        check(client.run(JOB, BOXES, backend="cpu", threads=1))
        job = client.submit(JOB, BOXES, idempotency_key="once")
        assert client.submit(JOB, BOXES, idempotency_key="once").id == job.id
        status = client.job(job.id).wait(timeout=100)
        assert (status.state, status.done, status.total, status.ended) == ("done", 2, 2, True)
        assert job.id in [status.id for status in client.jobs(state="done")]
        job.save("remote.parquet")
        check(flowcert.Certificate.load("remote.parquet"))
        job.delete()
        assert client.systems()


def over_http(url):
    with httpx.Client(base_url=url, timeout=100, trust_env=False) as http:
        files = {"job": Path("job.json").read_bytes(), "boxes": Path("boxes.csv").read_bytes()}
        answer = http.post("/v1/jobs?wait=60", files=files)
        status = answer.json()
        assert (answer.status_code, status["state"], status["verdict"]) == (201, "done", "proved")
        assert status["progress"] == {"done": 2, "total": 2}
        assert {"created", "ended", "error", "error_code", "notes"} <= status.keys()
        job = f"/v1/jobs/{status['id']}"
        assert http.get(f"{job}/certificate").json()["job_sha256"] == status["job_sha256"]
        assert http.get(f"{job}/summary").json()["format"] == 1
        page = http.get(f"{job}/boxes?verdict=proved&limit=1").json()
        assert (page["boxes"][0]["index"], page["next"]) == (0, 1)
        Path("fetched.parquet").write_bytes(http.get(f"{job}/boxes.parquet").content)
        assert pq.read_table("fetched.parquet")["values.x.hi"][1].as_py() >= 1
        assert '"done"' in http.get(f"{job}/events").text
        assert http.post("/v1/jobs", json=JOB).json()["status"] == 422
        assert http.delete(f"{job}?purge=true").is_success and http.get(job).status_code == 404
        assert "flowcert_boxes_total" in http.get("/metrics").text


if __name__ == "__main__":
    in_python()
    with_the_proof_tools()
    for part in (on_the_command_line, with_the_client, over_http):
        part(sys.argv[1])
