"""Work inside one box: shown, shared out, stored, resumed and capped."""

import os
import pickle
import sys
import threading
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import flowcert
import scripted
from flowcert_core.job.job import load_job
from flowcert_engine import pipeline
from flowcert_engine.runners.processes import Places
from flowcert_service.scheduler import Sharing
from flowcert_service.store import journals
from flowcert_service.store.unpickling import load_data
from scripted import ENDLESS_BOX, hard_job
from serving import (
    DECAY,
    MIXED,
    assert_same,
    server_process,
    server_thread,
    spans_of_length,
    until,
)

SCRIPTED_SERVER = """
import sys, scripted
from flowcert._cli import main
scripted.pipeline.rounds = scripted.rounds
sys.exit(main())
"""


@pytest.fixture
def steps(script, workers_here, monkeypatch):
    """The round and place of each step that is performed."""
    seen = []
    monkeypatch.setattr(
        scripted, "before_step", lambda unit, poll: seen.append((unit.task.round, unit.task.place))
    )
    return seen


def stopped_at_the_limit(data, job, work):
    with server_thread(data, threads=1, job_work=work) as api:
        return api.status(api.submit(job), wait=60)


def resumed(data, job_id):
    with server_thread(data, threads=1) as api:
        api.post(f"/v1/jobs/{job_id}/resume")
        return api.certificate(job_id).text


def test_one_box_shows_progress_and_uses_every_worker(tmp_path, steps, monkeypatch):
    together, gate = threading.Barrier(3), threading.Event()

    def meet(unit, poll):
        together.wait(60)
        while unit.task.round == 3 and not gate.wait(0.01):
            poll(0)

    monkeypatch.setattr(scripted, "before_step", meet)
    with (
        server_thread(tmp_path, Sharing(places=Places(3)), threads=3) as api,
        flowcert.Client(api.url) as client,
    ):
        job = client.submit(hard_job(4, 6))
        until(lambda: job.status().fraction == 0.75)
        status = job.status()
        assert (status.state, status.done, status.total, status.work) == ("running", 0, 1, 18)
        gate.set()
        status = job.wait()
        assert (status.state, status.done, status.fraction, status.work) == ("done", 1, 1, 24)


def test_a_capped_job_goes_on_to_the_same_bits_and_repeats_nothing(tmp_path, steps):
    job = hard_job(10, 3)
    status = stopped_at_the_limit(tmp_path, job, 13)
    assert (status["state"], status["error_code"]) == ("error", "work_limit")
    assert "13 s" in status["error"] and "--job-work" in status["error"]
    assert (status["fraction"], status["work"]) == (0.4, len(steps)) and len(steps) in (13, 14)
    with server_thread(tmp_path, job_work=13) as api:
        api.post(f"/v1/jobs/{status['id']}/resume")
        assert api.status(status["id"], wait=60)["error_code"] == "work_limit"
        assert len(steps) == status["work"]
        assert api.status(api.submit(DECAY), wait=60)["state"] == "done"
    certificate = resumed(tmp_path, status["id"])
    assert sorted(steps) == [(number, place) for number in range(10) for place in range(3)]
    assert certificate == flowcert.run(job).to_json()
    assert list((tmp_path / "jobs" / status["id"]).iterdir()) == []


def test_the_cap_counts_the_work_of_committed_spans(tmp_path, steps, monkeypatch):
    monkeypatch.setattr(pipeline, "spans_of", spans_of_length(1))
    status = stopped_at_the_limit(tmp_path, hard_job(2, cells=10), 7)
    assert status["error_code"] == "work_limit" and 2 <= status["progress"]["done"] <= 4
    with server_thread(tmp_path, threads=1, job_work=9) as api:
        api.post(f"/v1/jobs/{status['id']}/resume")
        later = api.status(status["id"], wait=60)
        assert later["error_code"] == "work_limit" and later["progress"]["done"] in (4, 5)
    assert resumed(tmp_path, status["id"]) == flowcert.run(hard_job(2, cells=10)).to_json()


def flip_a_bit(data):
    return data[:10_000] + bytes([data[10_000] ^ 1]) + data[10_001:]


@pytest.mark.parametrize(
    ("damage", "answers_left"),
    [
        (lambda data: data[:-1], 5),
        (lambda data: data + b"\xff" * 100, 6),
        (flip_a_bit, 2),
        (lambda data: b"?" + data, 0),
        (lambda data: b"", 0),
    ],
)
def test_what_cannot_be_read_is_computed_again(tmp_path, steps, damage, answers_left):
    job = hard_job(10)
    job_id = stopped_at_the_limit(tmp_path, job, 6)["id"]
    [path] = (tmp_path / "jobs" / job_id).iterdir()
    path.write_bytes(damage(path.read_bytes()))
    steps.clear()
    with server_thread(tmp_path, job_work=8) as api:  # The mended file must serve in its turn.
        api.post(f"/v1/jobs/{job_id}/resume")
        api.status(job_id, wait=60)
    certificate = resumed(tmp_path, job_id)
    assert [number for number, _ in steps] == list(range(answers_left, 10))
    assert certificate == flowcert.run(job).to_json()


def test_the_answers_of_other_code_are_not_used(tmp_path, steps, monkeypatch):
    job_id = stopped_at_the_limit(tmp_path, hard_job(10), 6)["id"]
    monkeypatch.setattr(journals, "code_digest", lambda: "changed")
    resumed(tmp_path, job_id)
    assert len(steps) == 16


def test_a_journal_counts_against_the_quota(tmp_path, steps):
    with server_thread(tmp_path, user_disk_mib=1) as api:
        status = api.status(api.submit(ENDLESS_BOX), wait=60)
        [path] = (tmp_path / "jobs" / status["id"]).iterdir()
        assert status["error_code"] == "over_quota" and abs(path.stat().st_size - 2**20) < 5000
        api.delete(f"/v1/jobs/{status['id']}?purge=true")
        assert api.status(api.submit(DECAY), wait=60)["state"] == "done"


def test_a_journal_leaves_the_reserve_alone(tmp_path, steps):
    with server_thread(tmp_path, reserve_mib=2**40) as api:
        status = api.status(api.submit(hard_job(5)), wait=60)
    assert status["error_code"] == "disk_full"
    assert resumed(tmp_path, status["id"]) == flowcert.run(hard_job(5)).to_json()


def test_a_journal_that_a_crash_left_after_the_end_is_cleared(tmp_path, steps, monkeypatch):
    with monkeypatch.context() as patch, server_thread(tmp_path) as api:
        patch.setattr(journals.Journals, "drop_before", lambda self, index: None)
        folder = tmp_path / "jobs" / api.submit(hard_job(3), wait=60)
    assert list(folder.iterdir())
    with server_thread(tmp_path) as api:
        assert api.server.store.find(folder.name, "local").journal_size == 0
    assert list(folder.iterdir()) == []


def test_a_journal_that_is_gone_no_longer_counts(tmp_path, steps):
    job_id = stopped_at_the_limit(tmp_path, hard_job(3), 2)["id"]
    (tmp_path / "jobs" / job_id / "0.journal").unlink()
    with server_thread(tmp_path) as api:
        assert api.server.store.find(job_id, "local").journal_size == 0
    assert resumed(tmp_path, job_id) == flowcert.run(hard_job(3)).to_json()


def test_a_killed_server_goes_on_inside_a_box(tmp_path, script):
    job, job_id, reached = hard_job(200, 4), None, 0
    options = {
        "program": [sys.executable, "-c", SCRIPTED_SERVER],
        "env": os.environ | {"PYTHONPATH": str(Path(scripted.__file__).parent)},
    }
    for _ in range(3):
        with server_process(tmp_path, **options) as api:
            job_id = job_id or api.submit(job)
            assert api.status(job_id)["fraction"] >= reached
            reached += 0.1
            until(lambda: api.status(job_id)["fraction"] > reached + 0.02)  # noqa: B023
    with server_thread(tmp_path) as api, flowcert.Client(api.url) as client:
        assert_same(client.job(job_id).certificate(), flowcert.run(job))
        assert api.status(job_id)["work"] == 800


def test_the_pipeline_s_own_answers_can_be_loaded():
    job = load_job(MIXED | {"options": {"refine": 6}})
    coordinator, answers, count = pipeline.rounds(job, (0, 4)), None, 0
    with pipeline.Pipeline(job, "cpu", 1) as engine, pytest.raises(StopIteration) as end:
        while True:
            units = coordinator.send(answers).units
            pickles = [pickle.dumps(engine.perform(unit, lambda _: None), 5) for unit in units]
            answers, count = list(map(load_data, pickles)), count + len(units)
    assert count and end.value.value.summary.counts["boxes"] == 4


def test_plain_data_is_loaded():
    data = [Fraction(1, 3), np.float64(2), {1}, np.arange(6).reshape(2, 3).T[::2]]
    *plain, array = load_data(pickle.dumps(data, 5))
    assert plain == data[:3] and (array == data[3]).all()


@pytest.mark.parametrize(
    "named", [print, os.getcwd, np.load, load_job, pipeline.Pipeline, scripted.Step, Sharing]
)
def test_a_pickle_that_names_anything_else_is_refused(named):
    with pytest.raises(pickle.UnpicklingError, match="not plain data"):
        load_data(pickle.dumps(named))
