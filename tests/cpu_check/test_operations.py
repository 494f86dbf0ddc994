"""Each operation on intervals, in a field and under differentiation, against Arb at points."""

import random
from fractions import Fraction

import pytest
from flint import arb, ctx

from checking import MULTIPLIER, bound, check, job_of
from flowcert_check.arithmetic.interval import Interval, Undefined
from flowcert_check.effort import precision

FUNCTIONS = ["sqrt", "exp", "log", "sin", "cos", "tan", "atan", "tanh"]
FUNCTIONS += ["sinh", "cosh", "asin", "asinh", "acosh", "atanh", "erf"]
OPERATIONS = {
    "add": (lambda a, b: a + b,) * 2,
    "sub": (lambda a, b: a - b,) * 2,
    "mul": (lambda a, b: a * b,) * 2,
    "div": (lambda a, b: a / b,) * 2,
    "abs": (lambda a, b: abs(a),) * 2,
    "max": (Interval.greater, lambda a, b: a.max(b)),
    "sign": (lambda a, b: a.signum(), lambda a, b: a.sgn()),
    "neg": (lambda a, b: -a,) * 2,
    "power": (Interval.power, lambda a, b: a**b),
    **{f"^{n}": (lambda a, b, n=n: a**n,) * 2 for n in (-3, -2, 0, 1, 2, 3, 6)},
    **{name: (lambda a, b, name=name: getattr(a, name)(),) * 2 for name in FUNCTIONS},
}


def random_interval(rng):
    scale = 2.0 ** rng.choice([-1060, -30, 0, 0, 0, 2, 2, 5])
    ends = [rng.choice([0.0, *(rng.uniform(-2, 3) for _ in range(5))]) * scale for _ in range(2)]
    return Interval(arb(min(ends)), arb(max(ends)))


def members(interval):
    return [interval.lo + (interval.hi - interval.lo) * k / 8 for k in range(9)]


@pytest.mark.parametrize("name", OPERATIONS)
def test_intervals_hold_every_value(name):
    on_intervals, on_points = OPERATIONS[name]
    rng, defined = random.Random(name), 0
    for _ in range(60 * MULTIPLIER):
        a, b = random_interval(rng), random_interval(rng)
        try:
            with precision(53):
                image = on_intervals(a, b)
        except Undefined:
            continue
        defined += 1
        with precision(1200):
            for x in members(a):
                for y in members(b)[::4]:
                    value = on_points(x, y)
                    assert value.is_finite()
                    assert not value < image.lo and not value > image.hi
    assert defined >= 5


@pytest.mark.parametrize(
    ("output", "side"),
    [
        ("x/x", [-1, 1]),
        ("0*log(x)", [0, 1]),
        ("x^-2", [0, 1]),
        ("(1/x)^0", [0, 1]),
        ("x^1.5", ["-1e-40", 1]),
        ("x^-1.5", [0, 1]),
        ("sqrt(x)", ["-1e-40", 1]),
        ("asin(x)", [0, "1 + 1e-40"]),
        ("acosh(x)", ["1 - 1e-40", 2]),
        ("atanh(x)", [0, 1]),
        ("abs(1/x)", [-1, 1]),
        ("sign(log(x))", [0, 1]),
        ("where(x > 0, 1/x, 0)", [-1, 1]),
        ("where(x > -1/2, sqrt(x), 0)", [-1, 1]),
        ("tan(x)", [1, 2]),
        ("tan(x)", [1, "1 + pi"]),
    ],
)
def test_no_domain_is_widened(output, side):
    as_output = check(job_of({"x": "0"}, {"x": side}, 0, outputs={"f": output}))
    assert as_output.reason.name == "OUTPUT_UNDEFINED"
    in_field = check(job_of({"x": "0", "y": f"0*({output})"}, {"x": side, "y": 0}, 1))
    assert in_field.reason.name == "SINGULAR"


EXPRESSIONS = {
    **{
        f"{name}(a*b)": lambda a, b, name=name: getattr(a * b, name)()
        for name in FUNCTIONS
        if name != "acosh"
    },
    "acosh(a + b)": lambda a, b: (a + b).acosh(),
    "acos(a/b) + log10(b) + cbrt(a - b)": lambda a, b: (
        (a / b).acos() + b.log_base(10) - (b - a).root(3)
    ),
    "atan2(a, -b) + atan2(a, b)^2": lambda a, b: arb.atan2(a, -b) + arb.atan2(a, b) ** 2,
    "abs(a - b)*max(a, b) + min(a, b)^2*sign(a)": lambda a, b: (b - a) * b + a * a,
    "where(a > b, log(a - b), a*b^2)": lambda a, b: a * b * b,
    "a/b - b": lambda a, b: a / b - b,
    "-(a + b)^5": lambda a, b: -((a + b) ** 5),
    "(a - b)^-3": lambda a, b: (a - b) ** -3,
    "a^b": lambda a, b: a**b,
    "3^(a*b)/7": lambda a, b: 3 ** (a * b) / 7,
    "(a*a + b)^(-3/2)": lambda a, b: (a * a + b) ** arb(-1.5),
}


def assert_close_inside(bounds, value):
    truth = Fraction(str(value.mid().fmpq()))
    assert bounds[0] - Fraction(1, 10**40) <= truth <= bounds[1] + Fraction(1, 10**40)
    assert bounds[1] - bounds[0] < 1e-17 * (1 + abs(truth))


@pytest.mark.parametrize("text", EXPRESSIONS)
def test_derivatives_match_differences(text):
    job = job_of({"a": "0"}, {"a": 0.5, "b": 1.25}, 0, outputs={"f": text}, derivatives=2)
    checked = check(job)
    with precision(600):
        h = arb(2) ** -100

        def f(i, j):
            return EXPRESSIONS[text](0.5 + i * h, 1.25 + j * h)

        for path, value in {
            "d1.f.a": (f(1, 0) - f(-1, 0)) / (2 * h),
            "d1.f.b": (f(0, 1) - f(0, -1)) / (2 * h),
            "d2.f.a.a": (f(1, 0) - 2 * f(0, 0) + f(-1, 0)) / h**2,
            "d2.f.b.b": (f(0, 1) - 2 * f(0, 0) + f(0, -1)) / h**2,
            "d2.f.b.a": (f(1, 1) - f(1, -1) - f(-1, 1) + f(-1, -1)) / (4 * h**2),
        }.items():
            assert_close_inside(bound(job, checked, path), value)


@pytest.mark.parametrize("text", EXPRESSIONS)
def test_fields_match_quadrature(text):
    """With a and b moving, y is an integral that Gauss-Legendre finds to 45 digits."""
    job = job_of({"a": "1/4", "b": "-1/8", "y": text}, {"a": 0.5, "b": 1.25, "y": 0}, 0.5)
    checked = check(job, max_steps=200)
    with precision(300):
        nodes = [arb.legendre_p_root(40, k, weight=True) for k in range(40)]
        times = [((1 + x) / 4, weight / 4) for x, weight in nodes]
        integral = sum(w * EXPRESSIONS[text](0.5 + t / 4, 1.25 - t / 8) for t, w in times)
        assert_close_inside(bound(job, checked, "values.y"), integral)


def test_flint_is_left_as_it_was():
    before = ctx.prec, ctx.cap
    check(job_of({"x": "-x^2"}, {"x": 1}, 1))
    assert (ctx.prec, ctx.cap) == before
