"""Determinants and linear systems over any numbers, by cofactors.

Elimination would need a branch to choose its pivots, and these divide by the determinant alone.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowcert_core.errors import InvalidJob

_MOST_ROWS = 8  # The work doubles with each row.


def det(matrix: NDArray[Any]) -> Any:
    if matrix.ndim != 2 or not len(matrix) == matrix.shape[1] <= _MOST_ROWS:
        raise InvalidJob(
            f"np.linalg takes one square matrix of up to {_MOST_ROWS} rows here, "
            f"not the shape {matrix.shape}"
        )

    @cache
    def minor(columns: tuple[int, ...]) -> Any:
        """Of the last rows."""
        total: Any = 0 if columns else 1
        for place, column in enumerate(columns):
            term = matrix[-len(columns), column] * minor(columns[:place] + columns[place + 1 :])
            total = total - term if place % 2 else total + term
        return total

    try:
        return minor(tuple(range(len(matrix))))
    finally:
        minor.cache_clear()


def _adjugate(matrix: NDArray[Any]) -> NDArray[Any]:
    adjugate = np.empty_like(matrix)
    for row, column in np.ndindex(matrix.shape):
        minor = det(np.delete(np.delete(matrix, row, 0), column, 1))
        adjugate[column, row] = -minor if (row + column) % 2 else minor
    return adjugate


def inv(matrix: NDArray[Any]) -> Any:
    determinant = det(matrix)
    return _adjugate(matrix) / determinant


def solve(matrix: NDArray[Any], right: NDArray[Any]) -> Any:
    determinant = det(matrix)
    return _adjugate(matrix) @ right / determinant
