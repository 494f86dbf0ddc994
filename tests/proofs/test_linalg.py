"""Interval linear algebra, against FLINT's exact and certified answers."""

import os
from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq, fmpq_mat

from flowcert_proofs import Interval, linalg

COUNT = 20 * int(os.environ.get("FLOWCERT_TEST_MULTIPLIER", 1))


def exact(matrix):
    return fmpq_mat([[fmpq(*value.as_integer_ratio()) for value in row] for row in matrix.tolist()])


def holds(found, matrix):
    values = [Fraction(int(entry.p), int(entry.q)) for entry in matrix.entries()]
    pairs = zip(found.lo.ravel().tolist(), found.hi.ravel().tolist(), values, strict=True)
    return all(lo <= value <= hi for lo, hi, value in pairs)


def corner(rng, matrices):
    return np.where(rng.random(matrices.shape) < 0.5, matrices.lo, matrices.hi)


@pytest.mark.parametrize("n", [1, 2, 5])
@pytest.mark.parametrize("radius", [0, 1e-3, 0.1])
def test_solutions_and_inverses_hold_those_of_corner_matrices(n, radius):
    rng = np.random.default_rng(n)
    a = Interval.around(rng.normal(size=(COUNT, n, n)) + 2 * np.eye(n), radius)
    b = Interval.around(rng.normal(size=(COUNT, n)), radius)
    x, inverses = linalg.solve(a, b), linalg.inverse(a)
    solved = np.flatnonzero(x.bounded.all(-1))
    assert len(solved) > (COUNT // 8 if radius == 0.1 else 0.8 * COUNT)
    assert radius or np.median(x.width) < 1e-14
    for i in np.repeat(solved, 4):
        matrix = exact(corner(rng, a[i]))
        assert holds(x[i], matrix.solve(exact(corner(rng, b[i])[:, None])))
        assert holds(inverses[i], matrix.inv())


def test_an_ill_conditioned_matrix():
    hilbert = 1 / (1 + np.add.outer(np.arange(10), np.arange(10)))
    assert holds(linalg.inverse(hilbert), exact(hilbert).inv())


def test_a_singular_or_unknown_matrix_spoils_only_its_own_row():
    a = Interval(
        [
            [[2, 1], [1, 1]],
            [[1, 2], [2, 4]],
            [[1, Interval(0, 1)], [1, 1]],
            [[np.nan, 0], [0, 1]],
            [[Interval(1, np.inf), 0], [0, 1]],
        ]
    )
    assert linalg.solve(a, [0, 0]).bounded.any(-1).tolist() == [True] + [False] * 4
    assert linalg.inverse(a)[0].contains([[1, -1], [-1, 2]]).all()


def test_norms_and_products():
    assert linalg.norm([[3, -4], [Interval(-1, 1), 0]]).contains([5, Interval(0, 1)]).all()
    assert linalg.apply([[1, 2], [3, 4]], [[1, 0], [1, 1]]).contains([[1, 3], [3, 7]]).all()


@pytest.mark.parametrize("n", [1, 2, 3, 6])
@pytest.mark.parametrize("radius", [0, 1e-3, 0.1])
def test_rectangles_hold_the_roots_of_the_characteristic_polynomial(n, radius):
    rng = np.random.default_rng(n)
    a = Interval.around(rng.normal(size=(COUNT, n, n)), radius)
    found = linalg.eigenvalues(a)
    assert radius or (found.isolated.all() and found.real.width.max() < 1e-10)
    assert (np.diff(found.real.mid) <= 0).all()
    for i in range(COUNT):
        roots = [root for root, _ in exact(corner(rng, a[i])).charpoly().complex_roots()]
        within = np.array(
            [
                [
                    float(re.lo) <= z.real <= float(re.hi)
                    and float(im.lo) <= z.imag <= float(im.hi)
                    for z in roots
                ]
                for re, im in zip(found.real[i], found.imag[i], strict=True)
            ]
        )
        assert within.any(0).all()
        assert (within.sum(1)[found.isolated[i]] == 1).all()


def test_an_eigenvalue_is_called_real_only_if_it_is():
    spiral = linalg.eigenvalues([[3, 0, 0], [1, 0, -2], [1, 2, 0]])
    assert spiral.is_real.tolist() == [True, False, False]
    assert spiral.modulus.contains([3, 2, 2]).all()
    either = linalg.eigenvalues([[1, 1], [Interval(-1e-6, 1e-2), 1]])
    assert not either.is_real.any()


def test_repeated_and_unknown_eigenvalues_are_not_isolated():
    jordan = linalg.eigenvalues([[2, 1], [0, 2]])
    assert jordan.real.contains(2).any() and jordan.real.width.max() < 2.1
    assert not jordan.isolated.any()
    assert not linalg.eigenvalues(np.eye(2)).isolated.any()
    assert not linalg.eigenvalues([[1, np.nan], [0, 5]]).isolated.any()


@pytest.mark.parametrize(
    ("matrix", "expected"),
    [
        ([[1, 0.999], [0.999, 1]], True),
        ([[1, 1], [1, 1]], False),
        ([[1, 50], [-50, 1]], True),
        ([[1, 2.1], [0, 1]], False),
        ([[1, Interval(0, 1)], [Interval(0, 1), 1]], False),
        ([[1, 0.6, 0.6], [0.6, 1, -0.6], [0.6, -0.6, 1]], False),
        ([[-1, 0], [0, -1]], False),
        ([[1, np.nan], [0, 1]], False),
    ],
)
def test_positive_definite(matrix, expected):
    assert linalg.positive_definite(matrix) == expected


def test_matrices_must_be_square():
    with pytest.raises(ValueError, match="square"):
        linalg.eigenvalues(np.ones((2, 3)))
