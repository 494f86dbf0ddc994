"""Kinks, jumps, roots at their edge and disturbances, against closed forms and exact rationals."""

import json
import random
from fractions import Fraction

import pytest
from flint import arb, ctx

import flowcert
from checking import MULTIPLIER, bound, check, job_of
from dry_friction import friction
from flowcert_core.job.job import load_job


@pytest.fixture(autouse=True)
def precision():
    with ctx.workprec(300):
        yield


def exact(value):
    return Fraction(str(value.mid().fmpq())) if isinstance(value, arb) else Fraction(value)


def excess(job, reached, may_branch=False, group="values"):
    """The most by which a bound is wider than the values that it must hold."""
    checked, widths = check(job, max_steps=1500), []
    assert checked.verdict.name == "ENCLOSED", checked.reason
    assert checked.course.may_branch == may_branch
    for name, values in reached.items():
        (lo, hi), values = bound(job, checked, f"{group}.{name}"), [*map(exact, values)]
        assert lo <= min(values) and max(values) <= hi, (name, float(lo), float(hi))
        widths.append(hi - lo - max(values) + min(values))
    return max(widths)


def disturbed(equations, disturbances, box, until, **more):
    system = {"equations": equations, "disturbances": disturbances}
    return {"system": system, "boxes": [box], "until": until, **more}


def test_drag_through_its_kink():
    def speed(first):
        return -(2 - arb(first).atan()).tanh()

    equations = {"v": "-1 - v*abs(v)"}
    assert excess(job_of(equations, {"v": 1}, 2), {"v": [speed(1)]}) < 1e-21
    assert excess(job_of(equations, {"v": [1, 1.0625]}, 2), {"v": [speed(1), speed(1.0625)]}) < 0.01


@pytest.mark.parametrize("text", ["abs(x)", "max(x, -x)", "-min(x, -x)"])
def test_a_set_that_stays_astride_a_kink(text):
    excess(job_of({"x": "0", "y": text}, {"x": [-1, 3], "y": 0}, 1), {"y": [0, 3]})
    excess(job_of({"y": f"{text} - x/2"}, {"x": [-1, 3], "y": 0}, 1), {"y": [0, 1.5]})


@pytest.mark.parametrize(("start", "until"), [(0, 3), (3, 0)])
def test_a_window_in_time(start, until):
    job = job_of({"x": "where(1/3 < t <= 2, 3, 0)"}, {"x": 0}, until, start=start)
    assert excess(job, {"x": [5 if until else -5]}) < 1e-19


@pytest.mark.parametrize("pull", ["-sign(x)", "where(x > 0, -1, 1)"])
def test_a_relay_with_its_range_and_a_section(pull):
    relay = {"x": "v", "v": pull}
    job = job_of(relay, {"x": 0.5, "v": 0}, 3.5, ranges={"x": "x"})
    assert excess(job, {"x": [0.375], "v": [0.5]}) < 1e-19
    assert excess(job, {"x": [-0.5, 0.5]}, group="range") < 1e-9
    until = {"section": "v + 1/2", "direction": "up", "max_time": 5}
    assert excess(job_of(relay, {"x": 0.5, "v": 0}, until), {"x": [-0.375]}) < 1e-15
    excess(job_of(relay, {"x": [0.5, 0.5625**2 * 2], "v": 0}, 1.5), {"v": [-0.5, -0.75]})


@pytest.mark.parametrize("seed", range(6 * MULTIPLIER))
def test_random_sticking_and_slipping(seed):
    rng = random.Random(seed)
    pushes = [Fraction(1, 4), *(Fraction(2 * rng.randrange(-8, 8) + 1, 8) for _ in range(2))]
    first, width = Fraction(rng.randrange(-4, 5), 8), Fraction(seed % 2, 64)
    push = "".join(f"where(t < {k}, {p}, " for k, p in enumerate(pushes, 1)) + "0)))"
    box = {"x": 0, "v": [str(first), str(first + width)]}
    xs, vs = zip(*(friction(first + width * k / 4, pushes) for k in range(5)), strict=True)
    job = job_of({"x": "v", "v": f"{push} - sign(v)"}, box, 3)
    assert excess(job, {"x": xs, "v": vs}, may_branch=True) < 1e-15 + 10 * width


@pytest.mark.parametrize("until", [2, -2])
def test_a_slow_push_breaks_a_mass_loose(until):
    job = job_of({"v": f"t - {until}/2*sign(v)"}, {"v": 0}, until)
    assert excess(job, {"v": [0.5]}, may_branch=True) < 1e-12


@pytest.mark.parametrize(
    ("text", "ends"),
    [("sign(x)", [-1, 1]), ("2*sqrt(abs(x))", [0, 1]), ("3/2*cbrt(x)", [-1, 1])],
)
def test_all_solutions_are_held_where_they_part(text, ends):
    assert excess(job_of({"x": text}, {"x": 0}, 1), {"x": ends}, may_branch=True) < 2


def test_tanks():
    # With r = sqrt(h), t = -2 r - 2 log(1 - r).
    filling = job_of({"h": "1 - sqrt(h)"}, {"h": 0}, "2*log(2) - 1")
    assert excess(filling, {"h": [0.25]}, may_branch=True) < 1e-20
    draining = job_of({"h": "-sqrt(max(h, 0))"}, {"h": 1}, 3)
    assert excess(draining, {"h": [0]}, may_branch=True) < 1e-4  # To first order.


@pytest.mark.parametrize("power", ["0.3", "2.7"])
def test_a_real_power_from_zero(power):
    job = job_of({"x": "1", "y": f"x^{power}"}, {"x": 0, "y": 0}, 1)
    assert excess(job, {"y": [1 / (Fraction(power) + 1)]}, may_branch=power < "1") < 1e-19


@pytest.mark.parametrize("text", ["sqrt(x)", "x^2.5", "0*sqrt(x)", "where(t < 5, sqrt(x), 0)"])
@pytest.mark.parametrize("first", [0, 1])
def test_an_orbit_that_leaves_the_domain_fails(text, first):
    job = job_of({"x": "-1", "y": text}, {"x": first, "y": 0}, 2)
    assert check(job, max_bits=96).reason.name == "SINGULAR"


def test_a_branch_need_not_be_defined_where_it_is_not_taken():
    job = job_of({"x": "where(t < 1, 1/(2 - t), 0)"}, {"x": 0}, 3)
    assert excess(job, {"x": [arb(2).log()]}) < 1e-20
    job = job_of({"x": "1", "y": "where(x > 1, sqrt(x - 1), 0)"}, {"x": 0, "y": 0}, 2)
    assert excess(job, {"y": [Fraction(2, 3)]}, may_branch=True) < 1e-19
    job = job_of({"x": "0"}, {"x": [-1, 4]}, 0, outputs={"f": "where(x < 0, -1, sqrt(x))"})
    assert excess(job, {"f": [-1, 2]}) < 1e-15


def test_no_derivative_is_given_at_a_kink():
    crossing = job_of({"x": "-1 - abs(x)"}, {"x": 0.5}, 1, derivatives=1)
    assert check(crossing, max_bits=96).reason.name == "DERIVATIVE_UNDEFINED"
    clear = job_of({"x": "abs(x)"}, {"x": -1}, 1, derivatives=1)
    assert excess(clear, {"x.x": [arb(-1).exp()]}, group="d1") < 1e-20


def test_disturbances():
    resonance = disturbed({"x": "v", "v": "u - x"}, {"u": [-1, 1]}, {"x": 0, "v": 0}, "2*pi")
    assert excess(load_job(resonance), {"x": [-4, 4], "v": [-4, 4]}) < 1
    bounds = {"u": [-1, 0.5], "w": [0, 3]}
    curved = disturbed({"x": "u^2*x", "y": "sin(w)"}, bounds, {"x": 1, "y": 0}, 1)
    excess(load_job(curved), {"x": [1, arb(1).exp()], "y": [0, 1]})
    switched = disturbed({"x": "sign(u) + max(u, 0)"}, {"u": [-1, 1]}, {"x": 0}, 1)
    excess(load_job(switched), {"x": [-1, 2]})


def test_a_disturbed_base_is_not_clamped():
    job = disturbed({"x": "1", "y": "sqrt(x + u)"}, {"u": [-1, 0]}, {"x": 0.5, "y": 0}, 1)
    assert check(load_job(job)).reason.name == "SINGULAR"


def test_verify_confirms_a_point_through_its_switches():
    system = {"equations": {"x": "v", "v": "-sign(x) - v*abs(v)"}}
    job = {"system": system, "boxes": [{"x": 1, "v": 0}], "until": 3, "claims": ["x < 0"]}
    assert flowcert.verify(flowcert.run(job), arb=True, threads=1).ok
    assert flowcert.run(job | {"options": {"recheck": "all"}}, threads=1).by.tolist() == ["arb"]


def test_verify_says_what_it_cannot_confirm(tmp_path):
    job = disturbed({"x": "u - x"}, {"u": [-1, 1]}, {"x": [0, 0.1]}, 3, claims=["x < 1.2"])
    certificate = flowcert.run(job)
    found = flowcert.verify(certificate, arb=True, threads=1)
    assert found.outcome == "unconfirmed" and "we too find the box proved" in found.reason
    assert "low order" in str(found)
    data = json.loads(certificate.to_json())
    data["boxes"][0]["values"]["x"] = data["summary"]["hull"]["values"]["x"] = [-1.1, 1.1]
    (path := tmp_path / "roomy.json").write_text(json.dumps(data))
    assert flowcert.verify(path, arb=True, threads=1).ok
