"""What the switches of a field do on a region: its kinks, jumps and roots (Lemmas 15 to 17)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

from flint import arb, fmpq

from flowcert_check.arithmetic.branches import Premise, Values
from flowcert_check.arithmetic.interval import ONE, ZERO, Disjoint, Interval, Undefined
from flowcert_check.arithmetic.program import Program
from flowcert_check.switching.stand_in import ROOTS, Smoothing, StandIn
from flowcert_check.system import System
from flowcert_core.expressions.edges import edge_roots
from flowcert_core.expressions.graph import Graph, Op

Region = Sequence[Interval]  # The states, and then the time.

_KINKS, _JUMPS = (Op.ABS, Op.MAX), (Op.SIGN, Op.WHERE)


class Wall(NamedTuple):
    """Where a state has one value, at which some levels change their sign."""

    state: int
    value: Interval
    levels: dict[int, int]  # By node, its sign where the state is greater.


@dataclass
class Survey:
    """What holds on one region, for the solutions that start a step in it."""

    region: Region
    values: Values
    premise: Premise  # Its clamped roots keep a base that is not negative.
    stand_in: StandIn
    astride: list[int]  # The levels for whose sake the stand-in has an input.
    is_smooth: bool  # Whether the stand-in is the field itself, disturbances aside.


def has_switches(system: System) -> bool:
    graph, field = system.problem.graph, system.problem.field
    rough = (*_KINKS, *_JUMPS, Op.DISTURBANCE)
    return bool(_edges(system)) or any(graph.nodes[n].op in rough for n in graph.needed_for(field))


def _edges(system: System) -> set[int]:
    problem = system.problem
    return set() if problem.derivatives else edge_roots(problem.graph, problem.field)


class Switches:
    def __init__(self, system: System, start: Region) -> None:
        self._system, self._graph = system, system.calculus.graph
        self._field, self._edges = system.problem.field, _edges(system)
        graph, self._order = self._graph, self._graph.needed_for(self._field)
        self._levels: dict[int, int] = {}  # By switch. It is smooth where this has no zero.
        for number in self._order:
            op, args, _ = graph.nodes[number]
            if op in (*_KINKS, *_JUMPS) or number in self._edges:
                self._levels[number] = graph.add(Op.SUB, *args) if op is Op.MAX else args[0]
        self._program = system.over_box([*self._field, *self._levels.values()])
        self._rates: dict[int, Program] = {}
        self._reads_state, self._reads_disturbance = (
            _readers(graph, self._order, op) for op in (Op.STATE, Op.DISTURBANCE)
        )
        self.walls = _walls(graph, self._levels.values())
        self._inside = self._not_negative(self._program.values(start, Premise()))

    def survey(self, region: Region, start: Region, blunt: bool) -> Survey:
        """For a step from `start`. With `blunt`, no root that may have an edge counts as smooth.

        Raises Undefined unless the field is defined wherever those solutions may be in the region.
        """
        premise = Premise(clamped=self._inside)
        while True:
            values = self._program.values(region, premise)
            kept = {r for r in premise.clamped if self._stays_inside(r, region, values, premise)}
            if len(kept) == len(premise.clamped):
                break
            premise = Premise(clamped=kept)
        if any(root not in values for root in self._field):
            raise Undefined
        field = list(self._field)
        for wall in self.walls:
            side = start[wall.state]
            at_wall = side == wall.value and side.lo == side.hi
            if at_wall and self.confined(region, premise, wall, side, ONE) == side:
                field[wall.state] = self._graph.constant(0)
        smoothing = Smoothing(self._system, self._levels, values, blunt)
        stand_in = smoothing.of(field)
        is_smooth = not smoothing.astride and tuple(field) == self._field
        return Survey(region, values, premise, stand_in, smoothing.astride, is_smooth)

    def advance(self, survey: Survey) -> None:
        """A step was taken within that survey's region."""
        self._inside = {*survey.premise.clamped, *self._not_negative(survey.values)}

    def _not_negative(self, values: Values) -> set[int]:
        bases = ((root, values.get(self._levels[root])) for root in self._edges)
        return {root for root, base in bases if base and base.lo >= ZERO}

    def _rate(self, level: int, region: Region, premise: Premise) -> Interval | None:
        """Along the steps. None unless the level has one."""
        if level in self._reads_disturbance:
            return None
        if level not in self._rates:
            self._rates[level] = self._system.over_box(
                [self._system.calculus.along_flow(level), level]
            )
        program = self._rates[level]
        rate = program.values(region, premise).get(program.roots[0])
        return rate and (rate if self._system.problem.time_sign > 0 else -rate)

    def _is_steep(self, root: int, values: Values) -> bool:
        """Whether it has no Lipschitz constant at its edge."""
        op, args, _ = self._graph.nodes[root]
        return op is Op.SQRT or args[1] not in values or not values[args[1]].lo >= ONE

    def _stays_inside(self, root: int, region: Region, values: Values, premise: Premise) -> bool:
        """Lemma 16. An edge that is a solution itself fails, as it does in the kernels."""
        base = self._levels[root]
        if base not in values or values[base].lo >= ZERO:
            return base in values
        if self._rate(base, region, premise) is None:
            return False
        try:
            rate = self._rate(base, region, premise.on_side(self._graph, values, base, -1))
        except Disjoint:
            return False
        if rate is None:
            return False
        return bool(rate.lo > ZERO if self._is_steep(root, values) else rate.lo >= ZERO)

    def confined(
        self, whole: Region, premise: Premise, wall: Wall, first: Interval, length: arb
    ) -> Interval | None:
        """Lemma 16: the wall's state after so long in the region, from its rates on each side."""
        own, ends = whole[wall.state], []
        if not own.lo < wall.value.lo <= wall.value.hi < own.hi:
            return None
        for side in (1, -1):
            region = list(whole)
            part = (wall.value.lo, own.hi) if side > 0 else (own.lo, wall.value.hi)
            region[wall.state] = Interval(*part)
            sides = {level: side * sign for level, sign in wall.levels.items()}
            values = self._program.values(region, replace(premise, sides=sides))
            if (rate := values.get(self._field[wall.state])) is None:
                return None
            outward = rate * Interval.of(length * (side * self._system.problem.time_sign))
            edge, reached = (wall.value, first) if side > 0 else (-wall.value, -first)
            move = Interval(outward.hi, outward.hi)
            end = reached.greater(edge) + move if move.hi > ZERO else (reached + move).greater(edge)
            ends.append(end.hi)
        return Interval(ends[1].neg(exact=True), ends[0])

    def may_branch(self, survey: Survey) -> bool:
        """Lemma 17."""
        values, nodes, live = survey.values, self._graph.nodes, set(self._field)
        for number in reversed(self._order):
            if number not in live or number not in self._reads_state:
                continue
            if number not in values:
                return True
            op, args, _ = nodes[number]
            side = values[args[0]].sign() if args else 0
            live.update((args[0], args[1 if side > 0 else 2]) if op is Op.WHERE and side else args)
            if op in (Op.ASIN, Op.ACOSH) and not (abs(values[args[0]]) - Interval(ONE, ONE)).sign():
                raise Undefined  # As where the field has no switch.
            if side or not args:
                continue
            if op in ROOTS and self._is_steep(number, values):
                return True
            if op in _JUMPS and args[0] in self._reads_state:
                rate = self._rate(args[0], survey.region, survey.premise)
                if not (rate and rate.sign()):
                    return True
        return False


def _readers(graph: Graph, order: Sequence[int], leaf: Op) -> set[int]:
    readers: set[int] = set()
    for number in order:
        op, args, _ = graph.nodes[number]
        if op is leaf or not readers.isdisjoint(args):
            readers.add(number)
    return readers


def _walls(graph: Graph, levels: Iterable[int]) -> list[Wall]:
    walls: dict[tuple[int, Fraction], Wall] = {}
    for level in levels:
        # The level is sign * node + offset.
        node, sign, offset = graph.nodes[level], 1, Fraction(0)
        while node.op in (Op.NEG, Op.ADD, Op.SUB):
            signs = (-sign,) if node.op is Op.NEG else (sign, -sign if node.op is Op.SUB else sign)
            terms = [(graph.nodes[a], s) for a, s in zip(node.args, signs, strict=True)]
            varying = [(term, s) for term, s in terms if term.op is not Op.CONST]
            if len(varying) != 1:
                break
            offset += sum(term.value * s for term, s in terms if term.op is Op.CONST)
            [(node, sign)] = varying
        if node.op is Op.STATE:
            state, place = int(node.value), -offset * sign
            value = Interval.of(arb(fmpq(*place.as_integer_ratio())))
            walls.setdefault((state, place), Wall(state, value, {})).levels[level] = sign
    return list(walls.values())
