"""Writes kernels/galerkin_tables.h: `python tests/support/galerkin_tables.py`."""

from math import comb
from pathlib import Path

from flint import acb_mat, ctx, fmpq, fmpq_mat, fmpq_poly

HEADER = Path(__file__).resolve().parents[2] / "gpu/flowcert_gpu/kernels/galerkin_tables.h"
TERMS = 10


def chebyshev_weight(j, k):
    """Of Chebyshev's polynomial j in the k-th power."""
    return comb(k, (k - j) // 2) * (2 if j else 1) / 2**k if k >= j and (k - j) % 2 == 0 else 0.0


def tables():
    span = range(TERMS)
    jump = sum(fmpq_poly.legendre_p(j) * fmpq((-1) ** j * (2 * j + 1), 2) for j in span).coeffs()
    operator = fmpq_mat([[jump[k] * (-1) ** j + j * (j == k + 1) for j in span] for k in span])
    with ctx.workprec(300):
        values, left, right = acb_mat(operator).eig(left=True, right=True)
        upper = sorted((j for j in span if values[j].imag > 0), key=lambda j: float(values[j].imag))
        to_shifts = [left[j, k] * right[0, j] for j in upper for k in span]
        from_shifts = [2 * right[k, j] / right[0, j] for j in upper for k in span]

    def parts(numbers):
        return [float(x) if not x.contains(0) else 0.0 for z in numbers for x in (z.real, z.imag)]

    return {
        "kJumpTerms": ("The coefficients of K.", [float(c) for c in jump]),
        "kShiftValues": (
            "The eigenvalues of u -> u' + K u(-1) above the real axis, as pairs (re, im).",
            parts(values[j] for j in upper),
        ),
        "kToShifts": ("Their left eigenvectors.", parts(to_shifts)),
        "kFromShifts": ("Twice their right eigenvectors.", parts(from_shifts)),
        "kChebyshev": (
            "[j][k] is the weight of Chebyshev's polynomial j in the k-th power, exactly.",
            [chebyshev_weight(j, k) for j in span for k in span],
        ),
    }


def text():
    lines = [
        "// Written by tests/support/galerkin_tables.py. Only the last table enters a bound.",
        *("#pragma once", '#include "lane.h"', "", "namespace FC_TARGET {", "// clang-format off"),
    ]
    for name, (comment, numbers) in tables().items():
        size = TERMS // 2 if name == "kChebyshev" else 4
        rows = [numbers[first : first + size] for first in range(0, len(numbers), size)]
        lines += ["", f"// {comment}", f"FC_TABLE double {name}[] = {{"]
        lines += [*(f"  {', '.join(map(repr, row))}," for row in rows), "};"]
    return "\n".join([*lines, "", "// clang-format on", "}  // namespace FC_TARGET", ""])


if __name__ == "__main__":
    HEADER.write_text(text())
