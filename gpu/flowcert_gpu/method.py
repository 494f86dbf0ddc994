"""Orders and tolerances. They decide speed and width, never soundness."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Floats
from flowcert_core.job.options import Options

CURVE_TERMS = 10  # As in kernels/implicit_memory.h.


class Tolerances(NamedTuple):
    """As in `Settings` of kernels/plan.h."""

    size_share: float
    width_share: float
    widest_share: float
    loss_share: float
    least_variational: float
    most_variational: float


class Stepping(IntEnum):
    """As in kernels/plan.h."""

    EXPLICIT = 0
    WATCHFUL = 1  # Explicit, until the box shows itself to be stiff.
    IMPLICIT = 2


@dataclass(frozen=True)
class Method:
    order: int
    variational_order: int
    degree: int  # In the inputs: 1 is Lohner's method.
    variables: tuple[int, ...]  # The inputs with a width; the others are carried as errors.
    tolerances: Tolerances
    max_steps: int
    sharp_bits: int = 6  # As in `Plan` of kernels/plan.h.
    stepping: Stepping = Stepping.WATCHFUL

    def implicit(self) -> "Method":
        return replace(self, order=CURVE_TERMS, variational_order=1, stepping=Stepping.IMPLICIT)

    def explicit(self) -> "Method":
        return replace(self, stepping=Stepping.EXPLICIT)


class _Grade(NamedTuple):
    """Pairs of orders, the centre's and the Jacobian's, for boxes up to a relative radius."""

    widest: float
    for_values: tuple[int, int]
    for_modelled_derivatives: tuple[int, int]
    # The Jacobian's series over a hull overestimates, the more so the longer the step.
    for_derivatives: tuple[int, int]


GRADES = (
    _Grade(1e-9, (20, 9), (20, 20), (20, 20)),
    _Grade(1e-6, (16, 9), (16, 13), (9, 7)),
    _Grade(1e-5, (13, 8), (13, 12), (8, 6)),
    _Grade(1e-3, (11, 7), (12, 11), (8, 6)),
    _Grade(np.inf, (9, 7), (11, 10), (8, 6)),
)
FINEST_GRADE = 0
_WIDEST = np.array([grade.widest for grade in GRADES])

# A step's truncation may be a share of the set's width, or of what the step lost to that width.
# Each level of fineness takes 6 bits or more off the first share; the last aims at rounding.
FINEST, BITS_PER_FINENESS = 4, 6
_WIDTH_SHARES = (2.0**-17, 2.0**-25, 2.0**-31, 2.0**-37, 0.0)
_LOSS_SHARES = (2.0**-5, 2.0**-5, 2.0**-7, 2.0**-11, 0.0)
_ROUNDING = 2.0**-54
_THIN_ULPS = 8


def has_width(lo: Floats, hi: Floats) -> NDArray[np.bool_]:
    """Which inputs are wider than the rounding of a point."""
    wide: NDArray[np.bool_] = hi / 2 - lo / 2 > _THIN_ULPS * np.spacing(np.maximum(-lo, hi) / 2)
    return wide


def relative_radius(lo: Floats, hi: Floats) -> Floats:
    return (hi / 2 - lo / 2) / np.maximum(np.maximum(-lo, hi), 1.0)


def grades(lo: Floats, hi: Floats) -> NDArray[np.intp]:
    radius = relative_radius(lo, hi)
    return np.asarray(_WIDEST.searchsorted(np.maximum.reduce(radius, axis=1, initial=0.0)))


@lru_cache(maxsize=1024)
def choose_method(
    options: Options,
    derivatives: int,
    variables: tuple[int, ...],
    grade: int,
    degree: int = 1,
    fineness: int = 1,
) -> Method:
    grade = FINEST_GRADE if fineness == FINEST else max(grade - max(fineness - 2, 0), FINEST_GRADE)
    orders = GRADES[grade]
    order, variational_order = orders.for_values
    share, loss_share = _WIDTH_SHARES[fineness], _LOSS_SHARES[fineness]
    if degree > 1:  # Its error grows far more on the way than the set does.
        share, loss_share = share * 2.0**-11, loss_share * 8
    least = most = 2.0**-16 if fineness else 2.0**-9
    if degree > 1 and not derivatives:
        least = most = 2.0**-14  # The Jacobian moves only a model's error.
    elif derivatives:
        order, variational_order = orders.for_modelled_derivatives
        most = 2.0**-16
        least = 2.0**-52 if grade == FINEST_GRADE else min(orders.widest, 1e-2) * 1e-5
        if degree > 1:
            # Each order of derivative magnifies the error of the one before.
            finer_bits = BITS_PER_FINENESS * fineness + (3 if derivatives == 1 else 10)
            most = least = max(least * 2.0**-finer_bits, 2.0**-52)
        elif fineness < FINEST:
            order, variational_order = orders.for_derivatives
            share, loss_share = min(share, 2.0**-27), min(loss_share, 0.01)
            least = max(least / 10, 2.0**-52)
    tolerances = Tolerances(_ROUNDING, share, share / 4, loss_share, least, most)
    if options.order is not None:
        order = variational_order = options.order
    if options.tolerance is not None:
        variational = min(options.tolerance, 0.125)
        if not derivatives:
            variational = max(variational, 2.0**-16)
        tolerances = Tolerances(options.tolerance, 0.0, 0.0, 0.0, variational, variational)
    sharp_bits = 6 if options.slack is None else max(6, 3 - int(np.log2(options.slack)))
    return Method(
        order, variational_order, degree, variables, tolerances, options.max_steps, sharp_bits
    )
