"""What a job asks of each box, with every name resolved.

For each u in a box of inputs: x' = field(t, x, u), x(start) = initial(u). Every `int` that
stands for an expression is a node of `graph`. Parameters and definitions are substituted, and
`start(x)` is x's node in `initial`.
"""

import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from typing import ClassVar, Literal, TypeVar

from flowcert_core.expressions.conditions import Gate
from flowcert_core.expressions.graph import Graph, Op
from flowcert_core.numbers.exact import Exact

_Made = TypeVar("_Made")

Column = tuple[str, ...]
"""A bound's path in a certificate's box, such as ("time",) or ("d1", "x", "y")."""

ENTRY_GROUPS = ("at", "tube")
"""The bounds at a time or over a slice, such as ("tube", "x", "3"), are called entries."""


@dataclass(frozen=True)
class Inequality:
    """One link of a claim: `excess < 0` if strict, else `excess <= 0`."""

    excess: int
    strict: bool
    text: str
    gates: ClassVar[tuple[Gate, ...]] = ()

    @property
    def links(self) -> "tuple[Inequality, ...]":
        return (self,)


@dataclass(frozen=True)
class Compound:
    """Links that are joined by `and` and `or`, as in a `Clause`.

    Each engine gives it an excess of which only the sign has a meaning.
    """

    links: tuple[Inequality, ...]
    gates: tuple[Gate, ...]
    text: str
    strict: ClassVar[bool] = False


Condition = Inequality | Compound


@dataclass(frozen=True)
class Section:
    expression: int
    direction: Literal["up", "down", "any"]
    crossing: int
    from_section: bool | None


@dataclass(frozen=True)
class Jump:
    """In one of `sources`, an orbit jumps as soon as `level` reaches 0 in that direction."""

    level: int
    direction: Literal["up", "down"]
    reset: dict[int, int]  # By a state's position. They read the states before the jump.
    sources: tuple[int, ...]  # Modes.
    target: int | None


@dataclass(frozen=True)
class Problem:
    graph: Graph
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    field: tuple[int, ...]
    initial: tuple[int, ...]  # These read inputs and constants alone.
    start: int  # A constant.
    end: int  # A constant: `until.time`, or `until.max_time` of a section.
    time_sign: Literal[-1, 0, 1]  # The proved sign of end - start.
    section: Section | None
    outputs: dict[str, int]
    claims: tuple[Condition, ...]
    always: tuple[Condition, ...]
    ranges: dict[str, int]
    derivatives: int
    times: tuple[Exact, ...] = ()  # From `start` to `end`, in any order.
    slices: int = 0
    # The opposite of each of `eventually`, with its text. An orbit must break each at some time.
    misses: tuple[Condition, ...] = ()
    modes: tuple[str, ...] = ()  # With jumps and none of these, there is a mode 0 with no name.
    first_mode: int = 0
    jumps: tuple[Jump, ...] = ()

    @property
    def is_hybrid(self) -> bool:
        return bool(self.modes or self.jumps)

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return self.claims + self.always + self.misses

    @cached_property
    def strict(self) -> tuple[bool, ...]:
        """Whether the excess must be negative: for `claims`, `always` and then `eventually`."""
        goals = (not miss.strict for miss in self.misses)
        return (*(condition.strict for condition in self.claims + self.always), *goals)

    def without_conditions(self) -> "Problem":
        return replace(self, claims=(), always=(), misses=())

    @cached_property
    def differentiated(self) -> tuple[str, ...]:
        """The names that have derivatives."""
        return (*(("t",) if self.section else ()), *self.states, *self.outputs)

    @cached_property
    def traced(self) -> tuple[str, ...]:
        """The names that have entries."""
        return (*self.states, *self.outputs) if self.times or self.slices else ()

    @cached_property
    def disturbed(self) -> bool:
        return any(node.op is Op.DISTURBANCE for node in self.graph.nodes)

    def without_entries(self) -> "Problem":
        return replace(self, times=(), slices=0) if self.traced else self

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        """Every bound of a box, in the order that all engines and tables use."""
        counts = zip(ENTRY_GROUPS, (len(self.times), self.slices), strict=True)
        entries = ((g, name, str(i)) for g, n in counts for name in self.traced for i in range(n))
        return (*self.end_columns, *entries)

    @cached_property
    def end_columns(self) -> tuple[Column, ...]:
        """Those before the entries. They are known only once the orbits have ended."""
        inputs = self.inputs
        first = self.differentiated if self.derivatives >= 1 else ()
        second = self.differentiated if self.derivatives >= 2 else ()
        return (
            ("time",),
            *(("values", name) for name in (*self.states, *self.outputs)),
            *(("d1", name, a) for name in first for a in inputs),
            *(("d2", name, a, b) for name in second for a in inputs for b in inputs),
            *(("range", name) for name in self.ranges),
        )


def once_for_each_problem(make: Callable[[Problem], _Made]) -> Callable[[Problem], _Made]:
    """Jobs that ask the same question share a problem. What is made must not refer to it."""
    made: dict[int, _Made] = {}

    @wraps(make)
    def remembering(problem: Problem) -> _Made:
        if id(problem) not in made:
            made[id(problem)] = make(problem)
            weakref.finalize(problem, made.pop, id(problem), None)
        return made[id(problem)]

    return remembering
