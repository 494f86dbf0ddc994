"""Real processes, ended with `kill -9`."""

import random
import sqlite3
import sys
import time
from contextlib import closing, suppress

import numpy as np
import psutil

import flowcert
from flowcert_engine import pipeline
from flowcert_engine.runners import process_link
from serving import (
    DECAY,
    ENDLESS,
    assert_same,
    decay_grid,
    server_process,
    server_thread,
    spans_of_length,
    until,
)

MANY_SPANS = decay_grid(1_000_000, method="lohner", order=3, tolerance=1e-3)

SHORT_SPAN = 25
# Most of this server's time goes into writing files and committing, so that is where it is hit.
MOSTLY_COMMITTING = f"""
import sys
from flowcert._cli import main
from flowcert_engine import pipeline
from flowcert_service.store import parts
pipeline.spans_of = lambda job, start: (
    (first, min(first + {SHORT_SPAN}, job.boxes.count))
    for first in range(start, job.boxes.count, {SHORT_SPAN})
)
parts._LARGEST_IN_DATABASE = 0
sys.exit(main())
"""


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def submit_and_kill(data, job, boxes, kills, **options):
    """The first kill comes just after the submission, and each other soon after a new commit."""
    delays, job_id, committed = random.Random(0), None, []
    for _ in range(kills):
        with server_process(data, "--threads", 1, **options) as api:
            if job_id is None:
                with flowcert.Client(api.url) as client:
                    job_id = client.submit(job, boxes).id
            else:
                api.wait_for_box(job_id, committed[-1])
            time.sleep(delays.uniform(0, 0.05))
            workers = psutil.Process(api.process.pid).children(recursive=True)
        until(lambda: all(map(has_ended, workers)))  # noqa: B023
        with closing(sqlite3.connect(data / "flowcert.sqlite")) as db:
            assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            [(state, done)] = db.execute("SELECT state, done FROM jobs")
        if state == "done":
            break
        assert state in ("queued", "running") and done > max(committed, default=-1)
        committed.append(done)
    assert len(committed) > 1, "no kill came in the middle of the job"
    with server_thread(data, threads=1) as api, flowcert.Client(api.url) as client:
        assert api.status(job_id)["progress"]["done"] >= committed[-1]
        return client.job(job_id).certificate()


def test_a_killed_server_goes_on_to_the_same_bits(tmp_path):
    resumed = submit_and_kill(tmp_path, MANY_SPANS, None, 3)
    assert_same(resumed, flowcert.run(MANY_SPANS, threads=1))


def test_a_server_killed_among_its_commits_loses_no_row_of_an_upload(tmp_path, monkeypatch):
    monkeypatch.setattr(pipeline, "spans_of", spans_of_length(SHORT_SPAN))
    job = {
        "system": {"equations": {"x": "-x"}},
        "until": {"time": "1/8"},
        "claims": ["x < 1.5"],
        "options": {"recheck": "none"},
    }
    boxes = {"x": np.random.default_rng(0).uniform(1, 2, 10_001)}
    program = [sys.executable, "-c", MOSTLY_COMMITTING]
    resumed = submit_and_kill(tmp_path, job, boxes, 6, program=program)
    assert resumed.to_json().splitlines() == flowcert.run(job, boxes).to_json().splitlines()


def started_workers(monkeypatch, then=lambda process: None):
    started, launch = [], process_link.launch

    def recording(far_end):
        started.append(process := launch(far_end))
        then(process)
        return process

    monkeypatch.setattr(process_link, "launch", recording)
    return started


def kill_at_units(monkeypatch, doomed):
    send, victims = process_link.Link._send, []

    def kill_and_send(link, message):
        if isinstance(message, process_link.Request) and doomed(message.unit):
            victims.append(link._process)
            link._process.kill()
        send(link, message)

    monkeypatch.setattr(process_link.Link, "_send", kill_and_send)
    return victims


def test_the_unit_of_a_killed_worker_process_is_run_again(tmp_path, monkeypatch):
    job, workers = decay_grid(400_000), started_workers(monkeypatch)
    monkeypatch.setattr(pipeline, "spans_of", spans_of_length(50_000))
    victims = kill_at_units(monkeypatch, lambda unit: unit.span[0] and not victims)
    with server_thread(tmp_path, threads=1) as api, flowcert.Client(api.url) as client:
        assert_same(client.run(job), flowcert.run(job, threads=1))
        assert api.metrics()["flowcert_worker_losses_total",] == 1
    assert victims[0].poll() == -9 and None not in [worker.poll() for worker in workers]


def test_workers_that_died_while_idle_cost_a_job_nothing(tmp_path, monkeypatch):
    workers = started_workers(monkeypatch)
    with server_thread(tmp_path) as api:
        api.submit(DECAY, wait=60)
        until(lambda: len(api.server.scheduler._workers._processes._idle) == len(workers))
        for worker in list(workers):
            worker.kill()
            worker.wait()
        assert api.status(api.submit(DECAY), wait=60)["state"] == "done"
        assert api.metrics()["flowcert_worker_losses_total",] == 0


def test_a_job_whose_workers_keep_dying_ends_alone(tmp_path, monkeypatch):
    kill_at_units(monkeypatch, lambda unit: unit.span == (0, 7))
    with server_thread(tmp_path, threads=1) as api:
        other = api.submit(ENDLESS)
        status = api.status(api.submit(decay_grid(7)), wait=60)
        assert (status["state"], status["error_code"]) == ("error", "crashed")
        assert "worker process ended (Killed), 3 times in a row at box 0" in status["error"]
        assert api.metrics()["flowcert_job_errors_total", "crashed"] == 1
        assert api.status(api.submit(DECAY), wait=60)["state"] == "done"
        assert api.status(other)["state"] == "running"


def test_a_job_ends_if_no_worker_process_can_start(tmp_path, monkeypatch):
    started_workers(monkeypatch, lambda process: process.kill())
    with server_thread(tmp_path) as api:
        assert api.status(api.submit(DECAY), wait=60)["error_code"] == "crashed"


def test_the_server_itself_runs_no_unit(tmp_path, monkeypatch):
    monkeypatch.delattr(pipeline.Pipeline, "__init__")
    with server_thread(tmp_path) as api:
        assert api.status(api.submit(DECAY), wait=60)["state"] == "done"
