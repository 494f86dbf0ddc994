"""A system's right-hand side as a Python function, over any kind of number."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np

from flowcert._models.given import plain_job
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.graph import Node, Op
from flowcert_core.job.job import load_job
from flowcert_core.job.systems import describe_systems

_OPERATORS: dict[Op, Callable[..., Any]] = {
    Op.ADD: operator.add,
    Op.SUB: operator.sub,
    Op.MUL: operator.mul,
    Op.DIV: operator.truediv,
    Op.NEG: operator.neg,
    Op.ABS: abs,
}


def systems() -> list[dict[str, Any]]:
    """The built-in systems: for each its `name`, `description`, `states` in order, and `system`."""
    return describe_systems()


def field_function(
    system: str | Mapping[str, Any],
    states: Sequence[str],
    *,
    number: Callable[[Fraction], Any] = float,
    functions: Any = math,
) -> Callable[[Sequence[Any]], list[Any]]:
    """A system's right-hand side as a Python function, over any kind of number.

    The function takes the values of `states`, and gives their derivatives in that order. The values
    may be arrays, fractions, balls or power series: they need `+ - * /`, `**` with an int, `abs`
    for a system with kinks, and comparisons for one with jumps. A jump raises ArithmeticError at a
    ball that lies on both of its sides. The result is as rigorous as that arithmetic: with the
    defaults, not at all.

    Args:
        system: As in a job. It must be autonomous, with no disturbances, modes or jumps.
        states: The names of all its states.
        number: Makes a value from an exact `Fraction`.
        functions: A module or an object with what the system uses of `pi`, `pow` and the functions
            of expressions, such as `sqrt` and `sin`.

    Example:
        >>> from fractions import Fraction
        >>> lorenz = field_function("lorenz", ["x", "y", "z"], number=Fraction)
        >>> lorenz([1, 2, Fraction(1, 3)])
        [Fraction(10, 1), Fraction(77, 3), Fraction(10, 9)]
    """
    if len(set(states)) != len(states):
        raise InvalidJob("a state is named twice")
    job = {"system": system, "boxes": [dict.fromkeys(states, 0)], "until": {"time": 0}}
    problem = load_job(plain_job(job)[0]).problem
    if set(problem.states) != set(states):
        raise InvalidJob(f"the states are {', '.join(problem.states)}, not {', '.join(states)}")
    nodes = {index: problem.graph.nodes[index] for index in problem.graph.needed_for(problem.field)}
    if any(node.op in (Op.TIME, Op.INPUT) for node in nodes.values()):
        raise InvalidJob("the system must be autonomous: its equations cannot use t or start")
    if any(node.op is Op.DISTURBANCE for node in nodes.values()):
        raise InvalidJob("a system with disturbances has no one right-hand side")
    if problem.is_hybrid:
        raise InvalidJob("a system with modes or jumps has no one right-hand side")
    has_branches = any(node.op is Op.WHERE for node in nodes.values())
    places = [states.index(name) for name in problem.states]
    roots = [problem.field[problem.states.index(name)] for name in states]

    def value(node: Node, args: list[Any], values: Sequence[Any]) -> Any:
        match node.op:
            case Op.STATE:
                return values[places[int(node.value)]]
            case Op.CONST:
                return number(Fraction(node.value))
            case Op.PI:
                return functions.pi
            case Op.POWI:
                return args[0] ** int(node.value)
            case Op.MAX:
                return _greater(args[0], args[1], number(Fraction(2)))
            case Op.SIGN:
                return _by_sign(args[0], *(number(Fraction(side)) for side in (1, 0, -1)))
            case Op.WHERE:
                return _by_sign(args[0], args[1], args[1 if node.value else 2], args[2])
        return (_OPERATORS.get(node.op) or getattr(functions, node.op.value))(*args)

    def field(values: Sequence[Any]) -> list[Any]:
        if len(values) != len(places):
            raise ValueError(f"expected {len(places)} values, one a state, not {len(values)}")
        found: dict[int, Any] = {}  # An error is kept, since a `where` may not take its branch.
        for index, node in nodes.items():
            args = [found[argument] for argument in node.args]
            try:
                if has_branches:
                    _defined(args[: 1 if node.op is Op.WHERE else None])
                found[index] = value(node, args, values)
            except (ArithmeticError, ValueError) as error:
                if not has_branches:
                    raise
                found[index] = error
        return _defined([found[root] for root in roots])

    return field


def _defined(values: list[Any]) -> list[Any]:
    for value in values:
        if isinstance(value, Exception):
            raise value
    return values


def _greater(a: Any, b: Any, two: Any) -> Any:
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.maximum(a, b)
    with suppress(TypeError):
        if a >= b or a < b:
            return a if a >= b else b
    return (a + b + abs(a - b)) / two


def _by_sign(level: Any, above: Any, at_zero: Any, below: Any) -> Any:
    if isinstance(level, np.ndarray):
        sides = [level > 0, level == 0, level < 0]
        return np.select(sides, _defined([above, at_zero, below]), np.nan)
    if not (level > 0 or level < 0 or level == 0):
        raise ArithmeticError(f"a jump's level has no one sign: {level}")
    return above if level > 0 else below if level < 0 else at_zero
