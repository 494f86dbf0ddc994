"""The monomials of a Taylor model, and the tables about them that kernels/plan.h describes."""

from functools import lru_cache
from itertools import combinations_with_replacement
from math import comb
from typing import NamedTuple

import numpy as np

from flowcert_core.certificate.results import Floats

Monomial = tuple[int, ...]
"""The sorted numbers of its variables."""


class Tables(NamedTuple):
    """Ints for the end of a plan's code, and offsets into that code."""

    code: list[int]
    monomials: int
    degree_ends: int
    multiples: int


def monomial_count(variables: int, degree: int) -> int:
    """Without the monomial 1."""
    return comb(variables + degree, degree) - 1


def _monomials(variables: int, degree: int) -> list[Monomial]:
    sizes = range(1, degree + 1)
    return [m for size in sizes for m in combinations_with_replacement(range(variables), size)]


@lru_cache(maxsize=64)
def exponents(variables: int, degree: int) -> Floats:
    """As [monomial, variable]."""
    rows = [[m.count(v) for v in range(variables)] for m in _monomials(variables, degree)]
    return np.array(rows, float).reshape(len(rows), variables)


@lru_cache(maxsize=64)
def tables(variables: int, degree: int, start: int) -> Tables:
    """For a code that has `start` ints before them."""
    code: list[int] = []

    def put(numbers: list[int]) -> int:
        code.extend(numbers)
        return start + len(code) - len(numbers)

    monomials = _monomials(variables, degree)
    number = {monomial: position for position, monomial in enumerate(monomials)} | {(): -1}
    rows: list[int] = []
    multiples: list[list[tuple[int, int, int]]] = [[] for _ in range(variables)]
    for monomial in monomials:
        partners = monomials[: monomial_count(variables, degree - len(monomial))]
        products = put([number[tuple(sorted(monomial + other))] for other in partners])
        powers = {variable: monomial.count(variable) for variable in monomial}
        even = all(power % 2 == 0 for power in powers.values())
        rows += len(monomial), even, number[monomial[:-1]], monomial[-1], products
        for variable, power in powers.items():
            place = monomial.index(variable)
            lower = monomial[:place] + monomial[place + 1 :]
            multiples[variable].append((number[monomial], number[lower], power))
    lists = [
        put([x for term in sorted(terms, key=lambda term: -term[2]) for x in term])
        for terms in multiples
    ]
    lists_offset = put([*lists, start + len(code)])
    ends = put([monomial_count(variables, d) for d in range(degree + 1)])
    return Tables(code, put(rows), ends, lists_offset)
