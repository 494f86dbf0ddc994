"""The release's data folder opens whole, and its unfinished jobs finish."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import flowcert
from flowcert import Certificate, Client
from released.jobs import JOBS, UPLOADED
from serving import assert_same, server_thread

HERE = Path(__file__).parent
IDS = json.loads((HERE / "data.json").read_text())
UNFINISHED = {"cancelled": 9000, "running grid": 96 * 96, "running table": 10_001}


def sql(data, statement):
    with closing(sqlite3.connect(data / "flowcert.sqlite")) as database, database:
        return database.execute(statement).fetchall()


@pytest.fixture
def data(tmp_path):
    return shutil.copytree(HERE / "data", tmp_path / "data")


def test_the_unfinished_jobs_are_partly_done(data):
    found = sql(data, "SELECT id, total FROM jobs JOIN parts ON job = number WHERE done < total")
    assert dict(found) == {IDS[name]: total for name, total in UNFINISHED.items()}


def test_finished_jobs_stay_as_they_were(data):
    with server_thread(data, threads=1) as api, Client(api.url) as client:
        assert {status.id for status in client.jobs()} == set(IDS.values())
        for name in ("list", "grid"):
            stored = Certificate.load(HERE / "certificates" / f"{name}.parquet")
            assert client.job(IDS[name]).certificate().to_json() == stored.to_json()
            assert client.submit(JOBS[name], idempotency_key=name).id == IDS[name]


@pytest.mark.parametrize("other_flint", [False, True])
def test_unfinished_jobs_finish_and_verify(data, tmp_path, other_flint):
    if other_flint:
        sql(data, "UPDATE jobs SET engine = json_set(engine, '$.flint', '3.0.0')")
    with server_thread(data, threads=1) as api, Client(api.url) as client:
        client.job(IDS["cancelled"]).resume()
        for name, total in UNFINISHED.items():
            client.job(IDS[name]).save(path := tmp_path / "finished.parquet")
            result = flowcert.verify(path, threads=1)
            assert result.ok and result.checked == total, result
            if other_flint or flowcert.__version__ != "0.1.0":
                # No span of the other versions is left among the new ones.
                finished = Certificate.load(path)
                table = UPLOADED if name == "running table" else None
                assert_same(finished, flowcert.run(finished.job, table, threads=1))


def test_a_job_that_starts_again_leaves_no_old_span_on_the_disk(data):
    sql(data, "UPDATE jobs SET engine = json_set(engine, '$.flint', '3.0.0')")
    (span,) = (data / "jobs" / IDS["running grid"]).iterdir()
    elsewhere = span.rename(span.with_name("1.parquet"))  # Where no new span ends.
    with server_thread(data, threads=1) as api:
        assert api.status(IDS["running grid"], wait=100)["state"] == "done"
    assert not elsewhere.exists()
