"""The course of a set's orbits: whether they may branch, their last modes, and their jumps.

A table of courses has a row for each set, with the fields of `Course`. Like a bound, a course
holds for every orbit of its set, and may allow more than happens.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from flowcert_core.expressions.edges import edge_roots
from flowcert_core.expressions.graph import Op
from flowcert_core.job.problem import Problem, once_for_each_problem
from flowcert_core.verdicts import ANY_COURSE, Course

Courses = NDArray[np.uint32]
MAY_BRANCH, MODES, LEAST_JUMPS, MOST_JUMPS = range(4)
NO_ORBIT = Course(0, 0, ANY_COURSE.most_jumps, 0)
_JOINS = np.bitwise_or, np.bitwise_or, np.minimum, np.maximum
_MEETS = np.bitwise_and, np.bitwise_and, np.maximum, np.minimum


def plain_courses(rows: int) -> Courses:
    """Those of a smooth system."""
    return np.zeros((rows, len(_JOINS)), np.uint32)


def join_at(courses: Courses, rows: NDArray[np.intp], more: Courses) -> None:
    for field, join in enumerate(_JOINS):
        join.at(courses[:, field], rows, more[:, field])


def hull_of_courses(courses: Courses) -> Course:
    joins = zip(_JOINS, courses.T, NO_ORBIT, strict=True)
    return Course(*(int(join.reduce(field, initial=none)) for join, field, none in joins))


def narrowed_courses(first: Courses, second: Courses | Course) -> Courses:
    """Both hold for the same sets."""
    second = np.asarray(second, np.uint32)
    fields = [meet(first[..., i], second[..., i]) for i, meet in enumerate(_MEETS)]
    return np.stack(fields, axis=-1)


def unknown_where(failed: NDArray[np.bool_], courses: Courses) -> Courses:
    return np.where(failed[..., None], np.array(ANY_COURSE, np.uint32), courses)


@once_for_each_problem
def may_branch(problem: Problem) -> bool:
    """Whether the equations may fail to be Lipschitz where they are defined."""
    graph, nodes = problem.graph, problem.graph.nodes
    if problem.modes or problem.jumps:
        return True
    if any(nodes[number].op in (Op.SIGN, Op.WHERE) for number in graph.needed_for(problem.field)):
        return True
    roots = (nodes[number] for number in edge_roots(graph, problem.field))
    exponents = (nodes[root.args[1]] if root.op is Op.POW else root for root in roots)
    return any(exponent.op is not Op.CONST or exponent.value < 1 for exponent in exponents)


@once_for_each_problem
def is_smooth(problem: Problem) -> bool:
    """Whether the equations are shown to have no kink, jump, steep root or disturbance."""
    ops = (problem.graph.nodes[number].op for number in problem.graph.needed_for(problem.field))
    return not may_branch(problem) and {Op.ABS, Op.MAX, Op.DISTURBANCE}.isdisjoint(ops)


@dataclass(frozen=True)
class CourseKeys:
    """Which of `unique`, `modes` and `jumps` a job's files have."""

    unique: bool = False
    modes: tuple[str, ...] = ()  # The names of the bits, from the lowest.
    jumps: bool = False

    @classmethod
    def of(cls, problem: Problem) -> Self:
        return cls(may_branch(problem), problem.modes, bool(problem.jumps))

    def __bool__(self) -> bool:
        return bool(self.names)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name, is_there in vars(self).items() if is_there)

    @property
    def columns(self) -> list[str]:
        """Their names in a table."""
        modes = (f"modes.{name}" for name in self.modes)
        return [*["unique"] * self.unique, *modes, *["jumps.lo", "jumps.hi"] * self.jumps]

    def cells(self, courses: Courses) -> list[NDArray[Any]]:
        """Those columns: the numbers of jumps, and flags before them."""
        modes = (courses[:, MODES] >> bit & 1 == 1 for bit in range(len(self.modes)))
        jumps = list(courses[:, LEAST_JUMPS:].T.astype(np.int64))
        return [*[courses[:, MAY_BRANCH] == 0] * self.unique, *modes, *jumps * self.jumps]

    def mode_names(self, bits: int) -> list[str]:
        return [name for bit, name in enumerate(self.modes) if bits >> bit & 1]

    def mode_bits(self, names: object) -> int:
        if type(names) is not list or not names or any(name not in self.modes for name in names):
            raise ValueError(f"{str(names)[:60]} is not a list of the job's modes")
        return sum({1 << self.modes.index(name) for name in names})

    def members(self, course: Course) -> dict[str, Any]:
        """As a box has them in JSON."""
        members: dict[str, Any] = {"unique": False} if course.may_branch else {}
        if self.modes:
            members["modes"] = self.mode_names(course.modes)
        if self.jumps:
            members["jumps"] = [course.least_jumps, course.most_jumps]
        return members

    def read(self, members: Mapping[str, Any]) -> Course:
        """The inverse. A key that the job does not have is passed over."""
        unique = members.get("unique", True) if self.unique else True
        if type(unique) is not bool:
            raise ValueError("`unique` is neither true nor false")
        jumps = members["jumps"] if self.jumps else [0, 0]
        if not (
            type(jumps) is list
            and len(jumps) == 2
            and all(type(count) in (int, float) and count % 1 == 0 for count in jumps)
            and 0 <= jumps[0] <= jumps[1] <= ANY_COURSE.most_jumps
        ):
            raise ValueError(f"{str(jumps)[:60]} is not a least and a most number of jumps")
        modes = self.mode_bits(members["modes"]) if self.modes else 0
        return Course(int(not unique), modes, *map(int, jumps))
