"""Cone conditions, against matrices whose answer is known and against sampled vectors."""

import os

import numpy as np
import pytest

from flowcert_proofs import Interval
from flowcert_proofs.cones import field_condition, field_rates, map_condition, map_rates

COUNT = 200 * int(os.environ.get("FLOWCERT_TEST_MULTIPLIER", 1))
Q = np.diag([1.0, -1.0])


def test_a_diagonal_map_meets_the_condition_between_its_squared_multipliers():
    rates = [0.24, 0.25, 0.26, 8.99, 9, 9.01]
    holds = map_condition(np.diag([3, 0.5]), Q, rate=rates)
    assert holds.tolist() == [False, False, True, True, False, False]


def test_the_target_has_its_own_form():
    swap = [[0, 0.5], [3, 0]]
    assert map_condition(swap, Q, -Q)
    assert not map_condition(swap, Q)


def test_a_diagonal_field_meets_the_condition_between_its_eigenvalues():
    holds = field_condition(np.diag([2.0, -1.0]), Q, [-1.01, -1, -0.99, 1.99, 2, 2.01])
    assert holds.tolist() == [False, False, True, True, False, False]


def test_a_form_is_what_its_matrix_computes_even_if_that_is_not_symmetric():
    saddle, xy = [[0, 1], [1, 0]], [[0, 1], [0, 0]]  # d/dt xy = x^2 + y^2
    assert field_condition(saddle, xy, [0.99, 1.01]).tolist() == [True, False]


def test_one_bad_matrix_in_the_interval_is_enough():
    def shear(most):
        return Interval([[1, 0], [0, -1]], [[1, most], [0, -1]])

    assert field_condition(shear(1.99), Q)
    assert not field_condition(shear(2.01), Q)


@pytest.mark.parametrize("rates_of", [map_rates, field_rates])
@pytest.mark.parametrize("stable", [False, True])
@pytest.mark.parametrize(("n", "k"), [(2, 1), (4, 1), (5, 2), (4, 3)])
def test_rates_bound_the_growth_of_sampled_vectors(rates_of, stable, n, k):
    rng = np.random.default_rng(n + k)
    centre = rng.normal(size=(COUNT, n, n)) + 2 * np.eye(n)
    slope = rng.uniform(0.2, 3, COUNT)
    rates = rates_of(Interval.around(centre, 0.02), k, slope, stable=stable)
    matrices = centre + 0.0199 * rng.choice([-1, 1], (50, COUNT, n, n))
    u, v = rng.normal(size=(50, COUNT, k)), rng.normal(size=(50, COUNT, n - k))
    u /= np.linalg.norm(u, axis=-1, keepdims=True)
    v /= np.linalg.norm(v, axis=-1, keepdims=True)
    # On the cone's boundary both rates apply, and are nearest to being reached.
    images = (matrices @ np.concatenate([u, slope[:, None] * v], axis=-1)[..., None])[..., 0]
    new_u, new_v = images[..., :k], images[..., k:] / slope[:, None]
    if rates_of is map_rates:
        inside, outside = np.linalg.norm(new_u, axis=-1), np.linalg.norm(new_v, axis=-1)
    else:
        inside, outside = (new_u * u).sum(-1), (new_v * v).sum(-1)
    sign = -1 if stable else 1
    assert (sign * (inside - rates.inside) >= 0).all()
    assert (sign * (rates.outside - outside) >= 0).all()


def test_a_rotation_is_neutral():
    rates = field_rates([[2, 0, 0], [0, 0, 50], [0, -50, 0]], 1, 1e-3)
    assert rates.holds
    assert (rates.inside, rates.outside) == pytest.approx((2, 0), abs=1e-12)


def test_the_default_cone_just_holds_the_eigenvector():
    matrix, eigenvector_slope = [[3, 0], [0.01, 1]], 0.005
    for rates_of in (map_rates, field_rates):
        assert rates_of(matrix, 1).holds
        assert eigenvector_slope < rates_of(matrix, 1).slope < 1.2 * eigenvector_slope
        assert not rates_of(matrix, 1, 0.99 * eigenvector_slope).holds


@pytest.mark.parametrize(
    ("rates_of", "stable", "diagonal", "separated", "strong"),
    [
        (map_rates, False, [-3, 2], True, True),
        (map_rates, False, [2, -3], False, True),
        (map_rates, False, [1, 0.5], True, False),
        (map_rates, True, [0, 0.5], True, True),
        (map_rates, True, [0.5, 0.25], False, True),
        (map_rates, True, [1, 2], True, False),
        (field_rates, False, [0.5, -3], True, True),
        (field_rates, False, [0, -1], True, False),
        (field_rates, True, [-2, -1], True, True),
        (field_rates, True, [-1, -2], False, True),
        (field_rates, True, [0, 1], True, False),
        (field_rates, False, [np.nan, -1], False, False),
    ],
)
def test_each_half_of_the_condition(rates_of, stable, diagonal, separated, strong):
    rates = rates_of(np.diag(diagonal), 1, stable=stable)
    assert (rates.separated, rates.strong, rates.holds) == (separated, strong, separated and strong)


def test_bad_input():
    with pytest.raises(ValueError, match="dimension 2"):
        map_rates(np.eye(2), 2)
    with pytest.raises(ValueError, match="positive"):
        field_rates(np.eye(2), 1, 0)
    with pytest.raises(ValueError, match="matrices"):
        map_condition([1, 2], Q)
