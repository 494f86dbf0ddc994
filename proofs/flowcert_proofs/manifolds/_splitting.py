"""Not rigorous: a basis in which a Jacobian is block diagonal, with its strongest block first."""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowcert_proofs.intervals import Floats

# Past this, the eigenvectors belong to a Jordan block, and would magnify every nonlinear term.
_WORST_CONDITION = 1e4
_SHARE_OF_GAP = 0.25
_NEGLIGIBLE = 1e-8


def guess_basis(jacobian: Floats, dimension: int, field: bool, stable: bool) -> Floats:
    """For matrices (..., n, n). The identity stands in where a matrix is unknown."""
    known = np.isfinite(jacobian).all((-2, -1), keepdims=True)
    jacobian = np.where(known, jacobian, np.eye(jacobian.shape[-1]))
    values, vectors = np.linalg.eig(jacobian)
    growth = values.real if field else abs(values)
    order = np.argsort(growth if stable else -growth, stable=True)
    values = np.take_along_axis(values, order, axis=-1)
    vectors = np.take_along_axis(vectors, order[..., None, :], axis=-1)
    basis = np.where(values.imag[..., None, :] < 0, vectors.imag, vectors.real)
    sizes = np.linalg.svd(basis, compute_uv=False)
    for row in map(tuple, np.argwhere(sizes[..., 0] > _WORST_CONDITION * sizes[..., -1])):
        try:
            basis[row] = _adapted(jacobian[row], values[row], dimension, field, stable)
        except np.linalg.LinAlgError:
            continue  # The spectrum has no gap there, so the cone conditions fail in any basis.
    # LAPACK's signs are arbitrary. With these, u > 0 means the same branch on every machine.
    leading = np.argmax(
        abs(basis) > _NEGLIGIBLE * abs(basis).max(-2, keepdims=True), -2, keepdims=True
    )
    return np.where(np.take_along_axis(basis, leading, axis=-2) < 0, -basis, basis)


def _adapted(matrix: Floats, values: NDArray[Any], k: int, field: bool, stable: bool) -> Floats:
    """Bases of the two invariant subspaces, orthonormal in norms that show their rates."""
    growth = values.real if field else abs(values)
    neutral = 0.0 if field else 1.0
    strong, weak = growth[k - 1], growth[k]
    limit = min(weak, neutral) if stable else max(weak, neutral)
    strong_rate = strong + _SHARE_OF_GAP * (limit - strong)
    weak_rate = weak + _SHARE_OF_GAP * (strong - weak)
    return np.hstack(
        [
            _block(matrix, values[k:], strong_rate, field),
            _block(matrix, values[:k], weak_rate, field),
        ]
    )


def _block(matrix: Floats, other_values: NDArray[Any], rate: float, field: bool) -> Floats:
    n, size = len(matrix), len(matrix) - len(other_values)
    onto_subspace = reduce(np.matmul, (matrix - value * np.eye(n) for value in other_values))
    subspace = np.linalg.svd(onto_subspace.real).U[:, :size]
    b, identity = (subspace.T @ matrix @ subspace).T, np.eye(size)
    # The norm's matrix solves a Lyapunov equation, up to its sign.
    if field:
        operator = np.kron(b - rate * identity, identity) + np.kron(identity, b - rate * identity)
    else:
        operator = np.kron(b, b) - rate**2 * np.eye(size**2)
    gram = np.linalg.solve(operator, identity.ravel()).reshape(size, size)
    basis = subspace @ np.linalg.inv(np.linalg.cholesky(np.sign(gram[0, 0]) * gram)).T
    return np.asarray(basis / np.linalg.norm(basis, 2))
