"""`solve_ivp`, against closed forms in Arb."""

import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import sympy
from flint import arb

import flowcert
from flowcert import InvalidJob, solve_ivp
from serving import server_thread

TURN = np.array([[0, 1], [-1, 0]])


def decay(t, y, k):
    return -k * y


def turning(t, y):
    return TURN @ y


def holds(lo, hi, value):
    return arb(float(lo)) <= value.upper() and value.lower() <= arb(float(hi))


def assert_decay(times, lo, hi, first, rate):
    """Each bound holds both extreme solutions, and is not much wider."""
    for t, low, high in zip(times, lo, hi, strict=True):
        values = [x * (-arb(k) * arb(float(t))).exp() for x in first for k in rate]
        assert all(holds(low, high, value) for value in values)
        assert high - low <= 1.2 * float(max(values) - min(values)) + 1e-9


def test_the_shapes_are_those_of_scipy():
    times = np.linspace(0, 3, 7)
    found = solve_ivp(turning, (0, 3), [(1, 1.5), 0], t_eval=times)
    assert found.success and np.array_equal(found.t, times)
    assert found.y.lo.shape == found.y.hi.shape == (2, 7)
    for t, lo, hi in zip(times, found.y.lo.T, found.y.hi.T, strict=True):
        for radius in (1, 1.5):
            assert holds(lo[0], hi[0], radius * arb(t).cos())
            assert holds(lo[1], hi[1], -radius * arb(t).sin())
    assert flowcert.verify(found.certificate).ok


@pytest.mark.parametrize("span", [(0, 1), (1, -0.5), (0, "1/2"), (0, sympy.Rational(1, 2)), (0, 0)])
def test_the_default_times_run_from_the_first_to_the_last(span):
    found = solve_ivp(decay, span, [(1, 2)], args=((1, 1.5),))
    first, last = (float(Fraction(str(end))) for end in span)
    assert np.allclose(found.t, np.linspace(first, last, 51 if first != last else 2))
    elapsed = [arb(t) - first for t in found.t]
    for t, lo, hi in zip(elapsed, found.y.lo[0], found.y.hi[0], strict=True):
        assert all(holds(lo, hi, x * (-k * t).exp()) for x in (1, 2) for k in (1, 1.5))


def test_an_end_may_be_irrational():
    found = solve_ivp(turning, (0, "2*pi"), [1, 0])
    assert found.y.lo[1, -1] <= 0 <= found.y.hi[1, -1] < 1e-13


@pytest.mark.parametrize("two", [2, np.int64(2), np.float32(2), Fraction(2)])
def test_arguments_that_are_no_intervals_are_passed_as_they_are(two):
    def field(t, y, matrix, gain, options, shift):
        return matrix @ y * gain * options["scale"] + shift

    args = (-np.eye(2), two, {"scale": 0.5}, np.array([0, 0]))
    found = solve_ivp(field, (0, 1), np.array([1.0, 2.0]), args=args, claims="y[1] < gain")
    assert found.certificate.verdict == "proved"
    assert_decay(found.t, found.y.lo[1], found.y.hi[1], [2], [1])


@pytest.mark.parametrize("wrap", [np.array, list])
@pytest.mark.parametrize("rate", [2, (1, 2)])
def test_many_boxes(wrap, rate):
    boxes = [[[1, 2], [0, 0]], [[3, 3], [1, 1]], [[-2, -1], [5, 6]]]
    found = solve_ivp(decay, (0, 1), wrap(boxes), t_eval=[0.5, 1], args=(rate,), names=["b", "a"])
    assert found.y.lo.shape == (3, 2, 2)
    for box, state in np.ndindex(3, 2):
        bounds = found.y.lo[box, state], found.y.hi[box, state]
        assert_decay(found.t, *bounds, boxes[box][state], np.ravel(rate).tolist())


@pytest.mark.parametrize("args", [None, (7,), ((7, 8),)])
def test_a_data_frame_gives_the_states_and_the_arguments(args):
    frame = pd.DataFrame({"k": [1, 2], "x_lo": [1, 3], "x_hi": [2, 4], "v": [5, 6]})
    for names, place in ((None, 0), (["v", "x"], 1)):
        found = solve_ivp(decay, (0, 1), frame, args=args, names=names, t_eval=[1])
        assert_decay([1], found.y.lo[1, place], found.y.hi[1, place], [3, 4], [2])
        assert_decay([1], found.y.lo[0, 1 - place], found.y.hi[0, 1 - place], [5], [1])


@pytest.mark.parametrize(
    ("conditions", "verdict"),
    [
        ({"claims": "y[0] < 0.8"}, "proved"),
        ({"claims": ["x > 0.8"]}, "refuted"),
        ({"claims": lambda t, y: (y[0] > 0) & (y[0] < 0.8)}, "proved"),
        ({"always": lambda t, y, k: k * y[0] < 2.5}, "proved"),
        ({"always": "y[-1] < 0.8"}, "refuted"),
    ],
)
def test_claims(conditions, verdict):
    found = solve_ivp(decay, (0, 1), [(1, 2)], args=(1,), names=["x"], **conditions)
    assert (found.certificate.verdict, found.success) == (verdict, verdict == "proved")


def test_a_failure_keeps_the_bounds_before_it():
    found = solve_ivp(lambda t, y: y**2, (0, 2), [1], t_eval=[0.5, 1.5])
    assert not found.success and "near t = " in found.message
    assert found.y.lo[0, 0] <= 2 <= found.y.hi[0, 0] and np.isnan(found.y.lo[0, 1])


def test_a_server_gives_the_same_bits(tmp_path):
    with server_thread(tmp_path) as api, flowcert.Client(api.url) as client:
        for y0 in ([(1, 2)], np.array([[[1, 2]], [[3, 4]]])):
            here, there = (
                solve_ivp(decay, (0, 1), y0, args=((1, 2),), client=c) for c in (None, client)
            )
            assert here.certificate.to_json() == there.certificate.to_json()
            assert np.array_equal(here.y, there.y)
        assert len(list(client.jobs())) == 2


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"fun": lambda t, y: [math.sin(y[0])]}, r"Write np\.sin"),
        ({"fun": lambda t, y: [1 if y[0] > 0 else 2]}, r"flowcert\.where"),
        ({"fun": lambda t, y: [y[0], y[0]]}, "one derivative for each"),
        ({"fun": "x' = -x"}, "must be a function"),
        ({"t_span": (0, 1, 2)}, "first and the last"),
        ({"t_span": (0, math.inf)}, "t_span"),
        ({"t_eval": [2]}, "times"),
        ({"t_eval": []}, "t_eval is empty"),
        ({"y0": [(2, 1)]}, "above the upper end"),
        ({"y0": np.ones((5, 3))}, r"\(boxes, states, 2\)"),
        ({"y0": np.ones((500, 2))}, r"\(boxes, states, 2\)"),
        ({"y0": np.ones((5, 1, 3))}, "shape"),
        ({"y0": pd.DataFrame({"x": [1], "z": [2]}), "names": ["x"]}, '"z"'),
        ({"y0": pd.DataFrame({"x": [1], "b": [2]}), "fun": lambda t, y, a, b: y}, "before"),
        ({"y0": np.ones((0, 1, 2))}, "y0 is empty"),
        ({"names": ["x", "v"]}, "2 names"),
        ({"args": 2}, "must be a tuple"),
        ({"claims": "y[1] < 1"}, "y has 1 entries"),
    ],
)
def test_wrong_calls(change, words):
    with pytest.raises(InvalidJob, match=words):
        solve_ivp(**{"fun": lambda t, y: -y, "t_span": (0, 1), "y0": [1]} | change)
