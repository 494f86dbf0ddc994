"""Keeps the tapes of recent problems: a proof asks the same question of new boxes many times."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache, partial
from typing import NamedTuple

from flowcert_core.expressions.graph import Node
from flowcert_core.job.problem import Problem, once_for_each_problem
from flowcert_core.tape import Tape, compile_tape
from flowcert_gpu.method import Method
from flowcert_gpu.plan import Planner
from flowcert_gpu.reports import ReportReader
from flowcert_gpu.work import step_work

_MOST_NODES_KEPT = 2000


class Compiled(NamedTuple):
    tape: Tape
    plan: Planner
    reader: ReportReader
    step_work: Callable[[Method], float]


@dataclass(frozen=True)
class _Key:
    nodes: tuple[Node, ...]
    rest: str
    problem: Problem = field(compare=False)


def _compile(problem: Problem) -> Compiled:
    tape = compile_tape(problem)
    return Compiled(tape, Planner(tape), ReportReader(tape), cache(partial(step_work, tape)))


@lru_cache(maxsize=32)
def _compile_once(key: _Key) -> Compiled:
    return _compile(key.problem)


@once_for_each_problem
def compiled(problem: Problem) -> Compiled:
    problem = replace(problem)  # The tape holds it, and must not keep the job's own alive.
    if len(problem.graph.nodes) > _MOST_NODES_KEPT:
        return _compile(problem)
    rest = repr(replace(problem, graph=None))  # type: ignore[arg-type]
    return _compile_once(_Key(tuple(problem.graph.nodes), rest, problem))
