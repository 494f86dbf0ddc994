"""The four-body theorems. To be quick, most tests carry only the arcs near the shortest orbit."""

import json
from fractions import Fraction

import pytest
from matplotlib.figure import Figure

from flowcert import InvalidJob
from flowcert_proofs import Interval, Runner, theorems
from flowcert_proofs.theorems._four_body import _saddle_focus

ANGLES = 0.52137691, 0.73987455
SHORTEST = Interval("8.9345972", "8.9345975")


def prove(name, **settings):
    return theorems.prove(f"four-body-{name}", Runner(threads=1), **{"order": 14, **settings})


@pytest.fixture
def near_the_orbit(monkeypatch):
    whole = _saddle_focus.atlases

    def sliced(*arguments, **options):
        atlases = whole(*arguments, **options)
        for atlas, angle in zip(atlases, ANGLES, strict=True):
            for _ in range(6):
                arc = atlas.start[atlas.start.angles.contains(angle)]
                atlas.start = atlas.rim = atlas.refine(arc, arc.sizes > 0)
        return atlases

    monkeypatch.setattr(_saddle_focus, "atlases", sliced)


def test_chaos_is_inside_the_papers_bounds(near_the_orbit):
    proof = prove("chaos")
    assert proof.ok, proof.failed_step
    printed = json.loads(proof.to_json(), parse_float=Fraction)["bounds"]
    for name, centre, radius in (
        ("x", "0.927099246135636", "1e-14"),
        ("y", "0.217703423699760", "1e-14"),
        ("alpha", "0.8623748531893", "1e-13"),
        ("beta", "0.9910176748066", "1e-13"),
    ):
        assert all(abs(end - Fraction(centre)) <= Fraction(radius) for end in printed[name]), name
    assert not proof.bounds["connection_time"].disjoint(SHORTEST)
    assert "Devaney" in proof.rests_on[-1] and not proof.assumptions
    assert any("Hamilton's" in step.hypothesis for step in proof.steps)
    figure = Figure()
    proof.draw(figure)
    path = figure.axes[0].lines[0].get_xydata()
    assert abs(path[[0, -1]] - [0.927, 0.218]).max() < 0.05 and path[:, 0].min() < 0


def test_a_time_past_the_shortest_orbit_is_not_proved(near_the_orbit):
    assert "disjoint" in prove("transport", time="8.95").failed_step.hypothesis


def test_a_short_time_is_proved_with_the_whole_atlases():
    proof = prove("transport", time="2")
    assert proof.ok and proof.bounds["time"].inside(2) and "connection_time" not in proof.bounds


@pytest.mark.parametrize(
    ("settings", "step"),
    [
        ({"m2": "0.5", "m3": "0.5"}, "positive"),
        ({"x": "0.05", "y": "0.36"}, "saddle-focus"),  # Between two primaries is a saddle-centre.
        ({"radius": "0.3", "order": 5}, "tail"),
    ],
)
def test_a_false_hypothesis_of_chaos_fails(settings, step):
    assert step in prove("chaos", **settings).failed_step.hypothesis


def test_the_order_is_a_whole_number():
    with pytest.raises(InvalidJob, match="whole number"):
        prove("chaos", order="2.5")
