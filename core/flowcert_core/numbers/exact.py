"""Exact real constants, and the doubles and balls that enclose them."""

import math
import sys
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import TYPE_CHECKING, TypeAlias

from flowcert_core.expressions.folding import Folder
from flowcert_core.expressions.graph import Graph, Node, Op
from flowcert_core.expressions.literals import LARGEST
from flowcert_core.expressions.rational_intervals import PRECISIONS, Evaluator, Interval

if TYPE_CHECKING:
    from flint import arb

_GUARD_BITS = 32


@dataclass(frozen=True)
class Formula:
    """A constant, defined and within the range of doubles, that is not known as a fraction."""

    nodes: tuple[Node, ...]  # A graph of its own, whose last node is the value.


Exact: TypeAlias = Fraction | Formula


def exact_of(graph: Graph, node: int) -> Exact:
    """A constant node, cut loose from its graph."""
    if graph.nodes[node].op is Op.CONST:
        return Fraction(graph.nodes[node].value)
    position = {number: new for new, number in enumerate(graph.needed_for([node]))}
    nodes = (graph.nodes[number] for number in position)
    return Formula(tuple(n._replace(args=tuple(position[a] for a in n.args)) for n in nodes))


def node_of(folder: Folder, value: Exact) -> int:
    if not isinstance(value, Formula):
        return folder.constant(value)
    numbers: list[int] = []
    for op, args, payload in value.nodes:
        numbers.append(folder.apply(op, *(numbers[a] for a in args), value=payload))
    return numbers[-1]


@lru_cache(maxsize=1024)
def _formula_enclosure(value: Formula, bits: int) -> Interval:
    graph = Graph()
    for op, args, payload in value.nodes:
        graph.add(op, *args, value=payload)
    bounds = Evaluator(graph, bits).enclose(len(graph.nodes) - 1) or Interval(-LARGEST, LARGEST)
    return Interval(max(bounds.lo, -LARGEST), min(bounds.hi, LARGEST))


def enclosure(value: Exact, bits: int) -> Interval:
    """Rational bounds from arithmetic at `bits`; a fraction is its own."""
    return _formula_enclosure(value, bits) if isinstance(value, Formula) else Interval(value, value)


def _neighbours(value: Fraction) -> tuple[float, float]:
    numerator, denominator = value.numerator, value.denominator
    try:
        nearest = numerator / denominator
    except OverflowError:
        nearest = sys.float_info.max if numerator > 0 else -sys.float_info.max
    top, bottom = nearest.as_integer_ratio()
    excess = top * denominator - numerator * bottom
    lo = math.nextafter(nearest, -math.inf) if excess > 0 else nearest
    hi = math.nextafter(nearest, math.inf) if excess < 0 else nearest
    return lo + 0.0, hi + 0.0  # Adding 0 turns -0 into 0.


def outward(value: Exact) -> tuple[float, float]:
    """The tightest doubles around a value.

    A Formula that equals a double, without that being known, gets the doubles on both sides.
    """
    if not isinstance(value, Formula):
        return _neighbours(value)
    for bits in PRECISIONS:
        bounds = enclosure(value, bits)
        lo, hi = _neighbours(bounds.lo)[0], _neighbours(bounds.hi)[1]
        if hi <= math.nextafter(lo, math.inf):
            break
    return lo, hi


def constant_bounds(graph: Graph, node: int) -> tuple[float, float]:
    return outward(exact_of(graph, node))


def to_arb(value: Exact) -> "arb":
    """A ball around the value, about as tight as flint's current precision allows."""
    from flint import arb, ctx, fmpq

    bits = ctx.prec
    for extra in (0, *PRECISIONS):  # Cancellation inside a formula uses up bits.
        bounds = enclosure(value, bits + _GUARD_BITS + extra)
        if (bounds.hi - bounds.lo) * 2**bits <= abs(bounds.lo):
            break
    lo, hi = (arb(fmpq(end.numerator, end.denominator)) for end in bounds)
    return lo if bounds.lo == bounds.hi else lo.union(hi)


def compare(a: Exact, b: Exact) -> int | None:
    """The sign of a - b, or None if it cannot be proved."""
    if not isinstance(a, Formula) and not isinstance(b, Formula):
        return (a > b) - (a < b)
    folder = Folder()
    return folder.compare(node_of(folder, a), node_of(folder, b))


def between(a: Exact, b: Exact, share: Fraction) -> Exact:
    """a + share * (b - a), for a share from 0 to 1."""
    if share in (0, 1):
        return b if share else a
    if not isinstance(a, Formula) and not isinstance(b, Formula):
        return a + share * (b - a)
    folder = Folder()
    parts = [
        folder.apply(Op.MUL, node_of(folder, end), folder.constant(weight))
        for end, weight in ((a, 1 - share), (b, share))
    ]
    return exact_of(folder.graph, folder.apply(Op.ADD, *parts))
