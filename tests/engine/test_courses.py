"""`unique`, `modes` and `jumps`, from the kernels to the files and back."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

import flowcert
from certificate_samples import LAYOUT, assert_same_rows, varied_results
from flowcert_core.certificate import arrow_rows, csv_format, json_format
from flowcert_core.certificate.courses import CourseKeys
from flowcert_core.certificate.results import Verdict
from flowcert_core.certificate.summary import Summary
from flowcert_core.verdicts import Course
from serving import server_thread

# Solutions part at x = 0, and nowhere else.
PARTING = {"system": {"equations": {"x": "sign(x)"}}, "until": 1}
BOXES = [{"x": [1, 2]}, {"x": 0}, {"x": [-1, 1]}, {"x": -1}]
HYBRID = replace(LAYOUT, course_keys=CourseKeys(True, ("on", "off", "é"), True))


@pytest.fixture(scope="module")
def parting():
    return flowcert.run(PARTING | {"boxes": BOXES}, threads=1)


def test_only_the_boxes_that_may_branch_say_so(parting):
    assert parting.unique.tolist() == [True, False, False, True]
    assert [box.get("unique") for box in parting.boxes()] == [None, False, False, None]
    assert parting.summary["not_unique"] == 2 and "may not be unique" in str(parting)
    assert parting.to_pandas()["unique"].tolist() == parting.unique.tolist()
    assert not flowcert.run(PARTING | {"boxes": BOXES[1:2]}).unique[0]


@pytest.mark.parametrize("suffix", ["json", "parquet"])
def test_files_keep_it(parting, suffix, tmp_path):
    parting.save(path := tmp_path / f"c.{suffix}")
    assert flowcert.Certificate.load(path).to_json() == parting.to_json()
    assert flowcert.verify(path, threads=1).ok


@pytest.mark.parametrize("text", ["-x", "-x*abs(x)", "-x^1.5", "1/sqrt(x)"])
def test_a_job_that_cannot_branch_has_no_word_of_it(text):
    found = flowcert.run({"system": {"equations": {"x": text}}, "boxes": BOXES[:1], "until": 1})
    assert found.unique.all() and "unique" not in found.to_json()
    assert "unique" not in found.to_pandas()


@pytest.mark.parametrize("method", ["auto", "lohner"])
def test_cells_that_are_not_kept_are_counted(method):
    job = PARTING | {"grid": {"x": {"range": [-1, 2], "cells": 200}}}
    runs = [
        flowcert.run(job | {"options": {"keep": keep, "method": method, "refine": 0}}, threads=1)
        for keep in ("all", "summary")
    ]
    assert not runs[0].unique[66] and runs[0].unique.any()
    assert runs[0].summary["not_unique"] == runs[1].summary["not_unique"] == sum(~runs[0].unique)
    assert flowcert.verify(runs[1], threads=1).ok


@pytest.mark.parametrize(("count", "outcome"), [(2, "wrong"), (1, "unconfirmed")])
def test_uniqueness_cannot_be_forged(parting, count, outcome, tmp_path):
    data = json.loads(parting.to_json())
    del data["boxes"][1]["unique"]
    data["summary"]["not_unique"] = count
    (path := tmp_path / "c.json").write_text(json.dumps(data))
    found = flowcert.verify(path, threads=1)
    assert found.outcome == outcome and "unique" in str(found)


def test_nor_can_its_count_without_a_list(tmp_path):
    job = PARTING | {"boxes": BOXES, "options": {"keep": "summary"}}
    data = json.loads(flowcert.run(job, threads=1).to_json())
    data["summary"]["not_unique"] = 1
    (path := tmp_path / "c.json").write_text(json.dumps(data))
    assert flowcert.verify(path, threads=1).place == "summary.not_unique"


def hybrid_rows(verdicts):
    results, rng = varied_results(0, 200, verdicts), np.random.default_rng(0)
    least = rng.integers(1, 5, 200)
    fields = rng.integers(0, 2, 200), rng.choice([1, 4, 5], 200), least, least + least % 2
    results.course[:] = np.column_stack(fields) * (results.verdict != Verdict.FAILED)[:, None]
    return results


def test_modes_and_jumps_in_each_format():
    results = hybrid_rows((1, 2, 3, 4))
    boxes = json.loads(json_format.box_array(HYBRID, results))
    assert_same_rows(json_format.read_boxes(HYBRID, boxes, "boxes"), results)
    [batch] = arrow_rows.to_table(HYBRID, results).to_batches()
    assert_same_rows(arrow_rows.from_batch(HYBRID, batch), results)
    text = b"".join([csv_format.header(HYBRID), *csv_format.encode(HYBRID, results)]).decode()
    for box, row in zip(boxes, csv.DictReader(text.splitlines()), strict=True):
        modes = [name for name in HYBRID.course_keys.modes if row[f"modes.{name}"] == "true"]
        assert modes == box.get("modes", []) and row["reason"] == box.get("reason", "")
        assert [row["jumps.lo"], row["jumps.hi"]] == [*map(str, box.get("jumps", ["", ""]))]
        assert (row["unique"] == "false") == ("unique" in box)


def test_the_summary_joins_them():
    summary = Summary(HYBRID)
    summary.add(hybrid_rows((1, 3)))
    data = json.loads(summary.to_json())
    assert (data["modes"], data["jumps"]) == (["on", "é"], [1, 4])
    assert Summary.from_dict(HYBRID, data).course == summary.course == Course(1, 5, 1, 4)


@pytest.mark.parametrize(
    "members", [{"modes": []}, {"modes": ["of"]}, {"jumps": [2, 1]}, {"unique": 0}, {"jumps": 1}]
)
def test_nonsense_is_refused(members):
    with pytest.raises(ValueError, match=r"modes|jumps|unique"):
        HYBRID.course_keys.read({"modes": ["on"], "jumps": [0, 0]} | members)


def test_a_service_keeps_them_in_its_data_folder(tmp_path):
    """A long part is stored as Parquet, and a short one as JSON."""
    with server_thread(tmp_path) as api, flowcert.Client(api.server.url) as client:
        for boxes in BOXES, BOXES * 5:
            local, served = (run(PARTING | {"boxes": boxes}) for run in (flowcert.run, client.run))
            assert served.summary == local.summary and list(served.boxes()) == list(local.boxes())
