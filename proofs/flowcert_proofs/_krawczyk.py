"""Krawczyk's operator for one large system with a sparse derivative, as shooting makes them."""

import numpy as np

from flowcert_proofs.intervals import Floats, Interval, where
from flowcert_proofs.linalg import guess_inverse

_TIGHTENINGS = 3


def enclose_zero(residual: Interval, jacobian: Interval, box: Interval) -> Interval:
    """Encloses the only zero of f in `box`, which must hold 0. It is unknown if not proved.

    `residual` holds f(0), and `jacobian` the derivative on the box. A bounded result also proves
    that derivative invertible.
    """
    inverse = guess_inverse(jacobian.mid)
    newton = -(residual * inverse).sum()
    spill = np.eye(len(inverse)) - _sparse_product(inverse, jacobian)
    zero = newton + (spill * box).sum()
    proved = zero.strictly_inside(box).all() and box.contains(0).all()
    for _ in range(_TIGHTENINGS if proved else 0):
        zero = zero & (newton + (spill * zero).sum())
    return where(proved, zero, np.nan)


def _sparse_product(dense: Floats, sparse: Interval) -> Interval:
    """Columns with the same number of entries other than 0 are multiplied together."""
    filled = ~sparse.inside(0)
    counts, ends = filled.sum(0), np.zeros((2, *sparse.shape))
    for count in np.unique(counts[counts > 0]):
        columns = np.flatnonzero(counts == count)
        rows = np.nonzero(filled[:, columns].T)[1].reshape(len(columns), count)
        product = (sparse[rows, columns[:, None]] * dense[:, rows]).sum()
        ends[:, :, columns] = product.lo, product.hi
    return Interval(*ends)
