"""Other spellings of a job mean the same as the plain ones."""

import io
from fractions import Fraction
from functools import partial

import mpmath
import numpy as np
import pytest
import sympy

from flowcert_core.boxes.files import boxes_from_arrays, read_boxes
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.literals import canonical_text
from flowcert_core.job.job import load_job

SPRING = {"equations": {"x": "v", "v": "-k*x"}}
END = {"until": {"time": 1}}


def spring(k, **more):
    return {"system": SPRING | {"parameters": {"k": k}}} | END | more


def field(text):
    job = {"system": {"equations": {"x": text}}, "boxes": [{"x": 1}]} | END
    return load_job(job).problem.graph.nodes


def test_a_value_alone_is_the_end_time():
    job = spring(2, boxes=[{"x": 1, "v": 0}])
    assert load_job(job | {"until": 1}).sha256 == load_job(job).sha256
    assert load_job(job | {"until": "2*pi"}).canonical["until"] == {"time": "2*pi"}
    for wrong in ([0, 1], True, "x", "1 +- 0.1"):
        with pytest.raises(InvalidJob, match="until"):
            load_job(job | {"until": wrong})


def test_a_function_may_name_its_module():
    assert field("np.sin(x) + math.pi*numpy.arctan (x)") == field("sin(x) + pi*atan(x)")
    for wrong in ("np.x", "np.e", "np.pix", "np.gamma(x)", "os.sin(x)", "np.linalg.exp(x)"):
        with pytest.raises(InvalidJob):
            field(wrong)


@pytest.mark.parametrize(
    ("key", "wrap"), [("boxes", lambda box: [box, box]), ("grid", lambda box: box)]
)
def test_an_uncertain_parameter_is_an_input(key, wrap):
    box = {"x": [0, 1], "v": 0}
    plain = {"system": SPRING, key: wrap(box | {"k": ["1/3", "pi"]})} | END
    assert load_job(spring(["1/3", "pi"], **{key: wrap(box)})).sha256 == load_job(plain).sha256


def test_an_uncertain_parameter_joins_a_long_table():
    table = partial(boxes_from_arrays, {"x": np.arange(20_000.0), "v": 0})
    job = load_job(spring(["1/3", 2]), table)
    assert job.boxes.exact(19_999) == ((19_999,) * 2, (0, 0), (Fraction(1, 3), 2))
    assert load_job(job.canonical, job.table, stored=True).sha256 == job.sha256
    again = load_job(spring([5, 6]), job.table)
    assert again.sha256 == job.sha256
    assert again.cautions == ('The boxes replace the job\'s intervals for "k".',)


def test_uncertain_parameters_may_be_the_only_inputs():
    assert load_job(spring([1, 2], initial={"x": 1, "v": 0})).boxes.exact(0) == ((1, 2),)


@pytest.mark.parametrize(
    ("job", "words"),
    [
        (spring([1, 2], boxes=[{"x": 1, "v": 0, "k": 3}]), "keep one"),
        (spring([2, 1], boxes=[{"x": 1, "v": 0}]), "above the upper end"),
        (spring([1, 2, 3], boxes=[{"x": 1, "v": 0}]), r"parameters\.k.*list of 3"),
        (spring([1, 2]), "no boxes"),
        ({"system": SPRING | {"parameters": {"v": [1, 2]}}, "grid": {"x": 1}} | END, "a state"),
    ],
)
def test_wrong_uncertain_parameters(job, words):
    with pytest.raises(InvalidJob, match=words):
        load_job(job)


@pytest.mark.parametrize("order", "CF")
def test_one_array_gives_the_states_and_then_the_parameters(order):
    array = np.arange(24.0).reshape(4, 3, 2).copy(order)
    np.save(file := io.BytesIO(), array)
    for read in (partial(boxes_from_arrays, array), partial(read_boxes, file.getvalue())):
        assert load_job(spring(1), read).canonical["boxes"][1] == {
            "x": ["6", "7"],
            "v": ["8", "9"],
            "k": ["10", "11"],
        }
        named = load_job(spring(1, order={"inputs": ["k", "v", "x"]}), read)
        assert named.canonical["boxes"][1]["k"] == ["6", "7"]
    two = load_job(spring([1, 2]), partial(boxes_from_arrays, array[:, :2].tolist()))
    assert two.boxes.exact(3) == ((18, 19), (20, 21), (1, 2))


@pytest.mark.parametrize("shape", [(3, 2), (3, 2, 3), (3, 1, 2), (3, 4, 2), (0, 2, 2), (3, 0, 2)])
def test_an_array_of_another_shape_is_refused(shape):
    with pytest.raises(InvalidJob, match="the boxes"):
        load_job(spring(1), partial(boxes_from_arrays, np.zeros(shape)))


def test_the_numbers_of_other_libraries_are_never_rounded():
    assert canonical_text(sympy.Rational(1, 3)) == "1/3"
    assert canonical_text(sympy.Float(0.1)) == canonical_text(0.1)
    with mpmath.workdps(40):
        for long in (sympy.Float("0.1", 40), mpmath.mpf("0.1")):
            try:
                assert canonical_text(long) != canonical_text(0.1)
            except InvalidJob as error:
                assert "no double" in str(error)
