import csv
import json
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from certificate_samples import JOB, LAYOUT, assert_same_rows, head_of, varied_results
from flowcert_core.certificate import parquet_format, text_rows
from flowcert_core.certificate.layout import Layout
from flowcert_core.certificate.readers import open_certificate
from flowcert_core.certificate.results import Verdict
from flowcert_core.certificate.rows import VERDICTS, join
from flowcert_core.certificate.writers import file_writer
from flowcert_core.errors import InvalidJob
from flowcert_core.job.job import load_job

PARTS = [varied_results(0, 70), varied_results(70, 70), varied_results(70, 120)]
WHOLE = join(PARTS, len(LAYOUT.columns))


@pytest.fixture(autouse=True)
def many_small_batches(monkeypatch):
    monkeypatch.setattr(text_rows, "_BOUNDS_AT_ONCE", 1000)
    monkeypatch.setattr(parquet_format, "_BOUNDS_IN_GROUP", 1000)


def write(path, parts=PARTS, job=JOB, head=None):
    with file_writer(path, Layout.of(job)) as writer:
        for part in parts:
            writer.add(part)
        writer.finish(head or head_of(parts, job), job.table)
    return path


def read(path):
    with open_certificate(path) as contents:
        head = contents.head
        return head, join(list(contents.parts), len(head.layout.columns)), contents.table


@pytest.mark.parametrize("suffix", ["json", "parquet"])
@pytest.mark.parametrize(
    "parts",
    [PARTS, [varied_results(0, 9, [0])], [varied_results(0, 9, [4])]],
    ids=["varied", "enclosed", "failed"],
)
def test_everything_reads_back(tmp_path, suffix, parts):
    head, results, table = read(write(tmp_path / f"c.{suffix}", parts))
    assert head.to_json() == head_of(parts).to_json()
    assert_same_rows(results, join(parts, len(LAYOUT.columns)))
    assert load_job(head.job, table).sha256 == JOB.sha256


@pytest.mark.parametrize("suffix", ["json", "parquet"])
def test_a_certificate_may_keep_no_box(tmp_path, suffix):
    head, results, _ = read(write(tmp_path / f"c.{suffix}", [], head=head_of(PARTS)))
    assert (head.summary.counts["boxes"], len(results.index)) == (120, 0)


def test_json_bounds_enclose_as_exact_decimals_and_counterexamples_are_exact(tmp_path):
    boxes = json.loads(write(tmp_path / "c.json").read_text(), parse_float=Fraction)["boxes"]
    assert [box["index"] for box in boxes] == list(range(120))
    for row, box in enumerate(boxes):
        assert box["verdict"] == VERDICTS[WHOLE.verdict[row]]
        assert ("reason" in box) == (box["verdict"] in ("undecided", "failed"))
        assert ("values" in box) == (box["verdict"] != "failed")
        for column, path in enumerate(JOB.problem.columns if "values" in box else ()):
            bound = box
            for key in path:
                bound = bound[key]
            assert bound[0] <= Fraction(WHOLE.lo[row, column])
            assert bound[1] >= Fraction(WHOLE.hi[row, column])
        piece = [tuple(side) for side in box.get("counterexample", {}).values()]
        assert piece == WHOLE.counterexamples.get(row, [])


def test_csv_and_parquet_hold_the_same_table(tmp_path):
    table = pq.read_table(write(tmp_path / "c.parquet"))
    assert table.column_names[:7] == [
        *("index", "verdict", "by", "time.lo", "time.hi", "values.θ.lo", "values.θ.hi")
    ]
    assert {"d1.t.θ.lo", "d2.values.θ.lo.hi", "range.time.hi"} <= set(table.column_names)
    with write(tmp_path / "c.csv").open(newline="", encoding="utf-8") as file:
        lines = list(csv.DictReader(file))
    for line, row in zip(lines, table.drop_columns("digits").to_pylist(), strict=True):
        assert line.keys() == row.keys()
        for name, value in row.items():
            if value is None:
                assert line[name] == ""
            else:
                assert (line[name] if isinstance(value, str) else json.loads(line[name])) == value


def test_negative_zero_is_stored_as_zero(tmp_path):
    results = varied_results(0, 3, [Verdict.PROVED])
    results.lo[:] = results.hi[:] = -0.0
    for name in ("c.json", "c.parquet"):
        head, found, _ = read(write(tmp_path / name, [results]))
        assert not np.signbit([*found.lo, *found.hi, *head.summary.hull]).any()


def test_files_that_another_tool_saved_again_read_the_same(tmp_path):
    path = write(tmp_path / "c.json")
    path.write_text(json.dumps(json.loads(path.read_text()), sort_keys=True, indent=1), "utf-16")
    assert_same_rows(read(path)[1], WHOLE)
    path = write(tmp_path / "c.parquet")
    pq.write_table(pq.read_table(path), path, compression="gzip", row_group_size=13)
    assert_same_rows(read(path)[1], WHOLE)


def first(document, verdict):
    return next(box for box in document["boxes"] if box["verdict"] == verdict)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda d: d.update(format=2), "format is 2"),
        (lambda d: d.pop("summary"), "'summary' is missing"),
        (lambda d: d["summary"].update(proved="7"), "summary.proved"),
        (lambda d: d["boxes"][3].update(verdict="true"), r"boxes\[3\].*unknown verdict"),
        (lambda d: d["boxes"].append(None), r"boxes\[120\]"),
        (lambda d: first(d, "proved")["values"].pop("θ"), "values.θ is missing"),
        (lambda d: first(d, "proved")["values"].update(w=[0, 1]), "values.w is not among"),
        (lambda d: first(d, "proved").update(time=["0", 1]), "pair of numbers"),
        (lambda d: first(d, "failed").update(time=[0, 1]), "failed box has bounds"),
    ],
)
def test_a_misshapen_json_certificate_is_refused(tmp_path, damage, words):
    path = write(tmp_path / "c.json")
    document = json.loads(path.read_text())
    damage(document)
    path.write_text(json.dumps(document))
    with pytest.raises(InvalidJob, match=words):
        read(path)


def test_a_repeated_key_is_refused(tmp_path):
    path = write(tmp_path / "c.json")
    path.write_text('{"verdict": "proved", ' + path.read_text()[1:])
    with pytest.raises(InvalidJob, match="same key twice"):
        read(path)


@pytest.mark.parametrize("suffix", ["json", "parquet"])
def test_a_file_that_was_cut_short_is_refused(tmp_path, suffix):
    path = write(tmp_path / f"c.{suffix}")
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InvalidJob, match="not readable"):
        read(path)


def test_other_parquet_files_are_refused(tmp_path):
    path = write(tmp_path / "c.parquet")
    pq.write_table(pq.read_table(path).drop_columns("time.hi"), path)
    with pytest.raises(InvalidJob, match=r"time\.hi"):
        read(path)
    pq.write_table(pa.table({"x": [1.0]}), path)
    with pytest.raises(InvalidJob, match="holds no certificate"):
        read(path)
