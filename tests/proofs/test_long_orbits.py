"""Long orbits stay in doubles while those suffice, and move to Arb when they do not."""

import pytest
from flint import arb, ctx

from flowcert_proofs import Runner, delaunay, long_orbits
from flowcert_proofs.long_orbits import enclose_orbit

# The exact orbit is x = exp(-t)/10, and any error grows as exp(t).
SADDLE = {"system": {"equations": {"x": "v", "v": "x"}}, "ranges": {"x": "x"}}
START = {"x": "0.1", "v": "-0.1"}


def holds_the_truth(orbit, time):
    x = orbit.values["x"]
    with ctx.workprec(200):
        return arb(float(x.lo)) < arb(-time).exp() / 10 < arb(float(x.hi))


@pytest.mark.parametrize(("time", "by", "jobs"), [(5, "kernel", 1), (35, "arb", 2)])
def test_arb_takes_over_only_when_doubles_run_out(time, by, jobs):
    runner = Runner()
    orbit = enclose_orbit(runner, {**SADDLE, "until": {"time": time}}, START, width=1e-9)
    assert (orbit.ok, orbit.by, orbit.reason, len(runner.jobs)) == (True, by, "", jobs)
    assert holds_the_truth(orbit, time)
    assert orbit.values["x"].width <= 1e-9
    assert orbit.ranges["x"].contains("0.1")
    assert orbit.time.contains(time)


def test_a_budget_that_is_too_small_leaves_a_true_bound_and_a_reason():
    job = {**SADDLE, "until": {"time": 35}, "options": {"arb_steps": 1}}
    orbit = enclose_orbit(Runner(), job, START)
    assert not orbit.ok
    assert "is only known to lie in" in orbit.reason
    assert holds_the_truth(orbit, 35)


def test_a_false_claim_is_not_sent_to_arb():
    runner = Runner()
    orbit = enclose_orbit(runner, {**SADDLE, "until": {"time": 1}, "claims": ["x > 1"]}, START)
    assert (orbit.ok, orbit.reason, len(runner.jobs)) == (False, "the orbit is refuted", 1)


def test_an_orbit_that_blows_up_has_no_bounds():
    job = {
        "system": {"equations": {"x": "x^2"}},
        "until": {"time": 2},
        "options": {"arb_steps": 99},
    }
    orbit = enclose_orbit(Runner(), job, {"x": 1})
    assert not orbit.ok
    assert orbit.reason
    assert not orbit.values["x"].bounded


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="'boxes'"):
        enclose_orbit(Runner(), {**SADDLE, "boxes": [START]}, START)
    with pytest.raises(ValueError, match="positive"):
        enclose_orbit(Runner(), SADDLE, START, width=0)


def test_the_public_names():
    assert set(long_orbits.__all__) == {"Orbit", "enclose_orbit"}
    assert set(delaunay.__all__) == {"eccentric_anomaly", "from_polar", "system", "to_polar"}
