"""The smooth reference that stands in for a field with switches, and what bounds the difference.

kernels/reference.h sets the switches' variables, and Lemmas 24 to 26 say why this is sound.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from flowcert_core.expressions.graph import Op
from flowcert_core.job.problem import Problem
from flowcert_core.tape.algebra import ONE, ZERO, Algebra, Seam, Value, rational
from flowcert_core.tape.calculus import Derivative, dot
from flowcert_core.tape.lowering import Lowering, Replacement
from flowcert_core.tape.switches import JUMPS, Switch, SwitchKind, unconditional


class Slots(NamedTuple):
    """As `SwitchSlot` in kernels/plan.h."""

    share: Value
    drift: Value
    weight: Value
    uses_above: Value
    uses_below: Value
    sliding: Value
    share_offset: Value
    drift_offset: Value


class Variables(NamedTuple):
    states: Sequence[Value]
    clock: Value  # What `time` is made of.
    time: Value
    inputs: Sequence[Value]
    switches: Sequence[Value]
    modes: Sequence[Value]


class Reference:
    """Rates are by the kernels' clock. A root's base is clamped at 0 in the true field, which is
    right as long as the kernels show that the orbits keep it from being negative."""

    def __init__(
        self,
        problem: Problem,
        algebra: Algebra,
        variables: Variables,
        pace: Fraction,
        switches: Sequence[Switch],
        edges: Collection[int],
    ) -> None:
        self._problem, self._algebra, self._variables = problem, algebra, variables
        self._nodes, self._edges, self._pace = problem.graph.nodes, edges, rational(pace)
        self._switches, size = switches, len(Slots._fields)
        self._slots = [Slots(*variables.switches[size * k :][:size]) for k in range(len(switches))]
        self._true = self._lowering({})
        self.true_field = self.field = self._field(self._true)
        self.levels = [self._level(switch) for switch in switches]
        self.terms: list[Value] = []
        self.forcing: list[list[Value]] = []  # Each has an entry for each state.
        if switches:
            self._sides: dict[tuple[int, int], Lowering] = {}
            self.field = self._reference_field()
            self.terms = [term for k in range(len(switches)) for term in self._terms(k)]
            self.forcing = self._forcing()

    def _lowering(
        self, replaced: Mapping[int, Replacement], states: Sequence[Value] | None = None
    ) -> Lowering:
        own, _, time, inputs, _, modes = self._variables
        graph, algebra = self._problem.graph, self._algebra
        return Lowering(
            graph, algebra, states or own, time, inputs, self._edges, Seam.CLAMPED, replaced, modes
        )

    def _field(self, lower: Lowering, rows: Sequence[int] | None = None) -> list[Value]:
        roots = self._problem.field if rows is None else [self._problem.field[i] for i in rows]
        return [self._algebra.multiply(self._pace, rate) for rate in lower(roots)]

    def _level(self, switch: Switch) -> Value:
        op, args, _ = self._nodes[switch.nodes[0]]
        if op is Op.DISTURBANCE:
            return ZERO
        first, *others = self._true(args[: 1 + (op is Op.MAX)])
        if switch.kind is SwitchKind.KINK:
            return self._algebra.add([first, -others[0] if others else first])
        return first

    def _rate(self, level: Value, lower: Lowering) -> Value:
        """Along the field of `lower`."""
        states, reads = self._variables.states, self._algebra.reads
        rows = [i for i, state in enumerate(states) if reads[level.atom] & reads[state.atom]]
        flow = dict(zip((states[i] for i in rows), self._field(lower, rows), strict=True))
        rate = Derivative(self._algebra, flow | {self._variables.clock: ONE})(level)
        return self._algebra.flattened(rate)  # A controller is made to cancel terms in it.

    def _on_side(self, level: Value, side: int) -> Lowering:
        """The true field where this level has that sign."""
        side = side if level.coefficient > 0 else -side
        if (level.atom, side) not in self._sides:
            self._sides[level.atom, side] = self._lowering(
                {
                    number: partial(_branch, side * other.coefficient > 0)
                    for switch, other in zip(self._switches, self.levels, strict=True)
                    for number in switch.nodes
                    if self._nodes[number].op in JUMPS
                    and other.atom == level.atom
                    and other.coefficient * level.coefficient
                }
            )
        return self._sides[level.atom, side]

    def _beyond_edge(self, root: int) -> Lowering:
        """The clamped field where the base is negative. If the field is undefined there, and the
        base is a state, that is clamped too."""
        base = self._nodes[root].args[0]
        if self._nodes[base].op is Op.STATE and root in unconditional(
            self._problem.graph, self._problem.field
        ):
            states = list(self._variables.states)
            states[int(self._nodes[base].value)] = ZERO
            return self._lowering({}, states)
        return self._lowering({root: lambda *_: ZERO})

    def _terms(self, k: int) -> list[Value]:
        switch, level = self._switches[k], self.levels[k]
        (number, *_), rate = switch.nodes, self._rate(level, self._true)
        if switch.kind is SwitchKind.DISTURBANCE:
            return [ZERO, ZERO, ZERO, *self._true([number])]
        if switch.kind is SwitchKind.ROOT:
            exponent = self._true(self._nodes[number].args[1:]) or [rational(Fraction(1, 2))]
            return [rate, rate, self._rate(level, self._beyond_edge(number)), *exponent]
        return [rate, *(self._rate(level, self._on_side(level, side)) for side in (1, -1)), ZERO]

    def _smoothed(self, shares: Mapping[int, Value]) -> Lowering:
        """With each switch replaced. `shares` are of some jumps, in place of their variables."""
        replaced: dict[int, Replacement] = {}
        for k, (switch, slots) in enumerate(zip(self._switches, self._slots, strict=True)):
            slots = slots._replace(share=shares.get(k, slots.share))
            replace = _REPLACEMENTS[switch.kind]
            replaced |= dict.fromkeys(switch.nodes, partial(replace, self._algebra, slots))
        return self._lowering(replaced)

    def _reference_field(self) -> list[Value]:
        algebra, plain = self._algebra, self._smoothed({})
        jumps = [
            level.atom
            for switch, level in zip(self._switches, self.levels, strict=True)
            if switch.kind in (SwitchKind.JUMP, SwitchKind.SLIDING_JUMP)
        ]
        shares: dict[int, Value] = {}
        for k, (switch, slots) in enumerate(zip(self._switches, self._slots, strict=True)):
            if switch.kind is not SwitchKind.SLIDING_JUMP:
                continue
            level = self.levels[k]
            control = Derivative(algebra, {slots.share: ONE})(self._rate(level, plain))
            if control == ZERO or jumps.count(level.atom) > 1:
                switch.kind = SwitchKind.JUMP
                continue
            # The share that gives the level its rate: Utkin's equivalent control, if that is 0.
            pulled = algebra.multiply(slots.weight, level)
            missing = algebra.add(
                [slots.drift, -pulled, -self._rate(level, self._smoothed({k: ZERO}))]
            )
            equivalent = algebra.multiply(missing, algebra.integer_power(control, -1))
            free = algebra.multiply(slots.share, algebra.add([ONE, -slots.sliding]))
            shares[k] = algebra.add([free, algebra.gate(equivalent, slots.sliding)])
        return self._field(self._smoothed(shares) if shares else plain)

    def _forcing(self) -> list[list[Value]]:
        count = sum(switch.kind is SwitchKind.DISTURBANCE for switch in self._switches)
        offsets = {slots.share: slots.share_offset for slots in self._slots[count:]}
        offsets |= {slots.drift: slots.drift_offset for slots in self._slots[count:]}
        variables = [*offsets, *(slots.share for slots in self._slots[:count])]
        slopes = [list(map(Derivative(self._algebra, {v: ONE}), self.field)) for v in variables]
        changes = [
            dot(self._algebra, zip(row, offsets.values(), strict=False))
            for row in zip(*slopes, strict=True)
        ]
        return [changes, *slopes[len(offsets) :]]


def _branch(above: bool, arguments: Sequence[Value], _: Callable[[], Value]) -> Value:
    return (arguments[1:] or (ONE, -ONE))[not above]


def _kink(algebra: Algebra, slots: Slots, arguments: Sequence[Value], _: object) -> Value:
    if len(arguments) == 1:
        slope = algebra.add([slots.weight, slots.weight, -ONE])
        return algebra.add([algebra.multiply(slope, arguments[0]), slots.share])
    weights = slots.weight, algebra.add([ONE, -slots.weight])
    return algebra.add([*map(algebra.multiply, weights, arguments), slots.share])


def _jump(algebra: Algebra, slots: Slots, arguments: Sequence[Value], _: object) -> Value:
    branches = arguments[1:] or (ONE, -ONE)
    gates = slots.uses_above, slots.uses_below
    above, below = (
        algebra.gate(branch, is_open) if algebra.reads[branch.atom] else branch
        for branch, is_open in zip(branches, gates, strict=True)
    )
    if not algebra.reads[above.atom] | algebra.reads[below.atom]:
        return algebra.add([below, algebra.multiply(slots.share, algebra.add([above, -below]))])
    shares = slots.share, algebra.add([ONE, -slots.share])
    return algebra.add(map(algebra.multiply, shares, (above, below)))


def _root(algebra: Algebra, slots: Slots, _: object, smooth: Callable[[], Value]) -> Value:
    return algebra.add([algebra.gate(smooth(), slots.uses_above), slots.share])


def _disturbance(_: Algebra, slots: Slots, *__: object) -> Value:
    return slots.share


_REPLACEMENTS: dict[SwitchKind, Callable[..., Value]] = {
    SwitchKind.KINK: _kink,
    SwitchKind.JUMP: _jump,
    SwitchKind.SLIDING_JUMP: _jump,
    SwitchKind.ROOT: _root,
    SwitchKind.DISTURBANCE: _disturbance,
}
