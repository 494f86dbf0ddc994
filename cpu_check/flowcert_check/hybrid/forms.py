"""Exact linear forms, which show that two levels are multiples of each other."""

from fractions import Fraction

from flowcert_check.system import Box
from flowcert_core.expressions.graph import Graph, Op

Form = dict[int, Fraction]
"""A coefficient other than 0 for each node that is not taken apart, and for UNIT."""

UNIT = -1
_MOST_BITS = 4096


def form_of(graph: Graph, root: int) -> Form:
    forms: dict[int, Form] = {}
    for number in graph.needed_for([root]):
        op, args, value = graph.nodes[number]
        parts = [forms[argument] for argument in args]
        numbers = [part.get(UNIT, Fraction(0)) if part.keys() <= {UNIT} else None for part in parts]
        form = itself = {number: Fraction(1)}
        if op is Op.CONST:
            form = {UNIT: Fraction(value)}
        elif op is Op.NEG:
            form = {atom: -c for atom, c in parts[0].items()}
        elif op in (Op.ADD, Op.SUB):
            (a, b), sign = parts, 1 if op is Op.ADD else -1
            form = a | {atom: a.get(atom, 0) + sign * c for atom, c in b.items()}
        elif op is Op.MUL and numbers[0] is not None:
            form = {atom: numbers[0] * c for atom, c in parts[1].items()}
        elif op in (Op.MUL, Op.DIV) and (factor := numbers[1]):
            form = {a: c * factor if op is Op.MUL else c / factor for a, c in parts[0].items()}
        too_long = any(
            (c.numerator * c.denominator).bit_length() > _MOST_BITS for c in form.values()
        )
        forms[number] = itself if too_long else {atom: c for atom, c in form.items() if c}
    return forms[root]


def ratio(a: Form, b: Form) -> Fraction | None:
    """The c with a = c b, if there is one."""
    if not a:
        return Fraction(0)
    ratios = {a[atom] / b[atom] for atom in a} if a.keys() == b.keys() else set()
    return ratios.pop() if len(ratios) == 1 else None


def is_positive_multiple(a: Form, b: Form) -> bool:
    return (ratio(a, b) or 0) > 0


def exact_range(graph: Graph, form: Form, box: Box) -> tuple[Fraction, Fraction] | None:
    """Of a form that reads only inputs with rational ends."""
    least = most = form.get(UNIT, Fraction(0))
    for atom in form.keys() - {UNIT}:
        if graph.nodes[atom].op is not Op.INPUT:
            return None
        lo, hi = box[int(graph.nodes[atom].value)]
        if not (isinstance(lo, Fraction) and isinstance(hi, Fraction)):
            return None
        ends = form[atom] * lo, form[atom] * hi
        least, most = least + min(ends), most + max(ends)
    return least, most
