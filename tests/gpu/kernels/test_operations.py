"""Each interval operation and function, against exact rationals or Arb (Lemmas 1 to 3)."""

import math
import random
import sys
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from flint import arb, ctx

from checking import MULTIPLIER
from flowcert_core.tape.assembler import Opcode
from flowcert_gpu import _native

COS, ADD, MUL, SQUARE, BALL_MUL, BALL_SUM = range(32, 38)  # `Probe` of kernels/probe.h.
FUNCTIONS = {
    "exp": Opcode.EXP,
    "log": Opcode.LOG,
    "sin": Opcode.SIN,
    "cos": COS,
    "tan": Opcode.TAN,
    "atan": Opcode.ATAN,
    "tanh": Opcode.TANH,
}
LARGEST, SMALLEST_NORMAL, LEAST = sys.float_info.max, sys.float_info.min, math.ulp(0.0)
EDGES = [0.0, LEAST, 3 * LEAST, SMALLEST_NORMAL, 1 - 2**-53, 1.0, 1 + 2**-52, 2.0**512, LARGEST]
NOT_FINITE = [(-math.inf, 1.0), (1.0, math.inf), (math.nan, 1.0), (1.0, math.nan)]
LARGEST_ANGLE = 2.0**48
COUNT = 400 * MULTIPLIER


def probe(op, first, second=None, exponent=0, fewer=0):
    """Results as (lo, hi), or None for undefined. Every target must give the same bits."""
    arguments = np.hstack([first, first if second is None else second])
    results = {}
    for target in _native.targets():
        bounds = np.empty((len(arguments), 2))
        _native.probe(target, op, exponent, fewer, arguments, bounds)
        results[bounds.tobytes()] = bounds
    assert len(results) == 1
    return [tuple(pair) if all(map(math.isfinite, pair)) else None for pair in bounds.tolist()]


def number(rng):
    size = rng.choice(
        [
            rng.uniform(0, 4),
            rng.uniform(0, 4),
            float(rng.randrange(9)),
            math.ldexp(rng.uniform(1, 2), rng.randrange(-60, 60)),
            math.ldexp(rng.uniform(1, 2), rng.randrange(-1074, 1024)),
            math.ldexp(rng.uniform(1, 2), rng.randrange(-1074, -1010)),
            rng.choice(EDGES),
        ]
    )
    return rng.choice((size, -size))


def intervals(seed):
    """Points, narrow and wide intervals of every size, many of them across zero."""
    rng = random.Random(seed)
    found = []
    for _ in range(COUNT):
        a = number(rng)
        b = rng.choice([a, a * (1 - 2.0 ** -rng.randrange(1, 53)), number(rng)])
        found.append((min(a, b), max(a, b)))
    return found


def round_up(value):
    if abs(value) > LARGEST:
        return math.inf if value > 0 else -LARGEST
    nearest = float(value)
    return nearest if nearest >= value else math.nextafter(nearest, math.inf)


def tightest(values):
    values = list(values)
    pair = -round_up(-min(values)), round_up(max(values))
    return pair if all(map(math.isfinite, pair)) else None


def corners(a, b):
    return product(map(Fraction, a), map(Fraction, b))


def powers(a, n):
    return [Fraction(x) ** n for x in (*a, *([0] if a[0] < 0 < a[1] else []))]


def exactly(ball):
    """The ends of an Arb ball."""
    parts = ball.mid().man_exp(), ball.rad().man_exp()
    mid, rad = (int(mantissa) * Fraction(2) ** int(exponent) for mantissa, exponent in parts)
    return mid - rad, mid + rad


def assert_encloses(result, values, ulps, argument):
    """`result` holds the values, and ends within `ulps` last places of them."""
    assert result is not None, argument
    for end, extreme, sign in (result[0], min(values), -1), (result[1], max(values), 1):
        excess = sign * (Fraction(end) - extreme)
        assert excess >= 0, f"{result} misses {float(extreme)} at {argument}"
        allowed = Fraction(ulps) * Fraction(math.ulp(float(extreme)))
        assert excess <= allowed, f"{result} is far from {float(extreme)} at {argument}"


def test_sums_and_products_are_the_tightest_possible():
    first, second = intervals(1), intervals(2)
    pairs = list(zip(first, second, strict=True))
    assert probe(ADD, first, second) == [tightest(x + y for x, y in corners(*p)) for p in pairs]
    assert probe(MUL, first, second) == [tightest(x * y for x, y in corners(*p)) for p in pairs]


def test_squares_are_the_tightest_possible():
    arguments = intervals(3)
    expected = [tightest(powers(a, 2)) for a in arguments]
    assert probe(SQUARE, arguments) == expected
    assert probe(Opcode.INTEGER_POWER, arguments, exponent=2) == expected


def test_reciprocals_are_the_tightest_possible_and_undefined_at_zero():
    arguments = intervals(4)
    expected = [None if a[0] <= 0 <= a[1] else tightest(powers(a, -1)) for a in arguments]
    assert probe(Opcode.HALF_POWER, arguments, exponent=-2) == expected


def test_roots_are_the_tightest_possible_and_undefined_below_zero():
    arguments = intervals(5)
    for (a, b), result in zip(arguments, probe(Opcode.SQRT, arguments), strict=True):
        assert (result is None) == (a < 0)
        if result:
            lo, hi = result
            assert Fraction(lo) ** 2 <= a < Fraction(math.nextafter(lo, math.inf)) ** 2
            assert Fraction(hi) ** 2 >= b
            assert b == 0 or Fraction(math.nextafter(hi, 0)) ** 2 < b


@pytest.mark.parametrize("n", [1, 3, 4, 7, 12, -2, -3, -8])
def test_whole_powers(n):
    arguments = intervals(n)
    op, exponent = (Opcode.INTEGER_POWER, n) if n > 0 else (Opcode.HALF_POWER, 2 * n)
    for a, result in zip(arguments, probe(op, arguments, exponent=exponent), strict=True):
        if n < 0 and a[0] <= 0 <= a[1]:
            assert result is None
        elif max(map(abs, values := powers(a, n))) < LARGEST / 2:
            assert_encloses(result, values, 4 * abs(n), a)
        elif result:
            assert result[0] <= min(values) and max(values) <= result[1]


@pytest.mark.parametrize("halves", [1, 3, 9, -1, -3, -5])
def test_half_powers(halves):
    arguments = intervals(100 + halves)
    results = probe(Opcode.HALF_POWER, arguments, exponent=halves)
    for a, result in zip(arguments, results, strict=True):
        if a[0] <= 0:
            assert result is None
            continue
        squares = powers(a, halves)
        if result:
            lo, hi = map(Fraction, result)
            assert max(lo, 0) ** 2 <= min(squares) and max(squares) <= hi**2, a
        if all(2.0**-1000 < square < 2.0**1000 for square in squares):
            slack = 1 + Fraction(abs(halves) + 4, 2**50)
            assert lo**2 * slack >= min(squares) and max(squares) * slack >= hi**2, a


@pytest.mark.parametrize("weight", [None, 1, 3, -7, 41])
def test_balls_hold_products_with_at_most_half_as_much_again(weight):
    first, second = intervals(6), intervals(7)
    results = probe(BALL_MUL if weight is None else BALL_SUM, first, second, weight or 0)
    for a, b, result in zip(first, second, results, strict=True):
        values = [x * y if weight is None else weight * x * y + x for x, y in corners(a, b)]
        if result:
            assert result[0] <= min(values) and max(values) <= result[1], (a, b)
        if all(x == 0 or 1e-100 < abs(x) < 1e100 for x in (*a, *b)):
            products = [abs(weight or 1) * x * y for x, y in corners(a, b)]
            lo, hi = map(Fraction, a if weight else (0, 0))
            size = max(map(abs, [*products, lo, hi]))
            allowed = (max(products) - min(products)) * 3 / 2 + (hi - lo) + size / 2**47
            assert Fraction(result[1]) - Fraction(result[0]) <= allowed, (a, b)


def value_bounds(name, x):
    """Two rationals around the function's value, with no double between them but the value."""
    if name == "exp" and abs(x) > 800:
        return (Fraction(LEAST) / 4,) * 2 if x < 0 else (Fraction(LARGEST) * 2,) * 2
    if name == "tanh" and abs(x) > 40:
        return (int(math.copysign(1, x)) * (1 - Fraction(1, 2**100)),) * 2
    with ctx.workprec(200 + 3 * abs(math.frexp(x)[1])):
        return exactly(getattr(arb(x), name)())


def right_angles_within(lo, hi):
    """Which of the angles 0, 1, 2 and 3 right angles, plus whole turns, lie in the interval."""
    with ctx.workprec(1400):
        first = int((2 * arb(lo) / arb.pi()).ceil().unique_fmpz())
        last = int((2 * arb(hi) / arb.pi()).floor().unique_fmpz())
    return {k % 4 for k in range(first, min(last + 1, first + 4))}


def true_values(name, a):
    """Values whose hull is the function's range; None if it is undefined or too large."""
    if name == "log" and a[0] <= 0:
        return None
    values = [bound for x in a for bound in value_bounds(name, x)]
    if name in ("sin", "cos", "tan"):
        passed = right_angles_within(*a)
        if name == "tan":
            return None if passed & {1, 3} else values
        extremes = {1: 1, 3: -1} if name == "sin" else {0: 1, 2: -1}
        values += [Fraction(extremes[k]) for k in passed & extremes.keys()]
    return values if max(values) <= LARGEST else None


def hard_points(name):
    """Where the reduction of the argument changes branch, or cancels most."""
    rng = random.Random(name)
    if name == "exp":
        centres = [k * math.log(2) / 2 for k in range(-2151, 2049, 41)] + [-745.2, -708.4, 709.78]
    elif name == "log":
        centres = [math.ldexp(m, k) for m in (1, math.sqrt(2)) for k in (-1060, -900, -1, 0, 900)]
    elif name == "atan":
        centres = [0.4143, math.sqrt(2) - 1, 1.0, math.sqrt(2) + 1, 2.4143]
    elif name == "tanh":
        centres = [k * math.log(2) / 4 for k in range(1, 130, 3)] + [18.5, 19.1, 20.0]
    else:
        multiples = [*range(1, 17), *(rng.randrange(2**k) for k in range(8, 48))]
        centres = [k * math.pi / 4 for k in multiples]
    signs = (1,) if name in ("exp", "log") else (1, -1)
    points = [sign * (x + k * math.ulp(x)) for x in centres for k in (-1, 0, 1) for sign in signs]
    return [(x, x) for x in points]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_hold_their_range_within_a_few_last_places(name):
    arguments = intervals(name) + hard_points(name)
    for a, result in zip(arguments, probe(FUNCTIONS[name], arguments), strict=True):
        values = true_values(name, a)
        if values is None:
            assert result is None, a
        elif name in ("sin", "cos", "tan") and max(map(abs, a)) > LARGEST_ANGLE:
            assert result == (None if name == "tan" else (-1, 1))
        else:
            assert_encloses(result, values, 16, a)


@pytest.mark.parametrize(
    ("name", "fewer"),
    [
        (name, fewer)
        for name, terms in zip(FUNCTIONS, (15, 12, 9, 9, 9, 22, 15), strict=True)
        for fewer in (terms // 2, terms - 3, terms - 2)
    ],
)
def test_a_short_series_is_still_sound(name, fewer):
    """The tail now far outweighs the rounding, so a wrong bound of it cannot hide."""
    rng = random.Random(fewer)
    points = [rng.uniform(0.01 if name == "log" else -4, 4) for _ in range(COUNT // 4)]
    arguments = [(x, x) for x in points] + [a for a in hard_points(name) if 0.1 < a[0] < 4]
    widest = 0.0
    results = probe(FUNCTIONS[name], arguments, fewer=fewer)
    for (x, _), result in zip(arguments, results, strict=True):
        if result or name != "tan":
            lo, hi = value_bounds(name, x)
            assert result[0] <= lo and hi <= result[1], x
            widest = max(widest, result[1] - result[0])
    assert widest > 1e-13


@pytest.mark.parametrize(
    ("op", "exponent"),
    [
        *((op, 0) for op in (*FUNCTIONS.values(), Opcode.SQRT, SQUARE)),
        *((Opcode.INTEGER_POWER, n) for n in (2, 3)),
        *((Opcode.HALF_POWER, halves) for halves in (-4, -2, -1, 3)),
    ],
)
def test_a_function_of_something_undefined_is_undefined(op, exponent):
    assert probe(op, NOT_FINITE, exponent=exponent) == [None] * len(NOT_FINITE)


@pytest.mark.parametrize("op", [ADD, MUL, BALL_MUL, BALL_SUM])
@pytest.mark.parametrize("other", [(0.0, 0.0), (-1.0, 2.0), (1.0, 1.0)])
def test_no_operand_makes_something_undefined_defined(op, other):
    others, undefined = [other] * len(NOT_FINITE), [None] * len(NOT_FINITE)
    assert probe(op, NOT_FINITE, others, exponent=1) == undefined
    assert probe(op, others, NOT_FINITE, exponent=1) == undefined
