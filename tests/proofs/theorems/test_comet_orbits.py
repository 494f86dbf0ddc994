"""Slices of comet-localization and comet-crossings, and hypotheses of theirs that are false."""

from fractions import Fraction

import numpy as np
import pytest

from flowcert import InvalidJob
from flowcert_proofs import Interval, Map, Proof, Runner, delaunay, theorems
from flowcert_proofs.theorems import comet_crossings
from flowcert_proofs.theorems._comet import _elements, _minimal, _outside, _table
from flowcert_proofs.theorems._comet._orbits import PUBLISHED

MU = "0.001"
REGION = {"lowest": "2.2", "highest": "3.2"}


@pytest.fixture(scope="module")
def localization():
    return theorems.prove("comet-localization", first=16, last=16, tolerance="0.015", **REGION)


def test_a_slice_of_the_table_is_inside_the_published_one(localization):
    assert localization.ok
    assert "For n from 16 to 16" in localization.statement
    assert "[2.2, 3.2]" in localization.statement
    assert localization.bounds["n16"].inside(Interval(Fraction(604, 240), Fraction(618, 240)))
    assert "(5.4)" in localization.remarks[-1].hypothesis and localization.remarks[-1].verified
    assert not any("thesis" in step.hypothesis for step in localization.steps)


def test_the_bounds_of_the_appendix_are_proved(localization):
    (step,) = (step for step in localization.steps if "A.2" in step.hypothesis)
    assert not any("A.2" in words for words in localization.assumptions)
    r, mu = Fraction(float(step.bounds["perihelion"].lo)), Fraction(MU)

    def pull(r):
        return mu / (r - 1 + mu) + (1 - mu) / (r + mu)

    def radial_squared(r):
        return 2 * (Fraction("0.01") + pull(r)) - (Fraction("1.81") / r) ** 2

    assert radial_squared(r) < 0 < radial_squared(r + Fraction("1e-7"))
    assert step.bounds["perturbation"].contains((pull(r) - 1 / r) / mu)
    with Proof("narrow") as proof:
        _outside.require_outer_region(proof, Runner(), MU, Interval("-0.0006", "0.0006"))
    assert not proof.ok


def test_the_interval_on_the_section_is_nearly_reached_by_polar_orbits(localization):
    # A revolution of about 16 or 17 turns has L near the cube root of that at its aphelion.
    found, mean = localization.bounds["n16_section"], np.linspace(0.001, 0.12, 60)
    L = np.array([[found.lo], [found.lo + 0.002], [found.hi - 0.002], [found.hi]])
    job = {"system": {"name": "three-body-polar", "parameters": {"mu": MU}}, "outputs": {"H": "H"}}
    states, G = ["r", "phi", "Pr", "Pphi"], 1.8 - 0.5 / L**2 + 0 * mean
    for _ in range(2):
        polar = delaunay.to_polar(np.stack(np.broadcast_arrays(mean, 0, L, G), axis=-1)).mid
        G = G + Map(Runner(), job, states, ["H"]).guess(polar, 0)[0][..., 0] + 1.8
    until = {"section": "Pr", "direction": "down", "from_section": False, "max_time": 200}
    outputs = {"cube": "(2/r - Pr^2 - Pphi^2/r^2)^(-3/2)"}
    to_aphelion = Map(Runner(), {**job, "until": until, "outputs": outputs}, states, ["cube"])
    cube = to_aphelion.guess(polar, 0)[0][..., 0]
    assert cube[0].max() < 16 < cube[1].max() and cube[2].min() < 17 < cube[3].min()


def test_the_intervals_hold_revolutions_found_in_polar_coordinates(localization):
    starts = np.stack(np.meshgrid(np.linspace(1.705, 1.719, 15), np.linspace(-3, 3, 7)), axis=-1)
    job = {
        "system": {"name": "three-body-polar", "parameters": {"mu": MU}},
        "initial": {"Pr": 0, "Pphi": "r^2 - r*sqrt(r^2 - 3.6 + 2*U)"},
        "outputs": {
            "L": "(2/r - Pr^2 - Pphi^2/r^2)^(-1/2)",
            "turns": "1 + (start(phi) - phi)/(2*pi)",
        },
    }

    def at(direction):
        until = {"section": "Pr", "direction": direction, "from_section": True, "max_time": 200}
        image = Map(Runner(), {**job, "until": until}, ["r", "phi"], ["L", "turns"])(starts)
        return image.value

    perihelion = at("up")
    turns = perihelion[..., 1]
    ordered = (turns > 16) & (turns < 17)
    assert 20 < ordered.sum() < ordered.size - 20
    inside = at("down")[..., 0].inside(localization.bounds["n16"])
    assert inside[ordered].all()
    assert not inside[(turns < 15.97) | (turns > 17.03)].any()
    assert perihelion[..., 0][ordered].inside(localization.bounds["n16_path"]).all()


def test_the_bound_on_the_twist_holds_a_difference_quotient():
    # Two points of the energy surface with the same (l, g), and the speeds of their polar orbits.
    runner, mean, g, L, step = Runner(), 0.02, -0.5, np.array([3.0, 3.0001]), 1e-4
    job = {
        "system": {"name": "three-body-polar", "parameters": {"mu": MU}},
        "outputs": {"H": "H"},
    }
    states = ["r", "phi", "Pr", "Pphi"]
    G = 1.8 - 0.5 / L**2
    for _ in range(4):
        polar = delaunay.to_polar(np.stack([[mean] * 2, [g] * 2, L, G], axis=-1)).mid
        G = G + Map(runner, job, states, ["H"])(polar).value.mid[:, 0] + 1.8
    before, after = (
        delaunay.from_polar(Map(runner, {**job, "until": {"time": t}}, states, states)(polar).value)
        for t in (-step, step)
    )
    change = (after - before).mid
    speed = -change[:, 0] / change[:, 1]
    expected = np.diff(speed)[0] / np.diff(L)[0] * L.mean() ** 4

    f, d = polar[:, 1].mean() - g, (G - 1.8 + 0.5 / L**2).mean()
    cell = Interval.around([[f, g, L.mean(), d]], 1e-4)
    slope = _elements.twist(runner, MU, cell)[0][0]
    assert slope.contains(expected)
    assert slope.width < 0.01 < abs(expected + 3)


def test_the_twist_on_a_cell_holds_that_at_its_corners():
    centres = np.random.default_rng(3).uniform([0, -1, 1.7, 0], [2, 1, 15, 0], (12, 4))
    radii = 1e-4 * np.eye(4)[:, None]
    cells = Interval.around(centres, radii).reshape(-1, 4)
    corners = Interval(np.concatenate([cells.lo, cells.hi]))
    on_cells, at_corners = (_elements.twist(Runner(), MU, x)[0] for x in (cells, corners))
    assert on_cells.contains(at_corners.reshape(2, -1)).all()


def test_the_twist_fails_where_the_flow_does_not_twist():
    with Proof("twist") as proof:
        _elements.require_twist(proof, Runner(), MU, ("39.99", "40"))
    assert "twists" in proof.failed_step.hypothesis


def test_a_heavy_jupiter_fails_at_the_coordinates():
    proof = theorems.prove("comet-localization", mu="0.3", **REGION | {"highest": "3.5"})
    assert "just one such point" in proof.failed_step.hypothesis
    assert not proof.bounds


def test_a_region_that_misses_the_periods_fails_at_once():
    proof = theorems.prove("comet-localization", lowest=3, highest=2)
    assert [step.verified for step in proof.steps] == [False]


def test_minimal_orbits_are_trimmed_above_a_resonance_but_not_below_it(monkeypatch):
    with Proof("above") as proof:
        _minimal.require_none_above(proof, Runner(), MU, 25, Interval(2.9625, 2.9626))
    assert proof.ok
    # This strip holds the minimizing periodic orbit itself.
    monkeypatch.setattr(_minimal, "_MOST_ROUNDS", 1)
    with Proof("below") as proof:
        _minimal.require_none_above(proof, Runner(), MU, 25, Interval(2.96248, 2.9625))
    assert "cells are left" in proof.failed_step.detail


@pytest.mark.parametrize(("top", "passed"), [(_table.TOP_25, True), ("2.9626", False)])
def test_each_resonant_orbit_passes_the_published_top_on_the_section(top, passed):
    # In plain numerics, that with its perihelion in line with Jupiter reaches only 2.962557.
    with Proof("top") as proof:
        _table.remark_top_too_low(proof, Runner(), MU, 25, top, Interval(2.9624, 2.9626))
    assert [remark.verified for remark in proof.remarks] == [passed]


@pytest.mark.parametrize(
    ("low", "high", "spanned"),
    [("2.604", "2.683", True), ("2.603", "2.683", False), ("2.604", "2.684", False)],
)
def test_a_printed_range_is_spanned_but_no_wider_one(low, high, spanned):
    with Proof("span") as proof:
        comet_crossings._require_span(proof, Runner(), MU, PUBLISHED[18,], low, high)
    assert proof.ok == spanned


def test_a_slice_of_the_crossings():
    proof = theorems.prove("comet-crossings", first=22, last=22, **REGION)
    assert proof.ok
    assert "(1/23, 1/21)" in proof.statement
    assert any("[2.757, 2.881]" in step.hypothesis for step in proof.steps)
    assert proof.bounds.keys() == {"n22", "resonance22", "eccentricity"}
    assert proof.bounds["n22"].contains(Interval("2.800", "2.846"))
    assert proof.bounds["eccentricity"].inside(Interval("0.7770", "0.7918"))


def test_a_resonance_that_no_orbit_crosses_is_not_claimed():
    proof = theorems.prove("comet-crossings", first=15, last=15, lowest="2.2", highest="2.8")
    assert proof.failed_step.detail == "none does for n = 15"
    assert not proof.bounds


@pytest.mark.parametrize(
    "settings", [{"first": "14.5"}, {"first": 0}, {"last": 13}, {"last": "1e9"}, {"tolerance": 0}]
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(InvalidJob, match="must be"):
        theorems.prove("comet-localization", **settings)
