"""comet-kick, comet-bounds and comet-escape: narrow slices, and the formulas that they rest on."""

from fractions import Fraction

import numpy as np
import pytest
from flint import arb, arb_series

from flowcert_proofs import HypothesisFailed, Interval, Map, Proof, Runner, theorems
from flowcert_proofs.theorems._comet import _kepler, _system, _tori
from flowcert_proofs.theorems._comet._actions import Comparison
from flowcert_proofs.theorems._comet._outside import require_outside, scaled
from flowcert_proofs.theorems._comet._passage import ENTRY, Band, Passages
from flowcert_proofs.theorems._comet._variations import with_vectors

MU = "0.001"


def band(low, high):
    return Band(Fraction(low), Fraction(high))


def overlaps(bounds, ball):
    return arb(float(bounds.lo)).union(arb(float(bounds.hi))).overlaps(ball)


def agrees(bounds, figure):
    """With a figure from Runge-Kutta in the frame of the stars, to its last digit."""
    unit = Fraction(1, 10 ** len(figure.partition(".")[2]))
    return bounds.bounded and not bounds.disjoint(Interval.around(figure, unit))


@pytest.fixture(scope="module")
def outside():
    return require_outside(Proof(""), Runner(), MU, Interval("1.812"))


def test_kick_at_the_top_of_the_band():
    proof = theorems.prove("comet-kick", low="1.8099", high="1.81", time="13.98")
    assert proof.ok, proof.failed_step
    assert "[1.8099, 1.81]" in proof.statement
    assert proof.bounds["action_gap"].inside(Interval("16.32", "16.345"))
    assert proof.bounds["angle"].inside(Interval("1.072", "1.076"))
    assert proof.bounds["kick"].inside(Interval("1.3739", "1.3742"))
    assert proof.bounds["time"].inside(Interval("13.97", "13.98"))
    assert agrees(proof.bounds["action_gap"], "16.33422")
    assert agrees(proof.bounds["kick"], "1.374039")


def test_kick_at_jupiters_mass_with_too_small_an_angle():
    proof = theorems.prove("comet-kick", mu="0.0009537", high="1.6876", angle="1.22")
    assert "angles differ by at most 1.22" in proof.failed_step.hypothesis
    assert proof.failed_step.bounds["largest"].inside(Interval("1.246", "1.2495"))
    assert agrees(proof.failed_step.bounds["largest"], "1.2475")


@pytest.mark.parametrize("name", ["comet-kick", "comet-bounds", "comet-escape"])
@pytest.mark.parametrize("settings", [{"mu": "0"}, {"low": "1.9"}, {"high": "1e9"}])
def test_a_setting_out_of_range_fails_at_once(name, settings):
    proof = theorems.prove(name, **settings)
    assert len(proof.steps) == 1 and not proof.ok and not proof.jobs


def test_bounds_at_the_top_of_the_band():
    proof = theorems.prove("comet-bounds", low="1.8099", high="1.81")
    assert proof.ok, proof.failed_step
    assert "[1.8099, 1.81]" in proof.statement
    r, mu = Fraction("1.6"), Fraction(MU)  # The pull is strongest in line with Jupiter.
    potential = (mu / (r - 1 + mu) + (1 - mu) / (r + mu) - 1 / r) * r**3 / mu
    radial = (mu / (r - 1 + mu) ** 2 + (1 - mu) / (r + mu) ** 2 - 1 / r**2) * r**4 / mu
    assert proof.bounds["potential"].contains(potential) and proof.bounds["radial"].contains(radial)
    stiffness = (1 - mu) * 5**4 * (1 / (4 + mu) ** 3 - 1 / (5 + mu) ** 3)
    assert proof.bounds["stiffness"].contains(stiffness)
    assert proof.bounds["sensitivity"].inside(Interval("0.9", "1.1"))
    assert proof.bounds["sensitivity"].contains(Interval("0.948", "1.015"))
    assert [remark.verified for remark in proof.remarks] == [True, True]
    repair = proof.remarks[-1].bounds
    assert agrees(repair["least"], "-1.49") and agrees(repair["most"], "2.59")
    assert proof.bounds["passage"].hi > 1.374 and proof.bounds["approach"].hi < 1.5


def test_bounds_with_too_small_a_potential():
    proof = theorems.prove("comet-bounds", low="1.81", high="1.81", potential="2.65")
    assert "|dH| is at most 2.65" in proof.failed_step.hypothesis


def test_escape_where_its_two_arguments_against_tori_meet():
    proof = theorems.prove("comet-escape", low="1.76298", high="1.76302")
    assert proof.ok, proof.failed_step
    assert "[1.76298, 1.76302]" in proof.statement and len(proof.assumptions) == 2
    steps = " ".join(step.hypothesis for step in proof.steps)
    assert "period changes by more than 2 pi" in steps and "no tangent vector" in steps
    assert proof.bounds["eccentricity"].inside(Interval("0.8774", "0.8775"))


def test_the_mismatch_of_the_two_passages_is_most_of_their_gap():
    comparison = Comparison(Passages(Proof(""), Runner(), MU, band("1.75", "1.75")))
    actions = comparison.whole()
    delay, sweep = comparison.mismatch(actions)
    assert agrees(delay[0], "0.0467") and agrees(sweep[0], "0.00912")
    share = (sweep * "1.75" + delay * "0.05") / actions.gap
    assert share.inside(Interval("0.96", "0.98")).all()


def test_one_kick_is_too_small_at_a_lower_eccentricity(outside):
    with pytest.raises(HypothesisFailed, match="period changes by more than 2 pi"):
        _tori.require_large_kick(Proof(""), Runner(), MU, band("1.74", "1.74"), outside)


@pytest.mark.parametrize(("revolutions", "enough"), [(1, False), (2, True)])
def test_conjugate_points_need_enough_revolutions(revolutions, enough):
    with Proof("") as proof:
        _tori.require_conjugate_points(proof, Runner(), MU, band("1.7195", "1.71951"), revolutions)
    assert proof.ok == enough and "no tangent vector" in proof.steps[-1].hypothesis


def test_the_scaled_pull_is_the_plain_one():
    mu = arb(1) / 100  # Large enough for the Sun's share to show.

    def dH(r, phi):
        c = phi.cos()
        jupiter, sun = r * r - 2 * (1 - mu) * r * c + (1 - mu) ** 2, r * r + 2 * mu * r * c + mu**2
        return 1 / r - mu / jupiter.sqrt() - (1 - mu) / sun.sqrt()

    points = np.random.default_rng(0).uniform([0.2, -3], [0.6, 3], (5, 2))
    for name, power, by_r, order in [
        ("potential", 3, False, 0),
        ("radial", 4, True, 1),
        ("torque", 3, False, 1),
        ("stiffness", 3, False, 2),
    ]:
        values = scaled(Runner(), "0.01", name)(points).value[:, 0]
        for (u, phi), value in zip(points.tolist(), values, strict=True):
            r = 1 / arb(u)
            series = dH(arb_series([r, int(by_r)]), arb_series([phi, int(not by_r)]))
            exact = series[order] * max(order, 1) * r**power / mu
            assert overlaps(value, exact) and value.width + float(exact.rad()) < 1e-8


def test_the_tangent_vectors_are_the_flows_derivatives():
    job = with_vectors(Passages(Proof(""), Runner(), MU, band("1.75", "1.75")), {"v": "0.7"})
    job["until"] = {"time": "0.55"}
    job["initial"] |= {"Pphi": "G + s", "phi": "angle + 0.7*s"}
    states = ["r", "phi", "Pr", "Pphi"]
    flow = Map(Runner(), job, ["G", "angle", "s"], [*states, *(f"{name}_v" for name in states)])
    image = flow([[1.75, angle, 0] for angle in (-1, 0, 2)], 1)
    assert (abs(image.value[:, 4:] - image.d1[:, :4, 2]) < 1e-9).all()


def test_true_outer_arcs_lie_within_the_kepler_bounds(outside):
    job = {
        "system": _system.system(MU, {"I1": "1/r", "I2": "1/r^2"}),
        "initial": {**ENTRY, "Pr": f"sqrt({_system.RADIAL_SQUARED})", "I1": 0, "I2": 0},
        "until": {"section": "r - 5", "from_section": True, "max_time": 400},
    }
    starts = np.stack(np.meshgrid([1.7, 1.74], np.arange(6.0)), axis=-1).reshape(-1, 2)
    true = Map(Runner(), job, ["Pphi", "phi"], ["t", "I1", "I2", "Pphi"])(starts).value.T
    orbits = _kepler.bounding_orbits(outside, Interval(starts[:, 0]))
    inner = _kepler.from_perihelion(Proof(""), Runner(), orbits, 5)
    bounds = _kepler.whole_ellipse(orbits) - 2 * inner
    assert true[:3].inside(bounds).all() and (bounds.width < 0.02 * bounds.lo).all()
    assert true[3].inside(orbits.Pphi).all()
    assert (abs(true[3] - starts[:, 0]) > outside.drift / 4).any()
