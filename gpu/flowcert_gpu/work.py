"""What a step costs, counted from the tape. One unit of work is about a second of one core.

Work is counted and never timed, so every choice that rests on it is the same on every machine.
"""

from math import comb
from typing import NamedTuple

from flowcert_core.tape import Tape
from flowcert_core.tape.assembler import Opcode, TermKind
from flowcert_core.tape.switches import SwitchKind
from flowcert_gpu.method import CURVE_TERMS, Method, Stepping
from flowcert_gpu.monomials import monomial_count

LANES = 4  # Work is counted as if boxes went through the kernel this many at a time.
_OPERATIONS_IN_A_UNIT = 1e10
_HISTORY_SHARE, _LONGEST_HISTORY = 0.25, 64
_DISTURBED_HISTORY_WORK, _DISTURBED_HISTORY = 2**20, 128
_SLOPES_FOR_BEND = 65
_FEW_STATES = 16  # As in kernels/implicit.h.
_FUNCTION = 400  # Operations for the value of an elementary function.


class _Counts(NamedTuple):
    """Of some formulas."""

    convolutions: float  # Products of two series; a square is half of one.
    terms: int
    functions: int

    @classmethod
    def of(cls, tape: Tape, *names: str) -> "_Counts":
        convolutions, terms, functions = 0.0, 0, 0
        for formulas in (tape.formulas[name] for name in names if name in tape.formulas):
            for instruction in formulas.varying:
                kinds = [term.kind for term in instruction.terms]
                calls = int(Opcode.INTEGER_POWER < instruction.op < Opcode.GATE)
                calls += instruction.op == Opcode.SIN
                convolutions += kinds.count(TermKind.PRODUCT) + kinds.count(TermKind.SQUARE) / 2
                convolutions += calls
                terms += len(kinds) + 1 + 3 * calls
                functions += calls
        return cls(convolutions, terms, functions)

    def in_balls(self, order: int) -> float:
        series = 3 * self.convolutions * order**2 + 8 * self.terms * (order + 2)
        return series + _FUNCTION * self.functions

    def in_models(self, order: int, variables: int, degree: int) -> float:
        total = self.functions * (2 * _FUNCTION + 4 * degree * _product(variables, degree))
        for k in range(order):
            cut = degree_of_term(degree, order, k + 1)
            total += self.convolutions * (k + 1) * _product(variables, cut)
            total += self.terms * (20 + 3 * monomial_count(variables, cut))
        return total


def degree_of_term(degree: int, order: int, k: int) -> int:
    """Of the model that is coefficient k >= 1, as `degree_estimate` in kernels/model_series.h."""
    return degree - (degree - 1) * (k - 1) // order


def _product(variables: int, degree: int) -> float:
    return 60 + 2 * comb(2 * variables + degree, degree)


def history_length(tape: Tape, method: Method) -> int:
    """The steps whose errors a Taylor model keeps apart: as many as a share of its cost buys."""
    n = tape.states
    if SwitchKind.DISTURBANCE in tape.switches:  # Their effect is most of the set.
        return int(min(max(_DISTURBED_HISTORY_WORK / _history_step(tape), 8), _DISTURBED_HISTORY))
    if method.degree == 1 or n == 1:
        return 0
    affordable = _HISTORY_SHARE * _operations(tape, method) / _history_step(tape)
    return int(min(max(affordable, 2), _LONGEST_HISTORY))


def sharpening_degree(tape: Tape, method: Method) -> int:
    """Of the models that bound the Jacobian. Balls do as well if it is linear in the states."""
    curved = _Counts.of(tape, "jacobian").convolutions or _Counts.of(tape, "field").functions
    return 2 if method.degree > 1 and curved else 0


def _history_step(tape: Tape) -> float:
    n, pushes = tape.states, tape.switches.count(SwitchKind.DISTURBANCE)
    return (n + pushes) * n * (2 * n + 8) * (4 if pushes else 1)  # These are also merged.


def step_work(tape: Tape, method: Method) -> float:
    """For one box, with as many others beside it as fill the lanes."""
    history = history_length(tape, method) * _history_step(tape)
    passes = 2.5 if tape.guards else 1  # Near a guard, the set is moved and observed many times.
    return (passes * _operations(tape, method) + history) / _OPERATIONS_IN_A_UNIT


def cell_work(method: Method, models: int) -> float:
    """For bounding a node's models on one cell, with the host's part."""
    return polynomial_work(monomial_count(len(method.variables), method.degree), models)


def polynomial_work(monomials: int, models: int) -> float:
    return (models * (600 + 4 * monomials) + 10 * monomials) / _OPERATIONS_IN_A_UNIT


def entry_work(tape: Tape, method: Method) -> float:
    """For a node's samples at its times and slices. Each step takes one more, with slices."""
    problem, models = tape.problem, 2 + monomial_count(len(method.variables), method.degree)
    samples = len(problem.times) + 2 * problem.slices
    written = 40 * len(problem.traced) * (models + 4)
    return samples * (_sample(tape, method) / 2 + written) / _OPERATIONS_IN_A_UNIT


def _sample(tape: Tape, method: Method) -> float:
    n, k = tape.states, len(method.variables)
    asked = _Counts.of(tape, "outputs.values", "outputs.gradients", "traced_rates", "field")
    moved = 10 * n * (n + len(tape.parameters)) * method.variational_order
    return 2 * asked.in_balls(0) + moved + 2 * n * method.order * monomial_count(k, method.degree)


def profile(tape: Tape) -> list[int]:
    """For each state, the first that it moves or is moved by. An LU factorisation fills no more."""
    first = list(range(len(tape.problem.states)))
    for i in range(len(first)):
        rows = [flux for flux, _ in tape.shares[i]] if tape.shares else [i]
        for j in {
            column for row in rows for column, *_ in tape.jacobian[row] if column < len(first)
        }:
            first[max(i, j)] = min(first[max(i, j)], i, j)
    return first


def _implicit_operations(tape: Tape, method: Method) -> float:
    problem, p = tape.problem, CURVE_TERMS
    n, k = len(problem.states), len(method.variables)
    field, jacobian = _Counts.of(tape, "field"), _Counts.of(tape, "jacobian")
    bands = [i - first + 1 for i, first in enumerate(profile(tape))]
    parts, solve = 1 + monomial_count(k, method.degree), 8 * p * sum(bands) + 10 * p * p * n
    newton = 2 * field.in_models(p, k, method.degree) + parts * solve
    newton += 8 * p * sum(band * band for band in bands) + jacobian.in_balls(0)
    column = 4 * solve + 10 * p * p * sum(map(len, tape.jacobian)) + 8 * p * n * n
    total = 8 * newton + 2 * (field.in_balls(p) + jacobian.in_balls(p))
    total += min(n, _FEW_STATES) * (column + 60 * (n + 4) ** 2)  # More may do without modes.
    samples = 3 * bool(problem.always or problem.misses or problem.ranges) + bool(problem.slices)
    return total + samples * 2 * _sample(tape, method)


def _operations(tape: Tape, method: Method) -> float:
    if method.stepping == Stepping.IMPLICIT:
        return _implicit_operations(tape, method)
    problem, p, q = tape.problem, method.order, method.variational_order
    n, m, k = tape.states, len(problem.inputs), len(method.variables)
    field, jacobian = _Counts.of(tape, "field"), _Counts.of(tape, "jacobian")
    columns = n + len(tape.parameters)
    entries = sum(q * (q if varies else 2) for row in tape.jacobian for *_, varies in row)
    pairs = m * (m + 1) // 2 * (problem.derivatives > 1)
    variations = m * (problem.derivatives > 0) + pairs

    total = 1500 + field.in_balls(p + 1) + field.in_balls(q) + 2 * jacobian.in_balls(q)
    total += columns * (3 * entries + 25 * n * q) + 20 * n * n * (n + variations) + 30 * n * p
    total += 2 * pairs * _Counts.of(tape, "second").in_balls(q)
    questions = _Counts.of(tape, "path.values", "path.gradients", "path_rates", "section.values")
    samples = 3 * bool(problem.always or problem.misses or problem.ranges)
    total += (1 + 2 * samples) * questions.in_balls(0) + samples * 10 * n * columns * q
    total += _sample(tape, method) if problem.slices else 0
    total += 6 * _Counts.of(tape, "guards.values", "guards.gradients", "guard_bends").in_balls(0)
    if tape.switches:
        switching = _Counts.of(tape, "levels.values", "switch_terms", "forcing", "field")
        total += 3 * switching.in_balls(0) + 400 * len(tape.switches)
    total += _SLOPES_FOR_BEND * tape.bends * (field.in_balls(0) + 2 * jacobian.in_balls(0))
    if method.degree == 1:
        total += field.in_balls(p) + 6 * n * columns * k
        total += 3 * _Counts.of(tape, "sharpened.values", "sharpened.gradients").in_balls(0)
    else:
        shape = k, method.degree
        total += field.in_models(p, *shape) + (6 + 2 * samples) * n * p * monomial_count(*shape)
        if low := sharpening_degree(tape, method):
            total += field.in_models(q, k, low) + jacobian.in_models(q, k, low)
        if variations:
            total += field.in_models(q, *shape) + jacobian.in_models(q, *shape)
            total += m * _Counts.of(tape, "tangent").in_models(q, *shape)
            total += pairs * _Counts.of(tape, "second").in_models(q, *shape)
            total += 5 * (m + 2 * pairs) * n * q * monomial_count(*shape)
    return total
