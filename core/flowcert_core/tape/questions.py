"""Every expression that the kernels evaluate for a problem. kernels/plan.h names them."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from flowcert_core.expressions.edges import edge_roots
from flowcert_core.job.problem import Condition, Problem
from flowcert_core.tape.algebra import ONE, ZERO, Algebra, Value, rational
from flowcert_core.tape.calculus import Derivative, dot
from flowcert_core.tape.fluxes import Shares, split_into_fluxes
from flowcert_core.tape.guards import Guard, Guards
from flowcert_core.tape.lowering import Lowering
from flowcert_core.tape.reference import Reference, Slots, Variables
from flowcert_core.tape.switches import find_switches

_MOST_ATOMS_TO_SHARPEN = 1500


class Arrangement(NamedTuple):
    """Where conditions stand among observables. Compound ones come first, each before its links."""

    places: list[int]  # Of each condition.
    compound_size: int
    size: int


def arrange(conditions: Sequence[Condition]) -> Arrangement:
    compound_size = sum(1 + len(condition.links) for condition in conditions if condition.gates)
    places, next_compound, next_single = [], 0, compound_size
    for condition in conditions:
        if condition.gates:
            places.append(next_compound)
            next_compound += 1 + len(condition.links)
        else:
            places.append(next_single)
            next_single += 1
    return Arrangement(places, compound_size, next_single)


class Questions:
    """The kernels' clock runs forward from 0, and t = start + `pace` clock."""

    def __init__(
        self, problem: Problem, pace: Fraction, in_fluxes: bool = False, smooth_roots: bool = False
    ) -> None:
        self.algebra = algebra = Algebra(classical=problem.derivatives > 0)
        self.expressions: dict[str, list[Value]] = {}
        self.first_slots: dict[str, int] = {}
        self._problem = problem
        self.variable_slots = 0
        # Orbits jump at times of their own, so there the time is one more state.
        n, m = len(problem.states) + problem.is_hybrid, len(problem.inputs)
        self.differentiated = 1 + len(problem.states) + len(problem.outputs)
        self.end_count = self.differentiated + arrange(problem.claims).size
        tangents = problem.derivatives > 0

        self._states = self._variables("state_slots", n, True)
        (self._clock,) = self._variables("time_slot", 1, True)
        # Implicit steps take roots as they are, and so end before the edge of one.
        edges = (
            set[int]() if in_fluxes or smooth_roots else edge_roots(problem.graph, problem.field)
        )
        self.switches = find_switches(problem.graph, problem.field, edges)
        switch_slots = self._variables(
            "switch_slots", len(Slots._fields) * len(self.switches), False
        )
        modes = max(len(problem.modes), 1) * problem.is_hybrid
        self._modes = self._variables("mode_slots", modes, False)
        most_guards = (len(problem.jumps) + 3) * problem.is_hybrid
        self._selectors = self._variables("guard_slots", most_guards, False)
        self.guards: list[Guard] = []
        self._inputs = self._variables("input_slots", m, False)
        self._tangents = self._variables("tangent_slots", 3 * n * (tangents or in_fluxes), True)
        self._directions = self._variables("direction_slots", 2 * m * tangents, False)
        multipliers = self.end_count if problem.section or problem.is_hybrid else 0
        self._multipliers = self._variables("multiplier_slots", multipliers, False)

        self._pace = pace
        (self._start,) = Lowering(problem.graph, algebra, [], ZERO, [])([problem.start])
        self._time = self._time_of(self._states)
        self._edges = edge_roots(problem.graph, range(len(problem.graph.nodes)))
        self._lower = self._lowering(self._states)
        clock = self._states[-1] if problem.is_hybrid else self._clock
        own = self._states[: len(problem.states)]
        variables = Variables(own, clock, self._time, self._inputs, switch_slots, self._modes)
        ticking = [ONE] * problem.is_hybrid
        reference = Reference(problem, algebra, variables, pace, self.switches, edges)
        self.expressions["field"] = field = reference.field + ticking
        self._flow = self._flow_of(reference.true_field + ticking)
        self._rate = Derivative(algebra, self._flow)
        self._partials = [Derivative(algebra, {v: ONE}) for v in self._states + self._inputs]

        self.shares: Shares = []
        if in_fluxes:
            self.expressions["true_field"] = field
            field, self.shares = split_into_fluxes(algebra, field)
            self.expressions["field"] = field
        self._add_jacobian(field)
        if self.switches:
            self.expressions["true_field"] = reference.true_field + ticking
            self._add_observables("levels", reference.levels)
            self.expressions["switch_terms"] = reference.terms
            self.expressions["forcing"] = [
                e for column in reference.forcing for e in (*column, *[ZERO] * len(ticking))
            ]
        initial = self._lower(problem.initial) + [ZERO] * len(ticking)
        self._add_observables("initial", initial)
        if problem.derivatives > 1:
            self.expressions["initial_curvatures"] = self._curvatures(initial)
        self._add_end()
        self._add_path()
        if problem.traced:
            self._add_entries()

    def _variables(self, name: str, number: int, varies: bool) -> list[Value]:
        first = self.first_slots[name] = self.variable_slots
        self.variable_slots += number
        return [self.algebra.variable(slot, varies) for slot in range(first, self.variable_slots)]

    def _time_of(self, states: Sequence[Value]) -> Value:
        clock = states[-1] if self._problem.is_hybrid else self._clock
        return self.algebra.add([self._start, self.algebra.multiply(rational(self._pace), clock)])

    def _lowering(self, states: Sequence[Value], mode: int | None = None) -> Lowering:
        graph, time, modes = self._problem.graph, self._time_of(states), self._modes
        if mode is not None:
            modes = [rational(other == mode) for other in range(len(modes))]
        return Lowering(graph, self.algebra, states, time, self._inputs, self._edges, modes=modes)

    def _flow_of(self, field: Sequence[Value]) -> dict[Value, Value]:
        return {**dict(zip(self._states, field, strict=True)), self._clock: ONE}

    def _gradient(self, value: Value) -> list[Value]:
        return [partial(value) for partial in self._partials]

    def _add_observables(self, name: str, values: list[Value]) -> None:
        self.expressions[f"{name}.values"] = values
        self.expressions[f"{name}.gradients"] = [e for v in values for e in self._gradient(v)]

    def _tangent(self, which: int) -> list[Value]:
        """The states' and the inputs' parts of v (0) or w (1)."""
        n, m = len(self._states), len(self._inputs)
        return self._tangents[which * n :][:n] + self._directions[which * m :][:m]

    def _along(self, which: int) -> Derivative:
        variables = self._states + self._inputs
        return Derivative(self.algebra, dict(zip(variables, self._tangent(which), strict=True)))

    def _times(self, gradient: Sequence[Value], vector: Sequence[Value]) -> Value:
        return dot(self.algebra, zip(gradient, vector, strict=False))

    def _curvatures(self, values: Sequence[Value]) -> list[Value]:
        along_w = self._along(1)
        return [along_w(self._times(self._gradient(value), self._tangent(0))) for value in values]

    def _add_jacobian(self, field: list[Value]) -> None:
        n = len(self._states)
        rows = [self._gradient(f) for f in field]
        self.parameters = [
            j for j in range(len(self._inputs)) if any(row[n + j] != ZERO for row in rows)
        ]
        columns = [*range(n), *(n + j for j in self.parameters)]
        self.expressions["jacobian"] = [row[column] for row in rows for column in columns]
        if not self._problem.derivatives:
            return
        self._add_sharpened(self.expressions["jacobian"])
        v_rates, w_rates = ([self._times(row, self._tangent(i)) for row in rows] for i in (0, 1))
        self.expressions["tangent"] = v_rates
        if self._problem.derivatives > 1:
            second_rates = [
                self.algebra.add([self._times(row, self._tangents[2 * n :]), forcing])
                for row, forcing in zip(rows, self._curvatures(field), strict=True)
            ]
            self.expressions["second"] = v_rates + w_rates + second_rates

    def _add_sharpened(self, jacobian: list[Value]) -> None:
        """The Jacobian's entries that vary and are not linear, and their rates."""
        if len(self.algebra.atoms) > _MOST_ATOMS_TO_SHARPEN:
            return
        entries = [
            entry
            for entry in dict.fromkeys(jacobian)
            if self.algebra.varies[entry.atom]
            and any(self.algebra.reads[slope.atom] for slope in self._gradient(entry))
        ]
        rate = Derivative(self.algebra, self._flow_of(self.expressions["field"]))
        self._add_observables("sharpened", entries + [rate(entry) for entry in entries])

    def _lower_with(
        self, before: Sequence[int], conditions: Sequence[Condition], after: Sequence[int]
    ) -> list[Value]:
        """Expressions around the conditions' excesses. The kernels fill in a compound's own."""
        nodes: list[int | None] = [*before]
        for condition in sorted(conditions, key=lambda condition: not condition.gates):
            nodes += [None] * bool(condition.gates) + [link.excess for link in condition.links]
        nodes += after
        values = iter(self._lower(node for node in nodes if node is not None))
        return [ZERO if node is None else next(values) for node in nodes]

    def _add_end(self) -> None:
        problem = self._problem
        asked = self._lower_with([*problem.outputs.values()], problem.claims, [])
        if problem.is_hybrid:
            self._add_jumps(asked)
            return
        if problem.section:
            (level,) = self._lower([problem.section.expression])
            states = self._states_on_section(problem.section.expression)
            self._add_observables("section", [level, self._rate(level)])
            self._add_crossing("end", level, [self._time, *states, *asked], self.differentiated)
            return
        values = [*self._lower([problem.end]), *self._states, *asked]
        self._add_observables("end", values)
        differentiated = values[: self.differentiated]
        if problem.derivatives:
            self.expressions["end_slopes"] = [e for v in differentiated for e in self._gradient(v)]
        if problem.derivatives > 1:
            self.expressions["end_curvatures"] = self._curvatures(differentiated)

    def _states_on_section(self, section: int) -> list[Value]:
        """The states; one that a section such as `x - 5` fixes is replaced by its value there."""
        states, normal = list(self._states), self._gradient(*self._lower([section]))
        read = [i for i, entry in enumerate(normal[: len(states)]) if entry != ZERO]
        if len(read) == 1 and normal[read[0]].atom == ONE.atom:
            states[read[0]] = ZERO
            (rest,) = self._lowering(states)([section])
            states[read[0]] = self.algebra.multiply(
                rational(-1 / normal[read[0]].coefficient), rest
            )
        return states

    def _selected(self, values: Sequence[Value]) -> Value:
        """That of the guard which the kernels select."""
        selectors: dict[Value, list[Value]] = {}
        for value, selector in zip(values, self._selectors, strict=False):
            selectors.setdefault(value, []).append(selector)
        if len(selectors) == 1:
            return values[0]
        add = self.algebra.add
        return add(self.algebra.gate(value, add(chosen)) for value, chosen in selectors.items())

    def _add_jumps(self, asked: list[Value]) -> None:
        problem, states = self._problem, self._states
        found = Guards(
            problem, self.algebra, states, self._lowering, self._states_on_section, self._pace
        )
        self.guards, rates = found.guards, [self._rate(level) for level in found.levels]
        self._add_observables("guards", found.levels + rates)
        self.expressions["guard_bends"] = [self._rate(rate) for rate in rates]
        level = self._selected(found.levels)
        self._add_observables("section", [level, self._rate(level)])
        if found.landings:
            landing = [self._selected(row) for row in zip(*found.landings, strict=True)]
            self._add_crossing("landing", level, landing, len(landing))
            self.expressions["landing_rates"] = [self._rate(value) for value in landing]
        if problem.section:
            states = self._states_on_section(problem.section.expression)
        time = self._time_of(states) if problem.section else self._lower([problem.end])[0]
        self._add_crossing("end", level, [time, *states[:-1], *asked], self.differentiated)

    def _add_crossing(self, name: str, level: Value, values: list[Value], sloped: int) -> None:
        """The values where the level is 0. So many of them, from the first, have derivatives."""
        algebra, derivatives = self.algebra, self._problem.derivatives
        normal = self._gradient(level)
        per_level = algebra.integer_power(self._rate(level), -1)
        ratios = [dot(algebra, [(self._rate(value), per_level)]) for value in values]
        self.expressions[f"{name}_terms"] = values + ratios
        self._add_observables(
            name,
            [
                algebra.add([value, -algebra.multiply(multiplier, level)])
                for value, multiplier in zip(values, self._multipliers, strict=False)
            ],
        )
        if not derivatives:
            return
        slopes = [
            [
                dot(algebra, [(ONE, entry), (-ratio, normal_entry)])
                for entry, normal_entry in zip(self._gradient(value), normal, strict=True)
            ]
            for value, ratio in zip(values[:sloped], ratios, strict=False)
        ]
        self.expressions[f"{name}_slopes"] = [entry for row in slopes for entry in row]
        if derivatives > 1:
            v_rates = dict(zip(self._tangents, self.expressions["tangent"], strict=False))
            along_w, along_flow = self._along(1), Derivative(algebra, self._flow | v_rates)
            delay = dot(algebra, [(-self._times(normal, self._tangent(1)), per_level)])
            firsts = [self._times(row, self._tangent(0)) for row in slopes]
            self.expressions["end_curvatures"] = [
                dot(algebra, [(ONE, along_w(first)), (along_flow(first), delay)])
                for first in firsts
            ]

    def _add_path(self) -> None:
        problem = self._problem
        values = self._lower_with([], problem.always + problem.misses, [*problem.ranges.values()])
        self._add_observables("path", values)
        self.expressions["path_rates"] = self._rates(values)

    def _add_entries(self) -> None:
        outputs = self._lower([*self._problem.outputs.values()])
        self._add_observables("outputs", outputs)
        self.expressions["traced"] = traced = [*outputs, *self._states[: len(self._problem.states)]]
        self.expressions["traced_rates"] = self._rates(traced)

    def _rates(self, values: list[Value]) -> list[Value]:
        """The first and second along the flow. Implicit steps also get those along their curve, and
        the change by an error: the tangents hold its velocity and acceleration, and that error."""
        rates = [self._rate(value) for value in values]
        rates += [self._rate(rate) for rate in rates]
        if not self.shares:
            return rates
        n = len(self._states)
        velocity, acceleration, error = (self._tangents[i * n :][:n] for i in range(3))
        motion = self._flow_of(velocity) | dict(zip(velocity, acceleration, strict=True))
        along = Derivative(self.algebra, motion)
        across = Derivative(self.algebra, dict(zip(self._states, error, strict=True)))
        firsts = [along(value) for value in values]
        return [*rates, *firsts, *map(along, firsts), *map(across, values)]
