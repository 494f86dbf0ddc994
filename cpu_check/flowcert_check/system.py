"""A problem and one box, at one precision."""

from collections.abc import Sequence

from flint import arb, arb_mat

from flowcert_check.arithmetic.bands import identity
from flowcert_check.arithmetic.calculus import Calculus
from flowcert_check.arithmetic.interval import ZERO, Interval, Undefined
from flowcert_check.arithmetic.program import Program
from flowcert_check.cloud import Cloud, Derivative
from flowcert_check.effort import Budget, Effort, Failure
from flowcert_core.job.problem import Problem
from flowcert_core.numbers.exact import Exact, exact_of, to_arb
from flowcert_core.verdicts import Reason

Box = Sequence[tuple[Exact, Exact]]


class System:
    def __init__(self, problem: Problem, box: Box, effort: Effort, budget: Budget) -> None:
        self.problem = problem
        self.effort = effort
        self.budget = budget
        self.states = len(problem.states)
        self.start = to_arb(exact_of(problem.graph, problem.start))
        self.end = to_arb(exact_of(problem.graph, problem.end))
        self.varying = [i for i, (lo, hi) in enumerate(box) if lo != hi or problem.derivatives]
        count = len(self.varying)
        self.pairs = [(a, b) for a in range(count) for b in range(a, count)]
        self.calculus = Calculus(problem, self.varying, budget)
        self._box = [Interval.between(to_arb(lo), to_arb(hi)) for lo, hi in box]
        self._middle = list(self._box)  # A point is its own middle, however it is rounded.
        self.radii = arb_mat(count, count)
        for j, i in enumerate(self.varying):
            if box[i][0] != box[i][1]:
                side = self._box[i]
                middle = side.middle()
                self._middle[i] = Interval(middle, middle)
                self.radii[j, j] = max((side.hi - middle).upper(), (middle - side.lo).upper())

    def over_box(self, roots: Sequence[int], more: Sequence[Interval] = ()) -> Program:
        return Program(self.calculus.graph, roots, [*self._box, *more], self.budget)

    def at_middle(self, roots: Sequence[int], more: Sequence[Interval] = ()) -> Program:
        return Program(self.calculus.graph, roots, [*self._middle, *more], self.budget)

    def first_cloud(self) -> Cloud:
        """The first values in mean-value form, which keeps the shape of the set (Lemma 6)."""
        try:
            plain = self.over_box(self.problem.initial).on_intervals(())
            centre = self.at_middle(self.problem.initial).on_intervals(())
        except Undefined:
            raise Failure(Reason.INITIAL_UNDEFINED) from None
        states, count = self.states, len(self.varying)
        first = arb_mat(states, count)
        second = arb_mat(states, len(self.pairs) if self.problem.derivatives == 2 else 0)
        slope = arb_mat(states, count)
        for i, node in enumerate(self.problem.initial):
            try:
                gradient = self._first_derivatives(node)
                if self.problem.derivatives == 2:
                    for column, value in enumerate(self._second_derivatives(node)):
                        second[i, column] = value
            except Undefined:
                if self.problem.derivatives:
                    raise Failure(Reason.DERIVATIVE_UNDEFINED) from None
                centre[i] = plain[i]
                continue
            row = [value * self.radii[j, j] for j, value in enumerate(gradient)]
            if 2 * sum((value.rad() for value in row), ZERO) > plain[i].width():
                centre[i], row = plain[i], [ZERO] * count  # Too curved for a slope to help.
            for j in range(count):
                first[i, j], slope[i, j] = gradient[j], row[j]
        nothing = arb_mat(states, 1)
        derivatives = tuple(Derivative(d, arb_mat(states, d.ncols())) for d in (first, second))
        return Cloud(
            Interval.of(self.start),
            centre,
            self.radii,
            slope,
            identity(states, states),
            coordinates=nothing,
            drift=nothing,
            error=nothing,
            derivatives=derivatives[: self.problem.derivatives],
            known=plain,
        )

    def _first_derivatives(self, node: int) -> list[arb]:
        partials = self.calculus.gradient(node)
        return self._constants([partials.get(self.states + j) for j in range(len(self.varying))])

    def _second_derivatives(self, node: int) -> list[arb]:
        partials, first = self.calculus.hessian(node), self.states
        return self._constants([partials.get((first + a, first + b)) for a, b in self.pairs])

    def _constants(self, nodes: Sequence[int | None]) -> list[arb]:
        values = iter(self.over_box([node for node in nodes if node is not None]).on_intervals(()))
        return [ZERO if node is None else next(values).ball() for node in nodes]
