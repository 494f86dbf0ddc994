"""Expressions in plain doubles, to place lines in a picture."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from flowcert_core.expressions.conditions import fold
from flowcert_core.expressions.graph import Node, Op
from flowcert_core.job.problem import Condition, Problem

MODE = "(mode)"
"""An orbit's key for the number of its mode. No job has such a name."""

_OPERATORS: dict[Op, Callable[..., Any]] = {
    Op.ADD: np.add,
    Op.SUB: np.subtract,
    Op.MUL: np.multiply,
    Op.DIV: np.divide,
    Op.NEG: np.negative,
    Op.MAX: np.maximum,
    Op.POW: np.power,
    Op.ASIN: np.arcsin,
    Op.ATAN: np.arctan,
    Op.ASINH: np.arcsinh,
    Op.ACOSH: np.arccosh,
    Op.ATANH: np.arctanh,
    Op.ERF: np.frompyfunc(math.erf, 1, 1),
}


def nodes_by_name(problem: Problem) -> dict[str, int]:
    """Of `t`, the states, the inputs as `input.NAME`, and the outputs; -1 if nothing reads it."""
    leaves = {
        "t": Node(Op.TIME),
        **{name: Node(Op.STATE, (), n) for n, name in enumerate(problem.states)},
        **{f"input.{name}": Node(Op.INPUT, (), n) for n, name in enumerate(problem.inputs)},
    }
    numbers = {node: n for n, node in enumerate(problem.graph.nodes) if not node.args}
    return {name: numbers.get(leaf, -1) for name, leaf in leaves.items()} | problem.outputs


def rough_value(problem: Problem, root: int, given: Mapping[str, Any]) -> Any:
    """From values by name, which may be arrays. It is None if these do not determine it."""
    nodes, names = problem.graph.nodes, nodes_by_name(problem)
    found = {names[name]: value for name, value in given.items() if name != MODE}
    needed = problem.graph.needed_for([root])
    last_use = {argument: number for number in needed for argument in nodes[number].args}
    with np.errstate(all="ignore"):
        for number in needed:
            arguments = [found[argument] for argument in nodes[number].args]
            if nodes[number].op is Op.IN_MODES:
                found[number] = _in_modes(nodes[number], arguments[0], given.get(MODE))
            elif number not in found:
                is_known = all(argument is not None for argument in arguments)
                found[number] = _value(nodes[number], arguments) if is_known else None
            for argument in {*nodes[number].args}:
                if last_use[argument] == number:
                    del found[argument]
    return found[root]


def rough_excess(problem: Problem, condition: Condition, given: Mapping[str, Any]) -> Any:
    """It is negative where the condition holds."""
    values = [rough_value(problem, link.excess, given) for link in condition.links]
    if any(value is None for value in values):
        return None
    return fold(condition.gates, values, np.fmin, np.fmax)


def _in_modes(node: Node, value: Any, mode: Any) -> Any:
    if value is None or mode is None:
        return None
    modes = [m for m in range(int(node.value).bit_length()) if int(node.value) >> m & 1]
    return np.where(np.isin(mode, modes), value, mode * 0.0)


def _value(node: Node, arguments: list[Any]) -> Any:
    if node.op in (Op.CONST, Op.PI):
        return np.float64(node.value if node.op is Op.CONST else np.pi)
    if node.op is Op.POWI:
        return np.power(arguments[0], float(node.value))
    if node.op is Op.WHERE:
        return np.where(arguments[0] >= 0 if node.value else arguments[0] > 0, *arguments[1:])
    function = _OPERATORS.get(node.op) or getattr(np, node.op.value, None)
    return np.float64(function(*arguments)) if isinstance(function, np.ufunc) else None
