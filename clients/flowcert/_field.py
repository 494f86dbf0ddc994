"""A system's right-hand side as a Python function, over any kind of number."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from flowcert._models.given import plain_job
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.graph import Op
from flowcert_core.job.job import load_job
from flowcert_core.job.systems import describe_systems

_OPERATORS: dict[Op, Callable[..., Any]] = {
    Op.ADD: operator.add,
    Op.SUB: operator.sub,
    Op.MUL: operator.mul,
    Op.DIV: operator.truediv,
    Op.NEG: operator.neg,
    Op.ABS: abs,
    Op.MAX: max,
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
    may be arrays, fractions, balls or power series: they need `+ - * /`, `**` with an int, and
    comparisons for a system with kinks or jumps. The
    result is as rigorous as that arithmetic: with the defaults, not at all.

    Args:
        system: As in a job. It must be autonomous.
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
    places = [states.index(name) for name in problem.states]
    roots = [problem.field[problem.states.index(name)] for name in states]

    def field(values: Sequence[Any]) -> list[Any]:
        if len(values) != len(places):
            raise ValueError(f"expected {len(places)} values, one a state, not {len(values)}")
        found: dict[int, Any] = {}
        for index, (op, args, payload) in nodes.items():
            if op is Op.STATE:
                found[index] = values[places[int(payload)]]
            elif op is Op.CONST:
                found[index] = number(Fraction(payload))
            elif op is Op.PI:
                found[index] = functions.pi
            elif op is Op.POWI:
                found[index] = found[args[0]] ** int(payload)
            elif op is Op.SIGN:
                found[index] = number(Fraction(int(found[args[0]] > 0) - int(found[args[0]] < 0)))
            elif op is Op.WHERE:
                holds = found[args[0]] >= 0 if payload else found[args[0]] > 0
                found[index] = found[args[1] if holds else args[2]]
            else:
                apply = _OPERATORS.get(op) or getattr(functions, op.value)
                found[index] = apply(*(found[argument] for argument in args))
        return [found[root] for root in roots]

    return field
