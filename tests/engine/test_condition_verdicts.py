"""`and`, `or`, `not` and `eventually` in whole jobs, in Arb, and under `verify`."""

import json

import numpy as np
import pytest

import flowcert
from checking import check
from flowcert_core.job.job import load_job
from forging import recount
from random_conditions import KEYS, Question

# x = a cos t and v = -a sin t, for a in [1, 1.1].
SPRING = {"system": {"equations": {"x": "v", "v": "-x"}}, "boxes": [{"x": [1, "1.1"], "v": 0}]}
HALF_TURN = {"section": "v", "max_time": 9}
CASES = [
    ({"claims": ["x < 1.02 or x > 1"]}, "proved"),
    ({"claims": ["x < 0.9 or v < -1"]}, "refuted"),
    ({"always": ["not (-0.7 < x < 0.7 and -0.7 < v < 0.7)"]}, "proved"),
    ({"always": ["not (-0.79 < x < 0.79 and -0.79 < v < 0.79)"]}, "refuted"),
    ({"always": ["t < 1 or t > 5 or x < 0.595"]}, "proved"),
    ({"always": ["t < 1 or t > 5 or x < 0.54"]}, "refuted"),
    ({"always": ["x < 0.1 or log(x) < 0.1"]}, "proved"),
    ({"always": ["t < -1 or x < 1.2"], "until": -6}, "proved"),
    ({"eventually": ["x < -0.999"]}, "proved"),
    ({"eventually": ["x < -1.101"]}, "refuted"),
    ({"eventually": ["x < -0.9", "x > 0.9"]}, "proved"),
    ({"eventually": ["x < -0.9 and x > 0.9"]}, "refuted"),
    ({"eventually": ["x < -0.9", "x > 2"]}, "refuted"),
    ({"eventually": ["2 <= t <= 2.001 and v < -0.9"]}, "proved"),
    ({"eventually": ["2 <= t <= 2.001 and v < -1.01"]}, "refuted"),
    ({"eventually": ["sqrt(-x) > 0.9"]}, "proved"),
    ({"eventually": ["t >= 6"]}, "proved"),
    ({"eventually": ["t > 6"]}, "refuted"),
    ({"eventually": ["v > 0.5"], "until": HALF_TURN}, "refuted"),
    ({"eventually": ["x < -0.99"], "until": HALF_TURN}, "proved"),
    ({"eventually": ["v > 0.5"], "until": -2}, "proved"),
    ({"eventually": ["x < -0.9"], "always": ["x > -0.95"]}, "refuted"),
    (
        {"claims": ["x > 0", "x < 0 or v > 0"], "always": ["x < 2", "x > 0 or t > 1"]}
        | {"eventually": ["-0.5 < x < 0.5", "v > 0.9"], "ranges": {"x": "x"}, "derivatives": 1},
        "proved",
    ),
]
every_case = pytest.mark.parametrize(("keys", "verdict"), CASES, ids=str)


def run(job, **options):
    return flowcert.run({"until": 6, **job, "options": {"recheck": "none", **options}}, threads=1)


@every_case
def test_a_wide_box(keys, verdict):
    certificate = run(SPRING | keys | {"slices": 2})
    assert list(certificate.verdicts) == [verdict]
    assert flowcert.verify(certificate, threads=1)


@every_case
def test_arb(keys, verdict):
    job = load_job(SPRING | {"until": 6, "boxes": [{"x": "1.05", "v": 0}]} | keys)
    assert check(job, max_bits=96).verdict.name.lower() == verdict


@pytest.mark.parametrize("condition", ["x < -1.05", "x < -1.05 or x > 2"])
def test_a_goal_that_some_orbits_miss_has_a_counterexample(condition):
    certificate = run(SPRING | {"eventually": [condition]})
    assert (certificate.verdict, certificate.verdicts[0]) == ("refuted", "undecided")
    assert certificate.box(0)["counterexample"]["x"][1] <= 1.05


@pytest.mark.parametrize("key", ["always", "eventually"])
def test_what_may_be_undefined_decides_nothing(key):
    keys = {key: [{"always": "x > 2 or sqrt(x) < 2", "eventually": "sqrt(x) > 2"}[key]]}
    assert run(SPRING | keys).verdict == "undecided"
    job = load_job(SPRING | {"until": 6, "boxes": [{"x": 1, "v": 0}]} | keys)
    assert check(job, max_bits=96).verdict.name == "UNDECIDED"


def test_arb_settles_a_goal_that_doubles_cannot(arb_in_process):
    for limit, verdict in (("1e-20", "proved"), ("-1e-20", "refuted")):
        goal = f"t > 1 and x < -1 + ({limit})"
        job = SPRING | {"boxes": [{"x": 1, "v": 0}], "until": "pi", "eventually": [goal]}
        certificate = run(job, recheck="borderline")
        assert (certificate.verdict, certificate.by[0]) == (verdict, "arb")


@pytest.mark.parametrize("section", [False, True])
@pytest.mark.parametrize("key", KEYS)
def test_random_conditions_on_a_grid_and_in_arb(key, section):
    for seed in range(2):
        question = Question(key, seed, section)
        ends = np.linspace(*question.side, 201)
        found = run(question.job | {"grid": {"x": {"range": question.side, "cells": 200}}}).verdicts
        for verdict in ("proved", "refuted"):
            question.assert_true(
                [*ends[:-1][found == verdict], *ends[1:][found == verdict]], verdict
            )
        clear = np.abs(excess := question.excess(ends)) > 0.005
        assert "undecided" not in found[clear[:-1]]
        for row in (excess.argmin(), excess.argmax()):
            checked = check(load_job(question.job | {"boxes": [{"x": ends[row]}]}), max_bits=96)
            assert checked.verdict.name == ("PROVED" if excess[row] < 0 else "REFUTED")


@pytest.mark.parametrize("arb", [False, True])
@pytest.mark.parametrize("keys", [CASES[n][0] for n in (1, 5, 9, 14)], ids=str)
def test_verify_finds_a_false_proof(keys, arb, tmp_path):
    forged = json.loads(run(SPRING | keys).to_json())
    forged["boxes"][0]["verdict"] = "proved"
    (path := tmp_path / "c.json").write_text(json.dumps(recount(forged)))
    assert flowcert.verify(path, threads=1, arb=arb).outcome == "wrong"


def test_a_function_as_a_goal_is_met_at_one_time():
    def verdict(goal):
        found = flowcert.solve_ivp(
            lambda t, y: [y[1], -y[0]], (0, 6), [(1, 1.1), 0], eventually=goal
        )
        return found.certificate.verdict

    assert verdict(lambda t, y: (y[0] < -0.9) & (y[0] > 0.9)) == "refuted"
    assert verdict(lambda t, y: [y[0] < -0.9, y[0] > 0.9]) == "proved"


def test_no_goal_leaves_the_hash_as_it_is():
    job = SPRING | {"until": 1}
    assert load_job(job | {"eventually": []}).sha256 == load_job(job).sha256


def test_a_picture_has_a_window_a_goal_and_the_breach():
    keys = {"always": ["t < 4 or x < 0.5"], "eventually": ["x < -0.9"], "slices": 20}
    axes = run(SPRING | keys).plot(tube=["x"]).axes[0]
    window, goal, [breach] = (
        np.concatenate([line.get_xydata() for line in axes.lines if words in line.get_label()])
        for words in ("always: t < 4 or", "eventually: x < -0.9", "fails at")
    )
    assert np.allclose(np.minimum(window[:, 0] - 4, window[:, 1] - 0.5), 0, atol=0.02)
    assert np.allclose(goal[:, 1], -0.9)
    assert breach[1] == pytest.approx(0.5, abs=1e-6) and 5.1 < breach[0] < 5.3
