"""One mode of a hybrid problem as an ordinary one, with its guards.

The orbits of a set reach a guard at different times, so the time becomes the last state. The
steps' own clock then starts at 0 after each jump.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from flowcert_check.arithmetic.interval import Interval
from flowcert_check.effort import Budget, Effort
from flowcert_check.ending import fixed_by
from flowcert_check.hybrid.forms import Form, form_of, is_positive_multiple
from flowcert_check.observable import Observable
from flowcert_check.readings import Readings
from flowcert_check.system import Box, System
from flowcert_core.expressions.graph import Graph, Op
from flowcert_core.job.problem import Condition, Inequality, Jump, Problem

DEADLINE = -1  # The other guards are numbered: the jumps, and then the section's directions.
_OVERRUN = Fraction(9, 8)  # The steps must pass the deadline.


def rewritten(
    graph: Graph, roots: Sequence[int], mode: int, states: Sequence[int] | None = None
) -> list[int]:
    """In one mode, and with other nodes for the states and, last, for the time."""
    new: dict[int, int] = {}
    for number in graph.needed_for(roots):
        op, args, value = graph.nodes[number]
        if op is Op.IN_MODES:
            new[number] = new[args[0]] if int(value) >> mode & 1 else graph.constant(0)
        elif states and op in (Op.STATE, Op.TIME):
            new[number] = states[int(value) if op is Op.STATE else -1]
        else:
            new[number] = graph.add(op, *(new[argument] for argument in args), value=value)
    return [new[root] for root in roots]


def in_mode(problem: Problem, mode: int, time_as_state: bool = False) -> Problem:
    """Without modes and jumps. Its graph begins with the old one."""
    graph = Graph()
    for op, args, value in problem.graph.nodes:
        graph.add(op, *args, value=value)
    states = [graph.add(Op.STATE, value=i) for i in range(len(problem.states) + 1)]
    new = rewritten(graph, range(len(graph.nodes)), mode, states if time_as_state else None)

    def link(old: Inequality) -> Inequality:
        return replace(old, excess=new[old.excess])

    def conditions(olds: Sequence[Condition]) -> tuple[Condition, ...]:
        return tuple(
            link(old)
            if isinstance(old, Inequality)
            else replace(old, links=(*map(link, old.links),))
            for old in olds
        )

    section = problem.section
    plain = replace(
        problem,
        graph=graph,
        field=tuple(new[node] for node in problem.field),
        initial=tuple(new[node] for node in problem.initial),
        section=section and replace(section, expression=new[section.expression]),
        outputs={name: new[node] for name, node in problem.outputs.items()},
        ranges={name: new[node] for name, node in problem.ranges.items()},
        claims=conditions(problem.claims),
        always=conditions(problem.always),
        misses=conditions(problem.misses),
        modes=(),
        jumps=(),
    )
    if not time_as_state:
        return plain
    span = graph.add(Op.SUB, problem.end, problem.start)
    return replace(
        plain,
        states=(*plain.states, "t"),
        field=(*plain.field, graph.constant(1)),
        initial=(*plain.initial, problem.start),
        start=graph.constant(0),
        end=graph.add(Op.MUL, span, graph.constant(_OVERRUN)),
    )


@dataclass
class Guard:
    """It fires where its level rises to 0."""

    level: Observable
    form: Form
    fixed: dict[int, Interval]  # By node, what has one value where the level is 0.
    reset: list[int]  # For each state, and the time.
    target: int
    is_jump: bool
    is_crossing: bool  # Whether it counts for the section.


class Mode:
    def __init__(
        self, problem: Problem, number: int, box: Box, effort: Effort, budget: Budget
    ) -> None:
        self.number, self._problem = number, problem
        self.system = System(in_mode(problem, number, time_as_state=True), box, effort, budget)
        self.readings = Readings(self.system)
        self.graph = self.system.calculus.graph
        self._events = dict(enumerate(problem.jumps))
        everywhere = tuple(range(max(len(problem.modes), 1)))
        for direction in ("up", "down"):
            if problem.section and problem.section.direction in (direction, "any"):
                crossing = Jump(problem.section.expression, direction, {}, everywhere, None)
                self._events[len(self._events)] = crossing
        overdue = self.graph.add(Op.SUB, self.readings.time, problem.end)
        self._events[DEADLINE] = Jump(overdue, "up", {}, everywhere, None)
        self.guards = {k: self._guard(k) for k, e in self._events.items() if number in e.sources}
        self._count_jumps_on_the_section()
        self._levels_after: dict[tuple[int, int], tuple[Observable, Form]] = {}

    def level(self, k: int, mode: int, states: Sequence[int]) -> int:
        [level] = rewritten(self.graph, [self._events[k].level], mode, states)
        return level if self._events[k].direction == "up" else self.graph.add(Op.NEG, level)

    def level_after(self, fired: int, k: int) -> tuple[Observable, Form]:
        """A level of the next mode, as a function of the states before the jump."""
        if (fired, k) not in self._levels_after:
            node = self.level(k, self.guards[fired].target, self.guards[fired].reset)
            self._levels_after[fired, k] = self.readings.observable(node), form_of(self.graph, node)
        return self._levels_after[fired, k]

    def _guard(self, k: int) -> Guard:
        event, states = self._events[k], self.readings.states
        roots = [event.level, *event.reset.values()]
        surface, *values = rewritten(self.graph, roots, self.number, states)
        reset = dict(zip(event.reset, values, strict=True))
        level = self.level(k, self.number, states)
        return Guard(
            self.readings.observable(level),
            form_of(self.graph, level),
            fixed_by(self.system, surface),
            [reset.get(i, state) for i, state in enumerate(states)],
            self.number if event.target is None else event.target,
            is_jump=0 <= k < len(self._problem.jumps),
            is_crossing=k >= len(self._problem.jumps),
        )

    def _count_jumps_on_the_section(self) -> None:
        for k in [k for k, guard in self.guards.items() if guard.is_crossing]:
            form = self.guards[k].form
            for jump in list(self.guards.values()):
                if jump.is_jump and is_positive_multiple(jump.form, form):
                    jump.is_crossing = True
                    self.guards.pop(k, None)
