"""The acceptance cases, whose true values come from closed forms or a separate solver."""

import json
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest

import flowcert

FOLDER = Path(__file__).parents[2] / "cases"


def cases(*files):
    return {
        f"{file}/{name}": case
        for file in files
        for name, case in json.loads((FOLDER / f"{file}.json").read_text(), parse_float=str).items()
    }


CASES = cases("flow", "claims", "sections", "derivatives", "tubes", "wide")


def last_digit(text):
    return Fraction(10) ** (Decimal(text).as_tuple().exponent if text != "0" else -27)


def assert_as_expected(name, **options):
    job, expectations = CASES[name]["job"], CASES[name]["expect"]
    certificate = flowcert.run(job | {"options": job.get("options", {}) | options})
    boxes = json.loads(certificate.to_json(), parse_float=Decimal)["boxes"]
    for box, expected in zip(boxes, expectations, strict=True):
        assert box["verdict"] in expected["verdict"], box.get("reason")
        if box["verdict"] == "failed":
            assert box["reason"]
            continue
        assert "recheck" in options or box["by"] == expected.get("by", box["by"])
        assert set(expected.get("has", [])) <= box.keys()
        for path, (low, high) in expected.get("contains", {}).items():
            bound = reduce(getitem, path.split("."), box)
            for lo, hi in bound, map(float, bound):
                assert Fraction(lo) <= Fraction(low) + last_digit(low), path
                assert Fraction(hi) >= Fraction(high) - last_digit(high), path
            assert float(bound[1] - bound[0]) <= float(expected.get("width", {}).get(path, "inf"))
    return boxes


@pytest.mark.parametrize("name", CASES)
def test_case(name):
    assert_as_expected(name)


@pytest.mark.parametrize("name", cases("sections", "derivatives", "tubes"))
def test_arb_agrees(name, arb_in_process):
    """A disagreement would raise. Arb does not bisect, so there it may say less."""
    bisected = "refine" in CASES[name]["job"].get("options", {})
    boxes = assert_as_expected(name, recheck="all")
    assert len(arb_in_process) >= len(boxes)
    assert bisected or all(box["by"] == "arb" or box["verdict"] == "failed" for box in boxes)
