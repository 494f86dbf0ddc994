import math
import random
import re

import pytest

from core_support import MULTIPLIER, evaluate, load
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.graph import Op


def at_three(text, **system):
    problem = load(system={"equations": {"x": text}, **system}).problem
    return float(evaluate(problem.graph, problem.field[0], [3], [3]))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -9),
        ("2^x^2", 512),
        ("36/x/2", 6),
        ("1 - x - 4", -6),
        ("2*-x", -6),
        ("x^-1*6", 2),
        ("2^-x^2*1024", 2),
        ("x**2", 9),
        ("+-+-x", 3),
        ("−2×x", -6),
        ("sqrt (x + 1)^3", 8),
        ("0x1p-1*x\n + 1.e1", 11.5),
    ],
)
def test_precedence(text, value):
    assert at_three(text) == pytest.approx(value, rel=1e-12)


def test_random_expressions_group_as_in_python():
    rng = random.Random(1)

    def expression(depth):
        if depth == 0:
            return rng.choice(["x", "2", "0.75"])
        a, b = expression(depth - 1), expression(rng.randrange(depth))
        forms = [f"{a}+{b}", f"{a}-{b}", f"{a}*{b}", f"{a}/x", f"-{a}", f"({a})", f"atan({a})"]
        return rng.choice([*forms, f"x**-({a})**2" if depth < 3 else a])

    for _ in range(200 * MULTIPLIER):
        text = expression(5)
        expected = eval(text, {"x": 3.0, "atan": math.atan})
        assert at_three(text) == pytest.approx(expected, rel=1e-9, abs=1e-9), text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "expected a number"),
        ("x +", "at the end"),
        ("x)", "never opened"),
        ("sin()", 'not ")"'),
        ("sin x", "write sin(...)"),
        ("x(1 + x)", "a product needs *"),
        ("(x)(x)", "operator"),
        ("1.2.3", "operator"),
        ("0,5*x", "a decimal has a point"),
        ("x²", "neither a number nor a name"),
        ("٣*x", "neither a number nor a name"),
        ("x < 1", "belongs in claims"),
        ("x % 2", 'unexpected "%"'),
        ("x\ud800\x1b", "\\ud800\\x1b"),
        ("e^x", "exp(1)"),
        ("x + 0*log(-1)", "undefined"),
    ],
)
def test_faults_name_the_place_and_cause(text, cause):
    with pytest.raises(InvalidJob, match=rf"^system\.equations\.x: .*{re.escape(cause)}"):
        at_three(text)


@pytest.mark.parametrize(
    ("text", "kept"),
    [("x/x", Op.DIV), ("0*log(x)", Op.LOG), ("sqrt(x)^0", Op.SQRT), ("log(x) - log(x)", Op.LOG)],
)
def test_no_domain_is_widened(text, kept):
    problem = load(system={"equations": {"x": text}}).problem
    assert kept in [problem.graph.nodes[n].op for n in problem.graph.needed_for(problem.field)]


@pytest.mark.parametrize(
    ("text", "op"), [("x^(6/3)", Op.POWI), ("x^n", Op.POWI), ("x^2.0", Op.POWI), ("x^0.5", Op.POW)]
)
def test_integer_powers_are_recognised(text, op):
    problem = load(system={"equations": {"x": text}, "parameters": {"n": -2}}).problem
    assert problem.graph.nodes[problem.field[0]].op is op


def test_long_input_needs_no_recursion():
    assert at_three(" + ".join(f"{k}*x" for k in range(10_000))) == 3 * sum(range(10_000))
    chain = {f"d{k}": f"d{k + 1} + 1" for k in range(5000)} | {"d5000": "x"}
    assert at_three("d0", define=chain) == 5003
    assert at_three("-" * 3001 + "x") == -3


def test_limits_on_nesting_and_size():
    assert at_three("(" * 200 + "x" + ")" * 200) == 3
    with pytest.raises(InvalidJob, match="nested more than 200"):
        at_three("sin(" * 201 + "x" + ")" * 201)
    with pytest.raises(InvalidJob, match="50,000 operations"):
        at_three("x" + "+x" * 25_001, define={"d": "x" + "+x" * 25_000})


def test_chains_become_links():
    problem = load(claims=["1 < x <= 5", "x ≥ 7 > 2*x"]).problem
    links = [
        (c.text, c.strict, float(evaluate(problem.graph, c.excess, [3]))) for c in problem.claims
    ]
    assert links == [
        ("1 < x", True, -2),
        ("x <= 5", False, -2),
        ("x ≥ 7", False, 4),
        ("7 > 2*x", True, -1),
    ]


@pytest.mark.parametrize("claim", ["x", "(x) < (1", "x != 1", "x =< 1", "x <", "x < 1 and x"])
def test_bad_claims(claim):
    with pytest.raises(InvalidJob, match=r"always\[0\]"):
        load(always=[claim])
