"""The two homoclinic theorems: inside the papers' bounds, nearby, and where they are false."""

import json
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from matplotlib.figure import Figure

import flowcert
from flowcert_proofs import Proof, theorems
from flowcert_proofs.theorems._lyapunov._pieces import in_pieces


@pytest.fixture(scope="module")
def l1():
    return theorems.prove("l1-homoclinic")


@pytest.fixture(scope="module")
def lyapunov():
    return theorems.prove("lyapunov-homoclinic")


def assert_within(proof, **published):
    assert proof.ok, proof.failed_step
    printed = json.loads(proof.to_json(), parse_float=Fraction)["bounds"]
    for name, (lo, hi) in published.items():
        assert Fraction(lo) <= printed[name][0] <= printed[name][1] <= Fraction(hi), name


def drawn(proof):
    figure = Figure()
    proof.draw(figure)
    return figure.axes[0].lines[0].get_xydata()


def test_l1_is_inside_the_papers_bounds(l1):
    assert_within(
        l1,
        mu=("0.004253863422", "0.004253863622"),
        px_left=("-7.501e-8", "-2.915e-8"),
        px_right=("2.825e-8", "7.421e-8"),
        x=("0.82702588065", "0.8270258830"),
    )
    assert l1.bounds["mu"].width < 1e-12


def test_l1_nearby_finds_the_same_mass_ratio(l1):
    nearby = theorems.prove("l1-homoclinic", mu="0.00425386", spread="1e-8", radius="1e-6")
    assert nearby.ok
    assert not nearby.bounds["mu"].disjoint(l1.bounds["mu"])
    assert theorems.prove("l1-homoclinic", mu="0.00425386358").ok


@pytest.mark.parametrize(
    ("settings", "step"),
    [
        ({"mu": "0.0042538637"}, "opposite signs at the two ends"),
        ({"radius": "0.05"}, "Cone condition"),
        ({"radius": "1e-20"}, "holds one point of the manifold"),
        ({"mu": "0"}, "interval in (0, 1)"),
    ],
)
def test_l1_fails_at_the_false_hypothesis(settings, step):
    proof = theorems.prove("l1-homoclinic", **settings)
    assert not proof.ok
    assert step in proof.failed_step.hypothesis
    assert not proof.bounds


def test_l1_figure_is_a_loop_from_l1_to_the_crossing(l1):
    loop = drawn(l1)
    assert np.isfinite(loop).all()
    assert loop[[0, -1]] == pytest.approx(np.array([[-0.887653, 0]] * 2), abs=1e-5)
    assert loop[:, 0].max() == pytest.approx(0.827026, abs=1e-5)


def test_lyapunov_is_inside_the_papers_bounds(lyapunov):
    assert_within(lyapunov, slope=("1.7695", "1.7725"), x=("0.6500740", "0.6500745"))
    assert "transversally" in lyapunov.statement


def test_the_homoclinic_point_goes_to_the_lyapunov_orbit(lyapunov):
    """In the plain coordinates, so that the proof's charts and energy levels play no part."""
    job = {
        "system": "three-body",
        "initial": {
            "y": 0,
            "px": 0,
            "py": "x + sqrt(2*h + x^2 + 2*(1 - mu)/(x - mu) + 2*mu/(x + 1 - mu))",
        },
        "until": {"section": "y", "direction": "up", "max_time": 15},
    }
    start = {"x": lyapunov.bounds["x"].mid[None], "h": lyapunov.bounds["energy"].mid[None]}
    end = flowcert.run(job, start).values
    # After one turn near the orbit it is 1466 * 3.3e-7 away, and it still shrinks for a while.
    assert end["x"].lo[0] == pytest.approx(-0.9510055, abs=5e-4)
    assert end["px"].lo[0] == pytest.approx(0, abs=1e-3)


def test_lyapunov_nearby():
    proof = theorems.prove("lyapunov-homoclinic", mu="0.00096")
    assert_within(proof, slope=("1.76", "1.77"), x=("0.6503", "0.6504"))


@pytest.mark.parametrize(
    ("settings", "step"),
    [
        ({"x": "-0.935"}, "opposite signs"),  # So small an orbit's cut stays clear of px = 0.
        ({"reach": "0"}, "positive distance"),
    ],
)
def test_lyapunov_fails_at_the_false_hypothesis(settings, step):
    proof = theorems.prove("lyapunov-homoclinic", **settings)
    assert not proof.ok
    assert step in proof.failed_step.hypothesis
    assert "transversally" in proof.statement
    assert not proof.bounds


def test_lyapunov_figure_is_a_closed_cut_with_the_proved_slope(lyapunov):
    cut = drawn(lyapunov)
    assert cut[0] == pytest.approx(cut[-1], abs=0.01)
    before, after = max(
        ((a, b) for a, b in pairwise(cut) if a[1] * b[1] < 0),
        key=lambda pair: pair[0][0],
    )
    dx, dpx = after - before
    assert dpx / dx == pytest.approx(float(lyapunov.bounds["slope"].mid), rel=0.03)


def test_lyapunov_in_pieces_holds_the_crossings_at_both_ends():
    whole = theorems.prove("lyapunov-homoclinic", x="-0.951", radius="5e-6")
    assert whole.ok and any("On 2 of 2 pieces" in step.hypothesis for step in whole.steps)
    for x in ("-0.951004999", "-0.950995001"):
        end = theorems.prove("lyapunov-homoclinic", x=x)
        assert all(whole.bounds[name].contains(end.bounds[name]) for name in ("x", "slope"))


@pytest.mark.parametrize("bad", [None, 5])
def test_pieces_cover_each_tube_once(bad):
    def argue(part, tubes):
        own = range(tubes.start, tubes.stop)
        part.require("It holds", bad not in own and (len(own) == 1 or 2 not in own), at=list(own))
        return own

    with Proof("pieces") as proof:
        runs = in_pieces(proof, np.arange(8.0), 4, argue)
    if bad is None:
        assert [tube for run in runs for tube in run] == list(range(7)) and len(runs) == 4
        assert proof.ok and proof.steps[0].bounds["at"].contains([0, 6]).all()
    else:
        assert not proof.ok and proof.failed_step.detail == "for x from 5 to 6"
