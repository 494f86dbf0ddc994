"""Orders and tolerances. They decide speed and width, never soundness."""

from dataclasses import dataclass
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Floats
from flowcert_core.job.options import Options


class Tolerances(NamedTuple):
    """As in `Settings` of kernels/plan.h."""

    size_share: float = 2.0**-54
    width_share: float = 2.0**-25
    widest_share: float = 2.0**-27
    loss_share: float = 0.05
    least_variational: float = 2.0**-16
    most_variational: float = 2.0**-16


_FOR_DERIVATIVES = Tolerances(width_share=2.0**-27, widest_share=2.0**-28, loss_share=0.01)


@dataclass(frozen=True)
class Method:
    order: int
    variational_order: int
    degree: int  # In the inputs: 1 is Lohner's method.
    variables: tuple[int, ...]  # The inputs with a width; the others are carried as errors.
    tolerances: Tolerances
    max_steps: int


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
    _Grade(1e-5, (13, 8), (13, 11), (8, 6)),
    _Grade(1e-3, (11, 7), (11, 9), (8, 6)),
    _Grade(np.inf, (9, 7), (9, 7), (8, 6)),
)
FINEST_GRADE = 0
_THIN_ULPS = 8
_HIGHEST_DEGREE = 10


def has_width(lo: Floats, hi: Floats) -> NDArray[np.bool_]:
    """Which inputs are wider than the rounding of a point."""
    wide: NDArray[np.bool_] = hi / 2 - lo / 2 > _THIN_ULPS * np.spacing(np.maximum(-lo, hi) / 2)
    return wide


def relative_radius(lo: Floats, hi: Floats) -> Floats:
    return (hi / 2 - lo / 2) / np.maximum(np.maximum(-lo, hi), 1.0)


def grades(lo: Floats, hi: Floats) -> NDArray[np.intp]:
    radius = relative_radius(lo, hi).max(axis=1, initial=0.0)
    return np.asarray(np.searchsorted([grade.widest for grade in GRADES], radius))


def model_degree(variables: int, most_products: int) -> int:
    """The highest degree at which multiplying two models stays within a count of products."""
    degrees = range(1, _HIGHEST_DEGREE + 1)
    return max((d for d in degrees if comb(2 * variables + d, d) <= most_products), default=1)


def choose_method(
    options: Options,
    derivatives: int,
    variables: tuple[int, ...],
    grade: int,
    degree: int = 1,
    precise: bool = False,
) -> Method:
    """With `precise`, the steps aim at the rounding of doubles however wide the box is."""
    orders = GRADES[FINEST_GRADE if precise else grade]
    order, variational_order = orders.for_values
    tolerances = Tolerances()
    if precise:
        tolerances = tolerances._replace(width_share=0.0, widest_share=0.0, loss_share=0.0)
    if derivatives:
        order, variational_order = orders.for_modelled_derivatives
        if degree == 1 and not precise:
            order, variational_order = orders.for_derivatives
            tolerances = _FOR_DERIVATIVES
        finest = grade == FINEST_GRADE or precise
        least = 2.0**-52 if finest else min(orders.widest, 1e-2) * (1e-6 if degree == 1 else 1e-5)
        tolerances = tolerances._replace(least_variational=least)
        if degree > 1:
            tolerances = tolerances._replace(most_variational=least)
    if options.order is not None:
        order = variational_order = options.order
    if options.tolerance is not None:
        variational = min(options.tolerance, 0.125)
        if not derivatives:
            variational = max(variational, tolerances.most_variational)
        tolerances = Tolerances(options.tolerance, 0.0, 0.0, 0.0, variational, variational)
    return Method(order, variational_order, degree, variables, tolerances, options.max_steps)
