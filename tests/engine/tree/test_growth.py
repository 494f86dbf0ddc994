"""A tree that grows over many units, runs out of budget, or cannot succeed."""

import random
from fractions import Fraction
from itertools import product

import numpy as np
import pytest

import flowcert
from flowcert_core.certificate.results import Limit, Verdict
from flowcert_engine.pipeline import pipeline
from flowcert_engine.tree import forest, subdivision
from flowcert_engine.tree.owners import Owners
from tree_runs import TreeRun

WAVE = "2*sin(8*x*y)^2 + cos(16*x*y)"  # It is 1, which only narrow pieces show.
HARD = {
    "system": {"equations": {"x": "0", "y": "0", "z": "z^2"}},
    "initial": {"z": "x*y/8"},
    "boxes": [{"x": [0, 2], "y": [1, 2]}, {"x": [-2, 0], "y": [0.5, 2]}, {"x": 1, "y": [0, 1]}],
    "until": {"time": 1},
    "claims": [f"{WAVE} < 1.001"],
}
HARD_ENDS = [(0, 1), (Fraction(-1, 3), 0), (0, Fraction(1, 7))]  # Of z / (1 - z).


@pytest.fixture
def small_units(monkeypatch):
    for module in (forest, pipeline):
        monkeypatch.setattr(module, "UNIT", 0.02)
    monkeypatch.setattr(subdivision, "_MOST_BATCH", 0.005)


@pytest.fixture
def final_leaves(monkeypatch):
    """Each as the index of its box, and its lower and upper corners."""
    seen, tally = [], Owners.tally

    def noting(self, leaves):
        seen.extend(zip(leaves.index.tolist(), leaves.boxes.lo, leaves.boxes.hi, strict=True))
        tally(self, leaves)

    monkeypatch.setattr(Owners, "tally", noting)
    return seen


def assert_tiled(lo, hi, whole):
    """The leaves lie in the box, no two overlap, and their volumes add up to its own."""
    least, most = np.array(whole, float).T
    assert (least <= lo).all() and (hi <= most).all()
    lo, hi, sides = (a[..., least < most] for a in (lo, hi, most - least))
    overlap = (np.maximum(lo[:, None], lo) < np.minimum(hi[:, None], hi)).all(axis=2)
    assert overlap.sum() == len(lo)
    assert sum(map(Fraction, (hi - lo).prod(axis=1))) == sides.prod()


def test_many_rounds_give_the_same_bits_on_any_threads(small_units):
    job = HARD | {"options": {"recheck": "none"}}
    one, two = TreeRun(job), TreeRun(job, threads=2)
    assert len(one.rounds) > 3 and max(map(len, one.rounds)) > 3
    assert (one.results.verdict == Verdict.PROVED).all()
    for name in ("lo", "hi", "verdict", "pieces", "limit"):
        assert getattr(one.results, name).tobytes() == getattr(two.results, name).tobytes()


@pytest.mark.parametrize(
    ("options", "limit"),
    [
        ({}, Limit.NONE),
        ({"work": 0.3}, Limit.WORK_BUDGET),
        ({"max_pieces": 23}, Limit.REFINE_BUDGET),
        ({"refine": 4}, Limit.REFINE_DEPTH),
        ({"refine": 30, "max_pieces": 150, "method": "lohner"}, Limit.REFINE_BUDGET),
    ],
    ids=str,
)
def test_the_leaves_tile_each_box_however_the_work_ends(options, limit, small_units, final_leaves):
    run = TreeRun(HARD | {"options": {"recheck": "none", **options}})
    assert max(map(len, run.rounds)) > 1 and run.results.limit[0] == limit
    assert run.results.verdict[0] == (Verdict.UNDECIDED if limit else Verdict.PROVED)
    for index, (least, most) in enumerate(HARD_ENDS):
        lo, hi = (np.array([leaf[i] for leaf in final_leaves if leaf[0] == index]) for i in (1, 2))
        assert len(lo) == run.results.pieces[index] <= run.job.options.max_pieces
        assert_tiled(lo, hi, run.job.boxes.exact(index))
        lo, hi = run.bounds("values.z")[index]
        assert lo <= least and most <= hi


def test_one_hand_that_refutes_keeps_a_box_from_being_proved(small_units):
    """The claim is false only within 0.03 of (1.3, 1.7)."""
    claim = f"{WAVE} + exp(-1000*((x - 1.3)^2 + (y - 1.7)^2))/400 < 1.001"
    run = TreeRun(HARD | {"claims": [claim], "options": {"recheck": "none"}})
    assert run.results.verdict.tolist() == [Verdict.UNDECIDED, Verdict.PROVED, Verdict.PROVED]
    assert len(run.rounds) > 3 and list(run.results.counterexamples) == [0]
    for x, y in product(*run.results.counterexamples[0]):
        assert 1000 * ((x - 1.3) ** 2 + (y - 1.7) ** 2) <= np.log(2.5)


@pytest.mark.parametrize("time", [1, 4])
def test_a_grid_and_its_shuffled_cells_get_about_the_same_bounds(time):
    """The cells that judge a node go by their order, and a node may add 3% to a width."""
    job = {"system": "van-der-pol", "until": {"time": time}, "options": {"recheck": "none"}}
    grid = {"x": {"range": [1, 2], "cells": 64}, "y": {"range": [2, 2.5], "cells": 32}}
    cells = [
        {"x": [1 + i / 64, 1 + (i + 1) / 64], "y": [2 + j / 64, 2 + (j + 1) / 64]}
        for i, j in product(range(64), range(32))
    ]
    order = random.Random(time).sample(range(len(cells)), len(cells))
    whole = TreeRun(job | {"grid": grid}).results
    shuffled = TreeRun(job | {"boxes": [cells[i] for i in order]}).results
    allowed = 0.03 * (whole.hi - whole.lo)[order]
    assert (abs(whole.lo[order] - shuffled.lo) <= allowed).all()
    assert (abs(whole.hi[order] - shuffled.hi) <= allowed).all()


def test_a_grid_of_subnormal_cells_that_all_fail():
    job = {"system": {"equations": {"x": "1/x"}}, "until": {"time": 1}}
    grid = {"x": {"range": ["-1e-310", "1e-310"], "cells": 1000}}
    run = TreeRun(job | {"grid": grid, "options": {"recheck": "none", "work": 0.01}})
    assert (run.results.verdict == Verdict.FAILED).all()


@pytest.mark.parametrize(
    ("equations", "box", "end", "doom"),
    [
        ({"x": "x^2"}, {"x": [0.5, 2]}, 3, 0.5),
        ({"x": "x^2"}, {"x": [-2, 0.25]}, -3, -0.5),
        ({"x": "-1/x"}, {"x": [1, 2]}, 5, 0.5),
        ({"x": "x^2*y/1e9", "y": "0"}, {"x": [1, 2], "y": [1, 2]}, 2e9, 2.5e8),
    ],
)
def test_a_hopeless_job_says_how_far_one_can_get(equations, box, end, doom):
    job = {"system": {"equations": equations}, "boxes": [box], "options": {"recheck": "none"}}
    found = flowcert.run(job | {"until": {"time": end}}, threads=1).box(0)
    assert found["verdict"] == "failed" and 0.95 < found["cause_time"] / doom <= 1
    shorter = job | {"until": {"time": found["cause_time"] * 0.99}}
    assert flowcert.run(shorter, threads=1).verdict == "enclosed"


@pytest.mark.parametrize("options", [{"work": 0.05}, {"refine": 0}, {"refine": 3}], ids=str)
@pytest.mark.parametrize(
    "job",
    [
        HARD,
        HARD | {"claims": [f"exp(50*({WAVE} - 1)) < 1.001"]},
        HARD | {"claims": ["z < 0.1"]},
        {"system": "van-der-pol", "boxes": [{"x": [-2, 2], "y": [-2, 2]}], "until": {"time": 9}},
        {"system": "lorenz", "boxes": [{"x": [1, 2], "y": [1, 2], "z": 9}], "until": {"time": 30}},
    ],
    ids=["blurred", "steep", "crossed", "wrapped", "chaotic"],
)
def test_a_box_that_is_open_for_its_width_never_goes_to_arb(job, options, arb_in_process):
    assert TreeRun(job | {"options": options}).results.verdict[0] != Verdict.PROVED
    assert arb_in_process == []
