"""Helpers for the tests of flowcert_core."""

import math
import os
from contextlib import contextmanager
from fractions import Fraction

from flint import arb, ctx, fmpq

from flowcert_core.expressions.graph import Op
from flowcert_core.job.job import load_job

MULTIPLIER = int(os.environ.get("FLOWCERT_TEST_MULTIPLIER", 1))


def job(**changes):
    """A small valid job. A change to None removes that key."""
    base = {"system": {"equations": {"x": "-x"}}, "boxes": [{"x": 1}], "until": {"time": 1}}
    if "grid" in changes:
        del base["boxes"]
    return {key: value for key, value in (base | changes).items() if value is not None}


def load(**changes):
    return load_job(job(**changes))


@contextmanager
def precision(bits):
    before, ctx.prec = ctx.prec, bits
    try:
        yield
    finally:
        ctx.prec = before


def ball(value):
    value = Fraction(value)
    return arb(fmpq(value.numerator, value.denominator))


def evaluate(graph, root, states=(), inputs=(), t=0):
    """A node's value in Arb, by none of the product's own evaluation."""
    values = {}
    for number in graph.needed_for([root]):
        op, args, value = graph.nodes[number]
        x, y = [*(values[a] for a in args), None, None][:2]
        match op:
            case Op.CONST:
                result = ball(value)
            case Op.PI:
                result = arb.pi()
            case Op.TIME:
                result = arb(t)
            case Op.STATE | Op.INPUT:
                result = arb((states if op is Op.STATE else inputs)[value])
            case Op.ADD | Op.SUB:
                result = x + y if op is Op.ADD else x - y
            case Op.MUL | Op.DIV:
                result = x * y if op is Op.MUL else x / y
            case Op.NEG:
                result = -x
            case Op.POWI:
                result = x**value
            case Op.POW:
                result = (x.log() * y).exp()
            case _:
                result = getattr(x, op.value)()
        values[number] = result
    return values[root]


def assert_tightest(down, up, value):
    """That two doubles are the nearest on either side of a fraction."""
    assert Fraction(down) <= value <= Fraction(up)
    assert down == up or (math.nextafter(down, math.inf) == up and value not in (down, up))
    assert all(math.copysign(1, end) > 0 for end in (down, up) if end == 0)


def rows_of(table):
    return [dict(zip(table.names, table.exact(i), strict=True)) for i in range(table.count)]
