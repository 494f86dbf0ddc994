import random
from fractions import Fraction as F

import numpy as np
import pytest

from core_support import MULTIPLIER, job
from flowcert_core.boxes.files import boxes_from_arrays
from flowcert_core.job import start_section
from flowcert_core.job.job import load_job
from flowcert_core.job.start_section import meets_section


def answers(section, table=None, indices=None, **changes):
    until = {"section": section, "max_time": 9}
    system = {"equations": {"x": "y", "y": "-x"}}
    loaded = load_job(job(system=system, until=until, **changes), table)
    indices = np.arange(loaded.boxes.count) if indices is None else indices
    return meets_section(loaded.problem, loaded.boxes, indices).tolist()


@pytest.mark.parametrize(
    ("section", "x", "y", "expected"),
    [
        ("x - 0.1", "0.1", 0, 1),
        ("x - 0.1", 0.1, 0, 0),
        ("x - 0.1", "0.1 + 1e-300", 0, 0),
        ("x - 0.1", ["0.1", 1], 0, 1),
        ("x - 0.1", ["0.1 + 1e-300", 1], 0, 0),
        ("x - pi", "pi", 0, 1),
        ("x - pi", [0, "2*pi/2"], 0, 1),
        ("x - pi", ["pi + 1e-200", 4], 0, 0),
        ("x - pi", [3, 4], 0, 1),
        ("sin(x)", "2*pi", 0, 1),
        ("sin(x)", [1, 7], 0, 1),
        ("sin(x) - sin(1)", 1, 0, 1),
        ("x - y", [0, 1], ["0.9", 3], 1),
        ("x^2 + y^2 - 1", "3/5", "4/5", 1),
        ("x^2 + y^2 - 1", "cos(1)", "sin(1)", 1),
        ("x^2 + y^2 - 1", [-2, 9], [-2, 2], 1),
        ("x^2 - x + 0.3", [0, 1], 0, 0),
        ("sqrt(x) - 0.3", [0, 1], 0, 1),
        ("x - t", 0, 0, 1),
        ("1/x", [-1, 2], 0, -1),
        ("tan(x)", [1, 2], 0, -1),
        ("x*log(y)", 0, -1, -1),
        ("x - 2", "log(exp(2))", 0, -1),
    ],
)
def test_one_box(section, x, y, expected):
    assert answers(section, boxes=[{"x": x, "y": y}]) == [expected]


@pytest.mark.parametrize(
    ("section", "initial", "expected"),
    [
        ("x", {"x": 0, "y": "u"}, 1),
        ("x - y", {"x": "1 + u", "y": "u + 1"}, 1),
        ("x - y", {"x": "u + 1e-30", "y": "u"}, 0),
        ("x^2 + y^2 - 4", {"x": "2*cos(u)", "y": "2*sin(u)"}, 1),
        ("x^2 - y - 1", {"x": "sqrt(1 + u)", "y": "u"}, 1),
        ("log(x)", {"x": 0, "y": "u"}, -1),
    ],
)
def test_through_first_values(section, initial, expected):
    grid = {"u": {"range": [0, 1], "cells": 1000}}
    assert answers(section, grid=grid, initial=initial) == [expected] * 1000


def test_the_start_time_counts():
    boxes = [{"x": "pi", "y": 0}, {"x": 0, "y": 0}]
    assert answers("x - t", boxes=boxes, start="pi") == [1, 0]


def test_random_grids_against_exact_corners():
    rng = random.Random(1)
    for _ in range(6 * MULTIPLIER):
        a, b, c = (F(rng.randint(-6, 6), rng.choice([1, 10])) for _ in "abc")
        grid = {"x": {"range": [-1, 1], "cells": 10}, "y": {"range": [-3, 3], "cells": 6}}
        expected = []
        for i, j in np.ndindex(10, 6):
            corners = [a * (F(p, 5) - 1) + b * (q - 3) + c for p in (i, i + 1) for q in (j, j + 1)]
            expected.append(int(min(corners) <= 0 <= max(corners)))
        assert answers(f"({a})*x + ({b})*y + ({c})", grid=grid) == expected


def test_large_sources_are_not_read_box_by_box(monkeypatch):
    calls = []
    decide = start_section._decide_box
    monkeypatch.setattr(start_section, "_decide_box", lambda *a: calls.append(1) or decide(*a))

    wide = {"range": [-1, 1], "cells": 10**12}
    indices = np.arange(50_000) + 5 * 10**11 - 10
    assert set(answers("x", indices=indices, grid={"x": 0, "y": wide})) == {1}
    near = answers("sin(y)", indices=indices, grid={"x": 0, "y": wide})
    assert np.flatnonzero(near).tolist() == [9, 10]

    x, y = np.random.default_rng(1).random((2, 20_000)) + 0.01
    for column, expected in ((np.c_[-x, y], 1), (x * np.sign(y - 0.5), 0), (0 * x, 1)):
        table = boxes_from_arrays({"x": column, "y": y})
        assert set(answers("x", table, boxes=None)) == {expected}
    assert len(calls) < 50


def test_boxes_that_round_alike_are_told_apart():
    values = ["0.1", "0.1 + 1e-40", "1/10", "0.1000000000000000001", "0.1"]
    assert answers("x - 0.1", boxes=[{"x": x, "y": 0} for x in values]) == [1, 0, 1, 0, 1]


def test_a_group_is_not_judged_by_its_rounding():
    boxes = [{"x": ["0.5 + 1e-40", top], "y": 0} for top in (1, 2, 3)]
    assert answers("x - 0.5", boxes=boxes) == [0, 0, 0]
