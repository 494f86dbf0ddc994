"""A box's result depends on neither the target, nor the threads, nor the boxes beside it."""

import random
from dataclasses import fields

import numpy as np
import pytest

from checking import MULTIPLIER
from flowcert_gpu import _native
from kernel_runs import Kernel
from random_jobs import random_flow, random_section

# The features of a job, and the degree of its polynomials.
KINDS = [
    (random_flow, {"derivatives": 2, "claims": ["log(x + 1) < y"]}, 1),
    (random_flow, {"derivatives": 1, "ranges": {"r": "tan(x*y)"}}, 3),
    (random_section, {"derivatives": 2, "always": ["x^2 + y^2 < 1.2"]}, 1),
    (random_section, {"ranges": {"r": "x*y"}, "claims": ["x < 0"]}, 1),
    (random_section, {"derivatives": 1, "always": ["x < 1"]}, 2),
]


def bits(enclosures):
    return {field.name: getattr(enclosures, field.name).tobytes() for field in fields(enclosures)}


def mixed_boxes(job, rng):
    """Of all widths, so that neighbouring lanes take different steps, and some of them fail."""
    boxes = []
    for _ in range(21):
        width = rng.choice([0, 2.0**-40, 2.0**-12, 2.0**-7, 2.0**-6, 2.0**-5, 2])
        corner = {name: value + rng.uniform(-0.1, 0.1) for name, value in job.point.items()}
        boxes.append({name: [value, value + width] for name, value in corner.items()})
    return boxes


@pytest.fixture(scope="module", params=range(len(KINDS) * MULTIPLIER))
def case(request):
    draw, features, degree = KINDS[request.param % len(KINDS)]
    job = draw(request.param).changed(**features)
    kernel = Kernel(job.on(mixed_boxes(job, random.Random(request.param)), max_steps=150))
    found = kernel.enclose(degree)
    assert len(set(found.steps.tolist())) > 2 and not found.failed.all()
    return kernel, degree, found


@pytest.mark.parametrize("target", _native.targets()[1:])
def test_targets(case, target):
    kernel, degree, expected = case
    assert bits(kernel.enclose(degree, target=target)) == bits(expected)


def test_threads(case):
    kernel, degree, expected = case
    assert bits(kernel.enclose(degree, threads=2)) == bits(expected)


def test_order_and_company(case):
    kernel, degree, expected = case
    rng, count = np.random.default_rng(0), len(expected)
    for rows in rng.permutation(count), rng.integers(count, size=11), [3], [count - 1]:
        rows = np.array(rows)
        assert bits(kernel.enclose(degree, kernel.boxes[rows])) == bits(expected[rows])


@pytest.mark.parametrize("target", _native.targets())
def test_cells_of_a_shared_model(target):
    job = random_section(0).changed(derivatives=1, claims=["x < y"])
    grid = {name: {"range": [x, x + 2.0**-6], "cells": 5} for name, x in job.point.items()}
    kernel = Kernel(job.on([{name: axis["range"] for name, axis in grid.items()}]))
    cells, rows = Kernel(job.on(grid)).boxes, np.random.default_rng(0).permutation(25)[:13]
    expected = kernel.enclose_cells(4, cells)[rows]
    assert not expected.failed.any()
    assert bits(kernel.enclose_cells(4, cells[rows], target=target)) == bits(expected)


@pytest.mark.parametrize("target", _native.targets())
def test_zero_has_no_sign(target):
    job = {"system": {"equations": {"x": "-x*y", "y": "0"}}, "until": {"time": 1}, "derivatives": 1}
    found = Kernel(job | {"boxes": [{"x": -0.0, "y": 0}]}).enclose(target=target)
    zeros = np.concatenate([found.lo[found.lo == 0], found.hi[found.hi == 0]])
    assert len(zeros) and not np.signbit(zeros).any()
