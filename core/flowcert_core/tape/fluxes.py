"""Writes a field as a constant matrix times a vector of fluxes, as one does for reactions.

A fast flux that moves several states leaves some sums of them alone. An implicit step sees that
also in the flux's error bounds, if it bounds each flux once.
"""

import heapq
from collections.abc import Sequence
from fractions import Fraction

from flowcert_core.tape.algebra import Algebra, Kind, Value

_MOST_BITS = 4096  # Of a coefficient that is multiplied out.

Shares = list[list[tuple[int, Fraction]]]
"""For each state: the fluxes that move it, in rising order, and by how much."""


def _columns(algebra: Algebra, field: Sequence[Value]) -> dict[int, dict[int, Fraction]]:
    """Each summand's coefficient in each equation. A sum that equations share stays whole."""
    columns: dict[int, dict[int, Fraction]] = {}
    pending: list[int] = []

    def add(atom: int, row: int, coefficient: Fraction) -> None:
        if atom not in columns:
            columns[atom] = {}
            heapq.heappush(pending, -atom)
        columns[atom][row] = columns[atom].get(row, 0) + coefficient

    for row, value in enumerate(field):
        add(value.atom, row, value.coefficient)
    while pending:  # Parents come before their children.
        atom = -heapq.heappop(pending)
        kind, children, coefficients = algebra.atoms[atom]
        (row, factor), *others = columns[atom].items()
        short = (factor.numerator * factor.denominator).bit_length() <= _MOST_BITS
        if kind is Kind.SUM and not others and short:
            del columns[atom]
            for child, coefficient in zip(children, coefficients, strict=True):
                add(child, row, factor * coefficient)
    return columns


def split_into_fluxes(algebra: Algebra, field: Sequence[Value]) -> tuple[list[Value], Shares]:
    """Summands that move the states in the same direction make one flux.

    One that cancels makes a flux that moves nothing, since it must still be defined.
    """
    summands: dict[tuple[tuple[int, Fraction], ...], list[Value]] = {}
    for atom, column in _columns(algebra, field).items():
        moved = sorted((row, coefficient) for row, coefficient in column.items() if coefficient)
        size = max((coefficient for _, coefficient in moved), key=abs, default=Fraction(1))
        direction = tuple((row, coefficient / size) for row, coefficient in moved)
        summands.setdefault(direction, []).append(Value(size, atom))
    shares: Shares = [[] for _ in field]
    for flux, direction in enumerate(summands):
        for row, share in direction:
            shares[row].append((flux, share))
    return [algebra.add(values) for values in summands.values()], shares
