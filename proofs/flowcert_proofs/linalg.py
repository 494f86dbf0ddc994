"""Linear algebra on batches of interval matrices: the last axes are the vector or the matrix.

A result holds for every matrix in the interval matrix, and is unknown (NaN) where that could not
be shown. LAPACK only suggests preconditioners and bases.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowcert_proofs.intervals import Bools, Floats, Interval, IntervalLike, concatenate, where

__all__ = [
    "Eigenvalues",
    "apply",
    "eigenvalues",
    "guess_inverse",
    "inverse",
    "norm",
    "positive_definite",
    "solve",
]

_SWEEPS = 3


def apply(matrix: IntervalLike, vector: IntervalLike) -> Interval:
    """Encloses matrices (..., m, n) times vectors (..., n)."""
    return (Interval(matrix) @ Interval(vector)[..., None])[..., 0]


def norm(vector: IntervalLike) -> Interval:
    """Encloses the Euclidean norm along the last axis."""
    return abs((Interval(vector) ** 2).sum()).sqrt()


def solve(matrix: IntervalLike, vector: IntervalLike) -> Interval:
    """Encloses x with A x = b, for b of shape (..., n). A bounded result proves A invertible."""
    return _solve(_square(matrix), Interval(vector)[..., None])[..., 0]


def inverse(matrix: IntervalLike) -> Interval:
    """Encloses the inverses. A bounded result proves that they exist."""
    a = _square(matrix)
    return _solve(a, Interval(np.eye(a.shape[-1])))


def guess_inverse(matrix: NDArray[Any]) -> Floats:
    """Not rigorous: a preconditioner, in floats.

    The identity stands in where there is no inverse, so a batch never raises.
    """
    identity = np.eye(matrix.shape[-1])
    matrix = np.where(_finite(matrix), matrix, identity)
    regular = np.linalg.slogdet(matrix).sign != 0
    found = np.linalg.inv(np.where(regular[..., None, None], matrix, identity))
    return np.where(_finite(found), found, identity)


@dataclass(frozen=True)
class Eigenvalues:
    """n rectangles, `real` + i `imag`, that together hold all eigenvalues; largest real part first.

    An `isolated` rectangle holds exactly one, which is simple. If that one is proved real, `imag`
    is exactly 0. Any other rectangle may be empty, or hold several.
    """

    real: Interval
    imag: Interval
    isolated: Bools

    @property
    def is_real(self) -> Bools:
        """Whether a rectangle is proved to hold exactly one eigenvalue, which is real."""
        return self.isolated & self.imag.inside(0)

    @property
    def modulus(self) -> Interval:
        """Encloses the absolute value on each rectangle."""
        return abs(self.real**2 + self.imag**2).sqrt()


def eigenvalues(matrix: IntervalLike) -> Eigenvalues:
    """Encloses the spectrum, by Gershgorin's theorem in a basis of approximate eigenvectors."""
    a = _square(matrix)
    n = a.shape[-1]
    values, vectors = np.linalg.eig(np.where(_finite(a.mid), a.mid, 0.0))
    order = np.lexsort((-values.imag, -values.real))
    vectors = np.take_along_axis(vectors, order[..., None, :], axis=-1)
    # The complex matrix P + iQ acts on (real part, imaginary part) as [[P, -Q], [Q, P]].
    p, q = vectors.real, vectors.imag
    similar = _solve(Interval(np.block([[p, -q], [q, p]])), concatenate([a @ p, a @ q], axis=-2))
    real, imag = _discs(similar[..., :n, :], similar[..., n:, :])
    # Near a defective matrix the eigenvectors are a worse basis than the given one.
    plain_real, plain_imag = _discs(a, Interval(np.zeros(a.shape)))
    better = real.width.max(-1, keepdims=True) <= plain_real.width.max(-1, keepdims=True)
    return _from_rectangles(where(better, real, plain_real), where(better, imag, plain_imag))


def _from_rectangles(real: Interval, imag: Interval) -> Eigenvalues:
    """For a real matrix. Any k rectangles that meet no other must hold just k eigenvalues."""
    n = real.shape[-1]
    by_real_part = (*np.indices(real.shape, sparse=True)[:-1], np.argsort(-real.mid, stable=True))
    real, imag = real[by_real_part], imag[by_real_part]

    def alone(heights: Interval) -> Bools:
        apart = real[..., None].disjoint(real[..., None, :])
        apart |= heights[..., None].disjoint(imag[..., None, :])
        return np.asarray((apart | np.eye(n, dtype=bool)).all(-1) & real.bounded)

    # If a rectangle's mirror image meets no other, its one eigenvalue is its own conjugate.
    return Eigenvalues(real, where(alone(imag | -imag), 0, imag), alone(imag))


def positive_definite(matrix: IntervalLike) -> Bools:
    """Whether v . A v > 0 is proved for all v other than 0. A need not be symmetric."""
    a = _square(matrix)
    rest = (a + a.T) / 2
    _, basis = np.linalg.eigh(np.where(_finite(rest.mid), rest.mid, 0.0))
    # B' A B is positive definite only if B is invertible, so B needs no check of its own.
    return _positive_pivots(rest) | _positive_pivots(basis.mT @ rest @ basis)


def _positive_pivots(rest: Interval) -> Bools:
    positive = np.ones(rest.shape[:-2], dtype=bool)
    while rest.shape[-1]:
        pivot, column = rest[..., :1, :1], rest[..., 1:, :1]
        positive &= pivot[..., 0, 0] > 0
        rest = rest[..., 1:, 1:] - column * column.T / pivot
    return positive


def _discs(real: Interval, imag: Interval) -> tuple[Interval, Interval]:
    i = np.arange(real.shape[-1])
    radius = abs(real**2 + imag**2).sqrt().replace((..., i, i), 0).sum()
    return Interval.around(real[..., i, i], radius), Interval.around(imag[..., i, i], radius)


@np.errstate(all="ignore")
def _solve(a: Interval, b: Interval) -> Interval:
    """With R near 1/A, the error e of a guess satisfies e = z + E e, where E = I - R A.

    If v > 0 and u = v - |E| v > 0, then |E| has spectral radius below 1, so A is invertible, and
    |e| <= v max(|z| / u).
    """
    identity = np.eye(a.shape[-1])
    r = guess_inverse(a.mid)
    guess = r @ b.mid
    z = r @ (b - a @ guess)
    e = identity - r @ a
    v = guess_inverse(identity - e.mag).sum(-1, keepdims=True)
    u = v - Interval(e.mag) @ v
    contracts = ((v > 0) & (u > 0)).all(-2, keepdims=True)
    error = Interval.around(0, (abs(z) / u).max(-2)[..., None, :] * v)
    for _ in range(_SWEEPS):
        error = error & (z + e @ error)
    return where(contracts, guess + error, np.nan)


def _square(matrix: IntervalLike) -> Interval:
    a = Interval(matrix)
    if a.ndim < 2 or a.shape[-1] != a.shape[-2]:
        raise ValueError(f"expected square matrices, not the shape {a.shape}")
    return a


def _finite(matrix: NDArray[Any]) -> Bools:
    return np.asarray(np.isfinite(matrix).all((-2, -1), keepdims=True))
