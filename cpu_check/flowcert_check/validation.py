"""Turns a predicted polynomial into a proved step (Lemmas 4 and 7)."""

from collections.abc import Sequence
from typing import NamedTuple

from flint import arb, arb_mat, arb_poly

from flowcert_check.arithmetic import linear
from flowcert_check.arithmetic.bands import SYMMETRIC, columns, expand, identity, shortened
from flowcert_check.arithmetic.interval import ZERO, Interval, Undefined
from flowcert_check.cloud import Cloud, Transition
from flowcert_check.step import Step
from flowcert_check.system import System
from flowcert_core.expressions.graph import Node, Op

_TUBE_TRIES = 4


class Defect(NamedTuple):
    """The field along the path, less the path's own speed, lies in flat + steep s^order."""

    flat: arb
    steep: arb


def _has_edge(node: Node) -> bool:
    """Whether the operation fails to be smooth somewhere."""
    partial = (Op.DIV, Op.POW, Op.SQRT, Op.LOG, Op.TAN, Op.ASIN, Op.ACOSH, Op.ATANH)
    return node.op in partial or (node.op is Op.POWI and node.value < 0)


class Validator:
    def __init__(
        self, system: System, field: Sequence[int], inputs: Sequence[Interval] | None = None
    ) -> None:
        """A stand-in has `inputs` after the problem's own, which may change at any moment."""
        self._system, calculus = system, system.calculus
        self.field = system.at_middle(field, inputs or ())
        jacobian = {
            (i, v): node for i, f in enumerate(field) for v, node in calculus.gradient(f).items()
        }
        hessian = {
            (i, *pair): node
            for i, f in enumerate(field if system.problem.derivatives == 2 else ())
            for pair, node in calculus.hessian(f).items()
        }
        # Evaluating these shows the field smooth on the tube, even where no derivative reads them.
        edges = [n for n in calculus.graph.needed_for(field) if _has_edge(calculus.graph.nodes[n])]
        roots = list(dict.fromkeys([*jacobian.values(), *hessian.values(), *edges]))
        place = {node: position for position, node in enumerate(roots)}
        self.derivatives = system.over_box(roots, inputs or ())
        self._jacobian = {key: place[node] for key, node in jacobian.items()}
        self._hessian = {key: place[node] for key, node in hessian.items()}
        self._width = system.states + len(system.varying) + 1
        self._first = identity(system.states, self._width)
        self._inputs = system.radii * arb_mat(
            len(system.varying), 1, [SYMMETRIC] * len(system.varying)
        )
        # A generous tube saves a second try, but it widens a box's result, and may meet an edge.
        is_point = all(radius.is_zero() for radius in self._inputs.entries())
        self._slack = arb(0, 8 if is_point and inputs is None else 1.125)
        self._last: Transition | None = None

    def defects(self, clock: arb_poly, path: Sequence[arb_poly]) -> list[Defect]:
        order, length = self._system.effort.order, clock[1]
        defects = []
        for band, state in zip(expand(self.field, [*path, clock], order), path, strict=True):
            mismatch = arb_poly(band[:order]) * length - state.derivative()
            defects.append(
                Defect(mismatch(SYMMETRIC) * SYMMETRIC, band[order] * length * SYMMETRIC)
            )
        return defects

    def prove(
        self, start: Cloud, clock: arb_poly, path: list[arb_poly], defects: Sequence[Defect]
    ) -> tuple[Step, float]:
        """The step, and the size of its linear part's remainder. Raises Undefined if unproved."""
        reach = self._reach(start, self._last) if self._last else start.spread
        reach = [r + flat + steep for r, (flat, steep) in zip(reach, defects, strict=True)]
        for _ in range(_TUBE_TRIES):
            tube = [radius * self._slack for radius in reach]
            thick = [state + radius for state, radius in zip(path, tube, strict=True)]
            bands = expand(self.derivatives, [*thick, clock], self._system.effort.linear_order)
            a, g = self._linear_system(bands, clock[1], defects)
            flow = linear.solve(a, g, self._first, self._system.budget)
            transition = Step.transition(flow.reach, start)
            reach = self._reach(start, transition)
            if all(r.is_finite() and r.contains(e) for r, e in zip(tube, reach, strict=True)):
                break
            reach = [new + old / 16 for new, old in zip(reach, tube, strict=True)]
        else:
            raise Undefined
        self._last = transition
        truncation = flow.truncation(self._width - 1)
        if self._system.problem.derivatives < 2:
            return Step(start, clock, path, reach, flow.band, None), truncation
        forcing = self._second_forcing(start, flow.band, bands, clock[1])
        nothing = arb_mat(self._system.states, len(self._system.pairs))
        second = linear.solve(a, forcing, nothing, self._system.budget)
        step = Step(start, clock, path, reach, flow.band, second.band)
        return step, max(truncation, second.truncation(nothing.ncols()))

    def _reach(self, start: Cloud, transition: Transition) -> list[arb]:
        """Balls at zero that hold every offset from the path."""
        state, inputs, drift = transition
        offset = state * start.error + drift
        if count := self._inputs.nrows():
            corners = arb_mat(count, 1, [SYMMETRIC] * count)
            offset += state * start.slope * corners + inputs * self._inputs
        return [entry * SYMMETRIC for entry in offset.entries()]

    def _linear_system(
        self, bands: Sequence[list[arb]], length: arb, defects: Sequence[Defect]
    ) -> tuple[list[arb_mat], list[arb_mat]]:
        states, order = self._system.states, self._system.effort.linear_order
        self._system.budget.spend((order + 1) * (len(self._jacobian) + 20))
        a = [arb_mat(states, states) for _ in range(order + 1)]
        g = [arb_mat(states, self._width) for _ in range(order + 1)]
        for entry, place in self._jacobian.items():
            for matrix, value in zip(a if entry[1] < states else g, bands[place], strict=True):
                if value is not ZERO:
                    matrix[entry] = value * length
        for i, (flat, steep) in enumerate(defects):
            # The linear order is at most the path's, so s^order bounds the steep part's weight.
            g[0][i, self._width - 1], g[order][i, self._width - 1] = flat, steep
        return a, g

    def _second_forcing(
        self, start: Cloud, flow: Sequence[arb_mat], bands: Sequence[list[arb]], length: arb
    ) -> list[arb_mat]:
        """A band for f''(D_a, D_b), where D holds the first derivatives of all variables."""
        system = self._system
        states, count, order = system.states, len(system.varying), system.effort.linear_order
        products = 2 * len(self._hessian) * (count + len(system.pairs))
        system.budget.spend(products * (order + 2) ** 2 / 3)
        before = start.derivative_bounds()[0]
        terms = [by_state * before + by_input for by_state, by_input in
                 (columns(term, states, count) for term in flow)]  # fmt: skip
        first = [[arb_poly([t[v, a] for t in terms]) for a in range(count)] for v in range(states)]
        first += [[arb_poly([int(a == v)]) for a in range(count)] for v in range(count)]

        halves: dict[tuple[int, int], list[arb_poly]] = {}  # f_i''(e_v, D_b) by (i, v), then b.
        for (i, v, w), place in self._hessian.items():
            curvature = arb_poly(bands[place]) * length
            for one, other in sorted({(v, w), (w, v)}):
                row = halves.setdefault((i, one), [arb_poly()] * count)
                for b in range(count):
                    row[b] = row[b] + arb_poly(shortened(curvature * first[other][b], order))
        sums = [[arb_poly()] * len(system.pairs) for _ in range(states)]
        for (i, v), row in halves.items():
            for column, (a, b) in enumerate(system.pairs):
                sums[i][column] = sums[i][column] + first[v][a] * row[b]
        entries = [shortened(band, order) for row in sums for band in row]
        return [
            arb_mat(states, len(system.pairs), [entry[k] for entry in entries])
            for k in range(order + 1)
        ]
