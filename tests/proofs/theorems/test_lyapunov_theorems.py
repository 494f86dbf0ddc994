"""The family and its hyperbolicity: inside the paper's bounds, nearby, and where they are false."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import flowcert
from flowcert_proofs import Interval, theorems
from proofs.theorems.test_homoclinic_theorems import assert_within


def px_after_half_a_turn(mu, x, py):
    """By Arb alone, so that neither the kernels nor the tubes play a part."""
    job = {
        "system": {"name": "three-body", "parameters": {"mu": mu}},
        "boxes": [{"x": x, "y": 0, "px": 0, "py": value} for value in py],
        "until": {"section": "y", "max_time": 5},
        "options": {"recheck": "all"},
    }
    return Interval(*flowcert.run(job).values["px"])


def test_the_family_is_inside_the_papers_bound_and_its_polyline_is_as_stated():
    proof = theorems.prove("lyapunov-family")
    assert_within(proof, distance=("0", "2e-9"))
    assert proof.bounds["py_left"].contains("-0.76736966372")
    assert proof.bounds["py_right"].contains("-0.92843010319")
    nodes = np.array(proof.data["polyline"])
    assert Interval(nodes[0, 0], nodes[-1, 0]).contains(["-0.96602315", "-0.933"]).all()
    x, py = nodes[1000:1002].mean(0).tolist()
    below, above = px_after_half_a_turn("0.0009537", x, [py - 2e-9, py + 2e-9])
    assert below * above < 0


def test_the_family_nearby_and_its_figure():
    proof = theorems.prove("lyapunov-family", mu="0.00096", distance="1e-6")
    assert_within(proof, distance=("0", "1e-6"), py_right=("-0.92736", "-0.92735"))
    figure = Figure()
    proof.draw(figure)
    orbits = [line.get_xydata() for line in figure.axes[0].lines[:-1]]
    assert len(orbits) == 12
    for orbit in orbits:
        assert orbit[len(orbit) // 2, 1] == pytest.approx(0, abs=1e-3)


def test_hyperbolic_is_inside_the_papers_bounds():
    proof = theorems.prove("lyapunov-hyperbolic")
    assert_within(
        proof,
        slope=("-4.506980818", "-4.506751634"),
        energy_slope=("-0.3670937615", "-0.3670674516"),
        multiplier=("1450.24", "1481.68"),
        stable_multiplier=("6.74909e-4", "6.89541e-4"),
        period=("3.058882598", "3.058883224"),
        energy=("-1.515000000369", "-1.514999999631"),
    )
    assert proof.bounds["period"].contains("3.05888291249")


def test_hyperbolic_nearby_on_an_interval_of_two_doubles():
    proof = theorems.prove("lyapunov-hyperbolic", mu="0.00096", radius="1e-30")
    assert_within(proof, multiplier=("1459", "1461"))
    py = proof.bounds["py"]
    ends = [float(py.lo) - 1e-13, float(py.hi) + 1e-13]
    below, above = px_after_half_a_turn("0.00096", "-0.9510055339445208", ends)
    assert below * above < 0


@pytest.mark.parametrize(
    ("name", "settings", "step"),
    [
        # At this mass ratio L2 is inside the interval, and the family ends there.
        ("family", {"mu": "0.0008", "distance": "1e-5"}, "Interval Newton"),
        ("family", {"left": "-0.926", "right": "-0.925", "distance": "1e-5"}, "around L2"),
        ("family", {"left": "-0.96", "right": "-0.95", "distance": "1e-20"}, "within 1e-20"),
        ("family", {"left": "-1.1"}, "between the primaries"),
        ("hyperbolic", {"expansion": "1467"}, "above 1467 in size"),
    ],
)
def test_a_false_hypothesis_fails_at_its_step(name, settings, step):
    proof = theorems.prove(f"lyapunov-{name}", **settings)
    assert not proof.ok and not proof.bounds
    assert step in proof.failed_step.hypothesis
