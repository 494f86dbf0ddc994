"""Blocks, and the kernels' judgement of cells, give what the host gives box by box."""

import json
import math
import random
import sys
from dataclasses import replace

import numpy as np
import pytest

import flowcert
from flowcert_core.job.job import load_job
from flowcert_engine.pipeline import section_start
from flowcert_engine.tree.blocks import Blocks
from flowcert_engine.tree.first_visits import FirstVisits
from flowcert_gpu.settling import Answers


def grid_of(**cells):
    return {name: {"range": ["1", "1.3"], "cells": count} for name, count in cells.items()}


SWING = {"system": "van-der-pol", "grid": grid_of(x=37, y=41), "until": {"time": 1}}
JOBS = {
    "claims": SWING | {"claims": ["1.3 <= x < 1.5"]},
    "path": SWING | {"always": ["x < 1.55"], "ranges": {"speed": "y"}},
    "derivatives": SWING | {"derivatives": 1},
    "section": SWING | {"until": {"section": "y", "max_time": 3}},
    "undefined": SWING | {"outputs": {"root": "sqrt(x - 1.25)"}, "options": {"refine": 0}},
    "lohner": SWING | {"claims": ["x > 1.4"], "options": {"method": "lohner"}},
    "tie": SWING | {"until": {"time": 0}, "outputs": {"z": "0"}, "claims": ["z <= 0"]},
    "strict tie": SWING | {"until": {"time": 0}, "outputs": {"z": "0"}, "claims": ["z < 0"]},
}


def run(job, **options):
    options = job.get("options", {}) | {"recheck": "none"} | options
    return flowcert.run(job | {"options": options}, threads=1)


@pytest.mark.parametrize("seed", range(20))
def test_blocks_hold_the_cells_of_any_span_in_order(seed):
    rng = random.Random(seed)
    shape = [rng.choice([1, 2, 3, 7]) for _ in "xyz"]
    job = {"system": "lorenz", "grid": grid_of(**dict(zip("xyz", shape, strict=True)))}
    grid = load_job(job | {"until": {"time": 1}}).boxes
    start, stop = sorted(rng.sample(range(math.prod(shape) + 1), 2))
    blocks = Blocks.of(grid, start, stop, -1)
    listed, (lo, hi) = blocks.listed(), grid.bounds(start, stop)
    assert listed.index.tolist() == list(range(start, stop)) and len(blocks.runs) <= 5
    assert (listed.boxes.lo == lo).all() and (listed.boxes.hi == hi).all()
    hull = blocks.hulls(np.array([stop - start]))
    assert (hull.lo == lo.min(axis=0)).all() and (hull.hi == hi.max(axis=0)).all()


@pytest.mark.parametrize("name", JOBS)
def test_the_host_alone_gives_the_same_certificate(name, monkeypatch):
    def settle_nothing(self, members, launch, runs, *_):
        return members.listed(), runs.nodes_at(np.arange(len(members)))

    monkeypatch.setattr(sys.modules["flowcert_engine.pipeline.rounds"], "_LONGEST_SPAN", 1000)
    found = run(JOBS[name]).to_json()
    monkeypatch.setattr(section_start, "FEWEST_MEMBERS", math.inf)
    monkeypatch.setattr(FirstVisits, "_settle", settle_nothing)
    assert found == run(JOBS[name]).to_json()


@pytest.mark.parametrize("name", JOBS)
def test_boxes_that_are_only_counted_leave_the_summary_as_it_is(name):
    whole, some, none = (run(JOBS[name], keep=keep) for keep in ("all", "unproved", "summary"))
    assert whole.summary == some.summary == none.summary and not len(none.index)
    boxes = json.loads(whole.to_json())["boxes"]
    unproved = [box for box in boxes if box["verdict"] not in ("enclosed", "proved")]
    assert json.loads(some.to_json())["boxes"] == unproved


def test_a_grid_of_which_no_row_is_kept_is_audited():
    assert run(SWING, keep="summary", recheck="borderline").summary["audited"] == 2


def test_a_box_that_is_counted_in_place_of_another_is_noticed(monkeypatch):
    read = Answers.read

    def miscounted(self):
        settled = read(self)
        return settled._replace(tally=replace(settled.tally, index_sum=settled.tally.index_sum + 1))

    monkeypatch.setattr(Answers, "read", miscounted)
    with pytest.raises(flowcert.FlowcertError, match="do not cover"):
        run(SWING, keep="summary")
