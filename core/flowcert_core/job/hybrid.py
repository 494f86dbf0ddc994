"""A system's modes and jumps, from their text to a Problem's nodes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce

from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.graph import Op
from flowcert_core.job.problem import Jump, Problem
from flowcert_core.job.shape import Json
from flowcert_core.messages import quote, suggestion
from flowcert_core.numbers.scope import Scope, Source


class ParsedHybrid:
    def __init__(self, job: Json, parse: Callable[[str, str], Source]) -> None:
        system = job["system"]
        self._states = system["equations"].keys()
        self.modes = tuple(sorted(system.get("modes", {})))
        self._equations = [
            self._by_state(system["modes"][mode], f"system.modes.{mode}", parse)
            for mode in self.modes
        ]
        self._jumps: list[Json] = system.get("jumps", [])
        places = [f"system.jumps[{number}]" for number in range(len(self._jumps))]
        self._levels, self._resets = [], []
        for jump, place in zip(self._jumps, places, strict=True):
            self._levels.append(parse(jump["when"], f"{place}.when"))
            self._resets.append(self._by_state(jump.get("reset", {}), f"{place}.reset", parse))
            for key in jump.keys() & {"from", "to"}:
                self._mode(jump[key], f"{place}.{key}")
        if self.modes and "mode" not in job:
            raise InvalidJob(f'give the first mode as "mode": one of {", ".join(self.modes)}')
        self._first = self._mode(job["mode"], "mode") if "mode" in job else 0

    def _by_state(
        self, texts: Mapping[str, str], place: str, parse: Callable[[str, str], Source]
    ) -> dict[str, Source]:
        for name in texts:
            if name not in self._states:
                hint = suggestion(name, self._states) or "; each state needs an equation"
                raise InvalidJob(f"{place}: {quote(name)} is not a state{hint}")
        return {name: parse(text, f"{place}.{name}") for name, text in texts.items()}

    def _mode(self, name: str, place: str) -> int:
        if name not in self.modes:
            hint = suggestion(name, self.modes) or "; system.modes has no such name"
            raise InvalidJob(f"{place}: unknown mode {quote(name)}{hint}")
        return self.modes.index(name)

    @property
    def sources(self) -> list[Source]:
        groups = (*self._equations, *self._resets)
        return [*self._levels, *(source for group in groups for source in group.values())]

    def resolved(self, scope: Scope, problem: Problem) -> Problem:
        """Its `field` has each mode's equations."""
        if not self.modes and not self._jumps:
            return problem
        if problem.time_sign < 0 and self._jumps:
            raise InvalidJob("system.jumps cannot be combined with a run backward in time")
        if problem.derivatives > 1:
            raise InvalidJob("second derivatives cannot be combined with modes or jumps")
        states = problem.states
        field = tuple(map(partial(self._rate, scope), states, problem.field))
        jumps = tuple(self._jump(scope, states, number) for number in range(len(self._jumps)))
        return replace(problem, field=field, modes=self.modes, first_mode=self._first, jumps=jumps)

    def _rate(self, scope: Scope, state: str, usual: int) -> int:
        bits: dict[int, int] = {}
        for mode, equations in enumerate(self._equations):
            node = scope.node(equations[state]) if state in equations else usual
            bits[node] = bits.get(node, 0) | 1 << mode
        if len(bits) < 2:
            return next(iter(bits), usual)
        parts = (scope.folder.apply(Op.IN_MODES, node, value=b) for node, b in bits.items())
        return reduce(partial(scope.folder.apply, Op.ADD), parts)

    def _jump(self, scope: Scope, states: Sequence[str], number: int) -> Jump:
        given, source, reset = self._jumps[number], self._levels[number], self._resets[number]
        level, graph = scope.node(source), scope.folder.graph
        if not any(graph.nodes[n].op in (Op.STATE, Op.TIME) for n in graph.needed_for([level])):
            raise InvalidJob(f"{source.place}: it reads no state and not t, so it never reaches 0")
        everywhere = range(max(len(self.modes), 1))
        return Jump(
            level,
            given["direction"],
            {i: scope.node(reset[name]) for i, name in enumerate(states) if name in reset},
            (self.modes.index(given["from"]),) if "from" in given else tuple(everywhere),
            self.modes.index(given["to"]) if "to" in given else None,
        )
