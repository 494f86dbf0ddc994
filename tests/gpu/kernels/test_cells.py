"""Outer and inner bounds on cells (Lemmas 17, 19 and 20), against exact values."""

import math
import random
from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from flowcert_gpu.enclosures import Boxes
from flowcert_gpu.monomials import exponents
from kernel_runs import Kernel

SIDES = [(-1, 1), (-1, 0), (-0.5, 0.75), (0.25, 1), (0.5, 0.5625), (-0.375, -0.375)]


def cells_of(sides):
    ends = np.array(sides, float)
    return Boxes(ends[..., 0], ends[..., 1], np.zeros(len(ends), np.int8))


def bounds_of(terms, degree, cells):
    """(lo, low, high, hi) on each cell, of a polynomial that no remainder covers for."""
    job = {"system": {"equations": {"x": "0", "y": "0"}}, "until": {"time": 0}}
    nodes = Kernel(job | {"boxes": [{"x": [-1, 1], "y": [-1, 1]}]}).carry(degree)
    powers = exponents(2, degree).astype(int).tolist()
    nodes.models[0, 1] = [0, 0, *(terms.get(tuple(row), 0) for row in powers)]
    nodes.enclosures.lo[:], nodes.enclosures.hi[:] = -np.inf, np.inf
    found, reach = nodes.on_cells(cells_of(cells), np.zeros(len(cells), np.intp))
    return np.stack([found.lo, reach.low, reach.high, found.hi], axis=2)[:, 1].tolist()


def value_of(terms, x, y):
    return sum(Fraction(c) * Fraction(x) ** i * Fraction(y) ** j for (i, j), c in terms.items())


def random_terms(rng, degree):
    powers = exponents(2, degree).astype(int).tolist()
    return {tuple(row): rng.uniform(-1, 1) * 0.5 ** sum(row) for row in powers}


def quartic(rng):
    """Its coefficients by power, and the three points at which it turns."""
    a, b, c = turns = [Fraction(rng.randrange(-24, 25), 16) for _ in range(3)]
    terms = {4: 3, 3: -4 * (a + b + c), 2: 6 * (a * b + b * c + c * a), 1: -12 * a * b * c}
    sign = rng.choice([-1, 1])
    return {power: float(sign * term) for power, term in terms.items()}, turns


def assert_brackets(bounds, least, most, context):
    lo, low, high, hi = bounds
    assert lo <= least <= low and high <= most <= hi, context


@pytest.mark.parametrize("degree", [1, 2, 7])
def test_the_rounding_on_single_points(degree):
    rng = random.Random(degree)
    terms = random_terms(rng, degree)
    points = [[rng.randrange(-(2**30), 2**30) / 2**30 for _ in "xy"] for _ in range(40)]
    found = bounds_of(terms, degree, [[(x, x), (y, y)] for x, y in points])
    for point, bounds in zip(points, found, strict=True):
        assert_brackets(bounds, *[value_of(terms, *point)] * 2, point)
        assert bounds[3] - bounds[0] < 1e-13


@pytest.mark.parametrize("seed", range(12))
def test_the_extremes_of_a_sum_of_quartics(seed):
    rng, cells = random.Random(seed), list(product(SIDES, repeat=2))
    (f, f_turns), (g, g_turns) = quartic(rng), quartic(rng)
    terms = {(i, 0): c for i, c in f.items()} | {(0, j): c for j, c in g.items()}
    for cell, bounds in zip(cells, bounds_of(terms, 4, cells), strict=True):
        places = [
            [a, b, *(turn for turn in turns if a < turn < b)]
            for (a, b), turns in zip(cell, (f_turns, g_turns), strict=True)
        ]
        values = [value_of(terms, *point) for point in product(*places)]
        assert_brackets(bounds, min(values), max(values), cell)


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("peak", [0.6875, 0.75, 0.875, -0.8125])
def test_a_peak_near_the_end_that_the_slope_points_to(peak, sign):
    terms = {(1, 0): sign * 4 * peak**3, (4, 0): -sign}
    [bounds] = bounds_of(terms, 4, [[(-1, 1), (-1, 1)]])
    values = [value_of(terms, x, 0) for x in (-1, peak, 1)]
    assert_brackets(bounds, min(values), max(values), terms)


@pytest.mark.parametrize("seed", range(6))
def test_mixed_terms(seed):
    """Between the points of a mesh a polynomial bulges by no more than its curvature allows."""
    degree, cells = 2 + seed, list(product(SIDES, repeat=2))
    terms = random_terms(random.Random(seed), degree)
    curvature = sum(abs(c) * (i * i + j * j) for (i, j), c in terms.items())
    for cell, (lo, low, high, hi) in zip(cells, bounds_of(terms, degree, cells), strict=True):
        x, y = np.ix_(*(np.linspace(*side, 65) for side in cell))
        values = sum(c * x**i * y**j for (i, j), c in terms.items())
        corners = np.unravel_index([values.argmin(), values.argmax()], values.shape)
        least, most = (value_of(terms, x[i, 0], y[0, j]) for i, j in zip(*corners, strict=True))
        bulge = curvature * (max(b - a for a, b in cell) / 64) ** 2 / 8 + 1e-14
        assert lo <= least <= low + bulge and high - bulge <= most <= hi, cell


def assert_path(job, side, degree, extremes):
    """`extremes` has the least and the greatest r along the orbit from u, within 1e-14."""
    job |= {"boxes": [{"u": list(side)}], "always": [f"{job['ranges']['r']} < 0"]}
    kernel, points = Kernel(job), np.linspace(*side, 17).tolist()
    cells = cells_of([[(u, u)] for u in points])
    cells.from_section[:] = kernel.boxes.from_section
    found, reach = kernel.reach_cells(degree, cells)
    assert not found.failed.any()
    column = kernel.columns.index(("range", "r"))
    for row, u in enumerate(points):
        least, most = extremes(u)
        for lo, hi in (
            (found.lo[row, column], reach.low[row, column]),
            (reach.high[row, column], found.hi[row, column]),
            (found.excess_lo[row, 0], found.excess_hi[row, 0]),
            (reach.high[row, -1], reach.low[row, -1]),
        ):
            assert lo - 1e-14 <= least <= hi + 1e-14, u
            least = most


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize("end", [4, 7, -5])
def test_the_peak_of_each_orbit_lies_between_samples(end, degree):
    job = {
        "system": {"equations": {"x": "-y", "y": "x"}},
        "initial": {"x": "0.6*u", "y": f"{-0.8 * math.copysign(1, end)}*u"},
        "until": {"time": end + math.copysign(0.5, end)},
        "ranges": {"r": "x"},
    }
    assert_path(job, (1, 1 + 2.0**-20), degree, lambda u: (-u, u))


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("side", [(-0.5, 1), (-1, 0.5)])
def test_orbits_that_peak_at_another_time_than_the_centres(side, degree):
    job = {
        "system": {"equations": {"x": "u", "u": "0", "z": "cos(9*t)"}},
        "initial": {"x": 0, "z": 0},
        "until": {"time": 2},
        "ranges": {"r": "x"},
    }
    assert_path(job, side, degree, lambda u: (min(0, 2 * u), max(0, 2 * u)))


@pytest.mark.parametrize("degree", [1, 2])
def test_no_value_after_an_orbits_end_counts_as_reached(degree):
    job = {
        "system": {"equations": {"x": "1", "z": "cos(9*t)"}},
        "initial": {"x": "-u", "z": 0},
        "until": {"section": "x", "max_time": 4},
        "ranges": {"r": "t"},
    }
    assert_path(job, (1, 2), degree, lambda u: (0, u))
