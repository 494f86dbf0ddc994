"""Finds the roots and powers whose base may reach 0. Elsewhere they are plainly smooth.

A wrong answer costs speed, or a box that fails at the edge; never soundness.
"""

from collections.abc import Iterable

from flowcert_core.expressions.graph import Graph, Node, Op

_POSITIVE, _NOT_NEGATIVE, _UNKNOWN = 2, 1, 0


def _sign(node: Node, signs: list[int]) -> int:
    match node.op:
        case Op.CONST:
            return _POSITIVE if node.value > 0 else _UNKNOWN
        case Op.PI | Op.EXP | Op.COSH:
            return _POSITIVE
        case Op.ADD:
            return max(signs) if min(signs) else _UNKNOWN
        case Op.MUL if node.args[0] == node.args[1]:
            return max(signs[0], _NOT_NEGATIVE)
        case Op.MUL | Op.DIV:
            return min(signs)
        case Op.MAX:
            return max(signs)
        case Op.POWI if node.value % 2:
            return signs[0]
        case Op.POWI | Op.POW | Op.SQRT | Op.ABS:
            return max(signs[0], _NOT_NEGATIVE)
    return _UNKNOWN


def _never_zero(graph: Graph, node: Node, is_never_zero: bool) -> tuple[int, ...]:
    """The arguments that are not 0 wherever the whole expression is defined."""
    if node.op is Op.DIV:
        return node.args if is_never_zero else node.args[1:]
    exponent = graph.nodes[node.args[1]] if node.op is Op.POW else node
    if node.op is Op.LOG or (exponent.op in (Op.POWI, Op.CONST) and exponent.value < 0):
        return node.args[:1]
    if is_never_zero and node.op in (Op.MUL, Op.NEG, Op.POWI, Op.POW, Op.SQRT, Op.ABS):
        return node.args[: 1 + (node.op is Op.MUL)]
    return ()


def edge_roots(graph: Graph, roots: Iterable[int]) -> set[int]:
    order, nodes = graph.needed_for(roots), graph.nodes
    powers = [number for number in order if nodes[number].op in (Op.SQRT, Op.POW)]
    if not powers:
        return set()
    signs: dict[int, int] = {}
    varying: set[int] = set()
    never_zero: set[int] = set()
    for number in order:
        node = nodes[number]
        signs[number] = _sign(node, [signs[argument] for argument in node.args])
        if node.op in (Op.STATE, Op.TIME, Op.INPUT, Op.DISTURBANCE, Op.IN_MODES) or varying & {
            *node.args
        }:
            varying.add(number)
    for number in reversed(order):
        never_zero.update(_never_zero(graph, nodes[number], number in never_zero))
    bases = {number: nodes[number].args[0] for number in powers}
    return {
        number
        for number, base in bases.items()
        if base in varying and base not in never_zero and signs[base] != _POSITIVE
    }
