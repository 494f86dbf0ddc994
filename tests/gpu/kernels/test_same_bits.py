"""A box's result depends on neither the target, nor the threads, nor the boxes beside it."""

import random

import numpy as np
import pytest

from checking import MULTIPLIER
from flowcert_gpu import _native
from kernel_runs import Kernel, ignore
from random_jobs import random_flow, random_section

# The features of a job, and the degree of its polynomials.
KINDS = [
    (random_flow, {"derivatives": 2, "claims": ["log(x + 1) < y"]}, 1),
    (random_flow, {"derivatives": 1, "ranges": {"r": "tan(x*y)"}}, 3),
    (random_section, {"derivatives": 2, "always": ["x^2 + y^2 < 1.2"]}, 1),
    (random_section, {"ranges": {"r": "x*y"}, "claims": ["x < 0"]}, 1),
    (random_section, {"derivatives": 1, "always": ["x < 1"]}, 2),
    (random_section, {"derivatives": 2}, 3),
]


def table_bits(table, rows=slice(None)):
    return {name: array[rows].tobytes() for name, array in vars(table).items()}


def bits(nodes, rows=slice(None)):
    """The estimates too, since they steer the tree."""
    tables = nodes.enclosures, nodes.estimates
    return [*(table_bits(table, rows) for table in tables), nodes.models[rows].tobytes()]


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
    found = kernel.carry(degree)
    assert len(set(found.estimates.steps.tolist())) > 2 and not found.enclosures.failed.all()
    return kernel, degree, found


@pytest.mark.parametrize("target", _native.targets()[1:])
def test_targets(case, target):
    kernel, degree, expected = case
    assert bits(kernel.carry(degree, target=target)) == bits(expected)


def test_threads(case):
    kernel, degree, expected = case
    assert bits(kernel.carry(degree, threads=2)) == bits(expected)


def test_order_and_company(case):
    kernel, _, expected = case
    rng, count = np.random.default_rng(0), len(expected.rows)
    for rows in rng.permutation(count), rng.integers(count, size=11), [3], [count - 1]:
        rows = np.array(rows)
        with kernel.integrator() as integrator:
            alone = integrator.carry(expected.method, kernel.boxes[rows], ignore)
        assert bits(alone) == bits(expected, rows)


@pytest.mark.parametrize("target", _native.targets())
def test_cells_of_a_shared_model(target):
    job = random_section(0).changed(derivatives=1, claims=["x < y"], ranges={"r": "x*y"})
    grid = {name: {"range": [x, x + 2.0**-6], "cells": 5} for name, x in job.point.items()}
    kernel = Kernel(job.on([{name: axis["range"] for name, axis in grid.items()}]))
    cells, rows = Kernel(job.on(grid)).boxes, np.random.default_rng(0).permutation(25)[:13]
    expected, found = (
        kernel.reach_cells(4, cells),
        kernel.reach_cells(4, cells[rows], target=target),
    )
    assert not expected[0].failed.any()
    assert [table_bits(table) for table in found] == [table_bits(table, rows) for table in expected]


@pytest.mark.parametrize("target", _native.targets())
def test_zero_has_no_sign(target):
    job = {"system": {"equations": {"x": "-x*y", "y": "0"}}, "until": {"time": 1}, "derivatives": 1}
    found = Kernel(job | {"boxes": [{"x": -0.0, "y": 0}]}).enclose(target=target)
    zeros = np.concatenate([found.lo[found.lo == 0], found.hi[found.hi == 0]])
    assert len(zeros) and not np.signbit(zeros).any()
