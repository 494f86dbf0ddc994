"""`options.slack` is reached, and what a box reports of it is true."""

import math

import pytest

import flowcert
from tree_runs import TreeRun

STILL = {"system": {"equations": {"x": "0"}}, "until": {"time": 1}, "boxes": [{"x": [0, 1]}]}
ZERO = "(sin(3*x)^2 + cos(6*x)/2 - 1/2)"  # Only narrow pieces show it.
SQUARE = {"system": {"equations": {"x": "x^2"}}, "until": {"time": 1}}
TURN = {"system": {"equations": {"x": "-y", "y": "x"}}, "boxes": [{"x": [1, 2], "y": [0, 1]}]}


def reported_slack(run, path, least, most, row=0):
    """Checks it against the true range, which is given to about a rounding."""
    (lo, hi), slack = run.bounds(path)[row], run.results.slack[row]
    rounding = 1e-13 * max(abs(least), abs(most))
    assert lo <= least + rounding and most - rounding <= hi
    assert hi - lo <= (1 + slack) * (most - least) + 100 * rounding
    return slack


@pytest.mark.parametrize("slack", [0.5, 1e-2, 1e-5])
@pytest.mark.parametrize(
    ("job", "path", "least", "most"),
    [
        (SQUARE | {"boxes": [{"x": [-1, 0.75]}]}, "values.x", -0.5, 3),
        (SQUARE | {"boxes": [{"x": [0, 0.5]}], "derivatives": 2}, "d2.x.x.x", 2, 16),
        (STILL | {"outputs": {"f": "sin(7*x)"}}, "values.f", -1, 1),
        (
            TURN | {"until": {"section": "x", "max_time": 3}},
            "time",
            math.pi / 4,
            math.pi / 2,
        ),
    ],
)
def test_it_is_reached(job, path, least, most, slack):
    run = TreeRun(job | {"options": {"slack": slack}})
    assert reported_slack(run, path, least, most) <= slack * 1.002


def test_it_is_reached_by_a_range():
    run = TreeRun(TURN | {"until": {"time": 2}, "ranges": {"r": "y"}, "options": {"slack": 0.02}})
    assert reported_slack(run, "range.r", 0, math.sqrt(5)) <= 0.02


@pytest.mark.parametrize("slack", [1e-2, 1e-5])
def test_it_is_reached_on_each_cell_of_a_grid(slack):
    grid = {"x": {"range": [-1, 0.75], "cells": 448}}
    run = TreeRun(SQUARE | {"grid": grid, "options": {"slack": slack}})
    for row in range(448):
        ends = [x / (1 - x) for x in (row / 256 - 1, (row + 1) / 256 - 1)]
        assert reported_slack(run, "values.x", *ends, row) <= slack * 1.002


@pytest.mark.parametrize(
    ("output", "least", "most"),
    [
        (f"exp(30*{ZERO} + x)", 1, math.e),
        (f"exp(50*{ZERO} + x)", 1, math.e),
        (f"atan(exp(50*{ZERO} + x))", math.pi / 4, math.atan(math.e)),
        ("1/(1 + 1e20*x^2) + x*(1 - x)", 1e-20, 1),
    ],
)
def test_an_overestimate_does_not_pass_for_rounding(output, least, most):
    """The first node's bounds, or its gradient, are too large by fifteen digits."""
    run = TreeRun(STILL | {"outputs": {"f": output}, "options": {"slack": 0.01}})
    assert reported_slack(run, "values.f", least, most) <= 0.01


@pytest.mark.parametrize("options", [{}, {"refine": 1}, {"max_pieces": 3}])
def test_it_is_true_where_it_is_not_reached(options):
    job = STILL | {"outputs": {"f": "sqrt(x + 1e-40) - x"}, "options": {"slack": 1e-9, **options}}
    assert reported_slack(TreeRun(job), "values.f", 0, 0.25) > 0


def test_none_is_reported_where_no_width_is_shown():
    job = STILL | {"outputs": {"f": "sqrt(x + 1e-40) - x"}, "options": {"slack": 0.1, "refine": 0}}
    assert math.isnan(TreeRun(job).results.slack[0])


@pytest.mark.parametrize(
    ("formula", "least", "most"),
    [
        ("sqrt(x) - x", 0, 0.25),  # It is not smooth at the box's end.
        (
            "exp(30*(sin(3*x)^2 + cos(6*x)/2 - 1/2) + x)",
            1,
            math.e,
        ),  # It looks far larger than it is.
    ],
)
def test_the_default_aim_is_met_on_awkward_outputs(formula, least, most):
    job = {"system": {"equations": {"x": "0"}}, "boxes": [{"x": [0, 1]}], "until": {"time": 1}}
    lo, hi = flowcert.run(job | {"outputs": {"f": formula}}, threads=1).box(0)["values"]["f"]
    assert lo <= least and most <= hi and hi - lo <= 1.1 * (most - least) + 1e-4
