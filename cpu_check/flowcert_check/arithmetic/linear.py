"""A band for every solution of Y' = A(s) Y + G(s) on [0, 1], where A and G lie in bands."""

from collections.abc import Sequence
from typing import NamedTuple

from flint import arb, arb_mat

from flowcert_check.arithmetic.bands import SYMMETRIC, UNIT, value_at
from flowcert_check.arithmetic.interval import Undefined
from flowcert_check.effort import Budget
from flowcert_check.sizes import size_of_float

_INFLATION = arb(0, 2)


class LinearSolution(NamedTuple):
    band: list[arb_mat]
    reach: arb_mat  # Holds Y(s) for every s.

    def truncation(self, width: int) -> float:
        """The size of the remainder in the first `width` columns, against their own size."""
        rows = zip(self.band[-1].tolist(), self.reach.tolist(), strict=True)
        shares = (
            float(rest.rad()) / max(1.0, float(whole.abs_upper()))
            for rests, wholes in rows
            for rest, whole in zip(rests[:width], wholes, strict=False)
        )
        return size_of_float(max(shares, default=0.0))


def solve(
    a: Sequence[arb_mat], g: Sequence[arb_mat], first: arb_mat, budget: Budget
) -> LinearSolution:
    """Lemma 3. `a` and `g` have equal lengths. Raises Undefined if A is too large for them."""
    order, rows = len(a) - 1, first.nrows()
    product_work = 6 + rows * first.ncols() * (0.6 + rows / 12)
    budget.spend((order + 4) * (order + 5) / 2 * product_work)
    y = [first]
    for k in range(order):
        total = g[k]
        for j in range(k + 1):
            total += a[j] * y[k - j]
        y.append(total / (k + 1))

    suffix = y[order]
    tail = g[order] + a[0] * suffix
    for j in range(1, order + 1):
        suffix = suffix * UNIT + y[order - j]
        tail += a[j] * suffix
    tail *= SYMMETRIC / (order + 1)
    feedback = value_at(a, UNIT) / (order + 1)

    image = tail
    for _ in range(rows + 3):  # A chain of couplings fills one more row at each turn.
        trial = image * _INFLATION
        image = tail + feedback * trial
        if trial.contains(image):
            if not all(entry.is_finite() for entry in trial.entries()):
                break  # NaN contains everything.
            return LinearSolution([*y, image], suffix + image)
        budget.spend(3 * product_work)
    raise Undefined
