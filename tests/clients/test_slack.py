"""The slack that was achieved, through every way out and back in."""

import csv
import json

import numpy as np
import pyarrow.parquet as pq
import pytest

import flowcert
from flowcert._cli import main
from serving import server_thread

pytestmark = pytest.mark.usefixtures("own_folder_and_signals")


def job(cells, last="0.5", **options):
    """Orbits from 1 on blow up."""
    return {
        "system": {"equations": {"x": "x^2"}},
        "grid": {"x": {"range": ["0.1", last], "cells": cells}},
        "until": {"time": 1},
        "options": {"recheck": "none", **options},
    }


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with server_thread(tmp_path_factory.mktemp("data")) as api:
        yield api


def listed(boxes):
    cells = (box.get("slack") for box in boxes)
    return [np.nan if cell in (None, "") else float(cell) for cell in cells]


def test_every_file_holds_it():
    certificate = flowcert.run(job(5, "1.3", slack=0.01, refine=6))
    slack = certificate.slack
    assert np.isnan(slack).tolist() == (certificate.verdicts == "failed").tolist()
    assert slack[0] <= 0.01 and np.isnan(slack[4]) and "slack" not in certificate.summary
    for name in ("c.json", "c.parquet"):
        certificate.save(name)
        np.testing.assert_array_equal(flowcert.Certificate.load(name).slack, slack)
    certificate.save("c.csv")
    with open("c.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    for boxes in (rows, pq.read_table("c.parquet").to_pylist(), list(certificate.boxes())):
        np.testing.assert_array_equal(listed(boxes), slack)
    assert list(rows[0]) == pq.read_schema("c.parquet").names[:-1]
    assert rows[4]["cause"] == certificate.box(4)["cause"] and "slack" not in certificate.box(4)


def test_no_file_has_it_unless_the_job_asks():
    certificate = flowcert.run(job(3))
    assert np.isnan(certificate.slack).all() and "slack" not in str(certificate).lower()
    for name in ("c.json", "c.parquet", "c.csv"):
        certificate.save(name)
        with open(name, "rb") as file:
            assert b"slack" not in file.read()


@pytest.mark.parametrize("cells", [3, 100, 9000], ids=["as JSON", "in the database", "in a file"])
def test_a_server_stores_it(api, cells):
    asked = job(cells, slack=0.01)
    expected = flowcert.run(asked)
    assert expected.summary["slack"] == expected.slack.max() <= 0.01
    name = api.post("/v1/jobs?wait=60", json=asked).json()["id"]
    assert api.certificate(name).text == expected.to_json()
    assert api.get(f"/v1/jobs/{name}/summary").json()["summary"] == expected.summary
    assert api.get(f"/v1/jobs/{name}/boxes?start=2").json()["boxes"][0] == expected.box(2)
    with flowcert.Client(api.url) as client:
        np.testing.assert_array_equal(client.run(asked).slack, expected.slack)


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        (job(2, slack=0.01), "at worst, within the 0.01 that was asked for."),
        (job(1, "0.9", slack=1e-9, refine=2), "Raise options.refine."),
        (
            job(1, "0.8", slack=1e-9, max_pieces=2),
            "in box 0, above the 1e-09 that was asked for. Raise options.max_pieces.",
        ),
        (job(1, "0.5", slack=1e-12, work=0.001), "Raise options.work."),
        (
            job(1, "0.8", slack=1e-9, max_pieces=2, keep="summary"),
            "Raise options.work, or options.max_pieces",
        ),
        (job(2, "1.3", slack=0.01, work=0.5), "Slack of the boxes that did not fail: "),
        (job(1, "1.3", slack=0.01, refine=0), "none is shown, since a box failed"),
    ],
)
def test_the_summary_gives_the_worst_and_the_budget_to_raise(api, asked, words, capsys):
    with open("job.json", "w") as file:
        json.dump(asked, file)
    for place in ([], ["--server", api.url]):
        main(["run", "job.json", *place])
        assert words in " ".join(capsys.readouterr().out.split())
