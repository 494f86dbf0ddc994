import resource
import shutil
import signal
import sqlite3
import subprocess
from contextlib import closing

import numpy as np
import pytest

import flowcert
from flowcert_core.certificate import engine
from flowcert_core.certificate.layout import Layout
from flowcert_core.job.job import load_job
from flowcert_service.server import Server
from flowcert_service.settings import Settings
from flowcert_service.store import Store, StoreError, Submission, database, parts, store
from serving import (
    DECAY,
    ENDLESS,
    FLOWCERT,
    assert_same,
    decay_grid,
    server_process,
    server_thread,
)


def test_a_second_server_is_refused_and_the_first_stops_in_order(tmp_path):
    with server_process(tmp_path) as api:
        job_id = api.submit(ENDLESS)
        second = subprocess.run(
            [*FLOWCERT, "serve", "--port", "0", "--data", tmp_path],
            capture_output=True,
            text=True,
            timeout=60,
        )
        assert second.returncode == 3
        assert "already using" in second.stderr
        with api.stream("GET", f"/v1/jobs/{job_id}/events") as events:
            api.process.send_signal(signal.SIGTERM)
            events.read()
        assert api.process.wait(30) == 0
        assert api.process.stderr.read() == ""
    with closing(Store(tmp_path)) as reopened:
        assert reopened.find(job_id, "local").state == "queued"
        with pytest.raises(StoreError, match="already using"):
            Store(tmp_path)


def test_a_port_in_use_is_named_and_the_folder_is_let_go(tmp_path):
    with server_thread(tmp_path / "a") as api:
        port = api.base_url.port
        with pytest.raises(flowcert.FlowcertError, match=f"port {port}"):
            Server(Settings(port=port, data=tmp_path / "b"))
    Store(tmp_path / "b").close()


@pytest.mark.parametrize(("version", "starts"), [(None, [100]), ("0.0.1", [0, 100])])
def test_an_upload_is_resumed_unless_the_version_changed(
    tmp_path, control, monkeypatch, version, starts
):
    monkeypatch.setattr("flowcert_core.job.job.MAX_LISTED_ROWS", 10)
    job = {"system": {"equations": {"x": "-x"}}, "until": {"time": 1}}
    boxes = {"x": np.linspace(1, 2, 200)}
    control.before = lambda job, start, poll: start and control.hold(poll)
    with server_thread(tmp_path) as api, flowcert.Client(api.url) as client:
        job_id = client.submit(job, boxes).id
        api.wait_for_box(job_id, 99)
    control.started.clear()
    control.gate.set()
    monkeypatch.setattr(engine, "VERSION", version or engine.VERSION)
    with server_thread(tmp_path) as api:
        certificate = api.certificate(job_id).text
    assert sorted(start for _, start in control.started) == starts
    assert certificate == flowcert.run(job, boxes).to_json()


def test_a_full_disk_stops_the_large_job_alone_and_it_can_go_on(tmp_path, control):
    with server_thread(tmp_path, reserve_mib=2**40) as api:
        status = api.status(api.submit(decay_grid(300)), wait=60)
        assert (status["state"], status["error_code"]) == ("error", "disk_full")
        assert "disk is full" in status["error"]
        assert api.certificate(api.submit(DECAY)).json()["verdict"] == "enclosed"
    with server_thread(tmp_path) as api:
        api.post(f"/v1/jobs/{status['id']}/resume")
        assert api.certificate(status["id"]).text == flowcert.run(decay_grid(300)).to_json()


def test_a_write_that_the_system_refuses_leaves_no_file_and_the_job_can_go_on(tmp_path):
    job, (_, most) = decay_grid(200_000), resource.getrlimit(resource.RLIMIT_FSIZE)
    with server_process(tmp_path) as api, flowcert.Client(api.url) as client:
        resource.prlimit(api.process.pid, resource.RLIMIT_FSIZE, (2**19, most))
        remote = client.submit(job, threads=1)
        assert remote.wait().error_code == "disk_full"
        assert list((tmp_path / "jobs" / remote.id).iterdir()) == []
        upload = {"job": (None, "{}"), "boxes": ("b.csv", b"1" * 2**21)}
        assert api.post("/v1/jobs", files=upload).status_code == 507
        assert client.run(DECAY).ok
        resource.prlimit(api.process.pid, resource.RLIMIT_FSIZE, (most, most))
        remote.resume()
        assert_same(remote.certificate(), flowcert.run(job, threads=1))


def test_a_database_that_cannot_grow_gives_a_clear_state(tmp_path, control):
    control.before = lambda job, start, poll: control.hold(poll)
    with server_thread(tmp_path) as api:
        job_id = api.submit(decay_grid(5000))
        with api.server.store._database.transaction() as db:
            db.execute("PRAGMA max_page_count = 1")  # SQLite takes this as "no more than now".
        control.gate.set()
        assert api.status(job_id, wait=60)["error_code"] == "disk_full"
        assert api.post("/v1/jobs", json={**DECAY, "boxes": [{"x": 1}] * 2000}).status_code == 507
        assert api.delete(f"/v1/jobs/{job_id}?purge=true").status_code == 200


def test_an_end_that_cannot_be_saved_still_shows(tmp_path):
    with closing(Store(tmp_path)) as jobs:
        record, _ = jobs.add(load_job(DECAY), Submission("a"))
        jobs._database._writer.execute("PRAGMA query_only = ON")
        jobs.end(record, "error", "disk_full", "full")
        assert jobs.find(record.id, "a").error_code == "disk_full"


def test_damage_to_stored_boxes_is_noticed_and_purging_frees_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "_LARGEST_IN_DATABASE", 0)
    with server_thread(tmp_path) as api:
        job_id = api.submit(decay_grid(50), wait=60)
        [path] = (tmp_path / "jobs" / job_id).iterdir()
        path.write_bytes(path.read_bytes().replace(b"enclosed", b"enclosee"))
        assert "damaged" in api.get(f"/v1/jobs/{job_id}/certificate").json()["detail"]
        api.delete(f"/v1/jobs/{job_id}?purge=true")
    assert list((tmp_path / "jobs").iterdir()) == []


def test_a_job_deleted_during_a_download_gives_an_error_and_not_fewer_boxes(tmp_path, control):
    with server_thread(tmp_path) as api:
        jobs = api.server.store
        record = jobs.find(api.submit(decay_grid(200), wait=60), "local")
        download = jobs.boxes(record, jobs.layout(record))
        next(download)
        jobs.delete(record)
        with pytest.raises(StoreError, match="deleted"):
            next(download)


def test_a_job_that_keeps_killing_the_server_is_set_aside(tmp_path):
    job = load_job(DECAY)
    with closing(Store(tmp_path)) as jobs:
        record, _ = jobs.add(job, Submission("a"))
        for _ in range(store.MOST_CRASHES):
            assert len(jobs.recover()) == 1
            jobs.begin(record, Layout.of(job), engine.engine("cpu"))
        assert jobs.recover() == []
        assert jobs.find(record.id, "a").error_code == "crashed"


def test_owners_have_their_own_jobs_and_keys(tmp_path):
    with closing(Store(tmp_path)) as jobs:
        a, b = (jobs.add(load_job(DECAY), Submission(owner, "key"))[0] for owner in "ab")
        assert jobs.page("a", 10) == [a]
        assert (jobs.find(b.id, "a"), jobs.find(b.id, "b")) == (None, b)


def test_migrations_keep_jobs_and_a_newer_store_is_refused(tmp_path, monkeypatch):
    with closing(Store(tmp_path)) as jobs:
        record, _ = jobs.add(load_job(DECAY), Submission("a"))
    released, step = database.MIGRATIONS, "ALTER TABLE jobs ADD label TEXT"
    monkeypatch.setattr(database, "MIGRATIONS", [*released, f"{step}; SELECT * FROM nothing"])
    with pytest.raises(StoreError, match="nothing"):
        Store(tmp_path)
    monkeypatch.setattr(database, "MIGRATIONS", [*released, step])
    with closing(Store(tmp_path)) as jobs:
        assert jobs.find(record.id, "a") == record
    monkeypatch.setattr(database, "MIGRATIONS", released)
    with pytest.raises(StoreError, match="newer flowcert"):
        Store(tmp_path)


def test_a_store_of_the_first_version_is_brought_up_to_date(tmp_path):
    with server_thread(tmp_path / "new") as api:
        job_id = api.submit(decay_grid(50))
        certificate = api.certificate(job_id).text
    (tmp_path / "old").mkdir()
    with closing(sqlite3.connect(tmp_path / "old/flowcert.sqlite")) as db, db:
        db.executescript(f"{database.MIGRATIONS[0]}; PRAGMA user_version = 1")
        db.execute("ATTACH ? AS new", (str(tmp_path / "new/flowcert.sqlite"),))
        for table in ("jobs", "texts", "parts"):
            columns = ", ".join(row[1] for row in db.execute(f"PRAGMA main.table_info({table})"))
            db.execute(f"INSERT INTO main.{table} SELECT {columns} FROM new.{table}")
    with server_thread(tmp_path / "old") as api:
        assert api.certificate(job_id).text == certificate
        assert api.server.store._database.query("SELECT stored FROM jobs")[0][0] > 0


def test_a_backup_taken_during_a_job_can_be_served(tmp_path, control, monkeypatch):
    """In the order that docs/operating.md gives: the database, and then the files."""
    monkeypatch.setattr(parts, "_LARGEST_IN_DATABASE", 0)
    control.before = lambda job, start, poll: start == 200 and control.hold(poll)
    data, backup = tmp_path / "data", tmp_path / "backup"
    backup.mkdir()
    with server_thread(data) as api:
        job_id = api.submit(decay_grid(400), threads=1)
        api.wait_for_box(job_id, 199)
        with closing(sqlite3.connect(data / "flowcert.sqlite")) as db:
            db.execute("VACUUM INTO ?", (str(backup / "flowcert.sqlite"),))
        control.gate.set()
        certificate = api.certificate(job_id).text
        shutil.copytree(data / "jobs", backup / "jobs")
    with closing(Store(backup)) as jobs:
        assert jobs.find(job_id, "local").done == 200
    with server_thread(backup) as api:
        assert api.certificate(job_id).text == certificate
