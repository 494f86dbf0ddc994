from fractions import Fraction as F

import pytest

from core_support import job, load
from flowcert_core.errors import InvalidJob
from flowcert_core.job.job import load_job
from flowcert_core.numbers.exact import outward

WITH_K = {"equations": {"x": "k"}, "parameters": {"k": "1.5"}}
SIGNS = ["1.5 +- 0.1", "1.5+-0.1", "1.5 ± 0.1", "1.5 +/- 0.1", "1.5 +−0.1", "3/2+-1e-1"]


@pytest.mark.parametrize("text", [*SIGNS, "k +- 0.1", "[1.4, 1.6]", "1.4..1.6"])
def test_an_interval_in_a_box_or_a_grid(text):
    whole = ((F("1.4"), F("1.6")),)
    assert load(system=WITH_K, boxes=[{"x": text}]).boxes.exact(0) == whole
    assert load(system=WITH_K, grid={"x": text}).boxes.exact(0) == whole
    halves = load(system=WITH_K, grid={"x": {"range": text, "cells": 2}})
    assert halves.boxes.exact(1) == ((F("1.5"), F("1.6")),)
    assert load_job(halves.canonical, stored=True).sha256 == halves.sha256


def test_it_is_the_same_job_as_with_its_ends():
    assert load(boxes=[{"x": "1.5 +- 0.1"}]).sha256 == load(boxes=[{"x": ["1.4", "1.6"]}]).sha256
    assert load(boxes=[{"x": "0 +- 0"}]).sha256 == load(boxes=[{"x": 0}]).sha256
    lo, hi = load(boxes=[{"x": "pi +- 1/8"}]).boxes.exact(0)[0]
    assert (outward(lo)[0], outward(hi)[0]) == (
        3.141592653589793 - 0.125,
        3.141592653589793 + 0.125,
    )


@pytest.mark.parametrize("text", SIGNS)
def test_anywhere_else_it_is_refused(text):
    for changes in [
        {"system": {"equations": {"x": "k"}, "parameters": {"k": text}}},
        {"system": {"equations": {"x": "k"}, "define": {"k": text}}},
        {"system": {"equations": {"x": f"-({text})*x"}}},
        {"initial": {"x": text}, "boxes": [{}]},
        {"start": text},
        {"until": {"time": text}},
        {"until": {"section": "x", "max_time": text}},
        {"claims": [f"x < {text}"]},
        {"outputs": {"y": text}},
        {"boxes": [{"x": [text, 2]}]},
        {"grid": {"x": {"range": [0, text], "cells": 2}}},
    ]:
        with pytest.raises(InvalidJob, match=r'reads like an interval.*in "boxes" or "grid"'):
            load(**changes)


def test_arithmetic_keeps_its_meaning():
    for text in ("6.8 - 0.01", "6.8-0.01", "6.8 + -0.01", "6.8 + (-0.01)"):
        assert load(boxes=[{"x": text}]).boxes.exact(0) == ((F("6.79"), F("6.79")),)
    # As a program writes it, with f"{a}+{b}*x".
    pasted = load(
        system={"equations": {"x": "x^2+-0.3*x+-1"}}, initial={"x": "1+-2*u"}, boxes=[{"u": 1}]
    )
    assert pasted.problem.inputs == ("u",)


def test_a_stored_job_keeps_the_meaning_that_it_ran_with_and_says_so():
    loaded = load_job(job(boxes=[{"x": "1.5 +- 0.1"}]), stored=True)
    assert loaded.boxes.exact(0) == ((F("1.4"), F("1.4")),)
    assert '"1.5 +- 0.1" was read as a sum' in loaded.notes[0]
