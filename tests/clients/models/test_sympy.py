"""SymPy's expressions and symbols in a job."""

import subprocess
import sys
from fractions import Fraction

import pytest
import sympy as sp

import flowcert
from flowcert import InvalidJob
from flowcert._jobs import load
from flowcert._models.spelling import as_text

x, v, k, t = sp.symbols("x v k t")


def job_of(expression, **more):
    return {"system": {"equations": {x: expression}}, "boxes": [{x: 1}], "until": 1} | more


def text_of(expression):
    return as_text({"start": expression})["start"]


def test_symbols_stand_for_names_and_rationals_stay_exact():
    third = sp.Rational(1, 3)
    certificate = flowcert.run(
        {
            "system": {"equations": {x: v, v: -k * x}, "parameters": {k: third**2}},
            "boxes": [{x: sp.Interval(third, 1), v: sp.S.Zero}],
            "until": 3 * sp.pi,
            "outputs": {"energy": v**2 + k * x**2},
            "claims": (x < -sp.Rational(33, 100)) & (sp.Symbol("energy") <= 1),
        }
    )
    assert certificate.verdict == "proved"
    assert certificate.job["system"]["parameters"] == {"k": "1/9"}
    assert certificate.job["boxes"] == [{"x": ["1/3", "1"], "v": "0"}]
    assert len(certificate.job["claims"]) == 2
    lo, hi = certificate.values["x"]
    assert lo[0] <= -1 and Fraction(-1, 3) <= hi[0] < -0.333


@pytest.mark.parametrize(
    "expression",
    [
        -x / 3 - (x - 2) ** -3 * sp.sqrt(x) + sp.E**x * sp.pi + sp.E,
        x ** sp.Rational(-2, 3) + 2 ** (-x) - sp.log(x, 3) + sp.log(x, 5, evaluate=False),
        sp.sec(x) / sp.csc(x) ** 2 - sp.cot(x + 1) * sp.coth(x) + sp.atan(x) * sp.tanh(x),
        sp.Float("0.1", 50) * x + sp.Float(-0.3) ** 2 + sp.UnevaluatedExpr(x + 1) * x,
    ],
)
def test_the_bounds_hold_the_value_that_sympy_finds(expression):
    job = job_of(0, boxes=[{x: sp.Rational(5, 7)}], outputs={"out": expression})
    (lo,), (hi,) = flowcert.run(job).values["out"]
    assert lo <= expression.doit().subs(x, sp.Rational(5, 7)).evalf(40) <= hi < lo + 1e-13


def test_a_float_keeps_all_its_bits():
    assert text_of(sp.Float(0.1)) == (0.1).hex()
    long = sp.Float("-0.1", 40)
    assert load(job_of(x, boxes=[{x: long}])).boxes.exact(0)[0][0] == sp.Rational(long)


def test_a_state_may_be_a_function_of_time():
    u = sp.Function("u")(t)
    job = {"system": {"equations": {u.diff(t): -u * t}}, "boxes": [{u: 1}], "until": 1}
    assert load(job).canonical["system"]["equations"] == {"u": "(-1)*t*u"}
    with pytest.raises(InvalidJob, match="first derivative"):
        load(job | {"system": {"equations": {u.diff(t, 2): -u}}})
    assert flowcert.field_function({"equations": {x: x / 3}}, ["x"], number=Fraction)([1]) == [
        Fraction(1, 3)
    ]


def test_branches_are_written_with_where():
    pieces = sp.Piecewise((1, x < 0), (sp.Abs(x), x > v), (sp.Max(x, 2), True))
    assert text_of(pieces) == "where(x < 0, 1, where(v < x, abs(x), max(2, x)))"


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        (sp.gamma(x), "gamma"),
        (sp.I * x, "ImaginaryUnit"),
        (sp.oo, "Infinity"),
        (sp.Symbol("x + 1"), "not a name"),
        (sp.Symbol("pi"), "reserved"),
        (sp.Dummy("x"), "Dummy"),
        (sp.Function("sin")(x), "unknown function"),
        (type("sin", (sp.Function,), {})(x), "nothing for"),
        (sp.Function("x")(t - 1), "unknown function"),
        (sp.Function("x")(t).diff(t), "Derivative"),
        (sp.Piecewise((1, x < 0)), "always defined"),
        (sp.Piecewise((1, sp.Eq(x, 0)), (2, True)), "Equality"),
        (sp.Float(2) ** 10**9, "range of doubles"),
    ],
)
def test_what_has_no_meaning_in_a_job_is_refused(expression, words):
    with pytest.raises(InvalidJob, match=rf"system\.equations\.x: .*{words}"):
        load(job_of(expression))


def test_a_name_twice_and_a_decided_claim_are_refused():
    with pytest.raises(InvalidJob, match="twice"):
        load(job_of(x, boxes=[{x: 1, "x": 2}]))
    with pytest.raises(InvalidJob, match="already decided"):
        load(job_of(x, claims=[sp.Symbol("x", positive=True) > 0]))


def test_a_deep_shared_expression_stays_short_and_takes_no_name_of_the_job():
    expression = x
    for _ in range(1500):
        expression = sp.Basic.__new__(sp.Add, expression, expression)
    job = job_of(expression, outputs={"_s0": "x"})
    assert len(str(load(job).canonical)) < 60_000


def test_sympy_and_pandas_are_not_loaded_unless_used():
    code = """if True:
        import sys, flowcert
        job = {"system": lambda t, y: -y, "boxes": [{"x": 1}], "until": 1}
        assert flowcert.run(job).ok and not {"sympy", "pandas"} & {*sys.modules}
    """
    subprocess.run([sys.executable, "-c", code], check=True)
