"""Cells whose bounds come from a shared Taylor model hold their solutions (Lemma 17)."""

import math
import random
from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np
import pytest

import flowcert
from checking import MULTIPLIER
from flowcert_engine.tree.first_visits import FirstVisits
from flowcert_gpu import _native
from flowcert_gpu.integrator import Nodes
from kernel_runs import Kernel
from random_jobs import random_flow, random_section
from truth import assert_holds, true_orbit

SHAPE = (40, 50)
CELL = Fraction(1, 30000)


@pytest.fixture
def shared_cells(monkeypatch):
    """How many cells each call bounded from a shared model."""
    counts, settle = [], Nodes.settle

    def counting(self, cells, runs, *arguments):
        counts.append(int(runs.ends[-1]) * (runs.ends[-1] > 4 * len(runs.ends)))
        return settle(self, cells, runs, *arguments)

    monkeypatch.setattr(Nodes, "settle", counting)
    return counts


def grid_around(point, vertex):
    """The point is this vertex of the grid."""
    return {
        name: {"range": [str(Fraction(x) + (k - at) * CELL) for k in (0, cells)], "cells": cells}
        for (name, x), at, cells in zip(point.items(), vertex, SHAPE, strict=True)
    }


def all_bounds(certificate, columns):
    """(lo, hi), each by box and column."""
    return np.stack([certificate.bounds(".".join(column)) for column in columns], axis=-1)


@pytest.mark.parametrize(
    ("draw", "seed"),
    [(draw, seed) for draw in (random_flow, random_section) for seed in range(4 * MULTIPLIER)],
)
def test_random_grids(draw, seed, shared_cells):
    rng = random.Random(seed)
    job = draw(seed).changed(derivatives=seed % 2)
    vertex = [rng.choice([0, cells // 2, cells, rng.randrange(cells)]) for cells in SHAPE]
    source = job.on(grid_around(job.point, vertex), method=("auto", "taylor-model")[seed // 2 % 2])
    kernel = Kernel(source)
    lo, hi = all_bounds(flowcert.run(source, threads=1), kernel.columns)
    assert sum(shared_cells) >= math.prod(SHAPE) / 2

    truth = true_orbit(job.changed(derivatives=2).source, job.point)
    for i, j in product(*((at - 1, at) for at in vertex)):
        if 0 <= i < SHAPE[0] and 0 <= j < SHAPE[1]:
            assert_holds(truth, kernel.columns, lo[i * SHAPE[1] + j], hi[i * SHAPE[1] + j], source)

    index = rng.randrange(len(lo))
    ends = zip(kernel.job.problem.inputs, kernel.job.boxes.exact(index), strict=True)
    inside = {name: a + (b - a) * Fraction(rng.randrange(1, 8), 8) for name, (a, b) in ends}
    assert_holds(true_orbit(source, inside), kernel.columns, lo[index], hi[index], source)

    # Lohner's method on points, which is tested against Arb, can check many more corners.
    rows = np.array(rng.sample(range(len(lo)), 64))
    cells = kernel.boxes[rows]
    for upper in product((False, True), repeat=2):
        corner = np.where(upper, np.nextafter(cells.hi, -np.inf), np.nextafter(cells.lo, np.inf))
        orbits = kernel.enclose(boxes=replace(cells, lo=corner, hi=corner))
        assert (lo[rows] <= orbits.hi).all() and (orbits.lo <= hi[rows]).all(), source

    singly = kernel.enclose(boxes=cells)
    assert ((hi - lo)[rows] <= 1.05 * (singly.hi - singly.lo) + 1e-12).all()


@pytest.mark.parametrize("method", ["auto", "taylor-model"])
def test_cells_near_a_blow_up_and_their_verdicts(method, shared_cells):
    """x(1) = x(0) / (1 - x(0)), which passes 1 at x(0) = 1/2 and does not exist from 1 on."""
    cells = 2400
    job = {
        "system": {"equations": {"x": "x^2"}},
        "grid": {"x": {"range": ["-0.15", "1.05"], "cells": cells}},
        "until": {"time": 1},
        "claims": ["x < 1"],
        "options": {"method": method, "recheck": "none"},
    }
    certificate = flowcert.run(job, threads=1)
    assert sum(shared_cells) > cells / 2
    for index, (lo, hi) in enumerate(np.transpose(certificate.values["x"]).tolist()):
        verdict = certificate.verdicts[index]
        a, b = (Fraction(k - 300, 2000) for k in (index, index + 1))
        if b >= 1 or verdict == "failed":
            assert verdict == "failed" and b > 0.98
            continue
        assert lo <= a / (1 - a) and b / (1 - b) <= hi
        allowed = {"proved"} if b < 0.5 else {"refuted"} if a >= 0.5 else set()
        assert verdict in allowed | ({"undecided"} if 0.499 < a < 0.501 else set())


def test_a_shared_model_never_mixes_cells_on_the_section_with_others(shared_cells):
    """A cell that meets y = 0 leaves that passage out, so it goes a whole turn further."""
    job = {
        "system": {"equations": {"x": "-y", "y": "x"}},
        "grid": {
            "x": {"range": ["1", "1.01"], "cells": 30},
            "y": {"range": ["-0.00505", "0.00505"], "cells": 101},
        },
        "until": {"section": "y", "direction": "up", "max_time": 8},
        "options": {"recheck": "none"},
    }
    certificate = flowcert.run(job, threads=1)
    assert certificate.verdict == "enclosed" and sum(shared_cells) > 1000
    lo, hi = (side.reshape(30, 101) for side in certificate.time)
    assert (hi[:, :50] < 0.01).all() and (lo[:, 50:] > 6.27).all() and (hi - lo).max() < 2e-4


def test_always_on_a_node_says_nothing_wrong_of_its_cells():
    """Each orbit reaches x = its radius, which passes 1.005 at the end of cell 499."""
    job = {
        "system": {"equations": {"x": "-y", "y": "x"}},
        "grid": {"x": 0, "y": {"range": ["1", "1.01"], "cells": 1000}},
        "until": {"time": 3},
        "always": ["-x < 1.005"],
        "options": {"recheck": "none"},
    }
    verdicts = flowcert.run(job, threads=1).verdicts
    assert set(verdicts[:498]) == {"proved"} and set(verdicts[502:]) == {"refuted"}
    assert verdicts[499] == "undecided" and verdicts[500] != "proved"


def test_a_grid_of_orbits_that_rest_at_zero():
    job = {
        "system": {"equations": {"x": "p*x"}},
        "grid": {"x": 0, "p": {"range": [0, 1], "cells": 500}},
        "until": {"time": 2},
        "options": {"method": "taylor-model"},
    }
    lo, hi = flowcert.run(job, threads=1).values["x"]
    assert (lo <= 0).all() and (hi >= 0).all() and (hi - lo < 1e-15).all()


def test_targets_and_threads_give_the_same_bits(monkeypatch, shared_cells):
    grid = {"x": {"range": [1, 1.1], "cells": 101}, "y": {"range": [2, 2.1], "cells": 97}}
    source = {"system": "van-der-pol", "grid": grid, "until": {"time": 1}, "claims": ["x < 1.6"]}
    source |= {"options": {"recheck": "none"}}
    expected = flowcert.run(source, threads=1).to_json()
    assert sum(shared_cells) > 5000
    for target in _native.targets():
        monkeypatch.setenv("FLOWCERT_CPU_TARGET", target)
        assert flowcert.run(source, threads=2).to_json() == expected


def test_boxes_whose_centres_blow_up_share_no_node(monkeypatch):
    def refuse(*_):
        raise AssertionError("a shared node was carried")

    monkeypatch.setattr(FirstVisits, "visit_clusters", refuse)
    grid = {"x": {"range": [2, 3], "cells": 200}}
    job = {"system": {"equations": {"x": "x^2"}}, "grid": grid, "until": {"time": 1}}
    certificate = flowcert.run(job | {"options": {"work": 1}}, threads=1)
    assert certificate.verdict == "failed"
    assert 0.45 < certificate.box(0)["cause_time"] <= 1 / 2  # It blows up at 1/x.


def test_with_no_flow_many_boxes_are_as_tight_as_interval_arithmetic():
    sides = [(a, a + 4) for a in range(1, 5)]
    boxes = [{"x": list(x), "y": list(y)} for x, y in product(sides, sides)]
    job = {"system": {"equations": {"x": "0", "y": "0"}}, "boxes": boxes, "until": {"time": 0}}
    lo, hi = flowcert.run(job | {"outputs": {"f": "x*y"}}, threads=1).values["f"]
    for box, least, most in zip(boxes, lo, hi, strict=True):
        assert 0 <= box["x"][0] * box["y"][0] - least < 1e-13
        assert 0 <= most - box["x"][1] * box["y"][1] < 1e-13
