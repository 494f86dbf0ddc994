"""Raising from `poll` stops each kind of work, and leaves nothing running.

None of these jobs would end within hours, so a stage that did not poll would hang its test.
"""

import subprocess
import threading

import pytest

from flowcert_core.errors import Cancelled
from flowcert_core.job.job import load_job
from flowcert_engine.pipeline import Pipeline, rounds
from flowcert_engine.running import run_job

ROTATION = {"system": {"equations": {"x": "-y", "y": "x"}}}
LONG = ROTATION | {"until": {"time": 10**9}, "options": {"max_steps": 10**9, "recheck": "none"}}
ENDLESS = {
    "kernel": LONG | {"boxes": [{"x": 1, "y": k} for k in range(40)]},
    "sharing": LONG | {"grid": {"x": 1, "y": {"range": [0, 1], "cells": 4000}}},
    "refinement": ROTATION
    | {
        "boxes": [{"x": [0, 1], "y": [0, 1]}],
        "until": {"time": 1000},
        "claims": ["x^2 + y^2 <= start(x)^2 + start(y)^2"],
        "options": {"refine": 60, "max_pieces": 10**9, "method": "lohner", "recheck": "none"},
    },
    "arb": ROTATION
    | {
        "boxes": [{"x": 1, "y": k} for k in range(4)],
        "until": {"time": 10**9},
        "options": {"recheck": "all", "max_steps": 1, "arb_steps": 10**9},
    },
}


@pytest.fixture
def children(monkeypatch):
    started = []

    class Recorded(subprocess.Popen):
        def __init__(self, *arguments, **keywords):
            super().__init__(*arguments, **keywords)
            started.append(self)

    monkeypatch.setattr(subprocess, "Popen", Recorded)
    return started


@pytest.mark.parametrize("stage", ENDLESS)
def test_an_exception_from_poll_stops_the_work(stage, children):
    polls, threads = [], set(threading.enumerate())

    def poll(done, *_):
        polls.append(done)
        if len(polls) > 16 and (children or stage != "arb"):
            raise Cancelled

    with pytest.raises(Cancelled):
        run_job(load_job(ENDLESS[stage]), [], backend="cpu", threads=2, report=poll)
    assert set(threading.enumerate()) <= threads
    assert all(child.returncode is not None for child in children)


def test_a_unit_that_was_stopped_can_be_run_again():
    grid = {"x": {"range": [1, 2], "cells": 600}, "y": 1}
    source = {"system": "van-der-pol", "grid": grid, "until": {"time": 3}}
    job = load_job(source | {"options": {"method": "lohner"}})
    counts, [unit] = [], next(rounds(job, (0, 600))).units

    def stop_soon(done):
        counts.append(done)
        if len(counts) == 3:
            raise KeyboardInterrupt

    with Pipeline(job, "cpu", 2) as pipeline:
        with pytest.raises(KeyboardInterrupt):
            pipeline.perform(unit, stop_soon)
        counts.clear()
        again = pipeline.perform(unit, counts.append).content.kept
    with Pipeline(job, "cpu", 1) as pipeline:
        fresh = pipeline.perform(unit, lambda _: None).content.kept
    assert (again.lo == fresh.lo).all() and (again.hi == fresh.hi).all()
    assert counts == sorted(counts) and 0 <= counts[0] < counts[-1] <= 600
