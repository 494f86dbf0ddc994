"""Interval arithmetic, against exact rationals."""

import math
import operator
import os
from decimal import Decimal
from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from flowcert_proofs import Interval
from flowcert_proofs.intervals import concatenate, stack, subdivide, where

COUNT = 300 * int(os.environ.get("FLOWCERT_TEST_MULTIPLIER", 1))
EDGES = [0.0, 5e-324, 1.5e-323, 2.3e-308, 1e-200, 0.1, 1.0, 3.0, 1e200, 1.7976931348623157e308]
OPERATIONS = [operator.add, operator.sub, operator.mul, operator.truediv]


def intervals(seed):
    """Ordinary, tiny and huge ends of both signs. Some of the intervals are points."""
    rng = np.random.default_rng(seed)
    edges = rng.choice(EDGES, (2, COUNT)) * rng.choice([-1, 1], (2, COUNT))
    ends = np.where(rng.random((2, COUNT)) < 0.4, edges, rng.normal(size=(2, COUNT)))
    ends[1] = np.where(rng.random(COUNT) < 0.3, ends[0], ends[1])
    return Interval(ends.min(0), ends.max(0))


def ends(x):
    return Fraction(float(x.lo)), Fraction(float(x.hi))


def holds(x, exact):
    return float(x.lo) <= exact <= float(x.hi)


def assert_encloses(operation, a, b, results):
    for x, y, result in zip(a, b, results, strict=True):
        if operation is operator.truediv and holds(y, 0):
            assert np.isnan([result.lo, result.hi]).all()
            continue
        exact = [operation(p, q) for p, q in product(ends(x), ends(y))]
        assert holds(result, min(exact)) and holds(result, max(exact))
        # No more than two doubles are wasted on a side.
        assert math.nextafter(math.nextafter(float(result.lo), math.inf), math.inf) >= min(
            *exact, EDGES[-1]
        )
        assert math.nextafter(math.nextafter(float(result.hi), -math.inf), -math.inf) <= max(
            *exact, -EDGES[-1]
        )


@pytest.mark.parametrize("operation", OPERATIONS)
def test_arithmetic_is_sound_and_tight(operation):
    a, b = intervals(1), intervals(2)
    assert_encloses(operation, a, b, operation(a, b))


@pytest.mark.parametrize("power", [0, 1, 2, 3, 4, 7, -1, -2])
def test_powers(power):
    a = Interval([-3, -0.7, 0.1, -2, 1e-200], [-0.3, 1.1, 0.1, 0, 1e-100])[: 4 if power < 0 else 5]
    for x, result in zip(a, a**power, strict=True):
        if power < 0 and holds(x, 0):
            assert not result.bounded
        else:
            assert all(holds(result, p**power) for p in (*ends(x), Fraction(float(x.mid))))
    assert ends(Interval(-1, 2) ** 2)[0] == 0


def test_roots():
    a = abs(intervals(3))
    for x, root in zip(a, a.sqrt(), strict=True):
        (lo, hi), (least, most) = ends(root), ends(x)
        assert lo >= 0 and lo**2 <= least and most <= hi**2
    assert not Interval(-5e-324, 1).sqrt().bounded


def test_middle_radius_and_width():
    a = intervals(4)
    for x, mid, rad, width in zip(a, a.mid.tolist(), a.rad.tolist(), a.width.tolist(), strict=True):
        lo, hi = ends(x)
        assert lo <= mid <= hi
        assert rad >= max(hi - Fraction(mid), Fraction(mid) - lo)
        assert width >= hi - lo


@pytest.mark.parametrize(
    "value",
    [
        *("0.1", "-1/3", "1e-400", "1e400", "-1e400"),
        *(2**53 + 1, np.int64(-(2**62) - 1), 10**30, Fraction(2, 7), Decimal("0.3")),
    ],
)
def test_exact_numbers_lie_between_neighbouring_doubles(value):
    exact = Fraction(value.item() if isinstance(value, np.integer) else value)
    for x in (Interval(value), Interval([0.5, value])[1], Interval(0) + value):
        assert float(x.lo) < exact < float(x.hi) == math.nextafter(x.lo, math.inf)


def test_a_float_is_that_double():
    assert ends(Interval(0.1)) == (Fraction(0.1),) * 2
    assert ends(Interval(np.float32(0.1))) == (Fraction(float(np.float32(0.1))),) * 2


def test_a_comparison_holds_for_all_points_or_is_false():
    x = Interval(1, 2)
    assert (x < [2, 2.5]).tolist() == [False, True]
    assert (x <= [2, 1.5]).tolist() == [True, False]
    assert (x > [1, 0.5]).tolist() == [False, True]
    assert (x >= [1, 1.5]).tolist() == [True, False]
    assert not Interval(0.1) <= "0.1" and not Interval(0.3) >= "0.3"
    assert Interval([-2, -1, 0], [-1, 1, 1]).nonzero.tolist() == [True, False, False]
    assert x.inside(x) and not x.strictly_inside(x) and x.strictly_inside(Interval(0, 3))
    assert x.contains([1, 3]).tolist() == [True, False]
    assert x.disjoint([2, 3]).tolist() == [False, True]


@pytest.mark.parametrize("ask", [bool, lambda x: x != 0, lambda x: np.zeros(2) == x])
def test_a_question_with_no_answer_is_refused(ask):
    with pytest.raises(TypeError):
        ask(Interval(-1, 1))


def test_unknown_spreads_and_proves_nothing():
    x = Interval(np.nan, 1)
    results = [x + 1, 0 * x, x**0, abs(x), x | 1, x & 1, Interval(1) & 2, Interval(np.inf)]
    results += [stack([x, 1]).hull(), stack([x, 1]).max(), stack([x, 1]).min(), stack([x, 1]).sum()]
    for y in results:
        assert not (y < np.inf) | (y > -1) | y.nonzero | y.bounded | y.disjoint(5) | y.inside(y)


def test_sums_and_matrix_products_survive_cancellation():
    rng = np.random.default_rng(5)
    a, b = (rng.normal(size=s) * 10.0 ** rng.integers(-9, 9, s) for s in [(2, 3, 7), (7, 4)])
    exact_a, exact_b = (np.vectorize(Fraction, otypes=[object])(m) for m in (a, b))
    for found, exact in [
        (Interval(a) @ b, exact_a @ exact_b),
        (a @ Interval(b[:, 0]), exact_a @ exact_b[:, 0]),
        (Interval(a[0, 0]) @ b, exact_a[0, 0] @ exact_b),
        (Interval(a).sum(1), exact_a.sum(1)),
    ]:
        assert found.shape == exact.shape
        assert all(holds(found[i], exact[i]) for i in np.ndindex(exact.shape))
    assert holds(Interval([1e30, 1, -1e30]).sum(), 1)


def test_shapes_follow_numpy():
    x = Interval(np.arange(6).reshape(2, 3), 9)
    assert x.T.lo.tolist() == [[0, 3], [1, 4], [2, 5]]
    assert x.replace((0, 1), 7).hi.tolist() == [[9, 7, 9], [9, 9, 9]] and x.hi[0, 1] == 9
    assert stack([x[0], 1], axis=-1).lo.tolist() == [[0, 1], [1, 1], [2, 1]]
    assert concatenate([x[0], [8]]).hi.tolist() == [9, 9, 9, 8]
    assert where([True, False, True], x[1], -1).lo.tolist() == [3, -1, 5]
    assert (ends(x.hull()), ends(x.max()), ends(x.min())) == ((0, 9), (5, 9), (0, 9))


def test_cells_hold_the_exact_ones():
    box = Interval([0.1, -1], [0.7, 1e-3])
    cells = subdivide(box, [7, 3])
    assert cells.inside(box).all()
    for index, axis in product(np.ndindex(7, 3), (0, 1)):
        lo, hi = ends(box[axis])
        edges = [lo + (hi - lo) * (index[axis] + k) / cells.shape[axis] for k in (0, 1)]
        assert all(holds(cells[index][axis], edge) for edge in edges)


def test_printing_rounds_outward():
    for x in intervals(6):
        lo, hi = map(Fraction, x.decimals())
        assert lo <= ends(x)[0] and ends(x)[1] <= hi
    assert str(Interval(["1/3", -np.inf], ["2/3", 0])) == "[[0.33333, 0.66667], [-inf, 0]]"


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: Interval(2, 1), ValueError, "lower end"),
        (lambda: Interval("1e999999999"), ValueError, "exponent"),
        (lambda: Interval(Decimal("1e-999999999")), ValueError, "exponent"),
        (lambda: Interval("pi"), ValueError, "pi"),
        (lambda: Interval(1j), TypeError, "complex"),
        (lambda: Interval(2) ** 0.5, TypeError, "integer"),
        (lambda: Interval([1, 2]) @ [1, 2, 3], ValueError, "shapes"),
        (lambda: subdivide([1, 2], [3]), ValueError, "cells"),
    ],
)
def test_bad_input(make, error, words):
    with pytest.raises(error, match=words):
        make()
