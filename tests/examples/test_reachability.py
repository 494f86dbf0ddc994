"""The jobs in examples/reachability, against sampled orbits and published widths."""

import json
from decimal import Decimal
from functools import cache
from math import prod
from pathlib import Path

import pytest

import flowcert

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples" / "reachability"
FIGURES = json.loads((ROOT / "benchmarks" / "reachability.json").read_text())


@cache
def certificate(name):
    return flowcert.run(EXAMPLES / f"{name}.json", threads=1)


def bounds(name, quantity):
    return certificate(name).box(0)["values"][quantity]


def width(name, quantity):
    lo, hi = bounds(name, quantity)
    return hi - lo


def unrounded(figure):
    """The least and the greatest number that the figure may be the rounding of."""
    half = Decimal(5).scaleb(Decimal(figure).as_tuple().exponent - 1)
    return Decimal(figure) - half, Decimal(figure) + half


def test_every_example_has_its_figures_and_its_row_in_the_docs():
    assert {path.stem for path in EXAMPLES.iterdir()} == set(FIGURES)
    page = (ROOT / "docs" / "reachability.md").read_text("utf-8")
    for name, figures in FIGURES.items():
        assert f"| `{name}` | {figures['verdict']} |" in page


@pytest.mark.parametrize("name", FIGURES)
def test_one_box_with_no_options_gets_its_verdict_and_a_fitting_width(name):
    figures, found = FIGURES[name], certificate(name)
    assert "options" not in found.job
    assert found.verdicts.size == 1
    assert found.verdict == figures["verdict"]
    for quantity, sampled in figures["sampled"].items():
        assert width(name, quantity) >= unrounded(sampled)[0]
        most = figures.get("within", 1.25) * float(sampled)
        assert not most or width(name, quantity) < most
    if "tightest" in figures:
        measure = prod(width(name, quantity) for quantity in figures["measure"])
        assert measure < float(figures["tightest"][0])


@pytest.mark.parametrize(
    ("name", "state"),
    [
        ("robertson-1", ("0.3132201468", "1.782991841e-3", "0.6849968614")),
        ("robertson-2", ("0.3134629503", "1.780656796e-4", "0.6863589840")),
        ("robertson-3", ("0.02120410102", "8.010156447e-6", "0.9787878888")),
    ],
)
def test_robertson_ends_at_the_known_state(name, state):
    for quantity, figure in zip("xyz", state, strict=True):
        (lo, hi), (least, greatest) = bounds(name, quantity), unrounded(figure)
        assert least <= lo <= hi <= greatest
    lo, hi = bounds(name, "s")
    assert lo <= 1 <= hi


@pytest.mark.parametrize("case", ["i", "p", "ip"])
def test_the_enclosure_of_the_total_mass_contains_ten(case):
    lo, hi = bounds(f"production-destruction-{case}", "s")
    assert lo <= 10 <= hi
