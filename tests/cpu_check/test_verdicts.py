"""Verdicts, reasons, and when the checker stops trying."""

import math
import pickle
from fractions import Fraction

import pytest

from checking import bound, check, from_section, job_of
from flowcert_check import audit_point

SPRING = {"x": "v", "v": "-x"}
PENDULUM = {"x": "v", "v": "-sin(x)"}
LORENZ = {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}
AT_REST = {"x": 1, "v": 0}


def section(expression, max_time=10, **more):
    return {"section": expression, "max_time": max_time, **more}


@pytest.mark.parametrize(
    ("box", "until", "asked", "verdict"),
    [
        (AT_REST, 6, {"always": ["v < 1 + 1e-30"]}, "PROVED"),
        (AT_REST, 6, {"always": ["v < 1 - 1e-30"]}, "REFUTED"),
        (AT_REST, -6, {"always": ["v < 0.9999"]}, "REFUTED"),
        (AT_REST, 3, {"always": ["log(x) < 1"]}, "UNDECIDED"),
        (AT_REST, 3, {"always": ["log(x) < -0.5"]}, "REFUTED"),
        (AT_REST, 0, {"always": ["x < 1"]}, "REFUTED"),
        (AT_REST, 0, {"always": ["x <= 1"]}, "PROVED"),
        (AT_REST, 3, {"claims": ["sqrt(x) < -1"]}, "UNDECIDED"),
        (AT_REST, 3, {"claims": ["sqrt(x) < -1", "x > 0"]}, "REFUTED"),
        (AT_REST, section("x"), {"always": ["x > -1e-9"]}, "PROVED"),
        (AT_REST, section("x"), {"always": ["x > 1e-9"]}, "REFUTED"),
        (AT_REST, section("x"), {"claims": ["sqrt(x) <= 0"]}, "PROVED"),
        ({"x": [1, 2], "v": 0}, 1, {"claims": ["x < 2*cos(1) + 1e-30"]}, "PROVED"),
        ({"x": [1, 2], "v": 0}, 1, {"claims": ["x < 2*cos(1) - 1e-30"]}, "UNDECIDED"),
        # The first orbits end before t = 1.5, though the last ones do not.
        ({"x": 1, "v": ["-0.2", "0.2"]}, section("x"), {"always": ["t < 1.5"]}, "UNDECIDED"),
        ({"x": 1, "v": ["-0.2", "0.2"]}, section("x"), {"claims": ["t < 1.5"]}, "UNDECIDED"),
        ({"x": 1, "v": ["-0.2", "0.2"]}, section("x"), {"always": ["t < 1"]}, "REFUTED"),
    ],
)
def test_verdict(box, until, asked, verdict):
    assert check(job_of(SPRING, box, until, **asked), max_steps=4000).verdict.name == verdict


@pytest.mark.parametrize(
    ("equations", "box", "until", "more", "reason", "time"),
    [
        ({"x": "exp(x)"}, {"x": 1}, 1, {}, "BLOW_UP", math.exp(-1)),
        ({"x": "100*x"}, {"x": "1e300"}, "1e6", {}, "BLOW_UP", 0.25),
        ({"x": "log(1 - t)"}, {"x": 1}, 2, {}, "SINGULAR", 1),
        ({"x": "0"}, {"s": [-1, 1]}, 1, {"initial": {"x": "1/s"}}, "INITIAL_UNDEFINED", 0),
        ({"x": "0"}, {"x": 1000}, 1, {"outputs": {"e": "exp(x)"}}, "OUTPUT_UNDEFINED", 1),
        (SPRING, AT_REST, 3, {"ranges": {"r": "log(x)"}}, "RANGE_UNDEFINED", math.pi / 2),
        (SPRING, AT_REST, section("v - 1"), {}, "TANGENCY", 1.5 * math.pi),
        (SPRING, AT_REST, section("x - 1"), {}, "TANGENCY", 0),
        (SPRING, AT_REST, section("x - 2"), {}, "NO_CROSSING", 10),
        (SPRING, AT_REST, section("x", "pi/2"), {}, "NO_CROSSING", math.pi / 2),
        (SPRING, AT_REST, section("1/x"), {}, "SECTION_UNDEFINED", math.pi / 2),
        (SPRING, AT_REST, section("v", from_section=False), {}, "START_AMBIGUOUS", 0),
        (
            {"x": "0"},
            {"x": 0},
            1,
            {"outputs": {"r": "sqrt(x)"}, "derivatives": 1},
            "DERIVATIVE_UNDEFINED",
            1,
        ),
    ],
)
def test_failures_say_why_and_when(equations, box, until, more, reason, time):
    checked = check(job_of(equations, box, until, **more))
    assert (checked.verdict.name, checked.reason.name) == ("FAILED", reason)
    assert checked.reason_time == pytest.approx(time, abs=0.05)
    assert all(map(math.isnan, checked.lo + checked.hi))
    assert checked.bits <= 192


@pytest.mark.parametrize(
    ("v", "until", "time"),
    [
        ("0.001", section("v", from_section=True), math.pi + 0.001),
        ("-0.001", section("v", from_section=True), math.pi - 0.001),
        ("0.001", section("v", from_section=False), 0.001),
        (0, section("v", direction="up", from_section=False), math.pi),
        (0, section("v", -10, direction="down"), -2 * math.pi),
        (0, section("v", 20, direction="up", crossing=3), 5 * math.pi),
    ],
)
def test_the_passage_at_the_start(v, until, time):
    checked = check(job_of(SPRING, {"x": 1, "v": v}, until))
    assert checked.lo[0] == pytest.approx(time, abs=1e-9)


def test_a_range_may_touch_the_edge_of_its_domain():
    job = job_of({"x": "1"}, {"x": 0}, 4, ranges={"r": "sqrt(x)"})
    lo, hi = bound(job, check(job), "range.r")
    assert lo == 0 and 2 <= hi < 2 + 1e-12


def test_a_first_value_need_not_be_smooth():
    job = job_of({"x": "1"}, {"s": [0, 4]}, 1, initial={"x": "sqrt(s)"})
    lo, hi = bound(job, check(job), "values.x")
    assert 1 - 1e-7 < lo <= 1 and 3 <= hi < 3 + 1e-7


def test_a_span_below_the_first_precision():
    job = job_of({"x": "1"}, {"x": 0}, "pi + 1e-60", start="pi", claims=["x > 0"])
    checked = check(job)
    lo, hi = bound(job, checked, "values.x")
    assert checked.verdict.name == "PROVED" and lo <= Fraction(1, 10**60) <= hi


def test_a_vanishing_bound_is_still_written_outward():
    job = job_of({"x": "0"}, {"x": "1e15"}, 0, outputs={"a": "exp(-x)", "b": "-exp(-x)"})
    checked = check(job)
    assert (checked.lo[2:], checked.hi[2:]) == ([0, -5e-324], [5e-324, 0])
    assert bound(job, checked, "values.a")[0] == 0 < bound(job, checked, "values.a")[1]
    assert bound(job, checked, "values.b")[0] < 0 == bound(job, checked, "values.b")[1]


def test_more_bits_are_not_spent_on_a_wide_box():
    checked = check(job_of(PENDULUM, {"x": [1, "1.01"], "v": 0}, 1, claims=["x < 0.604"]))
    assert checked.verdict.name == "UNDECIDED" and checked.bits <= 128


def test_the_highest_precision_is_kept_to():
    job = job_of({"x": "-x"}, {"x": 1}, 1, claims=["x < exp(-1) + 1e-100"])
    assert (check(job, max_bits=200).verdict.name, check(job).verdict.name) == (
        "UNDECIDED",
        "PROVED",
    )


def test_a_spent_budget_keeps_the_earlier_enclosure():
    job = job_of(PENDULUM, AT_REST, 10, claims=["v^2/2 - cos(x) <= -cos(1)"])
    assert check(job, max_steps=10).reason.name == "STEP_BUDGET"
    assert check(job, max_steps=220).verdict.name == "UNDECIDED"


def test_a_large_field_counts_as_many_steps():
    def run(terms):
        field = " + ".join(f"sin(x + {k})" for k in range(terms))
        return check(job_of({"x": field}, {"x": 0}, "1e-6"), max_steps=50)

    assert run(2).verdict.name == "ENCLOSED"
    assert run(1000).reason.name == "STEP_BUDGET"


def test_results_repeat_and_can_be_pickled():
    job = job_of(PENDULUM, {"x": [1, "1.001"], "v": 0}, section("x"), derivatives=1)
    assert pickle.loads(pickle.dumps(check(job))) == check(job)


def audit(job):
    point = [lo for lo, _ in job.boxes.exact(0)]
    return audit_point(job.problem, point, from_section=from_section(job), max_steps=20000)


def test_the_audit_is_tight_through_chaos():
    checked = audit(job_of(LORENZ, {"x": 15, "y": 15, "z": 36}, 10))
    assert checked.lo[1] <= -5.90980655462388861 <= checked.hi[1] < checked.lo[1] + 1e-10


@pytest.mark.parametrize("size", ["1", "1e-250", "1e250"])
def test_the_audit_of_a_kepler_orbit_at_any_scale(size):
    """An ellipse with the semi-major axis 4/7; `s` scales an idle state past doubles' comfort."""
    pull = "(x^2 + y^2)^(-3/2)"
    equations = {"x": "u", "y": "v", "u": f"-x*{pull}", "v": f"-y*{pull}", "s": "s^2*sin(t)/s/pi"}
    box = {"x": 1, "y": 0, "u": 0, "v": "0.5", "s": size}
    checked = audit(job_of(equations, box, section("y", direction="up")))
    assert checked.lo[0] - 1e-15 <= 2 * math.pi * (4 / 7) ** 1.5 <= checked.hi[0] + 1e-15
    assert checked.lo[1] <= 1 <= checked.hi[1] < checked.lo[1] + 1e-9


def test_the_audit_proves_nothing_that_it_did_not_follow():
    job = job_of(SPRING, AT_REST, 6, always=["v < 0.5"], ranges={"r": "v"}, derivatives=1)
    checked = audit(job)
    assert checked.verdict.name == "UNDECIDED"
    for column, lo in zip(job.problem.columns, checked.lo, strict=True):
        assert math.isnan(lo) == (column[0] in ("d1", "range"))


@pytest.mark.parametrize(
    ("section", "name", "level"),
    [("x", "x", 0), ("x + 0.5", "x", -0.5), ("0.5 - x", "x", 0.5), ("x^3 - 1/8", "q", 0.125)],
)
def test_what_the_section_fixes_is_exact(section, name, level):
    until = {"section": section, "max_time": 3}
    job = job_of({"x": "1 + x^2"}, {"x": -1}, until, derivatives=2, outputs={"q": "x^3"})
    checked = check(job)
    assert bound(job, checked, f"values.{name}") == (level, level)
    assert bound(job, checked, f"d1.{name}.x") == bound(job, checked, f"d2.{name}.x.x") == (0, 0)


def test_a_level_that_is_an_input_fixes_nothing():
    until = {"section": "x - a", "max_time": 3}
    job = job_of({"x": "1"}, {"x": 0, "a": 1}, until, derivatives=1)
    lo, hi = bound(job, check(job), "d1.x.a")
    assert 0.99 < lo <= 1 <= hi
