"""Bands: polynomials P with ball coefficients such that g(s) lies in P(s) for each s in [0, 1].

A matrix band is the list of its coefficient matrices. Lemma 1 gives the rules.
"""

from collections.abc import Sequence

from flint import arb, arb_mat, arb_poly

from flowcert_check.arithmetic.interval import ONE, ZERO, Interval
from flowcert_check.arithmetic.program import Program

UNIT = arb(0.5, 0.5)
SYMMETRIC = arb(0, 1)


def expand(program: Program, paths: Sequence[arb_poly], order: int) -> list[list[arb]]:
    """Each root's band along polynomial paths, as order + 1 coefficients (Lemma 2)."""
    anywhere = arb_poly([UNIT, ONE])
    program.budget.spend(sum(len(path) ** 2 for path in paths) / 6)
    remainders = program.on_series([path(anywhere) for path in paths], order + 1)
    bands = []
    for start, remainder in zip(program.on_series(paths, order), remainders, strict=True):
        known = start.coeffs()[:order]
        bands.append([*known, *[ZERO] * (order - len(known)), remainder[order]])
    return bands


def shortened(band: arb_poly, order: int) -> list[arb]:
    """The order + 1 coefficients of a band that contains this one (Lemma 1)."""
    return [*(band[k] for k in range(order)), band.right_shift(order)(UNIT)]


def extent(band: arb_poly) -> Interval:
    """All of a band's values. Where its members are monotone, the ends decide."""
    slope = band.derivative()(UNIT)
    if slope >= ZERO or slope <= ZERO:
        return Interval.around((band[0], band(ONE)))
    return Interval.of(band(UNIT))


def value_at(band: Sequence[arb_mat], where: arb) -> arb_mat:
    value = band[-1]
    for coefficient in reversed(band[:-1]):
        value = value * where + coefficient
    return value


def columns(matrix: arb_mat, *widths: int) -> list[arb_mat]:
    """The matrix cut into blocks of columns."""
    rows, blocks, first = matrix.tolist(), [], 0
    for width in widths:
        entries = [entry for row in rows for entry in row[first : first + width]]
        blocks.append(arb_mat(len(rows), width, entries))
        first += width
    return blocks


def identity(rows: int, width: int) -> arb_mat:
    matrix = arb_mat(rows, width)
    for i in range(min(rows, width)):
        matrix[i, i] = ONE
    return matrix
