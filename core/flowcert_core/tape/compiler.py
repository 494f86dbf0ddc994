"""From a problem to its tape."""

from dataclasses import dataclass
from fractions import Fraction

from flowcert_core.expressions.rational_intervals import PRECISIONS
from flowcert_core.job.marks import elapsed_marks
from flowcert_core.job.problem import Problem
from flowcert_core.numbers.exact import enclosure, exact_of, outward
from flowcert_core.tape.algebra import ZERO, Algebra, Value
from flowcert_core.tape.assembler import Assembler, Formulas
from flowcert_core.tape.guards import Guard
from flowcert_core.tape.questions import Questions
from flowcert_core.tape.switches import SwitchKind

_RATES = ("field", "tangent", "second")
_SERIES = ("field", "jacobian", "tangent", "second")
_SHORTEST, _LONGEST = Fraction(1, 2**10), Fraction(2**10)
_FASTEST_TO_A_SECTION = 14


@dataclass(frozen=True)
class Tape:
    problem: Problem
    formulas: dict[str, Formulas]
    constants: list[tuple[float, float]]
    jacobian: list[list[tuple[int, int, bool]]]  # For each row: column, slot, whether it varies.
    shares: list[list[tuple[int, int]]]  # For each state, if in fluxes: a flux, and a constant.
    parameters: list[int]  # The inputs that the field reads.
    switches: list[SwitchKind]
    guards: list[Guard]
    first_slots: dict[str, int]
    slots: int
    series_slots: int
    differentiated: int
    duration: tuple[float, float]  # On the kernels' clock.
    times: list[tuple[float, float]]  # Likewise.
    edges: list[tuple[float, float]]  # Where each slice ends.
    start: float  # Roughly; t is start + pace * clock.
    pace: float

    @property
    def states(self) -> int:
        """With modes or jumps, the time is one more."""
        return len(self.formulas["initial.values"].results)

    @property
    def bends(self) -> bool:
        """Whether the kernels bound the field's bend across a set's error."""
        n = self.states
        varies = (varies for row in self.jacobian for column, _, varies in row if column < n)
        return SwitchKind.DISTURBANCE in self.switches and any(varies)


def _duration(problem: Problem) -> tuple[Fraction, Fraction]:
    """Bounds of |end - start|."""
    lo = hi = Fraction(0)
    for bits in PRECISIONS if problem.time_sign else ():
        start, end = (
            enclosure(exact_of(problem.graph, node), bits) for node in (problem.start, problem.end)
        )
        lo, hi = sorted(problem.time_sign * d for d in (end.lo - start.hi, end.hi - start.lo))
        if (hi - lo) * 2**60 <= lo:
            break
    return max(lo, Fraction(0)), hi


def _pace(problem: Problem, duration: Fraction) -> Fraction:
    """A power of two that keeps Taylor coefficients within range in any unit of time."""
    too_long = duration > _LONGEST
    if not (too_long or 0 < duration < _SHORTEST):
        return Fraction(1)
    scale = duration / (_LONGEST if too_long else _SHORTEST)
    exponent = scale.numerator.bit_length() - scale.denominator.bit_length()
    if problem.section:  # A `max_time` may be far off.
        exponent = min(exponent, _FASTEST_TO_A_SECTION)
    return Fraction(2) ** max(exponent, -1000)


def _atoms(algebra: Algebra, name: str, values: list[Value]) -> list[int | None]:
    if name in _RATES:
        return [algebra.series_of(value) for value in values]
    return [None if value == ZERO else algebra.atom_of(value) for value in values]


def compile_tape(problem: Problem, in_fluxes: bool = False, smooth_roots: bool = False) -> Tape:
    """With `in_fluxes`, the fluxes stand in the place of the field, also in its Jacobian.

    With `smooth_roots`, no root is a switch, so a step fails at the edge of one.
    """
    shortest, longest = _duration(problem)
    pace = _pace(problem, longest)
    duration_lo, duration_hi = outward(shortest / pace)[0], outward(longest / pace)[1]
    times, edges = (
        [(outward(mark.lo / pace)[0], outward(mark.hi / pace)[1]) for mark in group]
        for group in (elapsed_marks(problem) if problem.traced else ([], []))
    )
    pace *= problem.time_sign or 1
    questions = Questions(problem, pace, in_fluxes, smooth_roots)
    algebra = questions.algebra
    atoms = {name: _atoms(algebra, name, values) for name, values in questions.expressions.items()}
    roots = (atom for listed in atoms.values() for atom in listed if atom is not None)
    assembler = Assembler(algebra, questions.variable_slots, roots)

    formulas: dict[str, Formulas] = {}
    formulas["field"], known = assembler.formulas(atoms["field"], True)
    formulas["jacobian"], known = assembler.formulas(atoms["jacobian"], True, known)
    for name in ("tangent", "second"):
        formulas[name], _ = assembler.formulas(atoms.get(name, []), True, known)
    series_slots = assembler.slots
    formulas |= {name: assembler.formulas(atoms[name])[0] for name in atoms if name not in _SERIES}
    formulas.setdefault("true_field", formulas["field"])

    columns = len(atoms["initial.values"]) + len(questions.parameters)
    jacobian: list[list[tuple[int, int, bool]]] = [[] for _ in atoms["field"]]
    for position, atom in enumerate(atoms["jacobian"]):
        if atom is not None:
            slot = formulas["jacobian"].results[position]
            jacobian[position // columns].append((position % columns, slot, algebra.varies[atom]))

    shares = [
        [(flux, assembler.constant(outward(share))) for flux, share in row]
        for row in questions.shares
    ]
    # A crossing must come by `max_time`, so there the lower bound is the end.
    duration = duration_lo, duration_lo if problem.section else duration_hi
    return Tape(
        problem=problem,
        formulas=formulas,
        constants=list(assembler.constants),
        jacobian=jacobian,
        shares=shares,
        parameters=questions.parameters,
        switches=[switch.kind for switch in questions.switches],
        guards=questions.guards,
        first_slots=questions.first_slots,
        slots=assembler.slots,
        series_slots=series_slots,
        differentiated=questions.differentiated,
        duration=duration,
        times=times,
        edges=edges[1:],
        start=outward(exact_of(problem.graph, problem.start))[0],
        pace=float(pace),
    )
