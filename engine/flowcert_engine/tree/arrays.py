"""Array helpers whose results are the same on every processor."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Floats

Numbers = NDArray[np.intp]


def rough_log2(x: Floats | float) -> Floats:
    """Within 0.01. NumPy's own logarithm differs between processors in its last bit."""
    fraction, exponent = np.frexp(np.fmin(np.fmax(x, 1e-300), 1e300))
    part = 2 * fraction - 1
    logarithm: Floats = exponent - 1 + part * (1.3466 - 0.3466 * part)
    return logarithm


def shares(weights: Floats) -> Floats:
    """Each row over its sum. What is not finite counts as 0."""
    weights = np.where(np.isfinite(weights), weights, 0.0)
    parts: Floats = weights / (weights.sum(axis=1, keepdims=True) + 1e-300)
    return parts


def groups(*keys: NDArray[np.generic]) -> Iterator[Numbers | slice]:
    """The rows that agree in all keys, each of which has a row, or a small number, for each."""
    if all((key == key[0]).all() for key in keys):
        yield slice(None)
        return
    table = np.ascontiguousarray(np.column_stack(keys), np.int8)
    _, group = np.unique(table.view(f"V{table.shape[1]}")[:, 0], return_inverse=True)
    order = np.argsort(group, kind="stable")
    yield from np.split(order, np.flatnonzero(np.diff(group[order])) + 1)


def first_of_each(keys: NDArray[np.integer]) -> Numbers:
    """The first row with each value."""
    rows: Numbers = np.unique(keys, return_index=True)[1]
    return rows
