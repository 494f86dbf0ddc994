"""Kinks, jumps and roots at their edge, against closed forms and exact rationals."""

import random
from fractions import Fraction

import numpy as np
import pytest
from flint import arb, ctx

from dry_friction import friction
from flowcert_gpu.plan import MAY_BRANCH
from kernel_runs import Kernel

SETTINGS = [(1, {}), (3, {}), (1, {"order": 3, "tolerance": 1e-3})]
HALF = Fraction(1, 2)


@pytest.fixture(autouse=True)
def precision():
    with ctx.workprec(200):
        yield


def kernel_of(equations, box, until, **more):
    return Kernel({"system": {"equations": equations}, "boxes": [box], "until": until, **more})


def width_around(kernel, values, group="values"):
    """Checks each way of running, and returns the widest bound by Lohner's method."""
    widths = []
    for degree, options in SETTINGS:
        found = kernel.enclose(degree, **options)
        for name, reached in values.items():
            ((lo, hi),) = kernel.bounds(found, f"{group}.{name}")
            assert all(lo <= value <= hi for value in reached), (name, degree, options, lo, hi)
            widths.append(hi - lo)
    return max(widths[: len(values)])


def may_branch(kernel):
    return kernel.carry().reports[0, MAY_BRANCH] == 1


def test_drag_through_its_kink():
    # Up as a tangent and down as a hyperbolic one.
    def speed(first):
        return -(2 - arb(first).atan()).tanh()

    equations = {"v": "-1 - v*abs(v)"}
    assert width_around(kernel_of(equations, {"v": 1}, 2), {"v": [speed(1)]}) < 1e-14
    wide = kernel_of(equations, {"v": [1, 1.0625]}, 2)
    assert width_around(wide, {"v": [speed(1), speed(1.0625)]}) < 0.02


@pytest.mark.parametrize("text", ["abs(x)", "max(x, -x)", "-min(x, -x)", "where(x < 0, -x, x)"])
def test_a_set_that_stays_astride_a_kink(text):
    kernel = kernel_of({"x": "0", "y": text}, {"x": [-1, 3], "y": 0}, 1)
    width_around(kernel, {"y": [0, 3]})
    kernel = kernel_of({"x": f"-2*x + {text}"}, {"x": [-1, 1]}, 1)
    width_around(kernel, {"x": [-arb(-3).exp(), arb(-1).exp()]})


def test_a_point_at_rest_on_a_kink():
    assert width_around(kernel_of({"x": "-abs(x)"}, {"x": 0}, 5), {"x": [0]}) < 1e-20


@pytest.mark.parametrize(("start", "until"), [(0, 3), (3, 0)])
def test_a_window_in_time(start, until):
    kernel = kernel_of({"x": "where(1/3 < t <= 2, 3, 0)"}, {"x": 0}, until, start=start)
    assert width_around(kernel, {"x": [5 if until else -5]}) < 1e-13


def relay(x, v, time):
    """x'' = -sign(x), in Arb."""
    x, v, time = arb(x), arb(v), arb(time)
    pull = -x.sgn()
    while (wait := -v * pull + (v * v + 2 * abs(x)).sqrt()) < time:
        x, v, pull, time = arb(0), v + pull * wait, -pull, time - wait
    return x + v * time + pull * time * time / 2, v + pull * time


@pytest.mark.parametrize(("far", "widest"), [(1, 1e-12), (1 + 2**-10, 0.1)])
def test_a_relay(far, widest):
    kernel = kernel_of({"x": "v", "v": "-sign(x)"}, {"x": [1, far], "v": 0}, 5)
    xs, vs = zip(relay(1, 0, 5), relay(far, 0, 5), strict=True)
    assert width_around(kernel, {"x": xs, "v": vs}) < widest


@pytest.mark.parametrize("seed", range(12))
def test_random_sticking_and_slipping(seed):
    rng = random.Random(seed)
    pushes = [Fraction(2 * rng.randrange(-8, 8) + 1, 8) for _ in range(4)]
    first, width = Fraction(rng.randrange(-8, 9), 8), Fraction(seed % 2, 64)
    push = "".join(f"where(t < {k}, {p}, " for k, p in enumerate(pushes, 1)) + "0))))"
    box = {"x": 0, "v": [str(first), str(first + width)]}
    kernel = kernel_of({"x": "v", "v": f"{push} - sign(v)"}, box, 4)
    xs, vs = zip(*(friction(first + width * k / 4, pushes) for k in range(5)), strict=True)
    assert width_around(kernel, {"x": xs, "v": vs}) < 1e-11 + 30 * width


@pytest.mark.parametrize("held", [[1, 1], [1, 1.0625]])
def test_a_slow_push_breaks_a_mass_loose(held):
    kernel = kernel_of({"v": "t - k*sign(v)"}, {"v": 0, "k": held}, 2)
    ends = [(2 - Fraction(k)) ** 2 / 2 for k in held]
    assert width_around(kernel, {"v": ends}) < 1e-11 + 3 * (held[1] - held[0])


def test_sliding_on_a_slanted_line():
    """The line is reached at t = 1/2, and then x' = -x."""
    kernel = kernel_of({"x": "v", "v": "-v - 2*sign(x + v)"}, {"x": 1, "v": 0}, 3)
    x = (2 - 2 * arb(-0.5).exp()) * arb(-2.5).exp()
    assert width_around(kernel, {"x": [x], "v": [-x]}) < 1e-12


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        ("sign(x)", [-1, 0, 1]),
        ("2*sqrt(abs(x))", [0, 1]),
        ("2*sqrt(max(x, 0))", [0, 1]),
        ("3/2*cbrt(x)", [-1, 0, 1]),
    ],
)
def test_all_solutions_are_held_where_they_part(text, ends):
    kernel = kernel_of({"x": text}, {"x": 0}, 1)
    assert width_around(kernel, {"x": ends}) < 10
    assert may_branch(kernel)


def test_a_crossing_and_a_kink_leave_solutions_unique():
    kernel = kernel_of({"x": "v", "v": "-sign(x) - v*abs(v)"}, {"x": 1, "v": 0}, 5)
    assert not may_branch(kernel)


def test_conditions_that_differ_only_at_zero_are_not_one_switch():
    equations = {"x": "where(k > 0, 1, 0) + where(k < 0, 1, 0)", "y": "sign(k)"}
    width_around(kernel_of(equations, {"x": 0, "y": 0, "k": 0}, 1), {"x": [0], "y": [0]})


def test_a_tank_fills_from_empty():
    # With r = sqrt(h), t = -2 r - 2 log(1 - r).
    kernel = kernel_of({"h": "1 - sqrt(h)"}, {"h": 0}, "2*log(2) - 1")
    assert width_around(kernel, {"h": [HALF**2]}) < 1e-12


def test_a_set_passes_the_edge_of_a_root():
    kernel = kernel_of({"x": "1", "y": "sign(x)*sqrt(abs(x))"}, {"x": [-1, -0.99], "y": 0}, 2)
    reached = [0, (arb("1.01") ** 1.5 - arb("0.99") ** 1.5) * 2 / 3]
    assert width_around(kernel, {"y": reached}) < 0.05


def test_a_tank_that_is_clamped_runs_dry():
    kernel = kernel_of({"h": "-sqrt(max(h, 0))"}, {"h": 1}, 3)
    assert width_around(kernel, {"h": [0]}) < 1e-6


@pytest.mark.parametrize("power", ["0.3", "1.5", "2.7", "p"])
def test_a_real_power_from_zero(power):
    box = {"x": [0, 0], "y": 0} | ({"p": 2.5} if power == "p" else {})
    exponent = Fraction(box.get("p", power))
    kernel = kernel_of({"x": "1", "y": f"x^{power}"}, box, 1)
    assert width_around(kernel, {"y": [1 / (exponent + 1)]}) < 1e-12


@pytest.mark.parametrize("text", ["sqrt(x)", "x^2.5", "0*sqrt(x)", "where(t < 5, sqrt(x), 0)"])
def test_an_orbit_that_leaves_the_domain_fails(text):
    for first in 0, 1:
        kernel = kernel_of({"x": "-1", "y": text}, {"x": first, "y": 0}, 2)
        assert all(kernel.enclose(degree, **options).failed.all() for degree, options in SETTINGS)


@pytest.mark.parametrize("text", ["sqrt(x)", "x^2.5"])
def test_a_box_that_starts_partly_outside_the_domain_fails(text):
    kernel = kernel_of({"x": "1", "y": text}, {"x": [-0.01, 0.01], "y": 0}, 1)
    assert kernel.enclose().failed.all()


def test_a_branch_need_not_be_defined_where_it_is_not_taken():
    kernel = kernel_of({"x": "where(t < 1, 1/(2 - t), 0)"}, {"x": 0}, 3)
    assert width_around(kernel, {"x": [arb(2).log()]}) < 1e-13


def test_ranges_and_sections_see_the_true_orbit():
    relay = {"x": "v", "v": "-sign(x)"}
    kernel = kernel_of(relay, {"x": 0.5, "v": 0}, 3.5, ranges={"x": "x", "v": "v"})
    width_around(kernel, {"x": [-HALF, HALF], "v": [-1, 1]}, "range")
    until = {"section": "v", "direction": "up", "max_time": 5}
    assert width_around(kernel_of(relay, {"x": 0, "v": -1}, until), {"x": [-HALF]}) < 1e-12


def test_no_derivative_is_given_where_there_is_none():
    at_kink = kernel_of({"x": "abs(x)"}, {"x": 0}, 1, derivatives=1)
    output = kernel_of({"x": "0"}, {"x": 0}, 1, derivatives=1, outputs={"f": "abs(x)"})
    assert at_kink.enclose().failed.all() and output.enclose().failed.all()
    clear = kernel_of({"x": "abs(x)"}, {"x": -1}, 1, derivatives=1)
    assert width_around(clear, {"x.x": [arb(-1).exp()]}, "d1") < 1e-13


def test_a_box_does_not_feel_its_neighbours():
    job = {"system": {"equations": {"x": "v", "v": "-x - sign(v)/4 - v*abs(v)"}}, "until": 4}
    boxes = [{"x": [x, x + 1e-3], "v": 0} for x in np.linspace(-1, 1, 11).tolist()]
    together = Kernel(job | {"boxes": boxes})
    found = together.enclose()
    assert not found.failed.any()
    for row in range(len(boxes)):
        alone = together.enclose(boxes=together.boxes[row : row + 1], target="portable")
        assert alone.lo.tobytes() == found.lo[row].tobytes()
