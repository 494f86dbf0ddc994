"""A traced function becomes text with the function's own values, or is refused."""

import math
import re
import threading
from fractions import Fraction
from functools import partial

import numpy as np
import pandas as pd
import pytest

import flowcert
from flowcert import InvalidJob, where
from flowcert._jobs import load
from flowcert._models.forms import NUMPY
from flowcert._models.tracing import Model

pytestmark = pytest.mark.filterwarnings("error")

A = np.array([[0.0, 1.0, 0.25], [-2.0, -0.1, 0.0], [1.0, 3.0, -1.0]])
POINTS = np.array([[0.3, 0.7, 1.9], [0.8, 0.2, 1.1], [0.55, 0.6, 3.0]])
HEXADECIMAL = re.compile(r"0x[0-9a-f.]+p[+-][0-9]+")


def written(function, states="abc"):
    model = Model(list(states))
    return model.formulas.write(model.field(function, (), {}))


def value_of_text(function, t, point):
    """Python reads the text, so this also covers functions that the parser does not have."""
    texts, definitions = written(function)
    names = vars(math) | {"t": t, "sign": np.sign, "where": lambda c, a, b: a if c else b}
    names |= dict(zip("abc", map(float, point), strict=True))

    def value(text):
        return eval(HEXADECIMAL.sub(r'float.fromhex("\g<0>")', text).replace("^", "**"), names)

    for name, text in definitions.items():
        names[name] = value(text)
    return list(map(value, texts))


def filled(make):
    def field(t, y):
        dy = make(y)
        dy[0] = y[1]
        dy[1:] = -np.sin(y[:2])
        dy[2] += t
        dy *= 2
        view = dy.reshape(3, 1)
        view[0] -= y[2]
        np.add.at(dy, [0, 0], y[1:])
        return dy

    return field


def with_a_constant_matrix(t, y):
    matrix = np.zeros((3, 3))
    matrix[:] = A
    return np.linalg.inv(matrix) @ y * np.exp(np.ones(3))


def with_a_mass_matrix(t, y):
    mass = np.array([[2 + np.cos(y[0]), 0.5, 0], [0.5, 1, y[2]], [t, 0, 3]])
    return np.linalg.solve(mass, y) + np.linalg.inv(mass)[0] * np.linalg.det(mass)


FIELDS = [
    lambda t, y: [y[1], -y[0] - (y[1] - y[2]), y[0] / (y[1] * y[2]) / t],
    lambda t, y: (-(y[0] ** 2), (-y[0]) ** 2, 2 ** y[0] ** y[1] + (y[0] ** y[1]) ** -1.5),
    lambda t, y: [1, -0.1, Fraction(-1, 3) * y[0] / Fraction(2, 3) - -y[1]],
    lambda t, y: A @ y + y @ A + A.dot(y) + np.dot(A, y) + A.tolist() @ y,
    lambda t, y: -y / np.linalg.norm(y) ** 3 + np.cross(y, A[0]) + np.roll(y, 1),
    lambda t, y: np.concatenate([y[1:], [np.sum(y) + y.prod() + y.mean()]]),
    lambda t, y: np.tanh(np.array([y[0], 0.5, t])) * np.cumsum(y) + np.polyval([1, 2, 3], y),
    lambda t, y: np.outer(y, y).sum(axis=0) + np.einsum("ij,j", A, y) + np.diff(y, prepend=0),
    lambda t, y: np.asarray(y, dtype=float) * y.astype(float) + np.atleast_1d(t),
    lambda t, y: [np.array(y[0]), np.array(2.5), np.float32(0.1) * np.array(2.0) * y[1]],
    lambda t, y: np.vstack([y[2], y[0], y[1]]),
    lambda t, y: np.where(y > 0.5, y, -1) + np.where([True, False, True], y, t),
    lambda t, y: [where((y[0] < 0.5) | ~(y[1] < 0.5) & (t > 0), 1, y[2]), y.max(), np.min(y)],
    lambda t, y: np.clip(y, 0.4, 1.5) + abs(y - 1) + (y > 0.5) * t + y.clip(None, 1),
    filled(lambda y: np.zeros(3)),
    filled(lambda y: np.empty(len(y), dtype=float)),
    filled(lambda y: 2 * np.ones(y.shape)),
    filled(np.zeros_like),
    filled(lambda y: np.empty_like(y, dtype=np.float64)),
    filled(lambda y: y.copy()),
    with_a_constant_matrix,
    with_a_mass_matrix,
]


@pytest.mark.parametrize("field", FIELDS)
def test_the_text_has_the_values_of_the_function(field):
    for point in POINTS:
        expected = np.ravel(np.array(field(0.4, point.copy()), float))
        assert value_of_text(field, 0.4, point) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("name", [n for n in NUMPY if isinstance(getattr(np, n, 0), np.ufunc)])
def test_each_function_of_numpy(name):
    ufunc = getattr(np, name)

    def field(t, y):
        operands = [y[2] + 0.5 if name == "arccosh" else y[0] - 0.1, y[1] - t][: ufunc.nin]
        if name.startswith(("logical", "bitwise", "invert")):
            operands = [operand > 0.25 for operand in operands]
        return [2 / (3 + 1.0 * ufunc(*operands)) - ufunc(*operands) * t, 0, 0]

    for point in POINTS:
        assert value_of_text(field, 0.1, point) == pytest.approx(field(0.1, point), rel=1e-12)


def swallowing(t, y):
    try:
        return [math.sqrt(y[0]), 0, 0]
    except ValueError:
        return [0, 0, 0]


def masking(t, y):
    y[y < 0] = 0
    return y


def adding_to_floats(t, y):
    dy = np.array([0.0, 0.0, 0.0])
    dy += y
    return dy


@pytest.mark.parametrize(
    ("field", "words"),
    [
        (lambda t, y: [math.sin(y[0]), 0, 0], r"line \d+ of .test_tracing.py.*np\.sin"),
        (lambda t, y: y if y[0] > 0 else -y, "flowcert.where"),
        (lambda t, y: y if t else -y, "flowcert.where"),
        (lambda t, y: y if y[0] == 0 else -y, "flowcert.where"),
        (lambda t, y: y if (y > 0).all() else -y, "flowcert.where"),
        (lambda t, y: y if 1 in y else -y, "flowcert.where"),
        (lambda t, y: [max(y[0], 0), 0, 0], "np.maximum"),
        (lambda t, y: np.sort(y), "flowcert.where"),
        (masking, "flowcert.where"),
        (swallowing, r"np\.sin"),
        (adding_to_floats, "zeros_like"),
        (filled(lambda y: np.zeros(3, np.float32)), "zeros_like"),
        (filled(lambda y: np.zeros(3, int)), "zeros_like"),
        (lambda t, y: y * np.interp(t, [0, 1], [0, 1]), "the function"),
        (lambda t, y: np.floor(y), "no function floor"),
        (lambda t, y: y % 2, "no function remainder"),
        (lambda t, y: [(y[0] > 0) + (y[1] > 0), 0, 0], "needs a number"),
        (lambda t, y: np.where(y, 1, 2), "needs a condition"),
        (lambda t, y: y > 0, "returns a condition"),
        (lambda t, y: y * 1j, "real number"),
        (lambda t, y: y * np.inf, "not a finite number"),
        (lambda t, y: y * np.ma.array([1, 2, 3], mask=[0, 1, 0]), "masked"),
        (lambda t, y: ["b", 0, 0], "real number"),
        (lambda t, y: np.empty_like(y), "never set"),
        (lambda t, y: y[:2], "returns 2"),
        (lambda t, y: y[0], "returns 1"),
        (lambda t, y: [y[:2], y[2], 0], "real number"),
        (lambda t, y: np.outer(y, y), "shape"),
        (lambda t, y: None, "must return a list"),
        (lambda t, y: y[3], "IndexError"),
        (lambda y, t: [-y, 0, 0], "odeint"),
    ],
)
def test_what_cannot_be_traced_is_refused(field, words):
    zeros = np.zeros
    with pytest.raises(InvalidJob, match=words):
        written(field)
    assert np.zeros is zeros


def test_a_fraction_under_a_power_is_never_rounded():
    try:
        assert written(lambda t, y: Fraction(1, 3) ** y[0], "a")[0] == ["(1/3)^a"]
    except InvalidJob as error:  # Before Python 3.12.5.
        assert "np.power" in str(error)
    assert written(lambda t, y: np.power(Fraction(1, 3), y[0]), "a")[0] == ["(1/3)^a"]


def test_a_float_is_that_double_and_no_domain_is_widened():
    texts, _ = written(lambda t, y: [0.1 * y[0], 0 * np.log(y[1]), y[2] / y[2]])
    assert texts == [f"{(0.1).hex()}*a", "0*log(b)", "c/c"]


def test_a_function_with_a_memory_is_noticed():
    kept = []

    def field(t, y):
        kept.append(y[0])
        return y - kept[0]

    with pytest.warns(RuntimeWarning, match="kept beyond its call"):
        written(field)
    with pytest.raises(InvalidJob, match="earlier call"):
        written(field)
    with pytest.warns(RuntimeWarning, match="Random numbers"):
        written(lambda t, y: y + np.random.standard_normal())


def test_other_threads_keep_their_numpy():
    made = []

    def field(t, y):
        thread = threading.Thread(target=lambda: made.append(np.zeros(2)))
        thread.start()
        thread.join()
        return y

    written(field)
    assert made[0].dtype == float


@pytest.mark.parametrize("step", [lambda x: x * x - x, np.sin, lambda x: x + 1, lambda x: 1 - x])
def test_deep_and_shared_graphs_give_short_text(step):
    def field(t, y):
        for _ in range(1000):
            y = step(y)
        return y

    job = {"system": field, "boxes": [{"x": 0}], "until": 0}
    assert len(str(load(job).canonical)) < 1000 * 60


def spring(t, y, k, damping=0):
    return [y[1], -k * y[0] - damping * y[1]]


def test_a_function_as_the_system_of_a_job():
    text = {"equations": {"x": "v", "v": "(-k)*x"}}
    job = {"until": 1, "claims": ["x < 1"]}
    boxes = [{"k": [1, 2], "x": 1, "v": 0}]
    plain = flowcert.run(job | {"system": text, "boxes": boxes})
    assert plain.verdict == "proved"
    frame = pd.DataFrame({"k_lo": [1], "k_hi": [2], "x": [1], "v": [0]})
    named = {"order": {"inputs": ["k", "x", "v"]}}
    for certificate in (
        flowcert.run(job | {"system": spring, "boxes": boxes}),
        flowcert.run(job | {"system": spring}, frame),
        flowcert.run(job | {"system": spring, "boxes": frame}),
        flowcert.run(job | {"system": spring} | named, np.array([[[1, 2], [1, 1], [0, 0]]])),
    ):
        assert certificate.job_sha256 == plain.job_sha256


def test_the_arguments_of_a_system_are_the_jobs_parameters():
    def equations(system, **more):
        job = {"system": system, "grid": {"x": 1, "v": 0}, "until": 0} | more
        return flowcert.run(job).job["system"]["equations"]

    given = {"equations": spring, "parameters": {"k": 1, "damping": "1/3"}}
    assert equations(given)["v"] == "(-k)*x - damping*v"
    assert equations(partial(spring, k=2))["v"] == "(-2)*x"
    assert equations(given, order={"states": ["v", "x"]})["v"] == "x"
    for system, words in (
        (spring, 'takes "k"'),
        ({"equations": spring, "parameters": {"k": 1, "dampng": 1}}, "dampng"),
    ):
        with pytest.raises(InvalidJob, match=words):
            equations(system)
    with pytest.raises(InvalidJob, match="order"):
        equations(given, grid={"x": 1}, initial={"v": 0})
