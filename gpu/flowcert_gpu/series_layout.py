"""Where the kernels keep a series of Taylor models past its first coefficient.

A model is large and a GPU's shared memory is small, so only what will be read is given room.
"""

from collections import Counter
from enum import IntEnum
from typing import NamedTuple

from flowcert_core.tape import Formulas, Instruction, Tape
from flowcert_core.tape.assembler import Opcode, TermKind
from flowcert_gpu.method import Method
from flowcert_gpu.monomials import monomial_count
from flowcert_gpu.work import degree_of_term, sharpening_degree


class _Group(IntEnum):
    """Of slots whose coefficients of one order lie in a row. The most used come first."""

    PASSING = 0  # Each coefficient is read before the next is made, so all share one place.
    SHARPENING = 1  # The Jacobian's, if its models serve only to bound it.
    KEPT = 2


class SeriesLayout(NamedTuple):
    places: list[int]  # A `SeriesPlace` of kernels/plan.h for each slot that has a series.
    rows: list[int]  # A `SeriesRow` for each group and order.
    cells: int


def _written(instruction: Instruction) -> tuple[int, ...]:
    cosine = (instruction.partner,) * (instruction.op == Opcode.SIN)
    return (instruction.target, *cosine)


def _kept_for(formulas: Formulas) -> set[int]:
    """The slots of which these formulas read more than the coefficient that they just made."""
    convolved, read = set(), set(formulas.results)
    for instruction in formulas.varying:
        if instruction.op == Opcode.GATE:
            read.add(instruction.argument)
        elif instruction.op > Opcode.SQRT:
            convolved |= {instruction.target, instruction.argument, instruction.partner}
        elif instruction.op > Opcode.INTEGER_POWER:
            convolved |= {instruction.target, instruction.argument}
        for term in instruction.terms[: instruction.varying]:
            read.add(term.a)
            if term.kind in (TermKind.SQUARE, TermKind.PRODUCT):
                convolved |= {term.a, term.b}
    return convolved | (read - {slot for i in formulas.varying for slot in _written(i)})


def _groups(tape: Tape, sharpens: bool) -> dict[int, _Group]:
    """Slots that are left out have no coefficient but the first."""
    field, jacobian = tape.formulas["field"], tape.formulas["jacobian"]
    variational = [tape.formulas[name] for name in ("tangent", "second")]
    tangents = max(len(formulas.results) for formulas in variational)
    first_tangent = tape.first_slots["tangent_slots"]
    used = [field, *variational]
    kept = {*range(len(field.results)), *range(first_tangent, first_tangent + tangents)}
    if sharpens or tangents:
        used.append(jacobian)
        kept |= {slot for row in tape.jacobian for _, slot, varies in row if varies}
        kept |= _kept_for(jacobian._replace(results=()))
    kept = kept.union(*map(_kept_for, (field, *variational)))
    groups = {tape.first_slots["time_slot"]: _Group.PASSING}
    groups |= {slot: _Group.PASSING for f in used for i in f.varying for slot in _written(i)}
    groups |= dict.fromkeys(kept, _Group.KEPT)
    if sharpens and not tangents:
        own = {slot for instruction in jacobian.varying for slot in _written(instruction)}
        groups |= dict.fromkeys(own & kept, _Group.SHARPENING)
    return groups


def _whole_layout(tape: Tape, method: Method) -> SeriesLayout:
    """An implicit step keeps every coefficient, with all its degrees."""
    size = 2 + monomial_count(len(method.variables), method.degree) + method.degree
    row = tape.series_slots * size
    places = [x for slot in range(tape.series_slots) for x in (0, slot)]
    rows = [x for k in range(method.order - 1) for x in (k * row, size, size)]
    return SeriesLayout(places, rows, (method.order - 1) * row)


def series_layout(tape: Tape, method: Method) -> SeriesLayout:
    if tape.shares:
        return _whole_layout(tape, method)
    if method.degree == 1:
        return SeriesLayout([], [], 0)
    low, orders = sharpening_degree(tape, method), range(1, method.order + 1)
    members: Counter[_Group] = Counter()
    places = [0] * (2 * tape.series_slots)
    for slot, group in sorted(_groups(tape, low > 0).items()):
        places[2 * slot : 2 * slot + 2] = group * method.order, members[group]
        members[group] += 1

    def size(degree: int) -> int:
        return 2 + monomial_count(len(method.variables), degree) + method.degree

    sizes = [size(degree_of_term(method.degree, method.order, k)) for k in orders]
    rows = [x for own in sizes for x in (0, sizes[0], own)]
    cells = members[_Group.PASSING] * sizes[0]
    for k in orders:
        rows += cells, size(low), size(low)
        cells += members[_Group.SHARPENING] * size(low) * (k <= method.variational_order)
    for own in sizes:
        rows += cells, own, own
        cells += members[_Group.KEPT] * own
    return SeriesLayout(places, rows, cells)
