"""Jobs with closed forms in which orbits really reach a Taylor model's error.

At degree 2 a cube of an input on [-1, 1] is all error, and the ends of that interval attain it.
"""

from fractions import Fraction
from math import factorial

import numpy as np
import pytest
from flint import arb, ctx

from flowcert_gpu.enclosures import Boxes
from kernel_runs import Kernel

POINTS = [-1, -0.5, 0, 0.75, 1]
COARSE = [{"order": 2, "tolerance": 1e-2}, {"order": 3, "tolerance": 1e-5}]


@pytest.fixture(autouse=True)
def precision():
    with ctx.workprec(200):
        yield


def assert_orbits(equations, initial, time, path, truth, degree=2, side=1, **options):
    """At single values of the state u, which rests. Gives the node."""
    job = {
        "system": {"equations": equations | {"u": "0"}},
        "initial": initial,
        "boxes": [{"u": [-side, side]}],
        "until": {"time": time},
        "derivatives": path.count(".") - 1,
    }
    kernel, points = Kernel(job), side * np.array(POINTS)[:, None]
    nodes, column = kernel.carry(degree, **options), kernel.columns.index(tuple(path.split(".")))
    cells = Boxes(points, points, np.zeros(len(points), np.int8))
    found, reach = nodes.on_cells(cells, np.zeros(len(points), np.intp))
    for row, [u] in enumerate(points.tolist()):
        value = truth(arb(u))
        for lo, hi in (found.lo, found.hi), (reach.high, reach.low):
            assert float(lo[row, column]) <= value <= float(hi[row, column]), (u, value)
    return nodes


@pytest.mark.parametrize("rate", [1, 20])
def test_recent_errors_grow_by_the_whole_jacobian(rate):
    """Lemma 21. At the Jacobian's midpoint they would not grow at all."""
    equations = {"x": "u*x + u^3/64", "z": f"cos({rate}*t)"}
    assert_orbits(equations, {"x": 0, "z": 0}, 1, "values.x", lambda u: u * u * u.expm1() / 64)


@pytest.mark.parametrize("first", [0, 1])
def test_aged_errors_are_kept(first):
    """Lemma 21. The error turns, so that it is held by the frame as well as by the axes."""
    equations = {"x": "-y + u^3*cos(t)/64", "y": "x + u^3*sin(t)/64", "z": "cos(90*t)"}
    initial = {"x": f"{first}*u^3/64", "y": 0, "z": 0}

    def truth(u):
        return u**3 * (first + 3) * arb(3).cos() / 64

    nodes = assert_orbits(equations, initial, 3, "values.x", truth)
    assert nodes.estimates.steps[0] > 128


@pytest.mark.parametrize("degree", [3, 5])
def test_the_degrees_that_high_orders_leave_out(degree):
    """Lemma 15, for a model times a number and for one times another."""
    power = f"u^{degree}/64"
    assert_orbits(
        {"x": "x"}, {"x": power}, 1, "values.x", lambda u: u**degree * arb(1).exp() / 64, degree
    )
    equations, initial = {"x": "t^6*y", "y": "0"}, {"x": 0, "y": power}
    assert_orbits(equations, initial, 1, "values.x", lambda u: u**degree / 448, degree)


@pytest.mark.parametrize("side", [2.0**-150, 2.0**-20, 1, 2.0**150])
@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("log(2*s + u)", lambda u, s: (2 * s + u).log()),
        ("s/(3*s - u)", lambda u, s: s / (3 * s - u)),
        ("sqrt(2*s + u)", lambda u, s: (2 * s + u).sqrt()),
        ("atan(3*s + u)", lambda u, s: (3 * s + u).atan()),
    ],
)
def test_a_function_of_a_model_of_any_size(text, function, side):
    """Lemma 16."""
    initial = {"x": text.replace("*s", f"*{Fraction(side)}").replace("s/", f"({Fraction(side)})/")}
    with ctx.workprec(600):
        assert_orbits({"x": "0"}, initial, 0, "values.x", lambda u: function(u, arb(side)), 6, side)


def test_the_sharpened_jacobian_holds_on_the_error():
    """Lemma 7. On the polynomial alone, which is 0, the Jacobian vanishes."""

    def truth(u):
        return u**3 / 8 / (1 - u**6 / 8).sqrt()

    assert_orbits({"x": "4*x^3"}, {"x": "u^3/8"}, 1, "values.x", truth)


def test_the_sharpened_jacobian_holds_on_the_polynomial():
    def truth(u):
        return u**3 / 64 * (u * u).exp()

    assert_orbits({"x": "u^2*x"}, {"x": "u^3/64"}, 1, "values.x", truth)


@pytest.mark.parametrize("options", COARSE, ids=str)
def test_the_remainders_of_a_second_derivatives_model(options):
    """Lemma 13: first that of the forcing, then that of the flow's Jacobian."""
    path, side = "d2.x.u.u", 2.0**-30
    assert_orbits({"x": "t^7*u^2"}, {"x": 0}, 1, path, lambda u: arb(1) / 4, 2, side, **options)
    assert_orbits({"x": "x"}, {"x": "u^2"}, 1, path, lambda u: 2 * arb(1).exp(), 2, side, **options)


def test_a_second_derivative_is_forced_by_the_first_ones_errors():
    equations, initial = {"x": "y*u", "y": "0"}, {"x": 0, "y": "u^4/64"}
    assert_orbits(equations, initial, 1, "d2.x.u.u", lambda u: 20 * u**3 / 64)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("bits", [0, 30, 100])
def test_the_jacobian_of_a_chain_with_one_state_in_another_unit(bits, degree):
    """Lemma 6. In one step of order 2, only the remainder's feedback gets six links along."""
    count, time = 8, Fraction(1, 4)
    units = [Fraction(2) ** (bits * (i == 1)) for i in range(count)]
    equations = {"x0": "0"} | {
        f"x{i}": f"{units[i] / units[i - 1]}*x{i - 1}" for i in range(1, count)
    }
    job = {"system": {"equations": equations}, "until": {"time": str(time)}, "derivatives": 1}
    kernel = Kernel(job | {"boxes": [dict.fromkeys(equations, 0)]})
    nodes = kernel.carry(degree, order=2, tolerance=0.125)
    assert nodes.estimates.steps[0] == 1
    for i in range(count):
        for j in range(i + 1):
            [(lo, hi)] = kernel.bounds(nodes.enclosures, f"d1.x{i}.x{j}")
            assert lo <= units[i] / units[j] * time ** (i - j) / factorial(i - j) <= hi, (i, j)
