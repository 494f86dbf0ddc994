import math
import os
import re
import sys
from fractions import Fraction
from functools import partial
from unittest import mock

import numpy as np
import pytest

from flowcert_core.certificate import decimals
from flowcert_core.certificate.decimals import exact_text, integer_text, outward_text, squeeze

MULTIPLIER = int(os.environ.get("FLOWCERT_TEST_MULTIPLIER", 1))
JSON_NUMBER = re.compile(r"-?(0|[1-9]\d*)\.\d+(e[+-]\d{2,3})?")


def both_ways(spell):
    """Few numbers are written one by one, and many as arrays. The text must be the same."""
    texts = []
    for limit in (0, math.inf):
        with mock.patch.object(decimals, "_MOST_ONE_BY_ONE", limit):
            texts.append([squeeze(row).decode() for row in spell()])
    assert texts[0] == texts[1]
    return texts[0]


def spelled(values, upward):
    return both_ways(lambda: outward_text(np.array(values), upward=upward))


def check(values):
    values = [*values, *(-value for value in values)]
    for value, lo, hi in zip(values, spelled(values, False), spelled(values, True), strict=True):
        assert JSON_NUMBER.fullmatch(lo) and JSON_NUMBER.fullmatch(hi)
        assert Fraction(lo) <= Fraction(value) <= Fraction(hi)
        assert float(lo) == value == float(hi)


def with_neighbours(values):
    return [x for v in values for x in (math.nextafter(v, 0), v, math.nextafter(v, math.inf))]


def test_random_bit_patterns():
    bits = np.random.default_rng(1).integers(0, 0x7FF << 52, 4000 * MULTIPLIER)
    check(bits.view(np.float64).tolist())


def test_everyday_sizes():
    rng = np.random.default_rng(2)
    count = 3000 * MULTIPLIER
    check((rng.random(count) * 10.0 ** rng.integers(-8, 20, count)).tolist())


def test_every_power_of_two_where_the_gap_below_is_half_as_wide():
    check(with_neighbours([2.0**exponent for exponent in range(-1074, 1024)]))


def test_every_power_of_ten_where_the_number_of_digits_changes():
    check(with_neighbours([float(f"1e{exponent}") for exponent in range(-323, 309)]))


def test_the_extremes():
    check([sys.float_info.max, sys.float_info.min, *(n * 5e-324 for n in range(300))])


@pytest.mark.parametrize("value", [2.0, 0.5, -1.25, 100.0, 0.015625, 123456789.0, 1e15, 2.0**-14])
def test_a_short_decimal_that_is_a_double_is_written_as_it_is(value):
    assert spelled([value], False) == spelled([value], True) == [repr(value)]


def test_a_tenth_is_not_written_as_a_tenth_from_above():
    assert spelled([0.1], True) == ["0.100000000000000006"]
    assert spelled([-0.1], False) == ["-0.100000000000000006"]


def test_zero_has_no_sign():
    assert spelled([0.0, -0.0], False) == spelled([0.0, -0.0], True) == ["0.0", "0.0"]
    assert exact_text(-0.0) == "0"


@pytest.mark.parametrize("value", [math.inf, -math.inf, math.nan])
@pytest.mark.parametrize("count", [1, 1000])
def test_what_is_not_finite_is_refused(value, count):
    with pytest.raises(ValueError, match="finite"):
        outward_text(np.array([1.0] * count + [value]), upward=True)


def test_integers():
    values = [0, 1, 9, 10, 100, 101, 999_999_999, 10**9, 10**12, 10**18 - 1]
    for count in range(1, len(values) + 1):
        assert both_ways(partial(integer_text, np.array(values[:count]))) == [
            str(v) for v in values[:count]
        ]
