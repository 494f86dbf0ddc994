"""The hyperbolic and inverse functions and erf, and those that are made of others, against Arb."""

import math
import random
import sys

import numpy as np
import pytest
from flint import arb, ctx

import flowcert
from flowcert_core.tape.assembler import Opcode
from flowcert_gpu import _native
from kernel_runs import Kernel

BELOW_ONE, ABOVE_ONE, LARGEST = 1 - 2**-53, 1 + 2**-52, sys.float_info.max
SMALL = [0.0, 5e-324, 1e-300, 1e-17, 1e-8, 0.17, 0.29, 0.347, 0.414, 0.5, 0.99, BELOW_ONE]
LARGE = [1.0, ABOVE_ONE, 1.06, 2.0, 5.99, 6.0, 40.0, 709.0]
HUGE = [2.0**30 - 1, 2.0**30, 1e200, LARGEST]
POINTS = {
    "sinh": SMALL + LARGE,
    "cosh": SMALL + LARGE,
    "asin": [*SMALL, 1.0],
    "asinh": SMALL + LARGE + HUGE,
    "acosh": LARGE + HUGE,
    "atanh": SMALL,
    "erf": SMALL + LARGE + HUGE,
}
TRUTH = {name: getattr(arb, name) for name in (*POINTS, "acos")} | {
    "log10": lambda x: x.log() / arb(10).log(),
    "cbrt": lambda x: abs(x).root(3) * x.sgn(),
    "abs": abs,
}


@pytest.fixture(autouse=True)
def precision():
    with ctx.workprec(2500):
        yield


def probe(name, intervals, fewer=0):
    arguments, results = np.hstack([intervals, intervals]).astype(float), set()
    for target in _native.targets():
        bounds = np.empty((len(arguments), 2))
        _native.probe(target, Opcode[name.upper()], 0, fewer, arguments, bounds)
        results.add(bounds.tobytes())
    assert len(results) == 1
    return bounds.tolist()


@pytest.mark.parametrize("name", POINTS)
def test_values_are_held_to_13_digits_up_to_the_ends_of_the_domain(name):
    rng, given = random.Random(name), POINTS[name]
    points = given + [rng.uniform(*given[i : i + 2]) for i in range(len(given) - 1) for _ in "abc"]
    points += [-x for x in points if name != "acosh"]
    for x, (lo, hi) in zip(points, probe(name, [(x, x) for x in points]), strict=True):
        value = TRUTH[name](arb(x))
        assert not value < lo and not value > hi, x
        assert hi - lo <= 1e-13 * abs(hi) + 1e-320, x


@pytest.mark.parametrize(
    ("name", "interval"),
    [
        ("asin", (0, ABOVE_ONE)),
        ("asin", (-ABOVE_ONE, 0)),
        ("atanh", (0, 1)),
        ("atanh", (-2, -1.5)),
        ("acosh", (BELOW_ONE, 2)),
        ("acosh", (-3, -2)),
        ("sinh", (0, 711)),
        ("cosh", (-711, 0)),
        *((name, (math.nan, 1)) for name in POINTS),
    ],
)
def test_past_the_domain_they_are_undefined(name, interval):
    assert not all(map(math.isfinite, probe(name, [interval])[0]))


def test_cosh_has_its_least_value_inside():
    ((lo, hi),) = probe("cosh", [(-2, 1)])
    assert lo == 1 and arb(2).cosh() < hi < 3.77


def test_a_short_series_of_erf_is_still_sound():
    points = [0.5, 1.0, 1.5, 2.0, 2.5, 3.0]
    results = probe("erf", [(x, x) for x in points], fewer=11)
    assert all(lo <= arb(x).erf() <= hi for x, (lo, hi) in zip(points, results, strict=True))
    assert max(hi - lo for lo, hi in results) > 1e-5


@pytest.mark.parametrize("degree", [1, 2, 3, 7])
@pytest.mark.parametrize("name", TRUTH)
def test_taylor_models_hold_each_function_on_every_cell(name, degree):
    lo = 1.5 if name in ("acosh", "log10") else -0.625
    job = {"system": {"equations": {"x": "0"}}, "until": 0, "outputs": {"f": f"{name}(x)"}}
    whole = Kernel(job | {"boxes": [{"x": [lo, lo + 0.25]}]})
    points = [lo + k / 32 for k in range(9)]
    cells = whole.enclose_cells(degree, Kernel(job | {"boxes": [{"x": x} for x in points]}).boxes)
    for x, (low, high) in zip(points, whole.bounds(cells, "values.f"), strict=True):
        assert low <= TRUTH[name](arb(x)) <= high
        assert high - low < 0.5 ** (2 * degree)


# Each with an antiderivative.
INTEGRALS = {
    "sinh(t)": arb.cosh,
    "cosh(t)": arb.sinh,
    "asin(t)": lambda t: t * t.asin() + (1 - t * t).sqrt(),
    "acos(t)": lambda t: t * t.acos() - (1 - t * t).sqrt(),
    "asinh(t)": lambda t: t * t.asinh() - (1 + t * t).sqrt(),
    "acosh(t + 2)": lambda t: (t + 2) * (t + 2).acosh() - ((t + 2) ** 2 - 1).sqrt(),
    "atanh(t)": lambda t: t * t.atanh() + (1 - t * t).log() / 2,
    "erf(t)": lambda t: t * t.erf() + (-t * t).exp() / arb.pi().sqrt(),
    "log10(t + 1)": lambda t: ((t + 1) * (t + 1).log() - t) / arb(10).log(),
    "cbrt(t)": lambda t: abs(t) * abs(t).root(3) * 3 / 4,
    "atan2(t, -1)": lambda t: arb.pi() * abs(t) - t * t.atan() + (1 + t * t).log() / 2,
}


@pytest.mark.parametrize("text", INTEGRALS)
def test_series_in_time(text):
    job = {"system": {"equations": {"x": text}}, "boxes": [{"x": 0}], "start": -0.5, "until": 0.75}
    kernel, integral = Kernel(job), INTEGRALS[text](arb(0.75)) - INTEGRALS[text](arb(-0.5))
    for degree in 1, 2:
        ((lo, hi),) = kernel.bounds(kernel.enclose(degree), "values.x")
        assert lo <= integral <= hi and hi - lo < 1e-11


def test_atan2_all_around():
    sides = [-2.0, -1.0, -(2.0**-30), 0.0, 2.0**-30, 1.0, math.sqrt(3)]
    points = [(x, y) for x in sides for y in sides if x or y]
    job = {"system": {"equations": {"x": "0", "y": "0"}}, "outputs": {"f": "arctan2(y, x)"}}
    boxes = [{"x": x.hex(), "y": y.hex()} for x, y in [*points, (0.0, 0.0)]]
    kernel = Kernel(job | {"until": 0, "boxes": boxes})
    *bounds, origin = kernel.bounds(kernel.enclose(), "values.f")
    assert math.isnan(origin[0])
    for (x, y), (lo, hi) in zip(points, bounds, strict=True):
        assert lo <= arb.atan2(arb(y), arb(x)) <= hi
        assert hi - lo < 1e-14 or (y == 0 and x < 0)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("max(1, 3, 2) - min(4, -2)", 5),
        ("abs(-2) + sign(-3) + sign(0) + pow(2, 3) + ln(1)", 9),
        ("acos(1) + asin(1)/pi + cbrt(0) + atan2(0, -1)/pi", 1.5),
        ("where(1 < 1, 2, 3) + where(1 <= 1, 20, 30)", 23),
        ("where(x < 0 or not (1 < x < 3 and x > 1.5), 7, 8)", 8),
        ("where(x > 3 or x > 1 and not x > 5, 7, 8)", 7),
        ("where(x > 0, 4, log(-x))", 4),
    ],
)
def test_exact_values(text, value):
    job = {"system": {"equations": {"x": "0"}}, "boxes": [{"x": 2}], "until": 0}
    kernel = Kernel(job | {"outputs": {"f": text}})
    ((lo, hi),) = kernel.bounds(kernel.enclose(), "values.f")
    assert lo <= value <= hi and hi - lo < 1e-14


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("max(x)", r"write max\(a, b, ...\)"),
        ("atan2(x, 1, 2)", r"write atan2\(y, x\)"),
        ("sinh(0,5)", "a decimal has a point"),
        ("where(x, 1, 2)", "needs a whole condition"),
        ("where(x < 1, x < 2, 3)", "needs a number"),
        ("where(x < 1, 2)", "write where"),
        ("abs + x", r"the function is written abs\(x\)"),
        ("asin(2)", "not between -1 and 1"),
        ("atanh(-1)", "not between -1 and 1"),
        ("acosh(1/2)", "below 1"),
        ("sign(sin(1)^2 + cos(1)^2 - 1)", "too close to tell"),
    ],
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(flowcert.InvalidJob, match=cause):
        Kernel({"system": {"equations": {"x": text}}, "boxes": [{"x": 0}], "until": 1})
