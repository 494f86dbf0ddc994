"""Reads the rows that the kernels write (`Report` in kernels/plan.h)."""

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.courses import (
    MODES,
    CourseKeys,
    Courses,
    plain_courses,
    unknown_where,
)
from flowcert_core.certificate.entries import beginnings, ended_before, with_nulls
from flowcert_core.certificate.results import Floats, Reason
from flowcert_core.job.problem import Problem
from flowcert_core.tape import Tape
from flowcert_core.tape.questions import arrange
from flowcert_gpu import _native
from flowcert_gpu.enclosures import Enclosures, Estimates, Reach
from flowcert_gpu.plan import GAUGES, MAY_BRANCH, REPORT_HEAD, STEPS

_UNDEFINED = {
    "time": Reason.OUTPUT_UNDEFINED,
    "values": Reason.OUTPUT_UNDEFINED,
    "d1": Reason.DERIVATIVE_UNDEFINED,
    "d2": Reason.DERIVATIVE_UNDEFINED,
    "range": Reason.RANGE_UNDEFINED,
}
# `Role` in kernels/reading.h. A strict link or goal has the next number.
_VALUE, _STATE, _DERIVATIVE, _LINK, _ENTRY, _GOAL = 0, 1, 2, 3, 5, 6
NO_FLOATS = np.empty(0)


def _result_positions(problem: Problem) -> tuple[list[int], list[int], int]:
    """Where the kernels' results have each column and each condition, and how many there are."""
    m = len(problem.inputs)
    named = 1 + len(problem.states) + len(problem.outputs)
    differentiated = range(named - len(problem.differentiated), named)
    columns = list(range(named))
    end, path = arrange(problem.claims), arrange(problem.always + problem.misses)
    first = named + end.size
    if problem.derivatives > 0:
        columns += [first + o * m + a for o in differentiated for a in range(m)]
        first += named * m
    if problem.derivatives > 1:
        pairs = {(a, b): 0 for a in range(m) for b in range(a, m)}
        pairs = {pair: number for number, pair in enumerate(pairs)}
        square = [pairs[min(a, b), max(a, b)] for a in range(m) for b in range(m)]
        columns += [first + o * len(pairs) + pair for o in differentiated for pair in square]
        first += named * len(pairs)
    count = first + path.size + len(problem.ranges)
    columns += range(first + path.size, count)
    return columns, [*(named + p for p in end.places), *(first + p for p in path.places)], count


def _entry_places(tape: Tape) -> NDArray[np.intp]:
    """For each entry: its place among the kernels' entries, its lower and its upper model among
    theirs, and its name's among the problem's."""
    problem, times = tape.problem, len(tape.times)
    names = np.arange(count := len(problem.traced))[:, None]
    own = (names + len(problem.outputs)) % max(count, 1)  # The kernels have the outputs first.
    rank = np.argsort(np.array(sorted(range(times), key=tape.times.__getitem__), np.intp))
    at, slices = rank * count + own, np.arange(problem.slices)
    upper = (times + 2 * slices) * count + own
    groups = (at, at, at, names), ((times + slices) * count + own, upper + count, upper, names)
    return np.hstack([np.reshape(np.broadcast_arrays(*group), (4, -1)) for group in groups])


class ReportReader:
    def __init__(self, tape: Tape) -> None:
        self._tape, self._problem, problem = tape, tape.problem, tape.problem
        self._course_keys = CourseKeys.of(problem)
        columns, links, results = _result_positions(problem)
        ends, ranges = len(columns), len(problem.ranges)
        entries, lower, upper, names = _entry_places(tape)
        # The model that gives each quantity's upper end, and the one for its lower end.
        self.upper_models = np.array([*columns, *(results + ranges + upper), *links])
        self.lower_models = np.array([*columns, *(results + ranges + lower), *links])
        columns += (results + entries).tolist()
        self._columns, self._links = np.array(columns), np.array(links, np.intp)
        kinds = (column[0] for column in problem.end_columns)
        self._undefined = np.array([_UNDEFINED[kind] for kind in kinds], np.uint8)

        # The lower model of a range, or of a slice, is one of the negative.
        count, self._ranges = len(columns), slice(ends - ranges, ends)
        self.entries = slice(ends, count)
        # By quantity, the models of a compound condition's links.
        self.link_models = {
            count + number: slice(place + 1, place + 1 + len(condition.links))
            for number, (place, condition) in enumerate(zip(links, problem.conditions, strict=True))
            if condition.gates
        }
        self.slices = slice(count - len(problem.traced) * problem.slices, count)
        self.lower_models[self._ranges] += ranges
        self._negated = np.flatnonzero(self.lower_models != self.upper_models)

        # A derivative has no gauge of its own, and takes that of the time.
        named = tape.differentiated
        at_end, on_path = (len(tape.formulas[f"{key}.values"].results) for key in ("end", "path"))
        gauged = at_end + on_path
        self.derivatives = slice(named, ends - ranges)
        gauges = np.zeros(count + len(links), np.intp)
        gauges[:named] = range(named)
        gauges[self._ranges] = range(gauged - ranges, gauged)
        gauges[self.entries] = 1 + names
        gauges[count:] = [link if link < at_end else link - (results - gauged) for link in links]

        roles = np.full(count + len(links), _VALUE)
        roles[1 : 1 + len(problem.states)], roles[self.derivatives] = _STATE, _DERIVATIVE
        roles[self.entries] = _ENTRY
        self._goals = slice(len(links) - len(problem.misses), len(links))
        roles[count:], roles[count:][self._goals] = _LINK, _GOAL
        roles[count:] += np.array(problem.strict, bool)
        first_gauge = REPORT_HEAD + 2 * len(problem.inputs)
        self._results = first_gauge + GAUGES * gauged
        head = len(problem.inputs), count, len(roles), first_gauge, self._results
        rows = np.column_stack(
            [columns + links, self.lower_models, self.upper_models, gauges, roles]
        )
        self.reading = np.array([*head, *rows.ravel()], np.int32)  # As in kernels/reading.h.

    @staticmethod
    def steps(reports: Floats) -> Floats:
        return reports[:, STEPS]

    def courses(self, reports: Floats) -> Courses:
        """Those of failed nodes mean nothing."""
        courses = plain_courses(len(reports))
        if keys := self._course_keys:
            hybrid = keys.modes or keys.jumps
            fields = reports[:, MAY_BRANCH : REPORT_HEAD if hybrid else MAY_BRANCH + 1]
            courses[:, : fields.shape[1]] = np.nan_to_num(fields)
            courses[:, MODES] *= bool(keys.modes)
        return courses

    def enclosures(self, reports: Floats) -> Enclosures:
        reason, clock, from_section, results = *reports[:, :STEPS].T, self._results
        lo, hi = reports[:, results::2], reports[:, results + 1 :: 2]
        enclosures = Enclosures(
            *(lo[:, self._columns], hi[:, self._columns], lo[:, self._links], hi[:, self._links]),
            reason=reason.astype(np.uint8),
            clock=clock,
            time=self._tape.start + self._tape.pace * clock,
            from_section=from_section.astype(np.int8),
            course=self.courses(reports),
        )
        if self._problem.misses:
            self._read_goals(enclosures.excess_lo, enclosures.excess_hi)
        self._fail_undefined(enclosures)
        enclosures.course = unknown_where(enclosures.failed, enclosures.course)
        return enclosures

    def estimates(self, reports: Floats, models: Floats) -> Estimates:
        """`models` are left empty for Lohner's method."""
        steps, *shares = reports[:, STEPS:MAY_BRANCH].T
        inputs = len(self._problem.inputs)
        sway, bend = (reports[:, REPORT_HEAD + i * inputs :][:, :inputs] for i in range(2))
        gauges = np.empty((GAUGES, len(reports), len(self.upper_models)))
        _native.read_gauges(self.reading, reports, models, gauges)
        return Estimates(steps, sway, bend, *shares, *gauges)

    def floors(self, reports: Floats, widths: Floats, negligible: bool, thinness: bool) -> Floats:
        """By node and column: rounding, and the other parts in kernels/gauges.h that are named."""
        floors = np.empty((len(reports), len(self._columns)))
        _native.find_floors(self.reading, reports, widths, negligible, thinness, floors)
        return floors

    def read_cells(self, nodes: Enclosures, bounds: Floats) -> tuple[Enclosures, Reach]:
        """Each cell's bounds, within those of its node in the same row of `nodes`."""
        lo, low = bounds[:, self.lower_models, 0], bounds[:, self.lower_models, 2]
        hi, high = bounds[:, self.upper_models, 1], bounds[:, self.upper_models, 3]
        if len(negated := self._negated):
            negatives = bounds[:, self.lower_models[negated]]
            lo[:, negated], low[:, negated] = -negatives[..., 1], -negatives[..., 3]
        if (undefined := ~np.isfinite(hi - lo)).any():
            lo[undefined] = hi[undefined] = low[undefined] = high[undefined] = np.nan
        if (failed := nodes.failed).any():
            lost = failed[:, None] & np.ones(lo.shape[1], bool)
            lost[:, self.entries] = False
            lo[lost] = hi[lost] = low[lost] = high[lost] = np.nan
        count = len(self._columns)
        if self._problem.misses:
            self._negate_goals(lo[:, count:], hi[:, count:])
            self._negate_goals(low[:, count:], high[:, count:])
        cells = Enclosures(
            np.fmax(lo[:, :count], nodes.lo),
            np.fmin(hi[:, :count], nodes.hi),
            np.fmax(lo[:, count:], nodes.excess_lo),
            np.fmin(hi[:, count:], nodes.excess_hi),
            *(nodes.reason, nodes.clock, nodes.time, nodes.from_section, nodes.course),
        )
        if self._problem.traced and self._problem.section:
            null = ended_before(self._problem, cells.lo[:, 0], cells.hi[:, 0])
            with_nulls(cells.lo[:, self.entries], cells.hi[:, self.entries], null, False)
        return cells, Reach(low, high)

    def write_entries(self, reports: Floats, rows: NDArray[np.intp], found: Enclosures) -> None:
        """Puts these bounds in the place of the reports' own."""
        places = self._results + 2 * self._columns[self.entries]
        reports[rows[:, None], places] = found.lo[:, self.entries]
        reports[rows[:, None], places + 1] = found.hi[:, self.entries]

    def _negate_goals(self, lo: Floats, hi: Floats) -> None:
        """The least excess of a goal is minus the greatest of its opposite."""
        lo[:, self._goals], hi[:, self._goals] = -hi[:, self._goals], -lo[:, self._goals]

    def _read_goals(self, lo: Floats, hi: Floats) -> None:
        """One that may be undefined at some time is either met at another, or has no bounds."""
        self._negate_goals(lo, hi)
        lo, hi = lo[:, self._goals], hi[:, self._goals]
        met = np.where(self._problem.strict[self._goals], hi < 0, hi <= 0)
        undefined = ~np.isfinite(lo)
        lo[undefined] = hi[undefined] = np.where(met, hi, np.nan)[undefined]

    def _fail_undefined(self, enclosures: Enclosures) -> None:
        claims = slice(len(self._problem.claims))
        lo, hi = enclosures.excess_lo[:, claims], enclosures.excess_hi[:, claims]
        undefined: NDArray[np.bool_] = ~(np.isfinite(lo) & np.isfinite(hi))
        lo[undefined] = hi[undefined] = np.nan

        lo, hi = enclosures.lo[:, : self.entries.start], enclosures.hi[:, : self.entries.start]
        undefined = ~(np.isfinite(lo) & np.isfinite(hi))
        rows = np.flatnonzero(undefined.any(axis=1) & (enclosures.reason == Reason.NONE))
        enclosures.reason[rows] = self._undefined[undefined[rows].argmax(axis=1)]
        if self._problem.traced:
            rows = np.append(rows, self._fail_undefined_entries(enclosures))
        for bounds in (lo, hi, enclosures.excess_lo, enclosures.excess_hi):
            bounds[rows] = np.nan

    def _fail_undefined_entries(self, enclosures: Enclosures) -> NDArray[np.intp]:
        undefined = np.isnan(enclosures.lo[:, self.entries])
        rows = np.flatnonzero(undefined.any(axis=1) & (enclosures.reason == Reason.NONE))
        sign = self._problem.time_sign or 1
        forward = np.where(undefined[rows], sign * beginnings(self._problem)[0], np.inf)
        enclosures.reason[rows] = Reason.PATH_UNDEFINED
        enclosures.time[rows] = sign * forward.min(axis=1)
        return rows
