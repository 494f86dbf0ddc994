"""Whatever is written can be read, however long the table, the job or the digits."""

import base64

import pyarrow.parquet as pq
import pytest

import flowcert
from flowcert import Certificate, InvalidJob
from flowcert_core.certificate import parquet_footer, parquet_format
from flowcert_core.job import json_text
from flowcert_core.job.job import load_job
from flowcert_service.store import Store, Submission

JOB = {"system": {"equations": {"x": "-x"}}, "until": {"time": 1}, "options": {"keep": "summary"}}
ROWS = 20_000
SHORT = {"x": [float(row) for row in range(ROWS)]}
LONG = {"x": [f"1.{row:075}1" for row in range(ROWS)]}


@pytest.fixture(scope="module")
def long():
    return flowcert.run(JOB, LONG, threads=1)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "c.parquet"


def keys(path):
    return {key.decode() for key in pq.read_metadata(path).metadata}


@pytest.mark.parametrize("limit", [2**18, 1_500_000], ids=["in the first block", "in the last"])
def test_the_table_in_the_metadata_is_bounded_by_bytes(long, path, monkeypatch, limit):
    monkeypatch.setattr(parquet_format, "_TABLE_BYTES_IN_METADATA", limit)
    flowcert.run(JOB, SHORT, threads=1).save(path)
    assert keys(path) == {"flowcert", "flowcert.boxes"} and flowcert.verify(path, threads=1).ok
    long.save(path)
    assert keys(path) == {"flowcert", "flowcert.boxes_at"} and flowcert.verify(path, threads=1).ok


def test_a_copy_that_lost_its_table_opens_and_asks_for_it(long, path, monkeypatch):
    monkeypatch.setattr(parquet_format, "_TABLE_BYTES_IN_METADATA", 0)
    long.save(path)
    pq.write_table(pq.read_table(path), path)
    assert Certificate.load(path).summary == long.summary
    with pytest.raises(InvalidJob, match="give that table"):
        flowcert.verify(path)
    assert flowcert.verify(path, LONG, threads=1).ok


def test_a_long_head_lies_behind_the_rows(path, monkeypatch):
    monkeypatch.setattr(parquet_format, "_HEAD_BYTES_IN_METADATA", 1000)
    boxes = [{"x": f"1.{row:0999}1"} for row in range(1100)]  # More than one read takes.
    certificate = flowcert.run(JOB | {"boxes": boxes, "options": None}, threads=1)
    certificate.save(path)
    assert keys(path) == {"flowcert.head_at"} and pq.read_table(path).num_rows == 1100
    assert Certificate.load(path).to_json() == certificate.to_json()
    assert flowcert.verify(path, threads=1).ok

    pq.write_table(pq.read_table(path), path)
    with pytest.raises(InvalidJob, match="a tool that saved it"):
        Certificate.load(path)


def test_a_file_of_the_release_that_pyarrow_refuses_is_read_and_mended(long, path):
    long.save(path)
    rows, metadata = pq.read_table(path), pq.read_metadata(path).metadata
    # Bytes after its end make the stream as long as that of 500,000 such boxes.
    stream = base64.b64decode(metadata[b"flowcert.boxes"]).ljust(75_000_003, b"\0")
    with pq.ParquetWriter(path, rows.schema, store_schema=False) as writer:
        writer.add_key_value_metadata(metadata | {b"flowcert.boxes": base64.b64encode(stream)})
    with pytest.raises(OSError, match="size limit"):
        pq.read_metadata(path)

    Certificate.load(path).save(path)
    assert keys(path) == {"flowcert", "flowcert.boxes"} and flowcert.verify(path, threads=1).ok


def test_long_digits_make_short_row_groups(path, monkeypatch):
    monkeypatch.setattr(parquet_format, "_DIGITS_IN_GROUP", 10)
    certificate = flowcert.run(JOB | {"options": {"recheck": "all"}}, {"x": [1, 2]}, threads=1)
    certificate.save(path)
    assert pq.read_metadata(path).num_row_groups == 2
    assert Certificate.load(path).to_json() == certificate.to_json()


def test_a_footer_that_nobody_could_read_is_not_written(long, path, monkeypatch):
    monkeypatch.setattr(parquet_footer, "MOST_BYTES", 1000)
    with pytest.raises(flowcert.FlowcertError, match="save it as JSON"):
        long.save(path)
    assert not list(path.parent.iterdir())


def test_the_store_reads_a_job_that_grew_past_the_limit_on_text(tmp_path, monkeypatch):
    text = '{"system": "lorenz", "boxes": [{"x": 1, "y": 1, "z": 1}], "until": {"time": 1}}'
    monkeypatch.setattr(json_text, "MAX_JOB_BYTES", len(text))
    job, store = load_job(text), Store(tmp_path)
    record, _ = store.add(job, Submission("user"))
    assert store.job(record).sha256 == job.sha256
    store.close()
