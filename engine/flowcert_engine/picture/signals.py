"""Functions of time that stand for the disturbances of a picture's single orbits."""

import copy
from dataclasses import replace
from fractions import Fraction

from flowcert_core.expressions.graph import Op
from flowcert_core.job.problem import Problem

_CONSTANT_SHARES = (Fraction(1, 2), Fraction(1), Fraction(0))


def with_signals(problem: Problem, signal: int) -> Problem:
    """The first three hold each disturbance at its middle and its ends. The others swing."""
    graph, new = copy.deepcopy(problem.graph), dict[int, int]()
    add, constant = graph.add, graph.constant
    span = add(Op.SUB, problem.end, problem.start) if problem.time_sign else constant(1)
    for number, (op, args, value) in enumerate(problem.graph.nodes):
        if op is not Op.DISTURBANCE:
            new[number] = add(op, *(new[argument] for argument in args), value=value)
            continue
        if signal < len(_CONSTANT_SHARES):
            share = constant(_CONSTANT_SHARES[signal])
        else:
            radians = constant(signal**2 + 2 * value)
            angle = add(Op.MUL, add(Op.DIV, radians, span), add(Op.TIME))
            share = add(Op.POWI, add(Op.SIN, angle), value=2)
        least, greatest = args
        new[number] = add(Op.ADD, least, add(Op.MUL, share, add(Op.SUB, greatest, least)))
        graph.nodes[number] = graph.nodes[least]  # So that the problem counts as undisturbed.
    return replace(problem, graph=graph, field=tuple(new[rate] for rate in problem.field))
