"""The checker alone on the acceptance cases, whose true values come from elsewhere."""

import json
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import pytest

from checking import check
from flowcert_core.job.job import load_job

FOLDER = Path(__file__).parents[1] / "cases"
CASES = {
    name: case
    for file in ("flow", "claims", "sections", "derivatives", "tubes")
    for name, case in json.loads((FOLDER / f"{file}.json").read_text(), parse_float=str).items()
}
# What the checker must say where the case expects the work of another part.
ALONE = {
    "borderline-off": ["proved"],
    "refine": ["undecided"],
    "refine-flow": ["undecided"],
    "refine-across-section": ["undecided"],
}


def last_digit(text):
    return Fraction(10) ** (Decimal(text).as_tuple().exponent if text != "0" else -27)


@pytest.mark.parametrize("name", CASES)
def test_case(name):
    job = load_job(CASES[name]["job"])
    for index, expected in enumerate(CASES[name]["expect"]):
        checked = check(job, index)
        assert checked.verdict.name.lower() in ALONE.get(name, expected["verdict"])
        for path, (low, high) in expected.get("contains", {}).items():
            column = job.problem.columns.index(tuple(path.split(".")))
            for lo, hi in (checked.lo[column], checked.hi[column]), checked.digits[column]:
                assert Fraction(lo) <= Fraction(low) + last_digit(low)
                assert Fraction(hi) >= Fraction(high) - last_digit(high)
            width = checked.hi[column] - checked.lo[column]
            assert width <= float(expected.get("width", {}).get(path, "inf"))
