"""Orders and tolerances. They decide speed and width, never soundness."""

from dataclasses import dataclass
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowcert_core.options import Options
from flowcert_core.results import Floats


class Tolerances(NamedTuple):
    """As in `Settings` of kernels/plan.h."""

    size_share: float = 2.0**-55
    width_share: float = 2.0**-26
    widest_share: float = 2.0**-34
    loss_share: float = 0.02
    least_variational: float = 2.0**-16
    most_variational: float = 2.0**-16


@dataclass(frozen=True)
class Method:
    order: int
    variational_order: int
    degree: int  # In the inputs: 1 is Lohner's method.
    variables: tuple[int, ...]  # The inputs with a width; the others are carried as errors.
    tolerances: Tolerances
    max_steps: int


class _Grade(NamedTuple):
    widest: float  # The largest relative radius of a box in this grade.
    order: int
    variational_order: int  # When no derivatives are asked for.


GRADES = (
    _Grade(1e-9, 20, 10),
    _Grade(1e-7, 17, 10),
    _Grade(1e-5, 14, 10),
    _Grade(1e-3, 11, 8),
    _Grade(np.inf, 9, 7),
)
FINEST_GRADE = 0
_THIN_ULPS = 8
_HIGHEST_DEGREE = 10


def has_width(lo: Floats, hi: Floats) -> NDArray[np.bool_]:
    """Which inputs are wider than the rounding of a point."""
    return hi / 2 - lo / 2 > _THIN_ULPS * np.spacing(np.maximum(-lo, hi) / 2)


def relative_radius(lo: Floats, hi: Floats) -> Floats:
    return (hi / 2 - lo / 2) / np.maximum(np.maximum(-lo, hi), 1.0)


def grades(lo: Floats, hi: Floats) -> NDArray[np.intp]:
    radius = relative_radius(lo, hi).max(axis=1, initial=0.0)
    return np.searchsorted([grade.widest for grade in GRADES], radius)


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
    widest, order, variational_order = GRADES[FINEST_GRADE if precise else grade]
    tolerances = Tolerances()
    if precise:
        tolerances = tolerances._replace(width_share=0.0, widest_share=0.0, loss_share=0.0)
    if derivatives:
        variational_order = order
        finest = grade == FINEST_GRADE or precise
        least = 2.0**-52 if finest else min(widest, 1e-2) * (1e-6 if degree == 1 else 1e-5)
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
