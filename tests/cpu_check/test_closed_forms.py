"""Random boxes of a nonlinear flow whose solutions, crossings and extremes have closed forms.

In polar coordinates the flow is r' = r (m - r^2), angle' = 2 + t/4. Crude efforts make each
remainder large enough that leaving it out would lose the true value.
"""

import itertools
import random
from fractions import Fraction

import pytest
from flint import arb

from checking import MULTIPLIER, job_of
from flowcert_check.check import _attempt
from flowcert_check.effort import Effort, precision
from flowcert_core.numbers.exact import to_arb

FIELD = {"x": "x*(m - x^2 - y^2) - (2 + t/4)*y", "y": "y*(m - x^2 - y^2) + (2 + t/4)*x"}
EFFORTS = {
    "crude-centre": Effort(64, 14, 4, 14, 4, wide=True),
    "crude-linear": Effort(96, 60, 20, 7, 2, wide=False),
    "doubles": Effort(64, 30, 10, 14, 5, wide=False, predict_in_doubles=True),
    "fine": Effort(64, 40, 10, 40, 10, wide=True),
}


def state(x, y, m, t):
    square = x * x + y * y
    radius = (m * square / (square + (m - square) * (-2 * m * t).exp())).sqrt()
    angle = arb.atan2(y, x) + 2 * t + t * t / 8
    x, y = radius * angle.cos(), radius * angle.sin()
    return {"t": t, "x": x, "y": y, "w": x * y.exp() + m * t}


def time_of_angle(x, y, angle):
    return (64 + 8 * (angle - arb.atan2(y, x))).sqrt() - 8


def time_of_circle(x, y, m):
    square, goal = x * x + y * y, arb(3) / 4
    return -((m * square / goal - square) / (m - square)).log() / (2 * m)


def section(expression, direction, max_time, crossing=1):
    return {
        "section": expression,
        "direction": direction,
        "max_time": max_time,
        "crossing": crossing,
    }


ENDS = {
    "forward": ("0.75", lambda x, y, m: arb(3) / 4),
    "backward": ("-0.3", lambda x, y, m: arb(-3) / 10),
    "second": (section("x", "any", 5, 2), lambda x, y, m: time_of_angle(x, y, 1.5 * arb.pi())),
    "back-to-line": (section("y", "up", -2), lambda x, y, m: time_of_angle(x, y, arb(0))),
    "circle": (section("x^2 + y^2 - 3/4", "up", 5), time_of_circle),
}


def random_box(rng, width):
    corner = {"x": rng.randint(50, 60), "y": rng.randint(30, 40), "m": rng.randint(110, 130)}
    ends = {name: Fraction(n, 100) for name, n in corner.items()}
    return {name: [str(end), str(end + width)] for name, end in ends.items()}


def truths(point, end_time, order):
    """Values, and derivatives by central differences that are right to 50 digits."""
    h, names = arb(2) ** -100, "xym"

    def end(*shifts):
        moved = list(point)
        for name, sign in shifts:
            moved[names.index(name)] += sign * h
        return state(*moved, end_time(*moved))

    for name, value in end().items():
        yield ("time",) if name == "t" else ("values", name), value
        for a in names if order else ():
            yield ("d1", name, a), (end((a, 1))[name] - end((a, -1))[name]) / (2 * h)
            for b in names if order == 2 else ():
                terms = (i * j * end((a, i), (b, j))[name] for i in (1, -1) for j in (1, -1))
                yield ("d2", name, a, b), sum(terms) / (4 * h * h)


def corners(job):
    sides = job.boxes.exact(0)
    return [[to_arb(end) for end in corner] for corner in set(itertools.product(*sides))]


def assert_inside(bound, value, column):
    slack = arb(10) ** -45
    assert bound.lo <= value + slack and value - slack <= bound.hi, column


@pytest.mark.parametrize("width", [Fraction(0), Fraction(1, 10**4)], ids=["point", "box"])
@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("end", ENDS)
def test_ends_and_derivatives(end, effort, width):
    until, end_time = ENDS[end]
    rng = random.Random(f"{end} {effort} {width}")
    for _ in range(MULTIPLIER):
        order = rng.choice([0, 1, 2, 2])
        more = {"outputs": {"w": "x*exp(y) + m*t"}, "derivatives": order}
        job = job_of(FIELD, random_box(rng, width), until, **more)
        outcome, _ = _attempt(job.problem, job.boxes.exact(0), False, EFFORTS[effort], 1e8)
        assert outcome.verdict.name == "ENCLOSED"
        with precision(600):
            for corner in corners(job):
                for column, value in truths(corner, end_time, order):
                    if column in job.problem.columns:
                        assert_inside(outcome.bounds[column], value, column)


@pytest.mark.parametrize("width", [Fraction(0), Fraction(1, 1000)], ids=["point", "box"])
@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("end", ["forward", "second"])
def test_ranges_hold_the_path_and_little_more(end, effort, width):
    until, end_time = ENDS[end]
    rng = random.Random(f"{end} {effort} {width}")
    for _ in range(MULTIPLIER):
        job = job_of(FIELD, random_box(rng, width), until, ranges={"w": "x*exp(y) + m*t", "y": "y"})
        outcome, _ = _attempt(job.problem, job.boxes.exact(0), False, EFFORTS[effort], 1e8)
        with precision(200):
            path = [state(*c, end_time(*c) * k / 100) for c in corners(job) for k in range(101)]
            for name in "wy":
                bound, values = outcome.bounds["range", name], [point[name] for point in path]
                for value in values:
                    assert_inside(bound, value, name)
                reached = max(map(float, values)) - min(map(float, values))
                assert bound.width() < 1.03 * reached


@pytest.mark.parametrize("order", [2, 3, 5])
def test_derivatives_at_rest_rely_on_the_linear_remainders_alone(order):
    """x = 0 has no defect; x(1) = a / (1/e + a (1 - 1/e)) has derivatives e and -2e(e - 1)."""
    job = job_of({"x": "x - x^2"}, {"x": 0}, 1, derivatives=2)
    effort = Effort(64, 40, 10, 6, order, wide=False)
    outcome, _ = _attempt(job.problem, job.boxes.exact(0), None, effort, 1e8)
    with precision(200):
        e = arb(1).exp()
        assert_inside(outcome.bounds["d1", "x", "x"], e, "first")
        assert_inside(outcome.bounds["d2", "x", "x", "x"], -2 * e * (e - 1), "second")


def test_a_set_that_outgrows_its_first_tube():
    """x^-8 solves a linear equation. The ninth power matters only late in the first step."""
    job = job_of({"x": "x + x^9"}, {"x": ["-0.125", "0.125"]}, 1)
    effort = Effort(64, 20, 20, 10, 20, wide=True)
    outcome, _ = _attempt(job.problem, job.boxes.exact(0), None, effort, 1e8)
    with precision(200):
        top = ((8**8 + 1) * arb(-8).exp() - 1) ** arb(-0.125)
        assert_inside(outcome.bounds["values", "x"], top, "x")


def test_a_crossing_bends_even_where_the_flow_is_linear():
    """On the section, y = (1 - x0^2) / 2, which no linear form in x0 follows."""
    job = job_of(
        {"x": "1", "y": "x"}, {"x": ["-0.125", "0.125"], "y": 0}, section("x - 1", "up", 2)
    )
    outcome, _ = _attempt(job.problem, job.boxes.exact(0), False, EFFORTS["fine"], 1e8)
    for y in (arb(0.5), arb(63) / 128):
        assert_inside(outcome.bounds["values", "y"], y, "y")
