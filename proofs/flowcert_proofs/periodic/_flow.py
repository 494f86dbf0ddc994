"""A system's flow for any duration as one map, whose jobs many orbits share.

The work on an orbit is a generator, which yields what it needs of the flow. `Flow.together` runs
many of them, and answers their requests of one kind with one job.
"""

import json
import re
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

import flowcert
from flowcert_proofs.fields import VectorField
from flowcert_proofs.fields._identities import is_conserved
from flowcert_proofs.intervals import Floats, Interval, IntervalLike, concatenate, stack, where
from flowcert_proofs.maps import Map, require_continuous
from flowcert_proofs.periodic._forcing import forcing_period
from flowcert_proofs.runner import Runner

_WORD = re.compile(r"[^\s+\-*/^(),<>=−×≤≥]+")
# A segment is short. One that takes more steps has met a singularity, or is a wild guess.
_OPTIONS = {"method": "lohner", "recheck": "none", "max_steps": 2000}


class _Kind(IntEnum):
    """In the order in which they are answered, so that all searches end before the proofs begin."""

    GUESS = 0
    GUESS_SLOPES = 1
    ENCLOSE = 2
    ENCLOSE_SLOPES = 3
    SMOOTH = 4


Result = TypeVar("Result")
Array = TypeVar("Array", Floats, Interval)
Task: TypeAlias = Generator[tuple[_Kind, Interval], tuple[Any, Any], Result]


@dataclass(frozen=True)
class Segments(Generic[Array]):
    """For each: its `end`, the field there, and the first integrals at its start.

    `by_start` and `by_step` are the derivatives of the end. `gradients` and `rate_slopes` are those
    of the integrals and of that field, by the start.
    """

    end: Array
    rate: Array
    levels: Array
    by_start: Array
    by_step: Array
    gradients: Array
    rate_slopes: Array


class Flow:
    """`forcing` holds a period of the field in t, and is None if there is no t."""

    def __init__(
        self, runner: Runner, system: str | Mapping[str, Any], integrals: Sequence[str] | None
    ) -> None:
        written, self.states = _written_out(runner, system)
        prefix = "orbit_"
        while prefix in json.dumps([written, integrals], ensure_ascii=False):
            prefix += "_"
        clock, step, begin = prefix + "clock", prefix + "step", prefix + "begin"
        timed = {
            key: {name: _renamed(text, "t", clock) for name, text in written.get(key, {}).items()}
            for key in ("equations", "define")
        }
        period = forcing_period({**written, **timed}, self.states, clock)
        self.forcing = None if period is None else _length(runner, period)
        self.integrals = self._conserved(runner, written, integrals)

        rates = {f"{prefix}rate{i}": timed["equations"][x] for i, x in enumerate(self.states)}
        levels = {f"{prefix}level{i}": f"start({x})" for i, x in enumerate(self.integrals)}
        equations = {x: f"{step}*({timed['equations'][x]})" for x in self.states}
        # t runs from 0 to 1, so each box has a duration of its own.
        define = {**timed["define"], clock: "0" if period is None else f"{begin} + {step}*t"}
        scaled = {**written, "equations": equations, "define": define}
        job = {"system": scaled, "until": {"time": 1}, "options": _OPTIONS}
        inputs = [*self.states, step, *([] if period is None else [begin])]
        outputs = rates | levels
        self._map = Map(runner, {**job, "outputs": outputs}, inputs, [*self.states, *outputs])
        # A value would pass a root of 0, but the Taylor series of an integral over time does not.
        sums = {f"{prefix}sum{i}": text for i, text in enumerate(self.integrals)}
        summed = {"system": {**scaled, "equations": equations | sums}}
        summed["initial"] = dict.fromkeys(sums, "0")
        self._smooth = Map(runner, job | summed, inputs, self.states)

    def guess(
        self, starts: Floats, steps: IntervalLike, begins: IntervalLike = 0, slopes: bool = False
    ) -> Task[Segments[Floats]]:
        """Not rigorous. Each start is carried for its step, from the time in `begins`."""
        kind = _Kind.GUESS_SLOPES if slopes else _Kind.GUESS
        return self._segments(*(yield kind, self._rows(starts, steps, begins)))

    def enclose(
        self, starts: IntervalLike, steps: IntervalLike, begins: IntervalLike, slopes: bool = False
    ) -> Task[Segments[Interval]]:
        kind = _Kind.ENCLOSE_SLOPES if slopes else _Kind.ENCLOSE
        return self._segments(*(yield kind, self._rows(starts, steps, begins)))

    def smooth(self, starts: Interval, steps: Interval) -> Task[bool]:
        """Whether the first integrals are analytic all along the segments."""
        ends, _ = yield _Kind.SMOOTH, self._rows(starts, steps, 0)
        return bool(ends.bounded.all())

    def together(self, tasks: Sequence[Task[Result]]) -> list[Result]:
        waiting: dict[int, tuple[_Kind, Interval]] = {}
        results: dict[int, Result] = {}

        def resume(index: int, answer: Any) -> None:
            try:
                with np.errstate(all="ignore"):
                    waiting[index] = tasks[index].send(answer)
            except StopIteration as end:
                results[index] = end.value

        for index in range(len(tasks)):
            resume(index, None)
        while waiting:
            kind = min(kind for kind, _ in waiting.values())
            asked = {i: waiting.pop(i)[1] for i in sorted(waiting) if waiting[i][0] == kind}
            value, d1 = self._answer(kind, concatenate(list(asked.values())))
            first = 0
            for index, rows in asked.items():
                own, first = slice(first, first + len(rows)), first + len(rows)
                resume(index, (value[own], d1[own]))
        return [results[index] for index in range(len(tasks))]

    def _answer(self, kind: _Kind, rows: Interval) -> tuple[Any, Any]:
        derivatives = int(kind in (_Kind.GUESS_SLOPES, _Kind.ENCLOSE_SLOPES))
        if kind in (_Kind.GUESS, _Kind.GUESS_SLOPES):
            return self._map.guess(rows.mid, derivatives)
        image = (self._smooth if kind == _Kind.SMOOTH else self._map)(rows, derivatives)
        ok = image.ok[:, None]
        return where(ok, image.value, np.nan), where(ok[..., None], image.d1, np.nan)

    def _rows(self, starts: IntervalLike, steps: IntervalLike, begins: IntervalLike) -> Interval:
        starts, times = Interval(starts), [steps] if self.forcing is None else [steps, begins]
        states = (starts[..., i] for i in range(len(self.states)))
        return stack([*states, *times], axis=-1).reshape(-1, len(self._map.inputs))

    def _segments(self, value: Array, d1: Array) -> Segments[Array]:
        n = len(self.states)
        end, rate, levels = slice(n), slice(n, 2 * n), slice(2 * n, None)
        return Segments(
            end=value[:, end],
            rate=value[:, rate],
            levels=value[:, levels],
            by_start=d1[:, end, :n],
            by_step=d1[:, end, n],
            gradients=d1[:, levels, :n],
            rate_slopes=d1[:, rate, :n],
        )

    def _conserved(
        self, runner: Runner, written: Mapping[str, Any], integrals: Sequence[str] | None
    ) -> tuple[str, ...]:
        if self.forcing is not None and integrals:
            raise ValueError("a forced system takes no first integrals: use them to drop a state")
        if integrals is None:
            has_energy = self.forcing is None and "H" in written.get("define", {})
            conserved = has_energy and is_conserved(VectorField(runner, written, self.states), "H")
            return ("H",) if conserved else ()
        if integrals and len(integrals) >= len(self.states):
            raise ValueError("there must be fewer first integrals than states")
        for integral in integrals:
            if not is_conserved(VectorField(runner, written, self.states), integral):
                raise ValueError(
                    f"{integral!r} is not shown to be conserved; if it is, write it with the "
                    "functions and arguments of the equations"
                )
        return tuple(integrals)


def _written_out(
    runner: Runner, system: str | Mapping[str, Any]
) -> tuple[dict[str, Any], tuple[str, ...]]:
    given = {"name": system} if isinstance(system, str) else system
    if not isinstance(given, Mapping):
        raise ValueError("the system must be a built-in name or a dictionary with 'equations'")
    built_in = {known["name"]: known["states"] for known in flowcert.systems()}
    states = given.get("equations") or built_in.get(str(given.get("name")), ["x"])
    probe = {"system": system, "boxes": [dict.fromkeys(states, 1)], "until": {"time": 0}}
    job = runner.explore({**probe, "options": {"recheck": "none", "refine": 0}}).job
    require_continuous(job)
    if others := job["system"].keys() - {"equations", "parameters", "define"}:
        raise ValueError(f"a periodic orbit is proved only for a system without {min(others)}")
    if ranges := set(job["order"]["inputs"]) - set(job["order"]["states"]):
        raise ValueError(f"the parameter {min(ranges)} must be one number, not an interval")
    return job["system"], tuple(job["order"]["states"])


def _length(runner: Runner, period: str) -> Interval:
    job = {"system": {"equations": {"x": "0"}}, "outputs": {"period": period}}
    try:
        found = Map(runner, job, ["x"], ["period"])([0]).value[0]
    except flowcert.InvalidJob:
        found = Interval(np.nan)
    if not (found.bounded and found.nonzero):
        raise ValueError("the frequency of the forcing is not shown to differ from 0")
    return abs(found)


def _renamed(expression: str, old: str, new: str) -> str:
    return _WORD.sub(lambda word: new if word[0] == old else word[0], expression)
