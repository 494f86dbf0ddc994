"""The multipliers of a periodic orbit: Lemmas 4 and 5 of docs/periodic-orbits.md."""

import math
from functools import reduce
from typing import Any

import numpy as np
from flint import acb, acb_mat, arb, ctx

from flowcert_proofs.fields._balls import precise, to_balls, to_intervals
from flowcert_proofs.intervals import Interval, concatenate
from flowcert_proofs.linalg import Eigenvalues, _from_rectangles, eigenvalues, inverse
from flowcert_proofs.periodic._flow import Segments

_SPARE_BITS = 128
_BITS_OF_A_DOUBLE = 53


def transversal(segments: Segments[Interval]) -> Interval:
    """The segments' derivatives within the level set, and modulo the direction of the flow."""
    # A segment ends where the next begins.
    rates = segments.rate[np.roll(np.arange(len(segments.rate)), 1)][:, :, None]
    gradients = segments.gradients
    across = np.nan_to_num(gradients.mid.mT)
    known = np.nan_to_num(np.concatenate([rates.mid, across], axis=-1))
    tangents = Interval(np.linalg.qr(known, mode="complete").Q[..., known.shape[-1] :])
    if not (count := tangents.shape[-1]):
        return Interval(np.zeros((len(rates), 0, 0)))
    if across.shape[-1]:
        tangents = tangents - across @ (inverse(gradients @ across) @ (gradients @ tangents))
    undo = inverse(concatenate([tangents, rates, across], axis=-1))
    following = np.roll(np.arange(len(rates)), -1)
    return undo[following, :count] @ (segments.by_start @ tangents)


def of_product(factors: Interval) -> Eigenvalues:
    """The eigenvalues of the last matrix times ... times the first."""
    if not factors.shape[-1]:
        nothing = Interval(np.zeros(0))
        return Eigenvalues(nothing, nothing, np.zeros(0, dtype=bool))
    plain = eigenvalues(reduce(lambda product, factor: factor @ product, factors))
    if factors.shape[-1] == 1 or not factors.bounded.all():
        return plain
    try:
        floquet = _in_floquet_bases(factors)
    except (ArithmeticError, ValueError):
        return plain
    return _narrowed(*sorted([plain, floquet], key=_vagueness))


def _narrowed(found: Eigenvalues, other: Eigenvalues) -> Eigenvalues:
    """The eigenvalue in an isolated rectangle is also in one of the other's that meets it."""
    real, imag = found.real, found.imag
    for k in np.flatnonzero(found.isolated):
        met = ~(other.real.disjoint(real[k]) | other.imag.disjoint(imag[k]))
        if other.real.bounded.all() and other.imag.bounded.all():
            real = real.replace(k, real[k] & other.real[met].hull())
            imag = imag.replace(k, imag[k] & other.imag[met].hull())
    return Eigenvalues(real, imag, found.isolated)


def _vagueness(found: Eigenvalues) -> float:
    widths = np.nan_to_num(found.real.width, nan=np.inf)
    return float(np.log(np.maximum(widths, math.ulp(0))).sum())


def _in_floquet_bases(factors: Interval) -> Eigenvalues:
    """The plain product would lose a small multiplier in the errors of a large one."""
    count, n = factors.shape[:2]
    sizes = np.linalg.svd(factors.mid, compute_uv=False)
    lost = np.log2(sizes[:, 0] / sizes[:, -1]).sum()
    with precise():
        # Only the bases need these bits, and any bases are sound.
        ctx.prec = _SPARE_BITS + 2 * int(min(lost, _BITS_OF_A_DOUBLE * count))
        middles = [acb_mat(matrix.tolist()) for matrix in factors.mid]
        product = reduce(lambda so_far, factor: (factor * so_far).mid(), middles)
        values, vectors = product.eig(right=True, algorithm="approx")
        roots = [value.mid().root(count).mid() for value in values]
        # Arb leaves the eigenvectors at any length, and their ratio would magnify the errors.
        lengths = [sum(abs(vectors[i, j]) for i in range(n)) for j in range(n)]
        bases = [(vectors * _diagonal([1 / length for length in lengths])).mid()]
        for middle in middles[:-1]:
            bases.append((middle * bases[-1] * _diagonal([1 / root for root in roots])).mid())
        error = arb(0)
        for factor, basis, following in zip(factors, bases, [*bases[1:], bases[0]], strict=True):
            balls = acb_mat(n, n, to_balls(factor.reshape(-1)))
            rest = following.solve(balls * basis) - _diagonal(roots)
            squares = sum((abs(entry).upper() ** 2 for entry in rest.entries()), arb(0))
            if not squares.is_finite():
                raise ArithmeticError
            error = max(error, squares.upper().sqrt().upper())
        centres = [root**count for root in roots]
        radii = to_intervals([(abs(root) + error) ** count - abs(root) ** count for root in roots])
        real, imag = to_intervals(centres), to_intervals([centre.imag for centre in centres])
    return _from_rectangles(Interval.around(real, radii), Interval.around(imag, radii))


def _diagonal(entries: list[Any]) -> Any:
    n = len(entries)
    return acb_mat([[entries[i] if i == j else acb(0) for j in range(n)] for i in range(n)])
