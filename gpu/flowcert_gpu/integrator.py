"""Boxes in, enclosures out, each by the method that its own width calls for."""

from collections.abc import Callable, Iterator
from math import comb

import numpy as np
from numpy.typing import NDArray

from flowcert_core.options import Options
from flowcert_core.problem import Problem
from flowcert_core.results import Floats, Reason
from flowcert_core.tape import compile_tape
from flowcert_gpu.enclosures import Boxes, Enclosures, Rows
from flowcert_gpu.launcher import Launcher, Poll, counting_from
from flowcert_gpu.method import Method, choose_method, grades, has_width, model_degree
from flowcert_gpu.plan import REPORT_HEAD, Planner

_MOST_MODEL_DOUBLES = 2**20
_UNDEFINED = {
    "time": Reason.OUTPUT_UNDEFINED,
    "values": Reason.OUTPUT_UNDEFINED,
    "d1": Reason.DERIVATIVE_UNDEFINED,
    "d2": Reason.DERIVATIVE_UNDEFINED,
    "range": Reason.RANGE_UNDEFINED,
}


def _result_positions(problem: Problem) -> tuple[list[int], list[int]]:
    """Where the kernels' results have each column, and each inequality."""
    m = len(problem.inputs)
    named = 1 + len(problem.states) + len(problem.outputs)
    differentiated = range(named - len(problem.differentiated), named)
    columns = list(range(named))
    first = named + len(problem.claims)
    claims = range(named, first)
    if problem.derivatives > 0:
        columns += [first + o * m + a for o in differentiated for a in range(m)]
        first += named * m
    if problem.derivatives > 1:
        pairs = {(a, b): 0 for a in range(m) for b in range(a, m)}
        pairs = {pair: number for number, pair in enumerate(pairs)}
        square = [pairs[min(a, b), max(a, b)] for a in range(m) for b in range(m)]
        columns += [first + o * len(pairs) + pair for o in differentiated for pair in square]
        first += named * len(pairs)
    always = range(first, first + len(problem.always))
    columns += range(always.stop, always.stop + len(problem.ranges))
    return columns, [*claims, *always]


def _groups(boxes: Boxes) -> Iterator[tuple[Rows, tuple[int, ...], int]]:
    """The rows that share their wide inputs and their grade."""
    wide, grade = has_width(boxes.lo, boxes.hi), grades(boxes.lo, boxes.hi)
    if (wide == wide[0]).all() and (grade == grade[0]).all():
        yield slice(None), tuple(np.flatnonzero(wide[0]).tolist()), int(grade[0])
        return
    keys = np.column_stack([np.packbits(wide, axis=1), grade.astype(np.uint8)])
    _, group = np.unique(keys.view(f"V{keys.shape[1]}")[:, 0], return_inverse=True)
    order = np.argsort(group, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        yield rows, tuple(np.flatnonzero(wide[rows[0]]).tolist()), int(grade[rows[0]])


class Integrator:
    def __init__(self, problem: Problem, options: Options, launcher: Launcher) -> None:
        self.problem, self.options, self.launcher = problem, options, launcher
        self.tape = compile_tape(problem)
        self.plan = Planner(self.tape)
        self._columns, self._inequalities = _result_positions(problem)
        self._undefined = np.array([_UNDEFINED[column[0]] for column in problem.columns], np.uint8)

    def method(
        self, variables: tuple[int, ...], grade: int, degree: int = 1, precise: bool = False
    ) -> Method:
        derivatives = self.problem.derivatives
        return choose_method(self.options, derivatives, variables, grade, degree, precise)

    def model_method(self, variables: tuple[int, ...], grade: int, degree: int) -> Method | None:
        """Taylor models of at most this degree that fit in memory; None if there are none."""
        if not variables or self.problem.derivatives > 1:
            return None
        for lower in range(degree, 1, -1):
            method = self.method(variables, grade, lower)
            cells = self.tape.series_slots * method.order + self.tape.slots
            if cells * (comb(len(variables) + lower, lower) + lower) <= _MOST_MODEL_DOUBLES:
                return method
        return None

    def enclose(self, boxes: Boxes, poll: Poll, precise: bool = False) -> Enclosures:
        """Lohner's method. A box's result does not depend on the others."""
        return self._by_group(boxes, poll, lambda v, grade: self.method(v, grade, 1, precise))

    def enclose_by_models(self, boxes: Boxes, poll: Poll, most_products: int) -> Enclosures:
        """Taylor models as rich as `model_degree` allows, or else Lohner's method."""

        def choose(variables: tuple[int, ...], grade: int) -> Method:
            degree = model_degree(len(variables), most_products)
            return self.model_method(variables, grade, degree) or self.method(variables, grade)

        return self._by_group(boxes, poll, choose)

    def _by_group(
        self, boxes: Boxes, poll: Poll, choose: Callable[[tuple[int, ...], int], Method]
    ) -> Enclosures:
        merged: Enclosures | None = None
        done = 0
        for rows, variables, grade in _groups(boxes):
            part, _ = self.run(choose(variables, grade), boxes[rows], counting_from(done, poll))
            if len(part) == len(boxes):
                return part
            if merged is None:
                merged = part.resized(len(boxes))
            merged[rows] = part
            done += len(part)
        assert merged is not None
        return merged

    def run(
        self, method: Method, boxes: Boxes, poll: Poll, with_models: bool = False
    ) -> tuple[Enclosures, Floats]:
        reports, models = self.launcher.integrate(
            self.plan(method), boxes.rows(), poll, with_models
        )
        return self._read(reports), models

    def _read(self, reports: Floats) -> Enclosures:
        problem, tape = self.problem, self.tape
        reason, clock, from_section, steps, noise_share, error_share = reports[:, :REPORT_HEAD].T
        own_errors = REPORT_HEAD + len(problem.inputs)
        first_claim = own_errors + tape.differentiated
        results = first_claim + len(self._inequalities) + len(problem.ranges)
        lo, hi = reports[:, results::2], reports[:, results + 1 :: 2]
        enclosures = Enclosures(
            lo=lo[:, self._columns],
            hi=hi[:, self._columns],
            excess_lo=lo[:, self._inequalities],
            excess_hi=hi[:, self._inequalities],
            reason=reason.astype(np.uint8),
            reason_time=tape.start + tape.pace * clock,
            from_section=from_section.astype(np.int8),
            steps=steps,
            influence=reports[:, REPORT_HEAD:own_errors],
            own_error=reports[:, first_claim : first_claim + len(self._inequalities)],
            noise_share=noise_share,
            error_share=error_share,
        )
        self._fail_undefined(enclosures)
        return enclosures

    def _fail_undefined(self, enclosures: Enclosures) -> None:
        claims = slice(len(self.problem.claims))
        lo, hi = enclosures.excess_lo[:, claims], enclosures.excess_hi[:, claims]
        undefined: NDArray[np.bool_] = ~(np.isfinite(lo) & np.isfinite(hi))
        lo[undefined] = hi[undefined] = np.nan

        undefined = ~(np.isfinite(enclosures.lo) & np.isfinite(enclosures.hi))
        rows = np.flatnonzero(undefined.any(axis=1) & (enclosures.reason == Reason.NONE))
        enclosures.reason[rows] = self._undefined[undefined[rows].argmax(axis=1)]
        for bounds in (enclosures.lo, enclosures.hi, enclosures.excess_lo, enclosures.excess_hi):
            bounds[rows] = np.nan
