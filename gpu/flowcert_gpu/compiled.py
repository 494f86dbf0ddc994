"""Keeps the tapes of recent problems: a proof asks the same question of new boxes many times."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

from flowcert_core.expressions.graph import Node
from flowcert_core.job.problem import Problem
from flowcert_core.tape import Tape, compile_tape
from flowcert_gpu.plan import Planner

_MOST_NODES_KEPT = 2000


@dataclass(frozen=True)
class _Key:
    nodes: tuple[Node, ...]
    rest: str
    problem: Problem = field(compare=False)


def _compile(problem: Problem) -> tuple[Tape, Planner]:
    tape = compile_tape(problem)
    return tape, Planner(tape)


@lru_cache(maxsize=32)
def _compile_once(key: _Key) -> tuple[Tape, Planner]:
    return _compile(key.problem)


def compiled(problem: Problem) -> tuple[Tape, Planner]:
    if len(problem.graph.nodes) > _MOST_NODES_KEPT:
        return _compile(problem)
    rest = repr(replace(problem, graph=None))  # type: ignore[arg-type]
    return _compile_once(_Key(tuple(problem.graph.nodes), rest, problem))
