"""A question that is kept must mean what it would if it were read afresh."""

import copy
import itertools
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from flowcert_core.errors import InvalidJob
from flowcert_core.job import questions
from flowcert_core.job.job import load_job

BASE = {
    "system": {"equations": {"x": "v", "v": "-k*x"}, "parameters": {"k": 1}},
    "until": {"time": 1},
    "boxes": [{"x": 1, "v": 0}],
}


class Cell(float):
    """Pickles as its first value, whatever it holds now."""

    def __reduce__(self):
        return float, (1.0,)


def with_k(k):
    return BASE | {"system": BASE["system"] | {"parameters": {"k": k}}}


LOOKALIKES = [
    BASE,
    *map(with_k, [True, 1.0, "1", 0.1, "0.1", Decimal("0.1"), Fraction(1, 10), np.float32(0.1)]),
    *map(with_k, [np.float64(0.1), np.float64(0.2), np.float64, Cell(2), Cell(3), b"1"]),
    *map(with_k, [[1, 2], (1, 2), {1, 2}, "[1, 2]", "1 +- 0.5"]),
    BASE | {"system": BASE["system"] | {"equations": {"v": "-k*x", "x": "v"}}},
    *(BASE | {"derivatives": order} for order in (1, True, 0, False, None)),
    *(BASE | {"options": {"order": order}} for order in (5, 6)),
    BASE | {"order": {"inputs": ["v", "x"]}},
    BASE | {"boxes": [{"v": 1, "x": 0}]},
    BASE | {"boxes": [{"x": "1 +- 0.5", "v": "k/3"}]},
    BASE | {"boxes": [{"x": ["1 +- 0.5", 2], "v": 0}]},
    BASE | {"boxes": [{"x": 1, "v": 0, "k": [1, 2]}]},
    with_k([1, 2]) | {"boxes": [{"x": 1, "v": 0, "k": 3}]},
    with_k([1, 2]) | {"boxes": [{"x": 2, "v": 0}]},
    BASE | {"boxes": [{"x": [2, 1], "v": 0}]},
    BASE | {"boxes": [{"x": 1}]},
    BASE | {"boxes": None},
    BASE | {"grid": {"x": 1, "v": 0}},
    BASE | {"boxes": None, "grid": {"x": {"range": "1 +- 1", "cells": 2}, "v": 0}},
]


def meaning(source):
    try:
        job = load_job(source)
    except InvalidJob as error:
        return str(error)
    problem, boxes = job.problem, [job.boxes.exact(i) for i in range(job.boxes.count)]
    nodes = [problem.graph.nodes[n] for n in problem.graph.needed_for(problem.field)]
    return (
        repr(job.canonical),
        job.sha256,
        job.options,
        problem.columns,
        problem.inputs,
        nodes,
        boxes,
    )


def forget():
    questions._by_spelling.clear()
    questions._parse_once.cache_clear()


def test_no_job_changes_the_meaning_of_the_next():
    afresh = []
    for source in LOOKALIKES:
        forget()
        afresh.append(meaning(source))
    assert sum(isinstance(one, str) for one in afresh) < len(afresh) / 2
    for first, second in itertools.product(range(len(LOOKALIKES)), repeat=2):
        questions._by_spelling.clear()
        meaning(LOOKALIKES[first])
        assert meaning(LOOKALIKES[second]) == afresh[second], (first, second)


@pytest.mark.parametrize("k", [1, np.float64(0.1), [1, 2]])
def test_a_question_is_read_once(k, monkeypatch):
    load_job(with_k(k))
    monkeypatch.delattr(questions, "normalise")
    assert load_job(with_k(k) | {"boxes": [{"x": 7, "v": 0}]}).boxes.exact(0)[0] == (7, 7)


def test_a_job_that_is_changed_in_place_is_read_again():
    source = copy.deepcopy(with_k([1, 2]))
    first = load_job(source)
    source["system"]["parameters"]["k"][1] = 3
    assert load_job(source).boxes.exact(0)[2] == (1, 3)
    assert load_job(with_k([1, 2])).canonical == first.canonical
    assert first.canonical["boxes"][0]["k"] == ["1", "2"]
