"""Jobs with closed forms, each made so that one error term is the largest."""

from fractions import Fraction
from itertools import product

import pytest
from flint import arb, ctx

from kernel_runs import Kernel

COARSE = [{"order": order, "tolerance": t} for order in (2, 3, 6) for t in (1e-2, 1e-5)]
FUNCTIONS = {
    **{
        name: getattr(arb, name)
        for name in ["exp", "log", "sqrt", "sin", "cos", "tan", "atan", "tanh"]
    },
    "1/": lambda x: 1 / x,
}


@pytest.fixture(autouse=True)
def precision():
    with ctx.workprec(200):
        yield


def kernel_of(equations, boxes, until, **more):
    until = until if isinstance(until, dict) else {"time": until}
    return Kernel({"system": {"equations": equations}, "boxes": boxes, "until": until, **more})


def assert_reaches(kernel, found, path, *values, row=0):
    lo, hi = kernel.bounds(found, path)[row]
    for value in values:
        assert lo <= value <= hi, f"{path} reaches {value}, outside [{lo}, {hi}]"


@pytest.mark.parametrize("options", COARSE, ids=str)
@pytest.mark.parametrize("degree", [1, 2])
def test_the_centres_remainder(degree, options):
    """All terms of these series are positive, so any that is left out is missed."""
    kernel = kernel_of({"x": "x", "y": "y^2"}, [{"x": 1, "y": "1/2"}], 1)
    found = kernel.enclose(degree, **options)
    assert_reaches(kernel, found, "values.x", arb(1).exp())
    assert_reaches(kernel, found, "values.y", 1)


@pytest.mark.parametrize("options", COARSE, ids=str)
@pytest.mark.parametrize("degree", [1, 2])
def test_the_variational_remainder(degree, options):
    """The orbit rests, so only its derivatives are truncated."""
    kernel = kernel_of({"x": "x + p", "y": "0"}, [{"x": 0, "y": 1, "p": 0}], 2, derivatives=1)
    found = kernel.enclose(degree, **options)
    assert_reaches(kernel, found, "d1.x.x", arb(2).exp())
    assert_reaches(kernel, found, "d1.x.p", arb(2).exp() - 1)


@pytest.mark.parametrize("radius", [1, 2.0**-12])
@pytest.mark.parametrize("time", [0.5, 3])
def test_the_variational_remainder_in_the_state(radius, time):
    """Without derivatives, the variational equation has a lower order than the centre."""
    kernel = kernel_of({"x": "x"}, [{"x": [-radius, radius]}], time)
    end = radius * arb(time).exp()
    assert_reaches(kernel, kernel.enclose(), "values.x", -end, end)


@pytest.mark.parametrize("options", COARSE, ids=str)
@pytest.mark.parametrize("rate", [0, 1])
def test_the_second_variations_remainder(rate, options):
    """From x = 0, y'' by x is twice the integral of t^7 exp(2 rate t)."""
    equations = {"x": f"{rate}*x", "y": "t^7*x^2"}
    kernel = kernel_of(equations, [{"x": 0, "y": 0}], 1, derivatives=2)
    integral = (arb(2).exp() - 1) / 2
    for power in range(1, 8):
        integral = (arb(2).exp() - power * integral) / 2
    expected = 2 * integral if rate else Fraction(1, 4)
    assert_reaches(kernel, kernel.enclose(**options), "d2.y.x.x", expected)


@pytest.mark.parametrize("degree", [1, 2, 3, 5])
def test_the_terms_that_a_model_cuts_off(degree):
    kernel = kernel_of({"x": "x^2"}, [{"x": ["1/4", "1/2"]}], 1, derivatives=1)
    found = kernel.enclose(degree)
    assert_reaches(kernel, found, "values.x", Fraction(1, 3), 1)
    assert_reaches(kernel, found, "d1.x.x", Fraction(16, 9), 4)


def point_cells(kernel, degree, points):
    cells = kernel_of({"x": "0"}, [{"x": x} for x in points], 0).boxes
    return kernel.enclose_cells(degree, cells)


@pytest.mark.parametrize("degree", [2, 3, 5])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_lagrange_term_of_a_function_of_a_model(name, degree):
    """On single points a model's own range cannot make up for a remainder that is too small."""
    kernel = kernel_of({"x": "0"}, [{"x": [0.5, 1]}], 0, outputs={"f": f"{name}(x)"})
    points = [k / 16 for k in range(8, 17)]
    found = point_cells(kernel, degree, points)
    for row, x in enumerate(points):
        assert_reaches(kernel, found, "values.f", FUNCTIONS[name](arb(x)), row=row)
    assert (found.hi - found.lo).max() < 2.0 ** (2 - degree)


@pytest.mark.parametrize("degree", [2, 3])
def test_a_product_of_models_on_single_points(degree):
    kernel = kernel_of({"x": "0"}, [{"x": [-1, 1]}], 0, outputs={"f": "(x + x^2)^2*(2 + x)"})
    points = [k / 4 for k in range(-4, 5)]
    found = point_cells(kernel, degree, points)
    for row, x in enumerate(points):
        assert_reaches(kernel, found, "values.f", (x + x**2) ** 2 * (2 + x), row=row)


def test_a_models_curvature_within_a_cell():
    """The model is exact, so a cell's bound has nothing else to hide behind."""
    outputs = {"f": "(x + 2*y)^2 + x^2*y"}
    kernel = kernel_of({"x": "0", "y": "0"}, [{"x": [-1, 1], "y": [-1, 3]}], 0, outputs=outputs)
    sides = [(-1, -0.5), (-0.25, 0.25), (0, 1), (0.75, 1)]
    cells = list(product(sides, repeat=2))
    boxes = [{"x": list(x), "y": list(y)} for x, y in cells]
    found = kernel.enclose_cells(3, kernel_of({"x": "0", "y": "0"}, boxes, 0).boxes)
    for row, cell in enumerate(cells):
        values = [(x + 2 * y) ** 2 + x**2 * y for x, y in product(*cell)]
        assert_reaches(kernel, found, "values.f", *values, row=row)


@pytest.mark.parametrize("radius", [2.0**-3, 2.0**-8])
@pytest.mark.parametrize("degree", [1, 2])
def test_the_bend_of_the_orbits_on_their_way_to_a_crossing(degree, radius):
    """At the centre's crossing the set is a flat segment, and y turns round just then."""
    until = {"section": "x", "max_time": 3}
    box = {"x": [-1 - radius, -1 + radius], "y": 0}
    kernel = kernel_of({"x": "1", "y": "t - 1"}, [box], until)
    found = kernel.enclose(degree)
    assert_reaches(kernel, found, "values.y", -0.5, -0.5 + radius**2 / 2)
    assert_reaches(kernel, found, "time", 1 - radius, 1 + radius)


@pytest.mark.parametrize("degree", [1, 2])
def test_both_crossings_within_one_step_are_counted(degree):
    """x = (t - 1)^2 - 2^-20 is a polynomial, so no remainder shortens the steps."""
    box = {"x": 1 - 2.0**-20, "v": -2}
    for crossing, time in (1, 1 - 2.0**-10), (2, 1 + 2.0**-10):
        until = {"section": "x", "crossing": crossing, "max_time": 4}
        kernel = kernel_of({"x": "v", "v": "2"}, [box], until)
        found = kernel.enclose(degree)
        assert_reaches(kernel, found, "time", time)
        assert (found.hi - found.lo).max() < 1e-10


@pytest.mark.parametrize("end", ["1/3", "0.1", "-1e-3/7", "1000/3"])
def test_the_end_time_is_exact(end):
    kernel = kernel_of({"x": "1"}, [{"x": 0}], end)
    assert_reaches(kernel, kernel.enclose(), "values.x", Fraction(*map(Fraction, end.split("/"))))


@pytest.mark.parametrize("degree", [1, 2])
def test_rounding_errors_over_many_steps(degree):
    """Nothing but rounding is left here, and it is all of one sign."""
    kernel = kernel_of({"x": "x/8", "y": "-y*x"}, [{"x": 1, "y": 3}], 4)
    nodes = kernel.carry(degree, order=12, tolerance=1e-40)
    found = nodes.enclosures
    assert nodes.estimates.steps[0] > 200
    assert_reaches(kernel, found, "values.x", arb(0.5).exp())
    assert_reaches(kernel, found, "values.y", 3 * (8 - 8 * arb(0.5).exp()).exp())
