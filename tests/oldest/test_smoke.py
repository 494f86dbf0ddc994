"""Each dependency is used once. `make test-oldest` runs this at their lower bounds."""

import json
import re
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from distributed import LocalCluster

import flowcert
from serving import DECAY, command, decay_grid, problem, server_process

README = Path(__file__).parents[2] / "README.md"
NO_BOXES = {"system": {"equations": {"x": "-x"}}, "until": {"time": 1}, "claims": ["x < 1"]}
TABLES = ["boxes.csv", "boxes.xlsx", "boxes.parquet", "boxes.npz"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """In each table the claim holds for the first box, and not for the second."""
    folder, columns = tmp_path_factory.mktemp("files"), {"x_lo": [1.0, 3.0], "x_hi": [2.0, 4.0]}
    (folder / "boxes.csv").write_text("x_lo,x_hi\n1,2\n3,4\n")
    book = openpyxl.Workbook()
    for row in (list(columns), *zip(*columns.values(), strict=True)):
        book.active.append(row)
    book.save(folder / "boxes.xlsx")
    pq.write_table(pa.table(columns), folder / "boxes.parquet")
    np.savez(folder / "boxes.npz", **columns)
    return folder


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with server_process(tmp_path_factory.mktemp("data")) as api:
        yield api


def output(folder, *arguments, status=0):
    with command(*arguments, cwd=folder) as process:
        out, errors = process.communicate()
    assert process.returncode == status, out + errors
    return out


def test_the_first_job_of_the_readme(folder):
    job = re.search(r"```json\n(.*?)```", README.read_text("utf-8"), re.DOTALL)[1]
    (folder / "job.json").write_text(job)
    assert output(folder, "run", "job.json", "-o", "result.parquet").startswith("proved")
    assert output(folder, "verify", "result.parquet").startswith("confirmed")
    output(folder, "plot", "result.parquet", "-o", "result.png")
    assert (folder / "result.png").read_bytes().startswith(b"\x89PNG")


def test_yaml_and_a_workbook(folder):
    (folder / "job.yaml").write_text(
        "system: {equations: {x: -x}}\nuntil: {time: 1}\nclaims: [x < 1]\n"
    )
    printed = output(folder, "run", "job.yaml", "--boxes", "boxes.xlsx", "--json", status=1)
    assert [box["verdict"] for box in json.loads(printed)["boxes"]] == ["proved", "refuted"]


def test_arb_decides_what_doubles_cannot():
    certificate = flowcert.run(NO_BOXES | {"claims": ["x < exp(-1) + 1e-30"]}, {"x": [1]})
    assert (certificate.verdict, certificate.by[0]) == ("proved", "arb")
    assert flowcert.verify(certificate, arb=True).ok


def test_the_progress_bar(monkeypatch, capsys):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr("flowcert._progress._SECONDS_BEFORE_BAR", 0)
    monkeypatch.setenv("TERM", "xterm")
    flowcert.run(decay_grid(100), progress=True)
    assert "of 100 boxes" in capsys.readouterr().err


def test_a_submission_and_the_pages_of_the_service(api):
    assert api.certificate(api.submit(DECAY)).json()["verdict"] == "enclosed"
    assert "boxes" in problem(api.post("/v1/jobs", json=NO_BOXES), 422)
    for route in ("/", "/docs", "/openapi.json", "/healthz", "/v1/systems"):
        assert api.get(route).status_code == 200, route
    script = re.search(r'<script src="([^"]+)"', api.get("/docs").text)[1]
    assert api.get(script).status_code == 200
    assert api.metrics()["flowcert_boxes_total", "enclosed"] == 1


@pytest.mark.parametrize("name", TABLES)
def test_an_upload(api, folder, name):
    files = {"job": json.dumps(NO_BOXES).encode(), "boxes": (name, (folder / name).read_bytes())}
    answer = api.post("/v1/jobs", files=files)
    assert answer.status_code == 201, answer.text
    boxes = api.certificate(answer.json()["id"]).json()["boxes"]
    assert [box["verdict"] for box in boxes] == ["proved", "refuted"]


def test_a_long_table_through_the_client(api):
    with flowcert.Client(api.url) as client:
        certificate = client.run(NO_BOXES, {"x": np.linspace(1, 2, 20_000)})
    assert certificate.summary["proved"] == 20_000 and flowcert.verify(certificate).ok


def test_a_cluster():
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(host="127.0.0.1", **options) as cluster:
        certificate = flowcert.run(decay_grid(10_000), cluster=cluster.scheduler_address)
    assert certificate.summary["enclosed"] == 10_000
