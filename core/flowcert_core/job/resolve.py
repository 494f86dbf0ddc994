"""From a normalised job to its Problem.

Nodes are numbered in an order that follows from the canonical job alone, and never from the
order of its keys: the tape, and so the bits of a result, depend on that numbering.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from flowcert_core import limits
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.conditions import Clause, clauses, one_clause
from flowcert_core.expressions.functions import Logic
from flowcert_core.expressions.graph import Op
from flowcert_core.expressions.literals import read_literal
from flowcert_core.expressions.parser import Budget, Name, parse_condition, parse_expression
from flowcert_core.job.hybrid import ParsedHybrid
from flowcert_core.job.problem import Compound, Condition, Inequality, Problem, Section
from flowcert_core.job.shape import Json, in_order
from flowcert_core.messages import at, quote, suggestion
from flowcert_core.numbers.exact import Exact, compare, exact_of
from flowcert_core.numbers.scope import Kind, Meaning, Scope, Source


class _Written(NamedTuple):
    """A clause, with the place and the text of the condition that it is from."""

    place: str
    text: str
    clause: Clause


class ParsedJob:
    """A job's expressions, before it is known which names are inputs."""

    def __init__(self, job: Json) -> None:
        self._job = job
        self._budget = Budget()
        system, until = job["system"], job["until"]
        self._equations = self._parse_all(system["equations"], "system.equations")
        self._parameters = self._parse_all(system.get("parameters", {}), "system.parameters")
        self._definitions = self._parse_all(system.get("define", {}), "system.define")
        self._disturbances = {
            name: tuple(self._parse(end, f"system.disturbances.{name}") for end in ends)
            for name, ends in sorted(system.get("disturbances", {}).items())
        }
        self._hybrid = ParsedHybrid(job, self._parse)
        self._initial = self._parse_all(job.get("initial", {}), "initial")
        self._outputs = self._parse_all(job.get("outputs", {}), "outputs", True)
        self._ranges = self._parse_all(job.get("ranges", {}), "ranges", True)
        self._start = self._parse(job.get("start", "0"), "start")
        end = "time" if "time" in until else "max_time"
        self._end = self._parse(until[end], f"until.{end}")
        self._section = (
            self._parse(until["section"], "until.section", True) if "section" in until else None
        )
        self._times = [
            self._parse(text, f"times[{number}]")
            if (value := read_literal(text)) is None
            else value
            for number, text in enumerate(job.get("times", []))
        ]
        self._clauses = self._parse_conditions(self._budget, not_is_name=True)
        self._states = in_order(self._equations, job, "states")
        self._last_problem: Problem | None = None

    def _parse(self, text: str, place: str, may_read_outputs: bool = False) -> Source:
        with at(place):
            return Source(place, parse_expression(text, self._budget), may_read_outputs)

    def _parse_all(
        self, texts: dict[str, str], place: str, may_read_outputs: bool = False
    ) -> dict[str, Source]:
        return {
            name: self._parse(text, f"{place}.{name}", may_read_outputs)
            for name, text in texts.items()
        }

    def _parse_conditions(self, budget: Budget, not_is_name: bool) -> dict[str, list[_Written]]:
        """By key. Each of `eventually` gives its opposite."""
        found: dict[str, list[_Written]] = {"claims": [], "always": [], "eventually": []}
        for key, written in found.items():
            for number, text in enumerate(self._job.get(key, [])):
                with at(place := f"{key}[{number}]"):
                    terms = parse_condition(text, budget, not_is_name)
                parts = [one_clause([*terms, Logic.NOT])] if key == "eventually" else clauses(terms)
                written += [_Written(place, text, clause) for clause in parts]
        return found

    def _sides(self) -> list[Source]:
        written = (one for group in self._clauses.values() for one in group)
        links = ((one.place, link) for one in written for link in one.clause.links)
        return [Source(place, side, True) for place, link in links for side in link[:2]]

    def possible_inputs(self) -> set[str]:
        """The names that a column of a table could stand for."""
        groups = (self._equations, self._definitions, self._initial, self._outputs, self._ranges)
        sources = [source for group in (*groups, self._parameters) for source in group.values()]
        sources += self._sides() + self._hybrid.sources
        sources += [self._section] if self._section else []
        outputs = {name for name, source in self._outputs.items() if source.expression.text != name}
        taken = {"t", "pi", *self._definitions, *self._disturbances, *self._initial, *outputs}
        return (_names_in(sources) | {*self._states, *self._parameters}) - taken

    def meanings(self, inputs: Sequence[str]) -> dict[str, Meaning]:
        positions = {name: position for position, name in enumerate(inputs)}
        meanings = {"t": Meaning(Kind.TIME, self._start)}
        for position, name in enumerate(self._states):
            first = self._initial.get(name)
            meanings[name] = Meaning(Kind.STATE, first, position, positions.get(name, 0))

        def declare(name: str, meaning: Meaning) -> None:
            if name in meanings:
                kinds = f"{meanings[name].kind.value} and {meaning.kind.value}"
                place = meaning.source.place if meaning.source else "the boxes"
                raise InvalidJob(f"{place}: {quote(name)} is both {kinds}; rename one of them")
            meanings[name] = meaning

        for name, source in self._parameters.items():
            declare(name, Meaning(Kind.PARAMETER, source))
        for name, position in positions.items():
            if name not in self._equations:
                meanings[name] = Meaning(Kind.INPUT, input=position)
        for name, source in self._definitions.items():
            declare(name, Meaning(Kind.DEFINITION, source))
        for position, (name, bounds) in enumerate(self._disturbances.items()):
            if name in meanings:
                raise InvalidJob(
                    f"system.disturbances: {quote(name)} is also {meanings[name].kind.value}; "
                    "give it in one place"
                )
            meanings[name] = Meaning(Kind.DISTURBANCE, input=position, bounds=bounds)
        for name, source in self._outputs.items():
            # {"H": "H"} only asks to see H.
            if source.expression.text != name or name in self._equations or name not in meanings:
                declare(name, Meaning(Kind.OUTPUT, source))
        self._check_first_values(inputs)
        return meanings

    def _check_first_values(self, inputs: Sequence[str]) -> None:
        for name in self._initial:
            if name not in self._equations:
                hint = suggestion(name, self._states)
                raise InvalidJob(f"initial: {quote(name)} is not a state{hint}")
            if name in inputs:
                raise InvalidJob(f"initial: {quote(name)} already has a first value, as an input")
        for name in self._states:
            if name not in inputs and name not in self._initial:
                raise InvalidJob(
                    f"the state {quote(name)} has no first value: give it in the boxes or in "
                    f'"initial" (the inputs are {quote(", ".join(inputs))})'
                )

    def problem(self, inputs: Sequence[str]) -> Problem:
        """Jobs share it, so it must not be changed."""
        problem = self._last_problem
        if problem is None or problem.inputs != tuple(inputs):
            problem = self._last_problem = self._resolve(inputs)
        return problem

    def _resolve(self, inputs: Sequence[str]) -> Problem:
        meanings = self.meanings(inputs)
        scope = Scope(meanings, self._hybrid.modes)
        conditions = self._clauses
        if "not" not in meanings and "not" in _names_in(self._sides()):
            conditions = self._parse_conditions(Budget(), not_is_name=False)
        start, end = scope.constant(self._start), scope.constant(self._end)
        problem = Problem(
            graph=scope.folder.graph,
            states=tuple(self._states),
            inputs=tuple(inputs),
            field=tuple(scope.node(self._equations[name]) for name in self._states),
            initial=tuple(scope.named(Name(name, at_start=True)) for name in self._states),
            start=start,
            end=end,
            section=self._section_of(scope),
            outputs=self._nodes(scope, self._outputs, "outputs"),
            claims=_conditions(scope, conditions["claims"]),
            always=_conditions(scope, conditions["always"]),
            ranges=self._nodes(scope, self._ranges, "ranges"),
            derivatives=int(self._job.get("derivatives", 0)),
            time_sign=self._time_sign(scope, start, end),
            misses=_conditions(scope, conditions["eventually"], keep_text=True),
        )
        problem = self._hybrid.resolved(scope, problem)
        if self._times or "slices" in self._job:
            times = self._exact_times(Scope(meanings), problem)
            problem = replace(problem, times=times, slices=int(self._job.get("slices", 0)))
            _check_entries(problem)
        self._check_named(scope, meanings, problem)
        _check_inputs_are_read(problem, meanings)
        if self._disturbances:
            self._check_disturbances(scope, problem)
        return problem

    def _check_disturbances(self, scope: Scope, problem: Problem) -> None:
        driving = set(problem.graph.needed_for(problem.field))
        asked = set(problem.graph.needed_for(_other_roots(problem)))
        for name in self._disturbances:
            node, place = scope.named(Name(name, at_start=False)), f"system.disturbances.{name}"
            if node in asked:
                raise InvalidJob(
                    f"{place}: a disturbance has no value at a given moment, so only the equations "
                    "may read it"
                )
            if node not in driving:
                raise InvalidJob(f"{place}: no equation reads it; use it, or remove it")
        if problem.derivatives:
            raise InvalidJob("derivatives cannot be combined with system.disturbances")

    def _section_of(self, scope: Scope) -> Section | None:
        if self._section is None:
            return None
        until, node = self._job["until"], scope.node(self._section)
        return Section(node, until["direction"], int(until["crossing"]), until.get("from_section"))

    def _nodes(self, scope: Scope, sources: dict[str, Source], key: str) -> dict[str, int]:
        return {name: scope.node(sources[name]) for name in in_order(sources, self._job, key)}

    def _time_sign(self, scope: Scope, start: int, end: int) -> Literal[-1, 0, 1]:
        sign = scope.folder.compare(end, start)
        if sign is None:
            raise InvalidJob(
                f"{self._end.place}: cannot tell whether {quote(self._end.expression.text)} is "
                f"before or after the start, {quote(self._start.expression.text)}; "
                "if they are equal, write them alike"
            )
        return 1 if sign > 0 else -1 if sign < 0 else 0

    def _exact_times(self, scope: Scope, problem: Problem) -> tuple[Exact, ...]:
        """`scope` is their own, so that they leave the problem's graph as it is."""
        start, end = (exact_of(problem.graph, node) for node in (problem.start, problem.end))
        run = f"from {quote(self._start.expression.text)} to {quote(self._end.expression.text)}"
        times = []
        for number, given in enumerate(self._times):
            if isinstance(given, Source):
                time = exact_of(scope.folder.graph, scope.constant(given))
            else:
                time = given
            signs = compare(time, start), compare(end, time)
            place = f"times[{number}]: {quote(self._job['times'][number])}"
            if any(sign and sign != problem.time_sign for sign in signs):
                raise InvalidJob(f"{place} lies outside the run, which goes {run}")
            if None in signs:
                raise InvalidJob(
                    f"{place} cannot be shown to lie within the run, which goes {run}; "
                    "if it equals one of those, write them alike"
                )
            times.append(start if signs[0] == 0 else time)
        return tuple(times)

    def _check_named(self, scope: Scope, meanings: dict[str, Meaning], problem: Problem) -> None:
        """Also reaches the parameters and definitions that nothing uses."""
        parameters = {name: scope.node(self._parameters[name]) for name in sorted(self._parameters)}
        for name in sorted(self._definitions):
            scope.named(Name(name, at_start=False))
        moving: set[int] = set()
        for number, node in enumerate(problem.graph.nodes):
            if node.op in (Op.STATE, Op.TIME, Op.DISTURBANCE, Op.IN_MODES) or not moving.isdisjoint(
                node.args
            ):
                moving.add(number)
        for name, number in parameters.items():
            if number in moving:
                raise InvalidJob(
                    f"system.parameters.{name}: {quote(self._parameters[name].expression.text)} "
                    "changes along the orbit; put it in system.define"
                )
        for name, number in problem.ranges.items():
            if name in meanings and scope.named(Name(name, at_start=False)) != number:
                raise InvalidJob(
                    f"ranges.{name}: {quote(name)} is both {meanings[name].kind.value} and the "
                    "range of something else; rename one of them"
                )


def _names_in(sources: Iterable[Source]) -> set[str]:
    return {name.text for source in sources for name, _ in source.names(at_start=False)}


def _conditions(
    scope: Scope, written: list[_Written], keep_text: bool = False
) -> tuple[Condition, ...]:
    conditions: list[Condition] = []
    for place, whole, clause in written:
        links = []
        for smaller, larger, strict, own in clause.links:
            sides = [scope.node(Source(place, side, True)) for side in (smaller, larger)]
            text = whole if keep_text else own
            with at(f"{place}: the difference of the sides of {quote(text)}"):
                links.append(Inequality(scope.folder.apply(Op.SUB, *sides), strict, text))
        conditions.append(Compound(tuple(links), clause.gates, whole) if clause.gates else links[0])
    return tuple(conditions)


def _check_entries(problem: Problem) -> None:
    each, names = len(problem.times) + problem.slices, len(problem.traced)
    if each * names > limits.MAX_ENTRIES:
        raise InvalidJob(
            f"times and slices: {each:,} for each of {names:,} states and outputs make "
            f"{each * names:,} bounds in a box, and the limit is {limits.MAX_ENTRIES:,}"
        )


def _other_roots(problem: Problem) -> list[int]:
    """Every expression but the equations."""
    roots = [*problem.initial, *problem.outputs.values(), *problem.ranges.values()]
    roots += [link.excess for condition in problem.conditions for link in condition.links]
    roots += [node for jump in problem.jumps for node in (jump.level, *jump.reset.values())]
    return roots + ([problem.section.expression] if problem.section else [])


def _check_inputs_are_read(problem: Problem, names: Iterable[str]) -> None:
    roots = [*problem.field, *_other_roots(problem)]
    nodes = (problem.graph.nodes[number] for number in problem.graph.needed_for(roots))
    read = {node.value for node in nodes if node.op is Op.INPUT}
    for position, name in enumerate(problem.inputs):
        if position not in read:
            hint = suggestion(name, (other for other in names if other not in problem.inputs))
            hint = hint or "; use it in the job, or remove it from the boxes"
            raise InvalidJob(f"nothing reads the input {quote(name)}{hint}")
