"""Reads the rows that the kernels write (`Report` in kernels/plan.h)."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Floats, Reason
from flowcert_core.job.problem import Problem
from flowcert_core.tape import Tape
from flowcert_gpu.enclosures import Enclosures
from flowcert_gpu.plan import REPORT_HEAD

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


class ReportReader:
    def __init__(self, tape: Tape) -> None:
        self._tape, self._problem = tape, tape.problem
        self.columns, self._inequalities = _result_positions(tape.problem)
        kinds = (column[0] for column in tape.problem.columns)
        self._undefined = np.array([_UNDEFINED[kind] for kind in kinds], np.uint8)

    def read(self, reports: Floats) -> Enclosures:
        problem, tape = self._problem, self._tape
        reason, clock, from_section, steps, noise_share, error_share = reports[:, :REPORT_HEAD].T
        own_errors = REPORT_HEAD + len(problem.inputs)
        first_claim = own_errors + tape.differentiated
        results = first_claim + len(self._inequalities) + len(problem.ranges)
        lo, hi = reports[:, results::2], reports[:, results + 1 :: 2]
        enclosures = Enclosures(
            lo=lo[:, self.columns],
            hi=hi[:, self.columns],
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

    def read_cells(self, blocks: Enclosures, block: NDArray[np.intp], bounds: Floats) -> Enclosures:
        """Cells take their own bounds at the end, within their block's, and all else from that."""
        cells = replace(blocks, lo=blocks.lo[:, :0], hi=blocks.hi[:, :0])[block]
        claims = self._inequalities[: len(self._problem.claims)]
        cells.lo = np.maximum(bounds[:, self.columns, 0], blocks.lo[block])
        cells.hi = np.minimum(bounds[:, self.columns, 1], blocks.hi[block])
        cells.excess_lo[:, : len(claims)] = bounds[:, claims, 0]
        cells.excess_hi[:, : len(claims)] = bounds[:, claims, 1]
        self._fail_undefined(cells)
        return cells

    def _fail_undefined(self, enclosures: Enclosures) -> None:
        claims = slice(len(self._problem.claims))
        lo, hi = enclosures.excess_lo[:, claims], enclosures.excess_hi[:, claims]
        undefined: NDArray[np.bool_] = ~(np.isfinite(lo) & np.isfinite(hi))
        lo[undefined] = hi[undefined] = np.nan

        undefined = ~(np.isfinite(enclosures.lo) & np.isfinite(enclosures.hi))
        rows = np.flatnonzero(undefined.any(axis=1) & (enclosures.reason == Reason.NONE))
        enclosures.reason[rows] = self._undefined[undefined[rows].argmax(axis=1)]
        for bounds in (enclosures.lo, enclosures.hi, enclosures.excess_lo, enclosures.excess_hi):
            bounds[rows] = np.nan
