"""Writes a tape and a method as the two arrays that kernels/plan.h describes."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Floats
from flowcert_core.numbers.exact import outward
from flowcert_core.tape import Formulas, Instruction, Tape
from flowcert_gpu import _native
from flowcert_gpu.method import Method

_SCALARS = (
    *("states", "inputs", "parameters", "parameter_inputs"),
    *("slots", "series_slots", "time_slot", "input_slots"),
    *("tangent_slots", "direction_slots", "multiplier_slots"),
    *("derivatives", "differentiated", "claims", "always", "crossing", "direction"),
    "jacobian_rows",
)
_FORMULAS = (
    *("field", "jacobian", "sharpened.values", "sharpened.gradients", "tangent", "second"),
    *("initial.values", "initial.gradients", "initial_curvatures"),
    *("end.values", "end.gradients", "end_slopes", "end_curvatures"),
    *("section.values", "section.gradients", "crossing_terms"),
    *("path.values", "path.gradients", "path_rates"),
)
_METHOD = (
    *("order", "variational_order", "degree"),
    *("variables", "variable_inputs", "monomials", "monomial_table"),
)
FIELDS = _SCALARS + _FORMULAS + _METHOD
_METHOD_START = len(_SCALARS) + 5 * len(_FORMULAS)
REPORT_HEAD = 6


@dataclass(frozen=True, eq=False)
class Plan:
    code: NDArray[np.int32]
    settings: Floats
    report_size: int  # Doubles in a box's row of output.
    modelled: int  # Results that have a Taylor model, each of `model_size` doubles.
    model_size: int

    @property
    def workspace_size(self) -> int:
        """Doubles for each box in flight."""
        return _native.workspace_size(self.code, self.settings)

    @property
    def cell_workspace_size(self) -> int:
        return _native.cell_workspace_size(self.code)


class _Code(list[int]):
    def put(self, numbers: Iterable[int]) -> int:
        offset = len(self)
        self.extend(numbers)
        return offset


def _constant_row(lo: float, hi: float) -> tuple[float, float, float, float]:
    if not math.isfinite(lo) or not math.isfinite(hi):
        return (math.nan,) * 4
    return -lo, hi, hi, outward(Fraction(hi) - Fraction(lo))[1]


def _put_monomials(code: _Code, variables: int, degree: int) -> tuple[int, int]:
    """The count and the offset of the table. A monomial is the sorted tuple of its variables."""
    monomials = [
        monomial
        for size in range(1, degree + 1)
        for monomial in combinations_with_replacement(range(variables), size)
    ]
    number = {monomial: position for position, monomial in enumerate(monomials)}
    rows: list[int] = []
    for monomial in monomials:
        partners = monomials[: math.comb(variables + degree - len(monomial), variables) - 1]
        products = code.put(number[tuple(sorted(monomial + other))] for other in partners)
        even = all(monomial.count(variable) % 2 == 0 for variable in monomial)
        parent = number.get(monomial[:-1], -1)
        rows += len(monomial), even, parent, monomial[-1], products, len(partners)
    return len(monomials), code.put(rows)


class Planner:
    """The plans of one tape."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        self._plans: dict[Method, Plan] = {}
        self._code = _Code([0] * (_METHOD_START + len(_METHOD)))
        self._offsets: dict[int, int] = {}
        header = self._scalars()
        for name in _FORMULAS:
            header += self._put_formulas(tape.formulas.get(name, Formulas()))
        self._code[:_METHOD_START] = header
        self._constants = [x for bounds in tape.constants for x in _constant_row(*bounds)]

    def _scalars(self) -> list[int]:
        tape, problem, code = self._tape, self._tape.problem, self._code
        rows = [code.put(x for entry in row for x in entry) for row in tape.jacobian]
        section = problem.section
        direction = {"up": 1, "down": -1, "any": 0}[section.direction] if section else 0
        fields = tape.first_slots | {
            "jacobian_rows": code.put([*rows, len(code)]),
            "states": len(problem.states),
            "inputs": len(problem.inputs),
            "parameters": len(tape.parameters),
            "parameter_inputs": code.put(tape.parameters),
            "slots": tape.slots,
            "series_slots": tape.series_slots,
            "derivatives": problem.derivatives,
            "differentiated": tape.differentiated,
            "claims": len(problem.claims),
            "always": len(problem.always),
            "crossing": min(section.crossing, 2**31 - 1) if section else 0,
            "direction": direction * (problem.time_sign or 1),
        }
        return [fields[name] for name in _SCALARS]

    def _put_instruction(self, instruction: Instruction) -> int:
        if instruction.target not in self._offsets:
            terms = self._code.put(x for term in instruction.terms for x in term)
            self._offsets[instruction.target] = self._code.put(
                (*instruction[:5], terms, *instruction[6:], len(instruction.terms))
            )
        return self._offsets[instruction.target]

    def _put_formulas(self, formulas: Formulas) -> list[int]:
        offsets = [self._put_instruction(i) for i in formulas.steady + formulas.varying]
        begin, results = self._code.put(offsets), self._code.put(formulas.results)
        varying, end = begin + len(formulas.steady), begin + len(offsets)
        return [begin, varying, end, results, len(formulas.results)]

    def __call__(self, method: Method) -> Plan:
        if method not in self._plans:
            self._plans[method] = self._write(method)
        return self._plans[method]

    def _write(self, method: Method) -> Plan:
        tape, problem, code = self._tape, self._tape.problem, _Code(self._code)
        variables = len(method.variables)
        monomials, table = _put_monomials(code, variables, method.degree)
        code[_METHOD_START : _METHOD_START + len(_METHOD)] = (
            *(method.order, method.variational_order, method.degree),
            *(variables, code.put(method.variables), monomials, table),
        )
        settings = [*tape.duration, *method.tolerances, method.max_steps, *self._constants]

        m = len(problem.inputs)
        ends, paths = (len(tape.formulas[f"{name}.values"].results) for name in ("end", "path"))
        modelled = ends + (problem.derivatives > 0) * tape.differentiated * m
        seconds = (problem.derivatives > 1) * tape.differentiated * m * (m + 1) // 2
        report_size = REPORT_HEAD + m + ends + paths + 2 * (modelled + seconds + paths)
        return Plan(
            np.array(code, np.int32),
            np.array(settings, float),
            report_size,
            modelled,
            2 + monomials,
        )
