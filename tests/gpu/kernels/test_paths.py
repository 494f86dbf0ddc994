"""`ranges` and `always` hold the extremes between steps, and stop at each orbit's own end."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest

from checking import MULTIPLIER
from kernel_runs import Kernel
from random_jobs import expression, random_flow, random_section
from truth import true_orbit

METHODS = [(1, {}), (1, {"order": 3, "tolerance": 1e-4}), (3, {})]
ROTATION = {"equations": {"x": "-y", "y": "x"}}


def peak_time(times, values):
    """Where the parabola through the greatest sample and its neighbours peaks."""
    i = int(values.argmax())
    if i in (0, len(values) - 1):
        return times[i]
    before, at, after = values[i - 1 : i + 2]
    return times[i] + (times[1] - times[0]) * (before - after) / (2 * (before - 2 * at + after))


def values_reached(job, observable):
    """Arb's values of the observable near its least and its greatest on the point's path."""
    job = job.changed(outputs={"r": observable})
    end = true_orbit(job.source, job.point)
    times, values = job.sketch(observable)
    before_end = (times - float(end["time",][0])) * (times[1] - times[0]) < -1e-6
    times, values = times[before_end], values[before_end]
    reached = [end["values", "r"]]
    for sign in (-1, 1):
        time = peak_time(times, sign * values)
        stop = job.source["start"] if time == times[0] else f"{time:.6f}"
        reached.append(
            true_orbit(job.changed(until={"time": stop}).source, job.point)["values", "r"]
        )
    return min(hi for _, hi in reached), max(lo for lo, _ in reached)


@pytest.mark.parametrize(
    ("draw", "seed"),
    [(draw, seed) for draw in (random_flow, random_section) for seed in range(4 * MULTIPLIER)],
)
def test_random_paths(draw, seed):
    job = draw(seed)
    observable = f"sin(3*x + t) + {expression(random.Random(seed), ['y', 'x', 't', 'k'])}/2"
    least, most = values_reached(job, observable)
    margin = float(most - least) / 50
    job = job.changed(
        ranges={"r": observable},
        always=[f"{observable} < {float(most) + shift!r}" for shift in (margin, -margin)],
    )
    kernel = Kernel(job.on([job.point, *job.boxes_at_point(2.0**-9)]))
    for degree, options in METHODS:
        found = kernel.enclose(degree, **options)
        for lo, hi in kernel.bounds(found, "range.r"):
            assert lo <= least and most <= hi, (degree, options, job)
        # The first claim is true of the point's orbit and the second false, each by the margin.
        assert (found.excess_lo[:, 0] < 0).all() and (found.excess_hi[:, 1] > 0).all()
        if not options:
            lo, hi = kernel.bounds(found, "range.r")[0]
            assert least - margin < lo and hi < most + margin
            assert found.excess_hi[0, 0] < 0 < found.excess_lo[0, 1]


@pytest.mark.parametrize("degree", [1, 3])
def test_a_peak_between_two_samples_is_not_cut_off(degree):
    """The radii are exactly 5/4 to 5/2, so these are the peaks."""
    boxes = [{"x": 3 * k / 16, "y": -4 * k / 16} for k in range(4, 9)]
    job = {"system": ROTATION, "boxes": boxes, "until": {"time": 6}, "ranges": {"x": "x", "y": "y"}}
    kernel = Kernel(job)
    found = kernel.enclose(degree)
    for path in ("range.x", "range.y"):
        for k, (lo, hi) in enumerate(kernel.bounds(found, path), 4):
            radius = 5 * k / 16
            assert radius <= -lo < 1.01 * radius and radius <= hi < 1.01 * radius


@pytest.mark.parametrize("margin", ["1e-3", "1e-6", "1e-9"])
def test_always_is_settled_to_a_fine_margin(margin):
    always = [f"x < 5 + {margin}", f"x < 5 - {margin}"]
    job = {"system": ROTATION, "boxes": [{"x": 3, "y": -4}], "until": {"time": 2}, "always": always}
    found = Kernel(job).enclose()
    assert found.excess_lo[0, 0] <= -Fraction(margin) <= found.excess_hi[0, 0] < 0
    assert 0 < found.excess_lo[0, 1] <= Fraction(margin) <= found.excess_hi[0, 1]


@pytest.mark.parametrize("degree", [1, 3])
def test_what_happens_after_an_orbits_crossing_refutes_nothing(degree):
    """The orbits end between t = 1/2 and t = 1, each at x = 1."""
    job = {
        "system": {"equations": {"x": "1"}},
        "boxes": [{"x": [0, 0.5]}],
        "until": {"section": "x - 1", "max_time": 8},
        "always": ["x < 1.001", "t < 0.501", "t < 0.999"],
        "ranges": {"clock": "t"},
    }
    kernel = Kernel(job)
    found = kernel.enclose(degree)
    assert (found.excess_lo[0] < 0).all() and (found.excess_hi[0, 1:] > 0).all()
    [(lo, hi)] = kernel.bounds(found, "range.clock")
    assert lo <= 0 and 1 <= hi < 1.01


def test_a_claim_that_is_undefined_for_a_moment_is_not_proved():
    job = {"system": ROTATION, "boxes": [{"x": 3, "y": -4}], "until": {"time": 2}}
    found = Kernel(job | {"always": ["sqrt(5 - 1e-9 - x) > -1", "1/y^2 > 0"]}).enclose()
    assert not (found.excess_hi <= 0).any() and not (found.excess_lo >= 0).any()
    found = Kernel(job | {"ranges": {"r": "atan(1/y)"}}).enclose()
    assert np.all(found.failed) and math.isnan(found.hi[0, -1])
