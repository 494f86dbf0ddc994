"""A system's right-hand side as a Python function."""

import math
from fractions import Fraction

import numpy as np
import pytest
from flint import arb

from flowcert import InvalidJob, field_function


def test_fractions_stay_exact_and_the_states_keep_the_given_order():
    lorenz = field_function("lorenz", ["z", "x", "y"], number=Fraction)
    assert lorenz([Fraction(1, 7), 2, 3]) == [6 - Fraction(8, 21), 10, 53 - Fraction(2, 7)]


@pytest.mark.parametrize("functions", [math, np])
@pytest.mark.parametrize("name", ["sqrt", "exp", "log", "sin", "cos", "tan", "atan", "tanh"])
def test_each_function(name, functions):
    system = {"equations": {"x": f"-{name}(x)/g + x^x"}, "define": {"g": "pi*x^-2"}}
    (value,) = field_function(system, ["x"], functions=functions)([0.7])
    assert value == pytest.approx(-getattr(math, name)(0.7) * 0.49 / math.pi + 0.7**0.7)


@pytest.mark.parametrize(
    ("system", "states", "message"),
    [
        ({"equations": {"x": "t"}}, ["x"], "autonomous"),
        ({"equations": {"x": "x - start(x)"}}, ["x"], "autonomous|start"),
        ({"equations": {"x": "u"}, "disturbances": {"u": [0, 1]}}, ["x"], "disturbances"),
        ("pendulum", ["q"], '"p"'),
        ("pendulum", ["q", "p", "k"], "the states are q, p"),
        ("pendulum", ["q", "p", "q"], "twice"),
    ],
)
def test_what_is_refused(system, states, message):
    with pytest.raises(InvalidJob, match=message):
        field_function(system, states)


def test_switches_on_numbers_arrays_and_balls():
    system = {"equations": {"x": "where(x > 0, sqrt(x), min(2*x, -1)) + abs(x)*sign(x)"}}
    xs, rates = [-2.0, 0.0, 4.0], [-6, -1, 6]
    assert [field_function(system, ["x"])([x])[0] for x in xs] == rates
    with np.errstate(invalid="ignore"):
        assert field_function(system, ["x"], functions=np)([np.array(xs)])[0].tolist() == rates
    with pytest.raises(ValueError, match=r"domain|nonnegative"):
        field_function({"equations": {"x": "where(x < 1, sqrt(x), 0)"}}, ["x"])([-1.0])
    [ramp] = field_function({"equations": {"x": "max(x, 0)"}}, ["x"])([arb(0, 1)])
    assert ramp.contains(0) and ramp.contains(1)
    with pytest.raises(ArithmeticError, match="no one sign"):
        field_function({"equations": {"x": "sign(x)"}}, ["x"])([arb(0, 1)])


def test_the_number_of_values_is_checked():
    with pytest.raises(ValueError, match="expected 2 values"):
        field_function("pendulum", ["q", "p"])([1.0])
