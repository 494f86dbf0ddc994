"""Arb's orbit from a point lies in the bounds of every box that has the point, corners included."""

import numpy as np
import pytest

from checking import MULTIPLIER
from kernel_runs import Kernel
from random_jobs import random_flow, random_section
from truth import assert_holds, true_orbit

NARROW, WIDE = 2.0**-30, 2.0**-7
JOBS = [
    *((random_flow, seed) for seed in range(10 * MULTIPLIER)),
    *((random_section, seed) for seed in range(6 * MULTIPLIER)),
]
# With the coarse ones, truncation outweighs every other error.
METHODS = [
    (1, {}),
    (1, {"order": 2, "tolerance": 1e-4}),
    (1, {"order": 5, "tolerance": 1e-3}),
    (2, {"order": 3, "tolerance": 1e-4}),
    (4, {}),
]


def truth_of(job):
    return true_orbit(job.changed(derivatives=2).source, job.point)


@pytest.mark.parametrize("derivatives", [0, 1, 2])
@pytest.mark.parametrize(("draw", "seed"), JOBS)
def test_bounds_hold_the_orbit(draw, seed, derivatives):
    job = draw(seed).changed(derivatives=derivatives)
    boxes = [job.point, *job.boxes_at_point(NARROW), *job.boxes_at_point(WIDE)]
    kernel, truth = Kernel(job.on(boxes)), truth_of(job)
    for degree, options in METHODS:
        if degree == 1 or derivatives < 2:
            found = kernel.enclose(degree, **options)
            assert options or not found.failed[: 1 + len(boxes) // 2].any()
            assert not found.failed.all()
            for row in np.flatnonzero(~found.failed):
                context = degree, options, job.on([boxes[row]])
                assert_holds(truth, kernel.columns, found.lo[row], found.hi[row], context)


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize(("draw", "seed"), JOBS)
def test_a_narrow_box_is_hardly_wider_than_its_true_image(draw, seed, degree):
    job = draw(seed)
    kernel, truth = Kernel(job.on([job.point, *job.boxes_at_point(2.0**-20)])), truth_of(job)
    found = kernel.enclose(degree)
    for column, widths in zip(kernel.columns, (found.hi - found.lo).T, strict=True):
        name = "t" if column == ("time",) else column[1]
        slope = sum(abs(truth.get(("d1", name, a), [0])[0]) for a in job.point)
        assert widths[0] < 1e-11, column
        assert widths[1:].max() < (1.02 * slope + 0.02) * 2.0**-20, column


@pytest.mark.parametrize(("draw", "seed"), JOBS[::2])
def test_a_shared_model_holds_the_orbit_in_every_cell_that_has_its_point(draw, seed):
    job = draw(seed).changed(derivatives=1)
    cells = Kernel(job.on([job.point, *job.boxes_at_point(WIDE / 4)])).boxes
    block = {name: [value - WIDE / 2, value + WIDE] for name, value in job.point.items()}
    kernel, truth = Kernel(job.on([block])), truth_of(job)
    for degree in (2, 5):
        found = kernel.enclose_cells(degree, cells)
        for lo, hi in zip(found.lo, found.hi, strict=True):
            assert_holds(truth, kernel.columns, lo, hi, (degree, job))
