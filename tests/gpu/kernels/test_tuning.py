"""A large batch takes longer steps where they cost little width, and stays sound."""

from fractions import Fraction

import numpy as np
import pytest

from flowcert_gpu.tuning import FEWEST_BOXES
from kernel_runs import Kernel, ignore

# x(3) = x / (1 + 3x), and y(3) = y / (1 + 3x).
SHEAR = {
    "system": {"equations": {"x": "-x^2", "y": "-x*y"}},
    "grid": {"x": {"range": [1, 1.2], "cells": FEWEST_BOXES}, "y": [1, 1.0001]},
    "until": {"time": 3},
}


def default_and_tuned(kernel, boxes=None, **options):
    boxes = kernel.boxes if boxes is None else boxes
    with kernel.integrator(**options) as integrator:
        return integrator.enclose(boxes, ignore), integrator.enclose_tuned(boxes, ignore)


def test_fewer_steps_hold_the_solutions_about_as_tightly():
    kernel = Kernel(SHEAR)
    default, tuned = default_and_tuned(kernel)
    assert tuned.steps.sum() < 0.85 * default.steps.sum()
    assert (tuned.hi - tuned.lo <= 1.1 * (default.hi - default.lo)).all()
    bounds = kernel.bounds(tuned, "values.x"), kernel.bounds(tuned, "values.y")
    for lo, hi, x_bounds, y_bounds in zip(kernel.boxes.lo, kernel.boxes.hi, *bounds, strict=True):
        (x0, y0), (x1, y1) = map(Fraction, lo), map(Fraction, hi)
        assert x_bounds[0] <= x0 / (1 + 3 * x0) and x1 / (1 + 3 * x1) <= x_bounds[1]
        assert y_bounds[0] <= y0 / (1 + 3 * x1) and y1 / (1 + 3 * x0) <= y_bounds[1]


def test_a_box_unlike_the_pilots_gets_the_default_steps():
    equations = {"x": "-x^2 + k*(1 - x)", "y": "-x*y + k*(1 - y)"}
    kernel = Kernel(SHEAR | {"system": {"equations": equations}, "grid": SHEAR["grid"] | {"k": 0}})
    boxes = kernel.boxes
    boxes.lo[0, 2] = boxes.hi[0, 2] = 20  # This box shrinks until only the kernel's error is left.
    default, tuned = default_and_tuned(kernel, boxes)
    assert tuned.steps[1] < default.steps[1]
    assert tuned.steps[0] == default.steps[0]
    assert np.array_equal(tuned.hi[0], default.hi[0])


@pytest.mark.parametrize(
    ("count", "options"),
    [(FEWEST_BOXES - 1, {}), (FEWEST_BOXES, {"order": 9}), (FEWEST_BOXES, {"tolerance": 1e-12})],
)
def test_small_batches_and_a_users_settings_are_left_alone(count, options):
    kernel = Kernel(SHEAR)
    default, tuned = default_and_tuned(kernel, kernel.boxes[:count], **options)
    assert default.hi.tobytes() == tuned.hi.tobytes()
