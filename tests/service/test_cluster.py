"""A real Dask scheduler, and workers in processes of their own, all on loopback."""

import ctypes
import ctypes.util
import json
import os
import platform
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster

import flowcert
import scripted
from flowcert._cli import main
from flowcert_engine import pipeline
from flowcert_engine.runners import cluster_workers
from scripted import hard_job
from serving import (
    DECAY,
    ENDLESS,
    assert_same,
    command,
    decay_grid,
    server_thread,
    spans_of_length,
    until,
)

WORKER = [sys.executable, "-m", "dask", "worker", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
WITH_THE_SCRIPT = os.environ | {"PYTHONPATH": str(Path(scripted.__file__).parent)}
ON_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


class Cluster:
    def __init__(self, stack, folder):
        options = {"scheduler_port": 0, "scheduler_kwargs": {"dashboard": False}}
        self._local = stack.enter_context(LocalCluster(n_workers=0, **ON_LOOPBACK, **options))
        self.address = self._local.scheduler_address
        self.dask = stack.enter_context(Client(self.address, set_as_default=False))
        self._stack, self._folder, self._processes = stack, folder, []

    def workers(self, count):
        """Starts workers until there are so many."""
        alive = [process for process in self._processes if process.poll() is None]
        arguments = [f"--{key.replace('_', '-')}={value}" for key, value in ON_LOOPBACK.items()]
        arguments += [f"--local-directory={self._folder}", self.address]
        for _ in range(count - len(alive)):
            started = command(
                *arguments, program=WORKER, stderr=subprocess.DEVNULL, env=WITH_THE_SCRIPT
            )
            alive.append(self._stack.enter_context(started))
        self._processes = alive
        until(lambda: len(self.dask.nthreads()) == len(alive))
        return alive

    def stop_workers(self):
        for process in self._processes:
            process.kill()
            process.wait()
        self.workers(0)

    def tasks_done(self):
        return self.dask.run(lambda dask_worker: dask_worker.state.executed_count).values()

    def has_tasks(self):
        return bool(self._local.scheduler.tasks)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with ExitStack() as stack:
        yield Cluster(stack, tmp_path_factory.mktemp("dask"))


def test_the_spans_of_lost_workers_are_run_again(cluster):
    """First one of two dies, and then the other, so that a newcomer has to finish the job."""
    job, victims = decay_grid(1_000_000), list(cluster.workers(2))

    def kill_in_the_middle(done, total):
        if victims and done > total / 4 / len(victims):
            assert done < total
            victims[-1].kill()
            victims.pop().wait()
            cluster.workers(1)

    certificate = flowcert.run(job, cluster=cluster.address, progress=kill_in_the_middle)
    assert not victims
    assert_same(certificate, flowcert.run(job, threads=1))


def test_a_server_sends_an_upload_to_the_cluster_and_outlives_a_worker(
    cluster, tmp_path, monkeypatch
):
    job = {"system": {"equations": {"x": "-x"}}, "until": {"time": "1/8"}, "claims": ["x < 1.5"]}
    monkeypatch.setattr(pipeline, "spans_of", spans_of_length(5000))
    boxes = {"x": np.random.default_rng(0).uniform(1, 2, 50_000)}
    victim = cluster.workers(2)[0]
    with server_thread(tmp_path, cluster=cluster.address) as api, flowcert.Client(api.url) as own:
        commit = api.server.store.commit

        def commit_and_kill(*arguments):
            commit(*arguments)
            victim.kill()

        monkeypatch.setattr(api.server.store, "commit", commit_and_kill)
        assert_same(own.run(job, boxes), flowcert.run(job, boxes, threads=1))
    assert victim.wait(60) == -9


def test_a_small_job_passes_a_large_one_and_cancelling_frees_the_workers(cluster, tmp_path):
    cluster.workers(1)
    with server_thread(tmp_path, cluster=cluster.address) as api:
        large = api.submit(ENDLESS)
        until(lambda: api.status(large)["progress"]["done"])
        assert cluster.has_tasks()
        assert api.status(api.submit(DECAY), wait=60)["state"] == "done"
        api.delete(f"/v1/jobs/{large}")
        until(lambda: not cluster.has_tasks())


def test_one_box_waits_for_a_worker_and_then_reaches_each_that_joins(cluster, tmp_path, script):
    cluster.stop_workers()
    with server_thread(tmp_path, cluster=cluster.address) as api:
        job_id = api.submit(hard_job(10**9, 200))
        [note] = until(lambda: api.status(job_id)["notes"])
        assert "waiting for a Dask worker" in note
        assert api.status(api.submit(DECAY), wait=60)["state"] == "done"
        for count in (1, 2):
            cluster.workers(count)
            until(lambda: min(cluster.tasks_done()) > 10)
        assert api.status(job_id)["notes"] == []
        job = hard_job(3, 4)
        assert api.certificate(api.submit(job)).text == flowcert.run(job).to_json()
        assert api.status(job_id)["state"] == "running"


def test_a_worker_of_another_version_is_refused(cluster):
    def set_version(version):
        from flowcert_core.certificate import engine

        engine.VERSION = version

    job = decay_grid(20_000)
    cluster.workers(2)
    try:
        cluster.dask.run(set_version, "0.0.1")
        with pytest.raises(flowcert.BackendUnavailable, match=r"has flowcert 0\.0\.1"):
            flowcert.run(job, cluster=cluster.address)
        cluster.dask.run(set_version, flowcert.__version__, workers=[min(cluster.dask.nthreads())])
        with pytest.warns(RuntimeWarning, match=r"refused: it has flowcert 0\.0\.1") as caught:
            certificate = flowcert.run(job, cluster=cluster.address)
    finally:
        cluster.dask.run(set_version, flowcert.__version__)
    assert [warning.filename for warning in caught if "refused" in str(warning)] == [__file__]
    assert_same(certificate, flowcert.run(job, threads=1))


@pytest.mark.skipif(platform.machine() != "x86_64", reason="FE_DOWNWARD differs")
def test_a_rounding_mode_that_another_task_left_changes_no_bit(cluster):
    def set_rounding(mode):
        libm = ctypes.CDLL(ctypes.util.find_library("m"))
        return libm.fegetround(), libm.fesetround(mode)

    def on_each_thread(mode):
        submit, workers = cluster.dask.submit, cluster.dask.nthreads()
        return {submit(set_rounding, mode, workers=[w], pure=False).result() for w in workers}

    job = decay_grid(3000) | {"grid": {"x": {"range": ["0.1", "0.7"], "cells": 3000}}}
    cluster.workers(1)
    on_each_thread(0x400)
    try:
        certificate = flowcert.run(job, cluster=cluster.address)
    finally:
        assert on_each_thread(0) == {(0x400, 0)}
    assert_same(certificate, flowcert.run(job, threads=1))


def test_the_command_line_takes_a_scheduler_file(cluster, tmp_path, capfd, monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    cluster.workers(1)
    (job := tmp_path / "job.json").write_text(json.dumps(DECAY))
    (file := tmp_path / "scheduler.json").write_text(json.dumps({"address": cluster.address}))
    assert main(["run", str(job), "--json", "--cluster", str(file)]) == 0
    assert capfd.readouterr().out == flowcert.run(DECAY).to_json()


def test_a_cluster_that_is_not_there_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_workers, "_SECONDS_TO_CONNECT", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(flowcert.BackendUnavailable, match=address):
            flowcert.run(DECAY, cluster=address)
    for nothing in (" ", str(tmp_path / "scheduler.json")):
        with pytest.raises(flowcert.InvalidJob, match="neither"):
            flowcert.run(DECAY, cluster=nothing)
