"""A smooth field that stands in for one with kinks, jumps, roots at their edge or disturbances.

On a region of states and times, the true field is the smooth one at some values of further
inputs, which may change at any moment (Lemma 15).
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from flowcert_check.arithmetic.branches import Values
from flowcert_check.arithmetic.interval import ONE, ZERO, Interval
from flowcert_check.system import System
from flowcert_core.expressions.graph import Op

ROOTS = (Op.SQRT, Op.POW)
_EDGE_RATIO = 8  # A base that varies by more than this factor is as good as at its edge.


class StandIn(NamedTuple):
    field: tuple[int, ...]
    inputs: tuple[Interval, ...]  # They follow the problem's own.


class Smoothing:
    """Writes a field anew, with each switch replaced."""

    def __init__(
        self, system: System, levels: Mapping[int, int], values: Values, blunt: bool
    ) -> None:
        """`levels` are by switch. With `blunt`, no root among those counts as smooth."""
        self._graph, self._first_input = system.calculus.graph, len(system.problem.inputs)
        self._levels, self._values, self._blunt = levels, values, blunt
        self.astride: list[int] = []  # The levels for whose sake the stand-in has an input.
        self._inputs: list[Interval] = []
        self._new: dict[int, int] = {}

    def of(self, field: Sequence[int]) -> StandIn:
        needed, read = set(field), {}
        for number in reversed(self._graph.needed_for(field)):
            if number in needed:
                read[number] = self._read_by(number)
                needed.update(read[number])
        for number in reversed(read):
            self._new[number] = self._replaced(number, [self._new[a] for a in read[number]])
        return StandIn(tuple(self._new[root] for root in field), tuple(self._inputs))

    def _read_by(self, number: int) -> tuple[int, ...]:
        """The arguments that its replacement keeps."""
        op, args, _ = self._graph.nodes[number]
        if number not in self._levels:
            return () if op is Op.DISTURBANCE else args
        level = self._values[self._levels[number]]
        if op in ROOTS:
            return () if self._blunt or not level.lo * _EDGE_RATIO > level.hi else args
        if op in (Op.ABS, Op.SIGN):
            return args if op is Op.ABS else ()
        branches = args[-2:]
        if side := level.sign():
            return (branches[side < 0],)
        return branches if all(branch in self._values for branch in branches) else ()

    def _input(self, value: Interval) -> int:
        self._inputs.append(value)
        return self._graph.add(Op.INPUT, value=self._first_input + len(self._inputs) - 1)

    def _replaced(self, number: int, args: list[int]) -> int:
        add, (op, _, value) = self._graph.add, self._graph.nodes[number]
        if op is Op.DISTURBANCE:
            return self._input(self._values[number])
        if number not in self._levels or (op in ROOTS and args):
            return add(op, *args, value=value)
        if op is Op.ABS:
            args.append(add(Op.NEG, args[0]))
        level = self._values[self._levels[number]]
        if (side := level.sign()) and op not in ROOTS:
            return args[op is Op.ABS and side < 0] if args else self._graph.constant(side)
        self.astride.append(self._levels[number])
        if not args:
            return self._input(self._values[number])
        gap = add(Op.SUB, *args)
        if op is Op.WHERE:
            return add(Op.ADD, args[1], add(Op.MUL, self._input(Interval(ZERO, ONE)), gap))
        slope, rest = _chord(level + level if op is Op.ABS else level)
        line = add(Op.ADD, args[1], add(Op.MUL, self._input(slope), gap))
        return add(Op.ADD, line, self._input(rest))


def _chord(gap: Interval) -> tuple[Interval, Interval]:
    """A slope, and bounds of max(g, 0) - slope g for g in a gap that holds 0."""
    share = ZERO if gap.hi == ZERO else min((gap.hi / gap.width()).mid(), ONE)
    slope = Interval(share, share)
    most = max(((Interval(ONE, ONE) - slope) * gap).hi, (-slope * gap).hi)
    return slope, Interval(ZERO, most)
