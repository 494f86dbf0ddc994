"""Periodic orbits against closed forms, and guesses that lead to none."""

import numpy as np
import pytest
from flint import acb, arb

from flowcert_proofs import Interval, Proof, Runner, periodic_orbit, periodic_orbits
from flowcert_proofs._krawczyk import enclose_zero
from flowcert_proofs.periodic import _multipliers, _proof
from flowcert_proofs.periodic._equations import Loop
from flowcert_proofs.periodic._flow import Flow

PI = arb.pi()


def holds(interval, exact, width=1e-9):
    exact = arb(exact)
    close = interval.width <= width * max(interval.mag, 1e-300)
    return (
        arb(float(interval.lo)) <= exact.upper() and exact.lower() <= float(interval.hi) and close
    )


def circle(rate, **more):
    """The unit circle is an orbit of period 2 pi, with the multiplier exp(2 pi rate)."""
    pull = f"({rate})/2*(x^2 + y^2 - 1)"
    return {"equations": {"x": f"{pull}*x - y", "y": f"{pull}*y + x", **more}}


@pytest.mark.parametrize(("rate", "stability"), [(-1, "stable"), (1, "unstable")])
def test_a_circle_from_a_rough_guess(rate, stability):
    orbit = periodic_orbit(circle(rate), {"y": 0.1, "x": 0.95})
    assert orbit and orbit.stability == stability and stability in str(orbit)
    assert holds(orbit.period, 2 * PI)
    assert (orbit.points**2).sum().contains(1).all()
    assert holds(orbit.multipliers.real[0], (2 * PI * rate).exp())
    assert orbit.points.inside(orbit.neighbourhood).all()
    with Proof("circle") as proof:
        orbit.require(proof)
    assert proof.ok


def test_multipliers_that_are_far_apart_each_keep_their_digits():
    angles = np.arange(64) * np.pi / 32
    rows = np.c_[np.cos(angles), np.sin(angles), 0 * angles] + 0.01
    orbit = periodic_orbit(circle(12, z="-10*z + x^2 + y^2 - 1"), rows, 6.2)
    assert holds(orbit.period, 2 * PI) and orbit.stability == "unstable"
    for found, rate in zip(orbit.multipliers.real, (12, -10), strict=True):
        assert holds(found, (2 * PI * rate).exp(), 1e-6)


def test_a_guess_of_several_laps_gives_the_least_period():
    for orbit in periodic_orbits(circle(-1), [[1, 0]] * 2, [12.6, 18.8]):
        assert holds(orbit.period, 2 * PI)


def test_a_forced_system():
    # x = (cos 2t + 2 sin 2t)/5 + (cos 3t + 3 sin 3t)/10
    orbit = periodic_orbit({"equations": {"x": "-x + cos(2*t) + cos(3*t)"}}, [5])
    assert holds(orbit.period, 2 * PI) and orbit.point["x"].contains(Interval("0.3").mid)
    assert holds(orbit.multipliers.real[0], (-2 * PI).exp())
    assert orbit.section is None and orbit.stability == "stable"


def recorded(orbit):
    with Proof("orbit") as proof:
        orbit.require(proof)
    assert proof.ok
    return proof.steps[0]


def test_a_forced_period_is_not_called_the_least():
    # x = 1/2 - (cos 2t + 2 sin 2t)/10 has the period pi.
    orbit = periodic_orbit({"equations": {"x": "sin(t)^2 - x"}}, [0.5])
    assert holds(orbit.period, 2 * PI) and "least" not in recorded(orbit).hypothesis


def test_an_orbit_among_longer_ones_is_not_called_isolated():
    # Every orbit has the period 4 pi.
    system = {"equations": {"x": "u", "u": "-x", "y": "v", "v": "-y/4"}}
    energy = "x^2 + u^2 + y^2/4 + v^2"
    orbit = periodic_orbit(system, [1, 0, 0, 0], 6.28, integrals={energy: 1})
    step = recorded(orbit)
    assert holds(orbit.period, 2 * PI) and step.bounds[energy].contains(1)
    for words in (str(orbit), step.hypothesis):
        assert "isolated in its level set among those of nearly its period" in words


def test_a_subharmonic_keeps_its_period_and_a_harmonic_loses_it():
    # q = cos t solves this, whose forcing has a third of its period.
    duffing = {"equations": {"q": "p", "p": "-q/4 - q^3 + cos(3*t)/4"}}
    orbit = periodic_orbit(duffing, [1.01, 0], 6.3)
    assert holds(orbit.period, 2 * PI) and orbit.point["q"].contains(1)
    assert holds(periodic_orbit(duffing, [0, 0], 6.3).period, 2 * PI / 3)


def test_the_pendulum_in_a_level_of_its_energy():
    orbit = periodic_orbit("pendulum", [1, 0], integrals={"H": "-1/2"})
    assert holds(orbit.period, 4 * acb("0.25").elliptic_k().real)
    assert orbit.levels["H"].contains(-0.5) and not len(orbit.multipliers.real)


def test_a_centre_is_undecided_and_has_its_multipliers():
    system = {"equations": {"x": "u", "u": "-x", "y": "v", "v": "-2*y"}}
    orbit = periodic_orbit(system, [1, 0, 0.01, 0], 6.2, integrals="x^2 + u^2 + 2*y^2 + v^2")
    assert orbit.ok and orbit.stability == "undecided"
    assert all(holds(real, (2 * PI * arb(2).sqrt()).cos()) for real in orbit.multipliers.real)


@pytest.mark.parametrize(
    ("force", "words"), [("-x", "name the first integrals"), ("-x - y/1000", "no periodic orbit")]
)
def test_a_family_and_a_slow_spiral_are_not_proved(force, words):
    orbit = periodic_orbit({"equations": {"x": "y", "y": force}}, [[1, 0], [-1, 0]], 6.28)
    assert not orbit and words in orbit.reason and words in str(orbit)
    assert orbit.stability == "undecided" and not orbit.period.bounded
    with Proof("none") as proof:
        orbit.require(proof)
    assert not proof.ok


def test_the_proof_does_not_believe_the_search():
    flow, angles = Flow(Runner(), circle(-1), None), np.arange(4) * np.pi / 2
    loop = Loop(1.00001 * np.c_[np.cos(angles), np.sin(angles)], np.pi / 2)
    with pytest.raises(_proof.NotProved):
        flow.together([_proof.enclose(flow, loop, Interval(np.zeros(0)), 1)])


def test_a_saved_guess_cannot_drop_nodes():
    class Forged(Runner):
        def guess(self, question, search):
            return super().guess(question, search)[:1]

    flow = Flow(Forged(), circle(-1), None)
    with pytest.raises(ValueError, match="saved guess"):
        flow.together([flow.guess(np.eye(2), 1)])


def test_krawczyk_needs_the_zero_inside_and_an_invertible_derivative():
    box, matrix = Interval.around([0, 0], 1), Interval([[2, 0], [1, 4]])
    assert enclose_zero(Interval([1, 0]), matrix, box).contains([-0.5, 0.125]).all()
    assert not enclose_zero(Interval([3, 0]), matrix, box).bounded.any()
    singular = matrix.replace((0, 0), Interval(0, 4))
    assert not enclose_zero(Interval([0, 0]), singular, box).bounded.any()


def test_the_multipliers_hold_those_of_each_product():
    random = np.random.default_rng(0)
    middles = np.diag([3, 1, 0.3]) + 0.2 * random.normal(size=(4, 3, 3))
    found = _multipliers.of_product(Interval.around(middles, 1e-6))
    assert found.isolated.all()
    for signs in random.choice([-1, 1], (20, *middles.shape)):
        values = np.linalg.eigvals(np.linalg.multi_dot((middles + 1e-6 * signs)[::-1]))
        inside = found.real.contains(values.real[:, None]) & found.imag.contains(
            values.imag[:, None]
        )
        assert inside.any(-1).all()


@pytest.mark.parametrize(
    ("system", "arguments", "words"),
    [
        ("lorenz", {"guess": [1, 2]}, "a number for each of x, y, z"),
        ("lorenz", {"guess": {"x": 1}}, "must name x, y, z"),
        ("lorenz", {"guess": [1, 2, np.inf]}, "finite"),
        ("lorenz", {"guess": [1, 2, 3], "period": -1}, "positive"),
        ("lorenz", {"guess": [[1, 2, 3]] * 2}, "rough period"),
        ("lorenz", {"guess": [1, 2, 3], "integrals": "x"}, "not shown to be conserved"),
        ({"name": "van-der-pol", "parameters": {"mu": [1, 2]}}, {"guess": [2, 0]}, "one number"),
        ({"equations": {"x": "t - x"}}, {"guess": [0]}, "periodic in t"),
        ({"equations": {"x": "sin(x*t)"}}, {"guess": [0]}, "periodic in t"),
        ({"equations": {"x": "sin(t) + sin(pi*t) - x"}}, {"guess": [0]}, "periodic in t"),
    ],
)
def test_bad_input_is_named(system, arguments, words):
    with pytest.raises(ValueError, match=words):
        periodic_orbit(system, **arguments)
