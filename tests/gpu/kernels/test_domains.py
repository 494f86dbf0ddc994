"""Simplifying an expression changes neither where it is defined, nor its value."""

import random

import numpy as np
import pytest
from flint import arb, ctx

from checking import MULTIPLIER
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.graph import Op
from kernel_runs import Kernel

# Each is undefined at its point, though algebra could cancel what makes it so.
TRAPS = [
    *((text, 0) for text in ("x/x", "0*log(x)", "0/x", "1/x - 1/x", "x*(1/x)", "x^2/x", "1/(1/x)")),
    *((text, 0) for text in ("(1/x)^0", "(x^-1)^-1", "(x^-2)^-3", "x^-1*x^3", "(x^(-1/2))^2")),
    *((text, 0) for text in ("exp(log(x))", "log(x) - log(x)", "x^x", "atan(1/x)", "sqrt(x)^-2*x")),
    *((text, -1) for text in ("sqrt(x)^2", "sqrt(x)*sqrt(x)", "sqrt(x)^0", "sqrt(x)/sqrt(x)")),
    *((text, -1) for text in ("(x^(1/2))^4", "x^(3/2)*x^(1/2)", "(x^(-1/2))^-2", "(x^3)^(1/3)")),
    *((text, -1) for text in ("sqrt(x)^-2", "x^(x - x + 2)", "(0*sqrt(x))^2", "1 + 0*x^pi")),
    ("1/(x - x)", 1),
    ("(0*x)^-1", 1),
    ("0*tan(pi*x/2)", 1),
]
PLACES = {
    "output": lambda text: {"outputs": {"f": text}},
    "range": lambda text: {"ranges": {"f": text}},
    "field": lambda text: {"system": {"equations": {"x": "0", "y": text}}},
    "initial": lambda text: {"initial": {"y": text}},
    "section": lambda text: {"until": {"section": f"t - 1/2 + 0*({text})", "max_time": 1}},
}
POINTS = [-2, -1, -0.5, 0, 0.25, 1, 2]


def kernel_of(boxes, **keys):
    job = {"system": {"equations": {"x": "0", "y": "1"}}, "initial": {"y": 0}, "until": {"time": 1}}
    return Kernel(job | {"boxes": [{"x": x} for x in boxes]} | keys)


@pytest.mark.parametrize(("text", "point"), TRAPS)
def test_what_is_undefined_stays_so(text, point):
    boxes = [point, [point - 0.25, point + 0.25]]
    for place, keys in PLACES.items():
        kernel = kernel_of(boxes, **keys(text))
        assert kernel.enclose().failed.all() and kernel.enclose(3).failed.all(), place
    links = [f"{text} < 100", f"{text} > 100"]
    kernel = kernel_of(boxes, claims=links, always=links)
    for found in kernel.enclose(), kernel.enclose(3):
        assert not found.failed.any()
        assert not (found.excess_hi <= 0).any() and not (found.excess_lo >= 0).any()


def test_a_root_is_defined_at_zero_but_not_smooth():
    box = [[0, 1]]
    assert not kernel_of(box, outputs={"f": "sqrt(start(x))"}).enclose().failed.any()
    assert kernel_of(box, outputs={"f": "sqrt(start(x))"}, derivatives=1).enclose().failed.all()
    # From 0 this has the solutions 0 and t^2/4.
    assert kernel_of([0], system={"equations": {"x": "sqrt(x)", "y": "1"}}).enclose().failed.all()


def random_text(rng, depth, earlier):
    """Parts are used again, so that much could be cancelled."""
    if depth == 0:
        return rng.choice(["x", "x", "x", "(x - 1)", "(2*x)", "0", "2", "(-1/2)"])
    if earlier and rng.random() < 0.3:
        return rng.choice(earlier)
    a, b = (random_text(rng, depth - 1, earlier) for _ in range(2))
    exponent = rng.choice(["0", "1", "2", "3", "-1", "-2", "-3", "1/2", "3/2", "-1/2", "1/3"])
    function = rng.choice(["sqrt", "sqrt", "log", "-", "atan", "tanh", "cos"])
    forms = (
        [f"{a} {sign} {b}" for sign in "+-*/"] + [f"{a}^({exponent})"] * 3 + [f"{function}({a})"]
    )
    earlier.append(f"({rng.choice(forms)})")
    return earlier[-1]


class Undefined(Exception):
    pass


def as_written(graph, root, x):
    """The value by Arb, node by node; NaN where Arb cannot tell whether it is defined."""
    values = {}
    for number in graph.needed_for([root]):
        op, args, value = graph.nodes[number]
        a, b = [*(values[argument] for argument in args), None, None][:2]
        if (
            (op is Op.DIV and b == 0)
            or (op is Op.POWI and value < 0 and a == 0)
            or (op is Op.LOG and a <= 0)
            or (op is Op.POW and (a < 0 or (a == 0 and b <= 0)))
            or (op is Op.SQRT and a < 0)
        ):
            raise Undefined
        if op is Op.CONST:
            values[number] = arb(value.numerator) / value.denominator
        elif not args:
            values[number] = arb(x)
        elif op is Op.POWI:
            values[number] = a**value if a.is_finite() else a
        else:
            name = {Op.ADD: "__add__", Op.SUB: "__sub__", Op.MUL: "__mul__", Op.NEG: "__neg__"}
            name |= {Op.DIV: "__truediv__", Op.POW: "__pow__"}
            values[number] = getattr(a, name.get(op, op.value))(*[b][: len(args) - 1])
    return values[root]


@pytest.mark.parametrize("seed", range(4 * MULTIPLIER))
def test_random_expressions_keep_their_domain_and_value(seed):
    rng = random.Random(seed)
    undefined = defined = enclosed = 0
    for _ in range(60):
        text = random_text(rng, 3, [])
        try:
            kernel = kernel_of(POINTS, outputs={"f": f"x + {text}"}, until={"time": 0})
        except InvalidJob:  # A constant part is undefined.
            continue
        problem, found = kernel.job.problem, kernel.enclose()
        for x, (lo, hi) in zip(POINTS, kernel.bounds(found, "values.f"), strict=True):
            try:
                with ctx.workprec(200):
                    value = as_written(problem.graph, problem.outputs["f"], x)
            except Undefined:
                undefined += 1
                assert np.isnan(lo), (text, x)
                continue
            assert not (value < lo or value > hi), (text, x)
            defined += value.is_finite()
            enclosed += value.is_finite() and hi - lo < 1e-7 * max(1, abs(hi))
    assert undefined > 30 and enclosed > 0.95 * defined > 100
