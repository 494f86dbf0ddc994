"""The set just after a jump, and what is known of the guards there (Lemma 19)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations
from operator import and_, or_
from typing import NamedTuple

from flint import arb, arb_mat

from flowcert_check.arithmetic.bands import columns
from flowcert_check.arithmetic.interval import ZERO, Interval, Undefined
from flowcert_check.cloud import Cloud, Derivative, Transition, joined, united
from flowcert_check.effort import Failure
from flowcert_check.ending import Crossing
from flowcert_check.hybrid.forms import is_positive_multiple, ratio
from flowcert_check.hybrid.guards import ON, Passage, Stance, stance_at
from flowcert_check.hybrid.modes import DEADLINE, Mode
from flowcert_check.observable import Observable
from flowcert_core.verdicts import Reason

_WORTH_BOXING = 1.5  # A state's plain bound replaces its linear form if that is so much wider.


class Tally(NamedTuple):
    """What the orbits of one set have in common."""

    mode: int
    jumps: int = 0
    crossings: int = 0


@dataclass
class Departure:
    """A set of orbits that start to flow."""

    tally: Tally
    cloud: Cloud
    stances: dict[int, Stance]  # By guard.
    due: frozenset[int] = frozenset()  # The guards that may fire at once.
    stalls: int = 0  # The jumps in a row that may have taken next to no time.


class Landing:
    """The orbits that fire one guard within one stretch, after the reset."""

    def __init__(
        self, mode: Mode, fired: int, crossing: Crossing, tally: Tally, stalls: int
    ) -> None:
        self.fired, self.tally, self.stalls = fired, tally, stalls
        self.stances: dict[int, Stance] = {}
        self.due: set[int] = set()
        self._mode, self._crossing = mode, crossing
        self._instant = crossing.instant.settled()
        resets = [mode.readings.observable(node) for node in mode.guards[fired].reset]
        try:
            self.bounds = [crossing.value(reset) for reset in resets]
        except Undefined:
            raise Failure(Reason.JUMP_UNDEFINED) from None
        self._rows = [self._linearised(reset) for reset in resets]
        try:
            rows = map(crossing.first, resets if mode.system.problem.derivatives else ())
            self.derivatives = [row.entries() for row in rows]
        except Undefined:
            raise Failure(Reason.DERIVATIVE_UNDEFINED) from None

    def _linearised(self, reset: Observable) -> tuple[Interval, list[arb]] | None:
        try:
            return self._crossing.linearised(reset, self._instant)
        except Undefined:
            return None

    def cloud(self, boxed: Mapping[int, Interval]) -> Cloud:
        """A settled one, in which some states are known only by these bounds."""
        states, inputs = len(self.bounds), self._instant.radii.nrows()
        centre, entries = [], []
        for i, row in enumerate(self._rows):
            if row is None or i in boxed:
                row = boxed.get(i, self.bounds[i]), [ZERO] * (states + inputs)
            centre.append(row[0])
            entries += row[1]
        by_state, by_input = columns(arb_mat(states, states + inputs, entries), states, inputs)
        reset = Transition(by_state, by_input, arb_mat(states, 1))
        self._mode.system.budget.spend(states**2 * (12 + states) + 400)
        return self._instant.moved(Interval(ZERO, ZERO), centre, reset).settled()

    def take_stances(
        self, guards: Iterable[int], passages: Mapping[int, Passage], rivals: set[int]
    ) -> None:
        """For the guards of the next mode. `rivals` may have fired at the same instant."""
        mode, own = self._mode, self._mode.guards[self.fired]
        for k in guards:
            level, form = mode.level_after(self.fired, k)
            if k == DEADLINE:
                self.stances[k] = Stance.ARMED
                continue
            if ratio(form, own.form) is not None:
                self.stances[k] = ON
                continue
            try:
                stance = stance_at(self._crossing.value(level).sign())
            except Undefined:
                raise Failure(Reason.JUMP_UNDEFINED) from None
            if not stance:
                if rivals - {DEADLINE}:
                    self.due.add(k)
                for old, guard in mode.guards.items():
                    if is_positive_multiple(form, guard.form) and (
                        old not in rivals or (old == k and self._cuts_across(guard.level))
                    ):
                        stance |= passages[old].throughout
            self.stances[k] = stance

    def _cuts_across(self, other: Observable) -> bool:
        """Whether that level is shown to have another surface than the one that fired."""
        levels = self._mode.guards[self.fired].level, other
        try:
            a, b = (level.gradient(self._crossing.hull) for level in levels)
        except Undefined:
            return False
        return any(a[i] * b[j] - a[j] * b[i] != ZERO for i, j in combinations(range(len(a)), 2))


def departures(landings: Iterable[Landing]) -> list[Departure]:
    """Neighbours are joined. Any grouping of those with one tally is sound."""
    groups: list[tuple[list[Landing], list[Interval]]] = []
    for landing in sorted(landings, key=lambda landing: landing.bounds[-1].lo):
        for members, hull in groups:
            meets = [
                a.lo <= b.hi and b.lo <= a.hi for a, b in zip(hull, landing.bounds, strict=True)
            ]
            first = members[0]
            same_passage = meets[-1] and first.fired == landing.fired
            same_set = all(meets) and first.stances == landing.stances
            if first.tally == landing.tally and (same_passage or same_set):
                members.append(landing)
                hull[:] = map(or_, hull, landing.bounds)
                break
        else:
            groups.append(([landing], list(landing.bounds)))
    return [_departure(*group) for group in groups]


def _departure(members: Sequence[Landing], hull: Sequence[Interval]) -> Departure:
    cloud, first = joined([member.cloud({}) for member in members]), members[0]
    sides = enumerate(zip(hull, cloud.hull, strict=False))
    if boxed := {i: side for i, (side, own) in sides if own.width() > side.width() * _WORTH_BOXING}:
        cloud = joined([member.cloud(boxed) for member in members])
    cloud = replace(cloud, limits=dict(enumerate(hull)))
    if first.derivatives:
        core = united([arb_mat(member.derivatives) for member in members])
        cloud.derivatives = (Derivative(core, arb_mat(core.nrows(), core.ncols())),)
    return Departure(
        first.tally,
        cloud,
        {k: reduce(and_, (member.stances[k] for member in members)) for k in first.stances},
        frozenset(k for member in members for k in member.due),
        max(member.stalls for member in members),
    )
