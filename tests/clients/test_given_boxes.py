"""What a run says about its table, and running the open boxes of a result, by every way in."""

import json
from fractions import Fraction as F
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import flowcert
from flowcert._cli import main
from flowcert._jobs import load
from flowcert_core.job.job import load_job
from flowcert_core.numbers.exact import compare
from serving import MIXED, server_thread

pytestmark = [
    pytest.mark.usefixtures("own_folder_and_signals"),
    pytest.mark.filterwarnings("ignore:Only the open boxes"),
]

DRIFT = {
    "system": {"equations": {"x": "k"}, "parameters": {"k": 1}},
    "until": {"time": 1},
    "claims": ["x < 1.5"],
}
NOTES = ('Columns skipped: "id".', "Parameters that kept their defaults: k = 1.")


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with server_thread(tmp_path_factory.mktemp("data")) as api:
        yield api


def saved(name, content):
    Path(name).write_text(content if isinstance(content, str) else json.dumps(content))
    return name


def uploaded(api, job, path):
    files = {"job": json.dumps(job), "boxes": Path(path).read_bytes()}
    return api.post("/v1/jobs?wait=60", files=files).raise_for_status().json()


def test_false_claims_are_not_proved():
    frame = pd.DataFrame({"k": [2, 3], "x": [0.0, 0.0]}).set_index("k")
    frame.to_parquet("frame.parquet")
    for boxes in (frame, "frame.parquet", saved("range.csv", 'x,k range\n0,"[2, 3]"\n')):
        assert flowcert.run(DRIFT, boxes).verdict == "refuted"
    still = {"system": {"equations": {"x": "0"}}, "until": {"time": 1}, "claims": ["x < 1.45"]}
    for result in (
        flowcert.run(still, saved("radius.csv", "x\n1.5 +- 0.1\n")),
        flowcert.run(still | {"boxes": [{"x": "1.5 +- 0.1"}]}),
    ):
        assert not result.ok and result.job["boxes"] == [{"x": ["1.4", "1.6"]}]


def test_every_way_in_names_skipped_columns_and_kept_defaults(api, capfd):
    table = saved("boxes.csv", "id,x\n7,0\n")
    command = ["run", saved("job.json", DRIFT), "--boxes", table]
    for place in ([], ["--server", api.url]):
        assert main([*command, *place]) == 0
        assert "\n".join(["proved: 1 box", *NOTES]) in capfd.readouterr().out
    assert main([*command, "--json"]) == 0
    printed = capfd.readouterr()
    assert json.loads(printed.out)["verdict"] == "proved"
    assert all(note in printed.err for note in NOTES)
    with flowcert.Client(api.url) as client:
        for run in (flowcert.run, client.run):
            with pytest.warns(RuntimeWarning, match=NOTES[0]):
                result = run(DRIFT, table)
            assert result.notes == NOTES and NOTES[1] in str(result)
    status = uploaded(api, DRIFT, table)
    assert (status["state"], tuple(status["notes"])) == ("done", NOTES)
    assert flowcert.verify(result, table).ok


def test_a_stored_sum_still_verifies_with_a_warning():
    result = flowcert.run(DRIFT | {"boxes": [{"x": "0.5 - 0.1"}]})
    document = json.loads(result.to_json())
    document["job"]["boxes"] = [{"x": "0.5 +- 0.1"}]
    sha256 = load_job(document["job"], stored=True).sha256
    text = result.to_json().replace("0.5 - 0.1", "0.5 +- 0.1").replace(result.job_sha256, sha256)
    verification = flowcert.verify(saved("old.json", text))
    assert verification.ok and '"0.5 +- 0.1" was read as a sum' in str(verification)


@pytest.mark.parametrize("keep", ["all", "unproved"])
@pytest.mark.parametrize("name", ["result.json", "result.parquet"])
def test_open_boxes_by_every_way_in(api, capfd, name, keep):
    first = flowcert.run(MIXED | {"options": {"recheck": "none", "keep": keep}})
    first.save(name)
    expected = flowcert.run(MIXED | {"boxes": MIXED["boxes"][1::2]})
    note = "Only the open boxes of the earlier result are run: 2 of 4. It refuted 1 of the others."
    for job in (MIXED, MIXED | {"boxes": None}):
        for boxes in (first, name):
            again = flowcert.run(job, boxes)
            assert (again.to_json(), again.notes[0]) == (expected.to_json(), note)
    assert main(["run", saved("job.json", MIXED), "--boxes", name, "-o", "again.json"]) == 1
    assert note in capfd.readouterr().out
    assert flowcert.verify("again.json").ok
    status = uploaded(api, MIXED, name)
    assert (status["job_sha256"], status["notes"]) == (expected.job_sha256, [note])


def assert_open_boxes_are_exact(job, boxes, first):
    whole, part = load(job, boxes).boxes, load(job, first)
    indices = first.index[np.isin(first.verdicts, ["undecided", "failed"])].tolist()
    assert 0 < part.boxes.count == len(indices) < whole.count
    reread = load_job(part.canonical, part.table).boxes
    for row in range(0, len(indices), len(indices) // 20 + 1):
        for old, new in zip(whole.exact(indices[row]), reread.exact(row), strict=True):
            assert list(map(compare, old, new)) == [0, 0]
    return part


@pytest.mark.parametrize("ends", [["0", "1"], ["-pi/7", "sqrt(k + 1)^3 + 2^(-1/3)"]])
def test_open_cells_of_a_grid_keep_their_exact_ends(ends):
    grid = {"x": {"range": ends, "cells": 7}, "u": {"range": ["0.1", "1/3"], "cells": 3}}
    job = DRIFT | {"grid": grid, "claims": ["x + u < 1.7"], "options": {"recheck": "none"}}
    assert_open_boxes_are_exact(job, None, flowcert.run(job))


def test_open_boxes_of_a_long_table():
    x = np.arange(40_000) / 2**17
    boxes, job = {"x_lo": x, "x_hi": x + 0.3}, DRIFT | {"options": {"recheck": "none"}}
    first = flowcert.run(job, boxes)
    first.save("result.parquet")
    part = assert_open_boxes_are_exact(job, boxes, first)
    assert part.table and load(first.job, "result.parquet").sha256 == part.sha256
    first.save("result.json")
    with pytest.raises(flowcert.InvalidJob, match=r"hash only.*parquet"):
        load(job, "result.json")


def test_an_open_box_does_not_move_with_a_parameter():
    first = flowcert.run(DRIFT | {"boxes": [{"x": ["k - 1", "k"]}]})
    job = load(DRIFT | {"system": {"equations": {"x": "k"}, "parameters": {"k": 5}}}, first)
    assert job.boxes.exact(0) == ((F(0), F(1)),)
    assert "another question" in job.notes[0]


def test_an_open_box_that_starts_on_the_section_still_does():
    job = {
        "system": {"equations": {"x": "v", "v": "-x"}},
        "grid": {"x": {"range": [1, 2], "cells": 3}, "v": "1/3"},
        "until": {"section": "v - 1/3", "direction": "down", "max_time": 9},
        "claims": ["x < 1.5"],
    }
    first = flowcert.run(job)
    (old,), (new,) = first.boxes("undecided"), flowcert.run(job, first).boxes()
    assert old["from_section"] is new["from_section"] is True
    assert 6 < new["time"][0] < 2 * np.pi < new["time"][1] < 7


def test_results_whose_open_boxes_cannot_be_run():
    mixed = flowcert.run(MIXED)
    mixed.save("result.csv")
    for job, boxes, cause in [
        (DRIFT, flowcert.run(DRIFT, {"x": [0]}), "no open boxes"),
        (MIXED, flowcert.run(MIXED | {"options": {"keep": "summary"}}), '"unproved"'),
        (MIXED | {"boxes": [{"x": 0}]}, mixed, "not those of the earlier result"),
        (DRIFT, "result.csv", r"\.json or \.parquet"),
        (DRIFT, saved("table.json", {"x": [1]}), "CSV or Parquet"),
    ]:
        with pytest.raises(flowcert.InvalidJob, match=cause):
            flowcert.run(job, boxes)
