"""The kernels' bounds at times and over slices hold a closed form (Lemma 22)."""

import numpy as np
import pytest
from flint import arb, ctx

from flowcert_gpu.enclosures import Boxes
from kernel_runs import Kernel
from twist import assert_contains, reached, twist

METHODS = [(1, {}), (1, {"order": 3, "tolerance": 1e-4}), (4, {})]
JOBS = {
    "few slices": twist(5, [5, 0, 0.3, 2.5, 0.3], 3),
    "many slices": twist(5, slices=157),
    "times alone": twist(5, np.linspace(0, 5, 60).tolist()),
    "backward": twist(-2, [-2, 0.5, 1], 7, start=1),
    "section": twist((5,), [1, 3.0, 3.1, 3.14, 3.2, 5], 50),
    "one slice to a section": twist((5,), slices=1),
    "backward section": twist((-4,), [0, -2.1, -3], 23, start=1),
    "no time": twist(1, [1], 2, start=1),
}


def assert_rows_contain(kernel, found, job, sides):
    assert not found.failed.any()
    for row, side in enumerate(sides):
        for key, truth in reached(job, *side).items():
            places = [i for i, column in enumerate(kernel.columns) if column[:2] == key]
            assert_contains((found.lo[row, places], found.hi[row, places]), truth, (side, key))


@pytest.mark.parametrize("name", JOBS)
@pytest.mark.parametrize(("degree", "options"), METHODS)
def test_boxes(name, degree, options):
    sides = [(1, 1), (0.9, 0.9), (1.125, 1.125 + 2**-20), (0.998, 1.002), (1.05, 1.051)]
    kernel = Kernel(JOBS[name] | {"boxes": [{"x": list(side)} for side in sides]})
    assert_rows_contain(kernel, kernel.enclose(degree, **options), JOBS[name], sides)


@pytest.mark.parametrize("name", JOBS)
def test_cells_of_a_model(name):
    kernel = Kernel(JOBS[name] | {"boxes": [{"x": [0.98, 1.02]}]})
    ends = np.linspace(0.98, 1.02, 9)[:, None]
    lo, hi = np.vstack([ends[:-1], ends]), np.vstack([ends[1:], ends])
    found = kernel.enclose_cells(5, Boxes(lo, hi, kernel.boxes.from_section.repeat(len(lo))))
    assert_rows_contain(kernel, found, JOBS[name], np.hstack([lo, hi]))


def test_times_that_are_no_doubles_to_the_last_bit():
    times = {"1/3": lambda: arb(1) / 3, "pi": arb.pi, "1000/3": lambda: arb(1000) / 3}
    job = {
        "system": {"equations": {"x": "1"}},
        "boxes": [{"x": 0}],
        "until": 400,
        "times": [*times],
    }
    kernel = Kernel(job | {"slices": 7})
    found = kernel.enclose()
    with ctx.workprec(200):
        for number, time in enumerate(times.values()):
            [(lo, hi)] = kernel.bounds(found, f"at.x.{number}")
            assert lo < time() < hi < lo * (1 + 1e-14)
        for k in range(7):
            [(lo, hi)] = kernel.bounds(found, f"tube.x.{k}")
            assert lo <= arb(400 * k) / 7 and arb(400 * (k + 1)) / 7 <= hi < lo + 58


def test_each_lane_has_its_own_entries():
    job = JOBS["section"] | {"grid": {"x": {"range": [0.85, 1.3], "cells": 19}}}
    kernel = Kernel(job)
    together = kernel.enclose(3)
    for row in (0, 9, 18):
        alone = kernel.enclose(3, kernel.boxes[row:])
        np.testing.assert_array_equal(alone.lo[0], together.lo[row])
        np.testing.assert_array_equal(alone.hi[0], together.hi[row])
