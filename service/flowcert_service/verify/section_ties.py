"""Bounds that follow from lying on the section. The kernels give them exactly, and Arb does not."""

from collections.abc import Iterator
from decimal import Decimal

from flowcert_core.exact import constant_bounds
from flowcert_core.graph import Graph, Node, Op
from flowcert_core.problem import Problem
from flowcert_service.verify.document import Pairs
from flowcert_service.verify.statement import unbounded

_VARYING = (Op.TIME, Op.STATE, Op.INPUT)


def _fixed(graph: Graph, section: int) -> Iterator[tuple[Node, tuple[float, float]]]:
    """The section's expression is 0, and in q - c, c - q or q + c a constant c fixes q."""
    node = graph.nodes[section]
    yield node, (0.0, 0.0)
    for quantity, level in (node.args, node.args[::-1]) if node.op in (Op.ADD, Op.SUB) else ():
        if not any(graph.nodes[number].op in _VARYING for number in graph.needed_for([level])):
            lo, hi = constant_bounds(graph, level)
            yield graph.nodes[quantity], (lo, hi) if node.op is Op.SUB else (-hi, -lo)


def section_ties(problem: Problem) -> Pairs:
    """For every orbit that crosses. What is the same for all of them has derivatives of 0."""
    bounds = unbounded(len(problem.columns))
    fixed = dict(_fixed(problem.graph, problem.section.expression)) if problem.section else {}
    nodes = {name: Node(Op.STATE, value=i) for i, name in enumerate(problem.states)}
    nodes |= {name: problem.graph.nodes[number] for name, number in problem.outputs.items()}
    nodes["t"] = Node(Op.TIME)
    for column, (group, *path) in enumerate(problem.columns):
        if group != "range" and (node := nodes[path[0] if path else "t"]) in fixed:
            lo, hi = fixed[node] if group in ("time", "values") else (0.0, 0.0)
            bounds[column] = Decimal.from_float(lo), Decimal.from_float(hi)
    return bounds
