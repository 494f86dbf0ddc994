"""Global optimisation, against closed forms, from Python and from the command line."""

import json
import math
from fractions import Fraction

import numpy as np
import pytest
from flint import arb

from flowcert._cli import main
from flowcert_proofs import Interval, Map, Runner
from flowcert_proofs.optimize import expression, maximize, minimize

SPRING = {
    "system": {"equations": {"x": "v", "v": "-x"}},
    "initial": {"x": "cos(a)", "v": "sin(a)"},
    "until": {"time": 1},
}


def formula(text, inputs="x"):
    return expression(Runner(), text, list(inputs))


def holds(bounds, exact):
    lo, hi = bounds if isinstance(bounds, list) else (float(bounds.lo), float(bounds.hi))
    return arb(lo) <= exact and exact <= arb(hi)


def test_both_minimisers_are_kept():
    found = minimize(formula("(x^2 - 2)^2 + (y - x^2)^2 + 1/3", "xy"), [-3, -5], [2, 4])
    assert found.converged and found.value.contains("1/3") and found.value.width < 1e-9
    root = math.sqrt(2)
    for x in (-root, root):
        assert found.pieces.contains([x, 2]).all(axis=1).any()
    assert (abs(abs(found.pieces.mid) - [root, 2]) < 1e-3).all()


def test_a_needle_is_not_missed():
    found = maximize(formula("exp(-1e12*(x - 1/7)^2) - (x - 1/7)^2/100"), [-10], [10])
    assert found.value.contains(1) and found.where.contains(["1/7"]).all()
    assert found.converged and found.where.width < 1e-6


def test_seeded_quadratics_in_one_batch():
    random = np.random.default_rng(3)
    low = random.integers(-30, 30, (40, 2))
    high = low + random.integers(0, 40, (40, 2))
    tenths = np.vectorize(lambda n: Fraction(int(n), 10), otypes=[object])
    low, high = tenths(low), tenths(high)
    bowl = formula("(x - 1/3)^2 + 2*(y + 1/7)^2", "xy")
    centre = np.array([Fraction(1, 3), Fraction(-1, 7)])
    nearest = np.minimum(np.maximum(centre, low), high)
    farthest = np.where(abs(low - centre) > abs(high - centre), low, high)
    for search, best in (minimize, nearest), (maximize, farthest):
        found = search(bowl, low, high, tolerance=1e-6)
        assert found.converged.all() and found.where.contains(best).all()
        assert found.value.contains((best - centre) ** 2 @ [1, 2]).all()


def test_the_corner_is_exact_and_not_its_rounding():
    steep = formula("1e15*(x - 0x1.999999999999ap-4)")
    found = minimize(steep, ["0.1"], [1])
    assert found.value.contains(10**15 * (Fraction("0.1") - Fraction(0.1)))


def test_a_parameter_is_not_optimised():
    found = minimize(formula("(x - p)^2 + p", "xp"), [-4, 1], [4, "1.1"], each=["p"], width=0.01)
    assert found.value.contains(Interval(1, "1.1")) and found.value.hi < 1.2
    assert found.where[0].contains(Interval(1, "1.1")) and found.where[0].width < 0.15


def test_a_jobs_output():
    found = maximize(Map(Runner(), SPRING, ["a"], ["x"]), [-2], [3], width=1e-6)
    assert found.converged and found.value.contains(1)
    assert found.where.contains([1]).all() and found.where.width < 3e-6


def test_a_corner_with_no_derivative():
    found = minimize(formula("sqrt(x)"), [0], [1], tolerance=1e-3)
    assert found.converged and found.value.contains(0) and found.where.contains([0]).all()


def test_a_kink_between_two_monotone_pieces_is_kept():
    found = minimize(formula("x + 2*sqrt(x^2)"), [-1], [1], cells=[2], width=1e-3)
    assert found.value.contains(0) and found.where.contains([0]).all() and found.converged


@pytest.mark.parametrize("text", ["log(x)", "x^2 + 0*(1/(x - 1/3))"])
def test_undefined_anywhere_gives_no_bound(text):
    found = minimize(formula(text), [-1], [1])
    assert not found.defined and not found.converged and "not shown to be defined" in found.reason
    assert not found.value.bounded and not found.where.bounded.any()


def test_a_spent_budget_still_encloses():
    found = minimize(formula("(x^2 + y^2 - 1)^2", "xy"), [-2, -2], [3, 3], max_boxes=200)
    assert found.defined and not found.converged and "budget" in found.reason
    assert found.value.contains(0) and found.evaluations <= 200
    assert found.pieces.contains(["0.6", "-0.8"]).all(axis=1).any()


@pytest.mark.parametrize(
    ("low", "high", "settings", "message"),
    [
        ([1], [0], {}, "low corner"),
        ([0, 0], [1, 1], {}, "one number for x"),
        ([0], [math.inf], {}, "bounded"),
        ([0], [1], {"each": ["y"]}, "not an input"),
        ([0], [1], {"tolerance": math.nan}, "positive"),
        ([0], [1], {"cells": [10**9]}, "within max_boxes"),
        ([0], [1], {"cells": [2], "each": ["x"]}, "not cut into cells"),
    ],
)
def test_bad_arguments(low, high, settings, message):
    with pytest.raises(ValueError, match=message):
        minimize(formula("x"), low, high, **settings)


def test_bad_maps():
    with pytest.raises(ValueError, match="one output"):
        minimize(Map(Runner(), SPRING, ["a"], ["x", "v"]), [0], [1])
    with pytest.raises(ValueError, match="constraints"):
        minimize(Map(Runner(), {**SPRING, "claims": ["x < 0"]}, ["a"], ["x"]), [0], [1])


def test_the_command_on_a_formula(capsys):
    assert main(["optimize", "max", "value*x - cos(x)", "x=0:pi/2", "value=2", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert holds(printed["value"], arb.pi()) and holds(printed["where"]["x"], arb.pi() / 2)
    assert main(["optimize", "min", "log(x)", "x=-1:1"]) == 1
    assert capsys.readouterr().out.startswith("no minimum")


def test_the_command_on_a_job(tmp_path, capsys):
    job = {
        "system": {"equations": {"y": "v", "v": "-g"}, "parameters": {"g": 10}},
        "initial": {"y": 0, "v": "5*sin(a)"},
        "grid": {"a": {"range": ["g/100", "pi/2"], "cells": 50}},
        "until": {"section": "y", "max_time": 2},
    }
    path, folder = tmp_path / "throw.json", tmp_path / "kept"
    path.write_text(json.dumps(job))
    command = ["optimize", "max", "5*cos(a)*t", "--job", str(path), "--json", "--tolerance", "1e-6"]
    assert main([*command, "--certificates", str(folder)]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert holds(printed["value"], arb(2.5)) and holds(printed["where"]["a"], arb.pi() / 4)
    assert list(folder.glob("*.json"))
    assert main([*command[:3], "a=1:1.2", *command[3:]]) == 0
    assert holds(json.loads(capsys.readouterr().out)["value"], 2.5 * arb(2).sin())


def test_the_ends_of_a_range_may_use_the_jobs_definitions(tmp_path, capsys):
    system = {
        "equations": {"x": "k"},
        "parameters": {"k": 1, "unused": "1/k"},
        "define": {"third": "1/3", "singular": "1/x"},
    }
    path = tmp_path / "job.json"
    path.write_text(json.dumps({"system": system, "initial": {"x": 0}, "until": {"time": 2}}))
    assert main(["optimize", "max", "x", "k=0:third", "--job", str(path), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert Interval(*printed["value"]).contains("2/3")
    assert Interval(*printed["where"]["k"]).contains("1/3")


@pytest.mark.parametrize(
    ("words", "job", "message"),
    [
        (["x"], None, "give the range"),
        (["x", "x"], None, "NAME=LO:HI"),
        (["x", "x=0:1", "x=1:2"], None, "twice"),
        (["x + z", "x=0:1"], None, 'unknown name "z"'),
        (["x", "x=1:0"], None, "above the upper end"),
        (["x", "x=0:1", "--tolerance", "0"], None, "positive"),
        (["x"], SPRING, "no grid or box"),
        (["x"], {**SPRING, "boxes": [{"a": 0}, {"a": 1}]}, "no more"),
        (["x", "a=0:1"], {**SPRING, "always": ["x < 2"]}, "constraints"),
        (["x", "a=0:1"], {**SPRING, "outputs": [1]}, "mappings"),
        (["x", "a=0:1"], [], "expected an object"),
    ],
)
def test_the_command_refuses(words, job, message, tmp_path, capsys):
    if job is not None:
        (tmp_path / "job.json").write_text(json.dumps(job))
        words = [*words, "--job", str(tmp_path / "job.json")]
    assert main(["optimize", "min", *words]) == 2
    assert message in capsys.readouterr().err
