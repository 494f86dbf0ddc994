"""Where a hybrid system's orbits jump or end, and what is known just after each jump (Lemma 31)."""

from collections.abc import Callable, Sequence
from enum import IntEnum
from fractions import Fraction
from typing import NamedTuple

from flowcert_core.job.problem import Jump, Problem
from flowcert_core.tape.algebra import ONE, ZERO, Algebra, Kind, Value, rational
from flowcert_core.tape.calculus import Derivative
from flowcert_core.tape.lowering import Lowering


class GuardKind(IntEnum):
    """These three are as in kernels/plan.h."""

    JUMP = 0
    SECTION = 1
    DEADLINE = 2


class Role(IntEnum):
    IDLE = 0
    ACTIVE = 1
    COUNTED = 2  # It is also a crossing of the section.


class Stance(IntEnum):
    UNKNOWN = 0
    ON = 1
    FALLING = 2
    RISING = 3


class Guard(NamedTuple):
    kind: GuardKind
    target: int  # A mode, or -1 if it stays.
    roles: list[Role]  # By mode.
    # By mode and guard, once this one has fired: that guard's stance, and the guard whose level
    # it has kept, or -1.
    aftermath: list[list[tuple[Stance, int]]]


def ratio(algebra: Algebra, a: Value, b: Value) -> Fraction | None:
    """The rational c with a = c b, if their forms show one."""

    def terms(value: Value) -> dict[int, Fraction]:
        kind, children, data = algebra.atoms[value.atom]
        own = zip(children, data, strict=True) if kind is Kind.SUM else [(value.atom, 1)]
        return {atom: c * value.coefficient for atom, c in own if c * value.coefficient}

    first, second = terms(a), terms(b)
    if not first:
        return Fraction(0)
    if first.keys() != second.keys():
        return None
    ratios = {first[atom] / second[atom] for atom in first}
    return ratios.pop() if len(ratios) == 1 else None


def _is_positive(number: Fraction | None) -> bool:
    return number is not None and number > 0


class Guards:
    """A guard fires where its level rises to 0. The deadline is the last one.

    The last of the states is the time on the kernels' clock.
    """

    def __init__(
        self,
        problem: Problem,
        algebra: Algebra,
        states: Sequence[Value],
        lowering: Callable[[Sequence[Value], int | None], Lowering],
        on_surface: Callable[[int], list[Value]],
        pace: Fraction,
    ) -> None:
        """`lowering` takes states and a mode, or None for the orbit's own. `on_surface` gives the
        states where a node is 0."""
        self._problem, self._algebra, self._states = problem, algebra, states
        self._lowering, self._pace = lowering, rational(pace)
        self._modes = range(max(len(problem.modes), 1))
        self._jumps = list(problem.jumps)
        kinds = [GuardKind.JUMP] * len(self._jumps)
        if section := problem.section:
            for direction in ("up", "down"):
                # A section's direction is as t increases, and a guard's is by the clock.
                if section.direction == "any" or (section.direction == direction) == (pace > 0):
                    self._jumps += [Jump(section.expression, direction, {}, (*self._modes,), None)]
                    kinds.append(GuardKind.SECTION)
        start, end = lowering(states, None)([problem.start, problem.end])
        self.duration = algebra.multiply(algebra.add([end, -start]), rational(1 / pace))
        self.levels = self._levels(states, None)
        self.landings = [self._reset(jump, on_surface(jump.level), None) for jump in self._jumps]
        self._on_surface = on_surface
        self._levels_in = [self._levels(states, mode) for mode in self._modes]
        self._roles = self._find_roles([*kinds, GuardKind.DEADLINE])
        self.guards = [
            Guard(
                kind,
                -1 if jump.target is None else jump.target,
                self._roles[k],
                [self._aftermath(k, mode) for mode in self._modes],
            )
            for k, (kind, jump) in enumerate(zip(kinds, self._jumps, strict=True))
        ]
        self.guards.append(Guard(GuardKind.DEADLINE, -1, self._roles[-1], []))

    def _levels(self, states: Sequence[Value], mode: int | None) -> list[Value]:
        values = self._lowering(states, mode)(jump.level for jump in self._jumps)
        rising = [
            -value if jump.direction == "down" else value
            for jump, value in zip(self._jumps, values, strict=True)
        ]
        return [*rising, self._algebra.add([states[-1], -self.duration])]

    def _reset(self, jump: Jump, states: Sequence[Value], mode: int | None) -> list[Value]:
        values = self._lowering(states, mode)(jump.reset.values())
        reset = dict(zip(jump.reset, values, strict=True))
        return [reset.get(i, state) for i, state in enumerate(states)]

    def _find_roles(self, kinds: Sequence[GuardKind]) -> list[list[Role]]:
        """A jump on the section itself counts as its crossing."""
        sources = [*(jump.sources for jump in self._jumps), self._modes]
        roles = [[Role(mode in listed) for mode in self._modes] for listed in sources]
        for mode, levels in enumerate(self._levels_in):
            for s in (s for s, kind in enumerate(kinds) if kind is GuardKind.SECTION):
                same = [
                    k
                    for k, kind in enumerate(kinds)
                    if kind is GuardKind.JUMP
                    and roles[k][mode]
                    and _is_positive(ratio(self._algebra, levels[k], levels[s]))
                ]
                roles[s][mode] = Role.IDLE
                for k in same or [s]:
                    roles[k][mode] = Role.COUNTED
        return roles

    def _rate(self, level: Value, at: Sequence[Value], mode: int) -> Value:
        """A level's gradient, times the field at other states."""
        field = self._lowering(at, mode)(self._problem.field)
        rates = [*(self._algebra.multiply(self._pace, rate) for rate in field), ONE]
        return Derivative(self._algebra, dict(zip(self._states, rates, strict=True)))(level)

    def _aftermath(self, k: int, mode: int) -> list[tuple[Stance, int]]:
        jump, algebra, before = self._jumps[k], self._algebra, self._levels_in[mode]
        found = [(Stance.UNKNOWN, -1)] * len(before)
        if not self._roles[k][mode]:
            return found
        target = mode if jump.target is None else jump.target
        landed = self._reset(jump, self._states, mode)
        after = self._levels(landed, target)
        exactly = self._levels(self._reset(jump, self._on_surface(jump.level), mode), target)
        deadline = len(before) - 1
        found[deadline] = Stance.UNKNOWN, deadline  # An orbit that lands on it still ends.
        for j in (j for j in range(deadline) if self._roles[j][target]):
            if exactly[j] != ZERO and ratio(algebra, after[j], before[k]) is None:
                kept = (
                    i
                    for i, level in enumerate(before)
                    if self._roles[i][mode] and _is_positive(ratio(algebra, after[j], level))
                )
                found[j] = Stance.UNKNOWN, next(kept, -1)
                continue
            level, factor = self._levels_in[target][j], None
            reads = algebra.reads
            if not any(reads[level.atom] & reads[self._states[i].atom] for i in jump.reset):
                arriving = self._rate(before[k], self._states, mode)
                factor = ratio(algebra, self._rate(level, landed, target), arriving)
            stance = (
                Stance.ON if factor is None else Stance.RISING if factor > 0 else Stance.FALLING
            )
            found[j] = stance, -1
        return found
