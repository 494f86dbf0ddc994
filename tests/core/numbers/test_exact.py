import pickle
import random
import struct
import sys
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction as F
from math import inf, isfinite, nextafter

import numpy as np
import pytest
from flint import arb, ctx

from core_support import MULTIPLIER, assert_tightest, ball, evaluate, load, precision
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.graph import Graph, Op
from flowcert_core.expressions.literals import canonical_text, read_literal
from flowcert_core.expressions.rational_intervals import Evaluator, Interval
from flowcert_core.numbers.exact import Formula, between, compare, constant_bounds, outward, to_arb
from flowcert_core.numbers.scope import plain_value


@pytest.mark.parametrize(
    ("given", "value"),
    [
        ("0.1", F(1, 10)),
        (" −.5E+1 ", -5),
        ("007.", 7),
        ("0e999999999", 0),
        ("0x1.8p-1", F(3, 4)),
        ("-0X.8", F(-1, 2)),
        ("0x1.00000000000000001p0", 1 + F(1, 2**68)),
        ("1e-400", F(1, 10**400)),
        (0.1, F(3602879701896397, 2**55)),
        (1e22, 10**22),
        (1e23, int(1e23)),
        (Decimal("1.10"), F(11, 10)),
        (F(-8, 3), F(-8, 3)),
        (F(5e-324), F(1, 2**1074)),
        (10**30 + 1, 10**30 + 1),
        (np.float32(0.1), F(13421773, 2**27)),
        (np.int8(-3), -3),
    ],
)
def test_canonical_text_keeps_the_value_and_is_a_fixed_point(given, value):
    text = canonical_text(given)
    assert plain_value(text) == value
    assert canonical_text(text) == text


def test_equal_numbers_have_one_spelling():
    spellings = ["2.5", "2.50", "+25e-1", "0x1.4p1", 2.5, Decimal("2.500")]
    assert {canonical_text(s) for s in spellings} == {"2.5"}


def test_every_double_survives_as_text():
    rng = random.Random(1)
    for _ in range(500 * MULTIPLIER):
        if isfinite(double := struct.unpack("d", rng.randbytes(8))[0]):
            assert read_literal(canonical_text(double)) == F(double)
            assert read_literal(canonical_text(Decimal(double))) == F(double)


def test_fractions_round_to_their_neighbours():
    rng = random.Random(2)
    values = [F(0), F(sys.float_info.max) - 1, F(-1, 10**400), F(1, 2**1074), F(3, 2**1075)]
    for _ in range(1000 * MULTIPLIER):
        ratio = F(rng.randint(-(10**17), 10**17), rng.choice([1, 3, 10**9]))
        values.append(ratio * F(2) ** rng.randint(-1150, 900))
    for value in values:
        assert_tightest(*outward(value), value)


FORMULAS = {
    "2*pi": lambda: 2 * arb.pi(),
    "sin(1e22)": lambda: arb(10**22).sin(),
    "cos(1e300*pi/7)": lambda: (10**300 * arb.pi() / 7).cos(),
    "-sqrt(3/19)": lambda: -(arb(3) / 19).sqrt(),
    "exp(-740)": lambda: arb(-740).exp(),
    "exp(1e-60) - 1": lambda: ball("1e-60").expm1(),
    "tan(1.5707963267948966)": lambda: ball("1.5707963267948966").tan(),
    "2^(1/3) + atan(5)*tanh(2)": lambda: arb(2).root(3) + arb(5).atan() * arb(2).tanh(),
    "(1 + 1e-9)^1000000000": lambda: ball("1.000000001") ** 10**9,
    "log(pi)^-3": lambda: arb.pi().log() ** -3,
}


@pytest.mark.parametrize("text", FORMULAS)
def test_formulas_are_enclosed_tightly(text):
    value = pickle.loads(pickle.dumps(plain_value(text)))
    assert isinstance(value, Formula)
    with precision(3000):
        truth = FORMULAS[text]()
    lo, hi = outward(value)
    assert lo < truth < hi
    assert hi == nextafter(lo, inf)
    with precision(300):
        assert to_arb(value).contains(truth)
        assert to_arb(value).rel_accuracy_bits() > 290


def test_extreme_formulas_are_enclosed():
    assert outward(plain_value("exp(-1e300)")) == (0, 5e-324)
    assert outward(plain_value("tanh(1e300)")) == (nextafter(1, 0), 1)
    assert outward(plain_value("log(exp(2))")) == (nextafter(2, 0), nextafter(2, 3))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("8/3 - 2^-2", F(29, 12)),
        ("2*pi/2 - pi", 0),
        ("sqrt(pi - pi)", 0),
        ("sqrt(9/4)", F(3, 2)),
        ("4^1.5", 8),
        ("sqrt(2)^4 + sqrt(3)*sqrt(3)", 7),
        ("sin(-pi/6) + cos(3*pi) + 10*tan(3*pi/4)", F(-23, 2)),
        ("exp(0) + log(1) + 0^0", 2),
        ("(-1)^999999999", -1),
        ("exp(pi + 1)/exp(1 + pi)", 1),
    ],
)
def test_rational_constants_are_folded(text, value):
    assert plain_value(text) == value


def test_folding_at_multiples_of_pi_agrees_with_arb():
    for name in ("sin", "cos", "tan"):
        for twelfths in range(-25, 26):
            if name != "tan" or twelfths % 12 != 6:
                truth = getattr(arb.pi() * twelfths / 12, name)()
                assert to_arb(plain_value(f"{name}({twelfths}*pi/12)")).overlaps(truth)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1/0", "division by zero"),
        ("0*(1/(pi - pi))", "division by zero"),
        ("0^-1", "division by zero"),
        ("log(0)^0", "logarithm"),
        ("sqrt(3 - pi)", "square root"),
        ("(-8)^(1/3)", "not positive"),
        ("0^0.5", "not positive"),
        ("tan(pi/2)", "pole"),
        ("1/(log(exp(2)) - 2)", "cannot be shown"),
        ("1.7976931348623159e308", "range"),
        ("0x1p1024", "range"),
        ("1e-999999999", "range"),
        ("1e308*10/100", "range"),
        ("exp(710)", "range"),
        ("exp(exp(700))", "range"),
        ("2^1e300", "at most"),
        ("1" * 2000, "longer"),
        ("Infinity", "finite"),
    ],
)
def test_bad_constants_are_refused(text, cause):
    with pytest.raises(InvalidJob, match=cause):
        plain_value(text)


def test_compare_and_between():
    pi, top = plain_value("pi"), F(sys.float_info.max)
    assert compare(pi, plain_value("pi + 1e-900")) == -1
    assert compare(plain_value("-5e307*pi"), top) == -1
    assert compare(plain_value("log(exp(2))"), F(2)) is None
    assert between(plain_value("-pi"), pi, F(1, 2)) == 0
    assert compare(between(F(0), plain_value("2*pi"), F(1, 2)), pi) == 0


def test_constant_bounds():
    problem = load(until={"time": "2*pi"}).problem
    assert constant_bounds(problem.graph, problem.end) == (6.283185307179586, 6.283185307179587)


def test_threads_leave_the_precision_alone():
    with precision(77), ThreadPoolExecutor(4) as pool:
        bounds = list(pool.map(lambda k: outward(plain_value(f"exp({k}/97)")), range(1, 100)))
        assert ctx.prec == 77
        assert all(lo < (arb(k) / 97).exp() < hi for k, (lo, hi) in enumerate(bounds, 1))


def test_intervals_contain_the_values_at_their_points():
    rng = random.Random(3)
    unary = [Op.NEG, Op.SQRT, Op.EXP, Op.LOG, Op.SIN, Op.COS, Op.TAN, Op.ATAN, Op.TANH]
    enclosed = 0
    for _ in range(400 * MULTIPLIER):
        graph = Graph()
        x = root = graph.add(Op.INPUT)
        for _ in range(rng.randint(1, 3)):
            other = rng.choice([x, graph.constant(F(rng.randint(-9, 9), 7))])
            root = rng.choice(
                [
                    graph.add(rng.choice(unary), root),
                    graph.add(Op.POWI, root, value=rng.randint(-3, 4)),
                    graph.add(rng.choice([Op.ADD, Op.SUB, Op.MUL, Op.DIV, Op.POW]), root, other),
                ]
            )
        lo = F(rng.randint(-500, 500), 101)
        width = rng.choice([F(1, 1000), 1, 5])
        if bounds := Evaluator(graph, 64, {x: Interval(lo, lo + width)}).enclose(root):
            enclosed += 1
            with precision(600):
                for k in range(9):
                    truth = evaluate(graph, root, inputs=[ball(lo + width * F(k, 8))])
                    assert not (truth < ball(bounds.lo) or truth > ball(bounds.hi))
    assert enclosed > 200 * MULTIPLIER


@pytest.mark.parametrize(
    ("op", "lo", "hi"),
    [(Op.SQRT, F(-1, 10**50), 1), (Op.LOG, 0, 1), (Op.TAN, 1, 2), (Op.TAN, -5, -4)],
)
def test_no_enclosure_where_a_function_is_undefined(op, lo, hi):
    graph = Graph()
    root = graph.add(op, x := graph.add(Op.INPUT))
    assert Evaluator(graph, 64, {x: Interval(F(lo), F(hi))}).enclose(root) is None
