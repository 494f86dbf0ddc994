"""Writes a tape and a method as the two arrays that kernels/plan.h describes."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Floats
from flowcert_core.job.problem import Condition
from flowcert_core.numbers.exact import outward
from flowcert_core.tape import Formulas, Instruction, Tape, compile_tape
from flowcert_core.tape.guards import Guard
from flowcert_core.tape.questions import Arrangement, arrange
from flowcert_core.tape.switches import SwitchKind
from flowcert_gpu import _native
from flowcert_gpu.method import Method, Stepping, Tolerances
from flowcert_gpu.monomials import monomial_count, tables
from flowcert_gpu.series_layout import series_layout
from flowcert_gpu.work import history_length, profile, sharpening_degree

_SCALARS = (
    *("states", "inputs", "parameters", "parameter_inputs"),
    *("slots", "series_slots", "time_slot", "switch_slots"),
    *("mode_slots", "guard_slots", "input_slots"),
    *("tangent_slots", "direction_slots", "multiplier_slots"),
    *("derivatives", "differentiated", "claims", "always", "crossing", "direction"),
    *("compounds", "end_compounds", "path_compounds", "compound_places"),
    *("times", "slices", "time_marks", "edge_marks", "first_wide_mark", "wide_marks"),
    *("jacobian_rows", "shares", "profile"),
    *("switches", "switch_kinds", "roots", "disturbances", "bends"),
    *("modes", "first_mode", "guard_count", "guard_table"),
)
_FORMULAS = (
    *("field", "jacobian", "true_field", "levels.values", "levels.gradients"),
    *("switch_terms", "forcing", "sharpened.values", "sharpened.gradients", "tangent", "second"),
    *("initial.values", "initial.gradients", "initial_curvatures"),
    *("end.values", "end.gradients", "end_slopes", "end_curvatures"),
    *("section.values", "section.gradients", "end_terms"),
    *("guards.values", "guards.gradients", "guard_bends"),
    *("landing.values", "landing.gradients", "landing_terms", "landing_slopes"),
    "landing_rates",
    *("path.values", "path.gradients", "path_rates"),
    *("outputs.values", "outputs.gradients", "traced", "traced_rates"),
)
_METHOD = (
    *("stepping", "order", "variational_order", "degree"),
    *("variables", "variable_inputs", "monomials", "monomial_table"),
    *("degree_ends", "multiples", "sharpening_degree", "history", "sharp_bits"),
    *("series_places", "series_rows", "series_cells"),
)
FIELDS = _SCALARS + _FORMULAS + _METHOD
_METHOD_START = len(_SCALARS) + 5 * len(_FORMULAS)
_HEAD_SIZE = _METHOD_START + len(_METHOD)
REASON, STEPS, MAY_BRANCH = 0, 3, 8  # Their columns in a report.
_SETTINGS_SIZE = 3 + len(Tolerances._fields)
REPORT_HEAD, GAUGES = 12, 3


@dataclass(frozen=True, eq=False)
class Plan:
    code: NDArray[np.int32]
    settings: Floats
    report_size: int  # Doubles in a box's row of output.
    modelled: int  # The Taylor models of a box's results, each of `model_size` doubles.
    model_size: int
    numbers: int  # How many of `settings` come before the marks.

    @property
    def head(self) -> NDArray[np.int32]:
        """The fields of the struct `Plan`."""
        return self.code[:_HEAD_SIZE]

    def of_method(self, name: str) -> int:
        return int(self.code[_METHOD_START + _METHOD.index(name)])

    @cached_property
    def workspace_size(self) -> int:
        """Doubles for each box in flight."""
        return _native.workspace_size(self.code, self.settings)

    @cached_property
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


def _marks(tape: Tape, first: int) -> tuple[list[float], dict[str, int]]:
    """Their numbers, which go to `settings` from `first` on, and the plan's fields for them."""
    times, never = sorted(tape.times), [(math.inf, math.inf)] * bool(tape.problem.traced)
    wide = sorted({(lo, hi) for lo, hi in times + tape.edges if math.nextafter(lo, math.inf) < hi})
    fields = {"times": len(times), "slices": len(tape.edges), "wide_marks": len(wide)}
    numbers: list[float] = []
    lists = {"time_marks": times + never, "edge_marks": tape.edges + never, "first_wide_mark": wide}
    for name, marks in lists.items():
        fields[name] = first + len(numbers)
        numbers += [end for mark in marks for end in mark]
    return numbers, fields


def _guard_row(code: _Code, guard: Guard) -> tuple[int, ...]:
    aftermath = (x for in_mode in guard.aftermath for pair in in_mode for x in pair)
    return guard.kind, guard.target, code.put(guard.roles), code.put(aftermath)


def stepping_of(tape: Tape, method: Method) -> Stepping:
    """Implicit steps need a smooth field, and give neither crossings nor derivatives."""
    problem = tape.problem
    kinked = any(kind is not SwitchKind.ROOT for kind in tape.switches)
    if kinked or problem.is_hybrid or problem.section or problem.derivatives:
        return Stepping.EXPLICIT
    return method.stepping


class Planner:
    """The plans of one tape."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        self._plans: dict[Method, Plan] = {}
        self._code = _Code([0] * _HEAD_SIZE)
        self._offsets: dict[int, int] = {}
        self._constants = [x for bounds in tape.constants for x in _constant_row(*bounds)]
        self._numbers = _SETTINGS_SIZE + len(self._constants)
        self._marks, mark_fields = _marks(tape, self._numbers)
        header = self._scalars(mark_fields)
        for name in _FORMULAS:
            header += self._put_formulas(tape.formulas.get(name, Formulas()))
        self._code[:_METHOD_START] = header

    def _scalars(self, mark_fields: dict[str, int]) -> list[int]:
        tape, problem, code = self._tape, self._tape.problem, self._code
        rows = [code.put(x for entry in row for x in entry) for row in tape.jacobian]
        jacobian_rows = code.put([*rows, len(code)])
        shares = [code.put(x for share in row for x in share) for row in tape.shares]
        share_rows = code.put([*shares, len(code)])
        section = problem.section
        direction = {"up": 1, "down": -1, "any": 0}[section.direction] if section else 0
        fields = tape.first_slots | {
            "jacobian_rows": jacobian_rows,
            "shares": share_rows,
            "profile": code.put(profile(tape) if tape.shares else ()),
            "switches": len(tape.switches),
            "switch_kinds": code.put(tape.switches),
            "disturbances": tape.switches.count(SwitchKind.DISTURBANCE),
            "roots": tape.switches.count(SwitchKind.ROOT),
            "bends": tape.bends,
            "states": tape.states,
            "modes": max(len(problem.modes), 1) * problem.is_hybrid,
            "first_mode": problem.first_mode,
            "guard_count": len(tape.guards),
            "guard_table": code.put([x for guard in tape.guards for x in _guard_row(code, guard)]),
            "inputs": len(problem.inputs),
            "parameters": len(tape.parameters),
            "parameter_inputs": code.put(tape.parameters),
            "slots": tape.slots,
            "series_slots": tape.series_slots,
            "derivatives": problem.derivatives,
            "differentiated": tape.differentiated,
            "crossing": min(section.crossing, 2**31 - 1) if section else 0,
            "direction": direction * (problem.time_sign or 1),
        }
        fields |= mark_fields | self._condition_fields()
        return [fields[name] for name in _SCALARS]

    def _condition_fields(self) -> dict[str, int]:
        problem = self._tape.problem
        on_path = problem.always + problem.misses
        end, path = arrange(problem.claims), arrange(on_path)
        at_end = self._put_compounds(problem.claims, end, self._tape.differentiated)
        along = self._put_compounds(on_path, path, 0)
        return {
            "claims": end.size - end.compound_size,
            "always": path.size,
            "compounds": self._code.put(x for row in at_end + along for x in row),
            "end_compounds": len(at_end),
            "path_compounds": len(along),
            "compound_places": path.compound_size,
        }

    def _put_compounds(
        self, conditions: Sequence[Condition], arrangement: Arrangement, first: int
    ) -> list[tuple[int, ...]]:
        """Gives the fields of each `Compound`."""
        return [
            (
                *(first + place, len(condition.links)),
                self._code.put(link.strict for link in condition.links),
                self._code.put(x for gate in condition.gates for x in gate),
            )
            for condition, place in zip(conditions, arrangement.places, strict=True)
            if condition.gates
        ]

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
        if (plan := self._plans.get(method)) is None:
            implicit = stepping_of(self._tape, method) == Stepping.IMPLICIT
            plan = self._plans[method] = (self._in_fluxes if implicit else self)._write(method)
        return plan

    @cached_property
    def with_smooth_roots(self) -> "Planner | None":
        """For a field whose only switches are roots. It is faster, and fails at their edges."""
        if set(self._tape.switches) != {SwitchKind.ROOT}:
            return None
        return Planner(compile_tape(self._tape.problem, smooth_roots=True))

    @cached_property
    def _in_fluxes(self) -> "Planner":
        return Planner(compile_tape(self._tape.problem, in_fluxes=True))

    def _write(self, method: Method) -> Plan:
        tape, problem, code = self._tape, self._tape.problem, _Code(self._code)
        variables = len(method.variables)
        monomials = monomial_count(variables, method.degree)
        table = tables(variables, method.degree, len(code))
        code += table.code
        series = series_layout(tape, method)
        code[_METHOD_START:_HEAD_SIZE] = (
            *(stepping_of(tape, method), method.order, method.variational_order, method.degree),
            *(variables, code.put(method.variables), monomials, table.monomials),
            *(
                table.degree_ends,
                table.multiples,
                sharpening_degree(tape, method),
                history_length(tape, method),
                method.sharp_bits,
            ),
            *(code.put(series.places), code.put(series.rows), series.cells),
        )
        settings = [*tape.duration, *method.tolerances, method.max_steps, *self._constants]

        m = len(problem.inputs)
        ends, paths = (len(tape.formulas[f"{name}.values"].results) for name in ("end", "path"))
        variations = (problem.derivatives > 0) * m + (problem.derivatives > 1) * m * (m + 1) // 2
        results = ends + tape.differentiated * variations + paths
        report_size = REPORT_HEAD + 2 * m + GAUGES * (ends + paths) + 2 * results
        traced, times = len(problem.traced), len(problem.times)
        return Plan(
            np.array(code, np.int32),
            np.array(settings + self._marks, float),
            report_size + 2 * traced * (times + problem.slices),
            results + len(problem.ranges) + traced * (times + 2 * problem.slices),
            2 + monomials,
            self._numbers,
        )
