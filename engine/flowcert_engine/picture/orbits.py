"""A few single orbits of a job, and one that breaks an `always` claim.

The kernels follow them, as points. They take the middle of each enclosure, at sampled times.
Each has a function of time of its own in place of each disturbance.
"""

from collections.abc import Sequence
from contextlib import closing
from copy import deepcopy
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowcert_core.boxes.source import BoxSource
from flowcert_core.certificate.results import Floats
from flowcert_core.expressions.conditions import fold
from flowcert_core.expressions.graph import Op
from flowcert_core.job.options import Options
from flowcert_core.job.problem import Condition, Problem
from flowcert_core.job.start_section import UNKNOWN, meets_section
from flowcert_core.numbers.exact import constant_bounds, exact_of
from flowcert_engine.picture.rough_values import MODE, rough_excess, rough_value
from flowcert_engine.picture.signals import with_signals
from flowcert_gpu.cpu import CpuLauncher
from flowcert_gpu.enclosures import Boxes, Enclosures
from flowcert_gpu.integrator import Integrator
from flowcert_gpu.method import FINEST, FINEST_GRADE, has_width

_ORBITS = 5
_TIMES = 1500
_WORK = 0.25  # For one orbit, in the units of `options.work`.
_BLUR = 0.01  # An enclosure wider than this share of the orbit's size no longer shows a point.
_POINTS_TRIED = 32
_SLICES, _SLICES_TRIED, _TIMES_IN_A_STRETCH, _ZOOMS = 512, 8, 65, 4

Orbit = dict[str, Floats]
"""The values of `t`, the states, the outputs and the inputs. NaN stands where it was lost."""


class Suspect(NamedTuple):
    """A refuted box, or a box and its counterexample."""

    box: int
    piece: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True)
class Offence:
    box: int
    claim: str
    orbit: Orbit
    place: dict[str, float]  # Where the claim was first seen to be false.


@dataclass(frozen=True)
class Sampler:
    problem: Problem
    boxes: BoxSource
    options: Options
    last_time: float  # No orbit is of interest after it.

    def orbits(self) -> list[Orbit]:
        points, times = self._spread(_ORBITS)[1], self._all_times()
        if not self.problem.disturbed:
            return self._follow(points, times)
        return [self._driven(k)._follow(points[k : k + 1], times)[0] for k in range(_ORBITS)]

    def _driven(self, signal: int) -> "Sampler":
        return replace(self, problem=with_signals(self.problem, signal))

    def offence(self, suspects: Sequence[Suspect]) -> Offence | None:
        """With no suspects, as when no box was kept, it tries points from all over."""
        if self.problem.disturbed:  # A refuted orbit breaks its claim under any disturbance.
            return self._driven(0).offence(suspects)
        index, points = self._centres(suspects) if suspects else self._spread(_POINTS_TRIED)
        links = self.problem.always
        found = self._enclose(self._asking(always=links), points)
        excess = np.where(np.isnan(found.excess_lo), -np.inf, found.excess_lo)
        row, column = map(int, np.unravel_index(excess.argmax(), excess.shape))
        link, point = links[column], points[row : row + 1]
        if not _is_false(link, excess[row, column]):
            return None
        if (place := self._first_breach(link, point)) is None:
            return None
        times = np.append(self._all_times(), place["t"])
        return Offence(int(index[row]), link.text, self._follow(point, times)[0], place)

    def _first_breach(self, link: Condition, point: Boxes) -> dict[str, float] | None:
        """A tube of the excess tells where to look, since a breach may be very brief."""
        outputs = {str(number): part.excess for number, part in enumerate(link.links)}
        tubes = self._enclose(self._asking(outputs=outputs, slices=_SLICES), point).hi[0]
        highest = fold(
            link.gates,
            [*tubes[-_SLICES * len(outputs) :].reshape(-1, _SLICES)],
            np.fmin,
            np.maximum,
        )
        edges = np.linspace(*self._ends(), _SLICES + 1)
        doubtful = np.flatnonzero(~(highest < 0))[:_SLICES_TRIED]
        chosen = sorted({*doubtful, np.nan_to_num(highest, nan=-np.inf).argmax()})
        stretches, place = [edges[n : n + 2] for n in chosen], None
        for _ in range(_ZOOMS):
            times = np.concatenate([np.linspace(a, b, _TIMES_IN_A_STRETCH) for a, b in stretches])
            (orbit,) = self._follow(point, times)
            excess = self._along(orbit, rough_excess(self.problem, link, orbit))
            if (false := _is_false(link, excess)).any():
                step = int(false.argmax())
                place = {name: float(values[step]) for name, values in orbit.items()}
            else:
                step = int(np.nan_to_num(excess, nan=-np.inf).argmax())
            stretches = [orbit["t"][np.clip([step - 1, step + 1], 0, len(excess) - 1)]]
        return place

    def _spread(self, count: int) -> tuple[NDArray[np.int64], Boxes]:
        """From boxes all over the job: first a box's centre, and then its corners."""
        index = np.linspace(0, self.boxes.count - 1, count).round().astype(np.int64)
        lo, hi = self.boxes.bounds_at(index)
        visit = np.arange(count) - np.searchsorted(index, index)
        # Opposite corners come in pairs.
        bits = np.maximum(np.cumsum(has_width(lo, hi), axis=1) - 1, 0)
        corners = ((visit[:, None] - 1) // 2 >> bits & 1) ^ (visit[:, None] % 2)
        return index, self._points(index, lo, hi, np.where(visit[:, None] == 0, 0.5, corners))

    def _centres(self, suspects: Sequence[Suspect]) -> tuple[NDArray[np.int64], Boxes]:
        index = np.array([suspect.box for suspect in suspects], np.int64)
        lo, hi = self.boxes.bounds_at(index)
        for row, suspect in enumerate(suspects):
            if suspect.piece:
                lo[row], hi[row] = np.transpose(suspect.piece)
        return index, self._points(index, lo, hi, np.full(lo.shape, 0.5))

    def _points(self, index: NDArray[np.int64], lo: Floats, hi: Floats, shares: Floats) -> Boxes:
        start = np.full(len(index), UNKNOWN, np.int8)
        if section := self.problem.section:
            given = section.from_section
            start[:] = meets_section(self.problem, self.boxes, index) if given is None else given
        point, wide = lo * (1 - shares) + hi * shares, has_width(lo, hi)
        return Boxes(np.where(wide, point, lo), np.where(wide, point, hi), start)

    def _ends(self) -> tuple[float, float]:
        """Doubles that lie within the job's time, if any do."""
        problem = self.problem
        start, end = (constant_bounds(problem.graph, n) for n in (problem.start, problem.end))
        return (start[0], end[1]) if problem.time_sign < 0 else (start[1], end[0])

    def _all_times(self) -> Floats:
        return np.linspace(self._ends()[0], self.last_time, _TIMES)

    def _asking(self, **questions: Any) -> Problem:
        """The job's orbits, with these questions in place of its own."""
        bare = replace(self.problem.without_conditions(), outputs={}, ranges={}, derivatives=0)
        return replace(bare.without_entries(), **questions)

    def _enclose(self, problem: Problem, points: Boxes) -> Enclosures:
        with closing(CpuLauncher(1)) as launcher:
            integrator = Integrator(problem, self.options, launcher)
            method = integrator.method((), FINEST_GRADE, 1, FINEST)
            steps = min(method.max_steps, int(_WORK / integrator.step_work(method)) + 1)
            method = replace(method, max_steps=steps)
            return integrator.carry(method, points, lambda _: None, False).enclosures

    def _follow(self, points: Boxes, times: Floats) -> list[Orbit]:
        """From the start, through those of the times that each orbit reaches, to its end."""
        problem, (first, last) = self.problem, self._ends()
        sign, states = problem.time_sign, len(problem.states) + bool(problem.modes)
        times = np.unique(times[((times - first) * sign > 0) & ((last - times) * sign > 0)])
        times = times[:: sign or 1]
        exact = exact_of(problem.graph, problem.start), *map(Fraction, times.tolist())
        asking = self._asking(times=exact)
        found = self._enclose(_with_mode_output(asking) if problem.modes else asking, points)
        names = (*problem.states, *[MODE] * bool(problem.modes))
        orbits = []
        for lo, hi, inputs in zip(found.lo, found.hi, points.lo, strict=True):
            low, high = (
                np.column_stack([side[1 + states :].reshape(states, -1), side[1 : 1 + states]])
                for side in (lo, hi)
            )
            t = np.array([first, *times, lo[0]])
            with np.errstate(all="ignore"):
                middle = low / 2 + high / 2
                size = np.fmax.reduce(np.abs(middle[: len(problem.states)]), axis=None)
                middle[~(high - low <= _BLUR * size)] = np.nan
                if problem.modes:
                    middle[-1] = np.where(
                        high[-1] - low[-1] < 0.5, (low + high)[-1].round() / 2, np.nan
                    )
            reached = ~((t - lo[0]) * sign > 0) & ~np.isnan(t)
            orbit = {"t": t[reached], **dict(zip(names, middle[:, reached], strict=True))}
            for name, value in zip(problem.inputs, inputs, strict=True):
                orbit[f"input.{name}"] = np.full(len(orbit["t"]), value)
            orbits.append(orbit | {k: self._values(n, orbit) for k, n in problem.outputs.items()})
        return orbits

    def _values(self, node: int, orbit: Orbit) -> Floats:
        return self._along(orbit, rough_value(self.problem, node, orbit))

    @staticmethod
    def _along(orbit: Orbit, found: Any) -> Floats:
        return np.broadcast_to(np.nan if found is None else found, orbit["t"].shape)


def _with_mode_output(problem: Problem) -> Problem:
    """Its one output is the number of the mode."""
    graph = deepcopy(problem.graph)
    total = graph.constant(0)
    for mode in range(len(problem.modes)):
        total = graph.add(
            Op.ADD, total, graph.add(Op.IN_MODES, graph.constant(mode), value=1 << mode)
        )
    return replace(problem, graph=graph, outputs={MODE: total})


def _is_false(link: Condition, excess: Floats) -> NDArray[np.bool_]:
    return excess >= 0 if link.strict else excess > 0
