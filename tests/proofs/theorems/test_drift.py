"""The theorem on drift: inside the paper's bounds, nearby, and where a hypothesis is false."""

import json
from fractions import Fraction

import numpy as np
import pytest
from matplotlib.figure import Figure

from flowcert_proofs import Interval, Map, Runner, theorems
from flowcert_proofs.strips import gain_map
from flowcert_proofs.theorems._drift import _maps

PUBLISHED = {
    "py": ("-0.841347249963", "-0.841347242697"),
    "period": ("3.0417517493", "3.0417517846"),
    "py_slope": ("-4.530367", "-4.530349"),
    "period_slope": ("-16.57021", "-16.56787"),
    "energy_slope": ("-0.359187", "-0.359185"),
    "scattering_shift": ("-0.82506903038", "-0.82506533656"),
}


def test_drift_is_inside_the_papers_bounds_and_draws_its_strips():
    proof = theorems.prove("drift")
    assert proof.ok, proof.failed_step
    printed = json.loads(proof.to_json(), parse_float=Fraction)["bounds"]
    for name, (lo, hi) in PUBLISHED.items():
        assert Fraction(lo) <= printed[name][0] <= printed[name][1] <= Fraction(hi), name
    # The paper comes back to each strip after 21, 23 or 25 turns too.
    returns = [step.bounds["m"] for step in proof.steps if "m" in step.bounds]
    assert [(m.lo, m.hi) for m in returns] == [(21, 25)] * 2

    nodes = proof.data["polyline"]
    assert nodes[0][0] < Interval("-0.95").lo and nodes[-1][0] > Interval("-0.949999999").hi

    figure = Figure()
    proof.draw(figure)
    bars = figure.axes[0].containers[0]
    assert min(bars, key=lambda bar: bar.get_center()[1]).get_x() == pytest.approx(0.65, abs=0.1)


def test_drift_nearby():
    proof = theorems.prove("drift", mu="0.00096", length="1e-8")
    assert proof.ok, proof.failed_step
    assert proof.bounds["scattering_shift"].disjoint(-0.825067)


def test_drift_in_pieces_has_one_tail_and_all_the_periods():
    proof = theorems.prove("drift", length="5e-6")
    assert proof.ok, proof.failed_step
    assert any("On 2 of 2 pieces" in step.hypothesis for step in proof.steps)
    # The paper's shift and period at -0.95, and that period carried on by its slope.
    assert proof.bounds["scattering_shift"].contains(-0.825067)
    assert proof.bounds["period"].contains(Interval(3.04175177 - 16.56 * 5e-6, 3.04175176))
    own, whole = (step.bounds["tail"] for step in proof.steps if "tail" in step.bounds)
    assert whole.hi >= own.hi


@pytest.mark.parametrize(
    ("settings", "step"),
    [
        ({"angle": "3.79"}, "less the tail is positive"),  # The strips change places.
        ({"radius": "1e-4"}, "on a square U"),
        ({"half_width": "0"}, "a width between 0 and pi"),
    ],
)
def test_drift_fails_at_the_false_hypothesis(settings, step):
    proof = theorems.prove("drift", **settings)
    assert not proof.ok
    assert step in proof.failed_step.hypothesis
    assert not proof.bounds


def test_the_gain_is_the_elliptic_problems_derivative_by_the_eccentricity():
    """The kernel differentiates the built-in elliptic system, in which POWER plays no part."""
    runner = Runner()
    turn = _maps.crossing(runner, "0.0009537", "up")
    gain = gain_map(turn, _maps.POWER)
    energy = (
        "(px^2 + py^2)/2 + y*px - x*py - (1 - mu)/sqrt((x - mu)^2 + y^2)"
        " - mu/sqrt((x + 1 - mu)^2 + y^2)"
    )
    # On the Lyapunov orbit, and on the turn that goes round the planet.
    points = np.array([[-0.95, 0, -1.5153652], [-0.9559746, -0.0227135, -1.5153652]])
    for phase in (0.0, 2.0):
        job = {
            **turn.job,
            "system": "three-body-elliptic",
            "start": phase,
            "until": {**turn.job["until"], "max_time": phase + 5},
            "outputs": {"energy": energy},
        }
        image = Map(runner, job, ["x", "px", "h", "e"], ["energy"])(np.c_[points, [0, 0]], 1)
        ours = gain(np.c_[points, [phase, phase]]).value[:, 0]
        assert not image.value[:, 0].disjoint(points[:, 2]).any()
        assert not ours.disjoint(image.d1[:, 0, 3]).any()
        assert ours.nonzero.all() and max(ours.width.max(), image.d1[:, 0, 3].width.max()) < 1e-7
