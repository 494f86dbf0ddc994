"""Series of Taylor models share and shorten their room, and no result may show it."""

from itertools import accumulate

import pytest

from flowcert_gpu import plan
from flowcert_gpu.monomials import monomial_count
from flowcert_gpu.series_layout import SeriesLayout, series_layout
from kernel_runs import Kernel
from random_jobs import random_flow, random_section

FIELDS = [
    {"x": "y", "y": "x"},
    {"x": "t", "y": "2"},
    {"x": "t*y + k", "y": "sin(x + y) - cos(k*t)"},
    {"x": "(x + y)^5 - tan(x*y)", "y": "(x^2 + y^2)^-1.5 + exp(k)*sqrt(x + 2*y)"},
    {"x": "where(t < 0.01, log(x + y), x*y)", "y": "abs(x - 3*y)*asin(x/2) + erf(y)"},
]
BOX = {"x": [0.5, 0.501], "y": [0.25, 0.251], "k": [1, 1.001]}


def with_room_for_all(tape, method):
    size = 2 + monomial_count(len(method.variables), method.degree) + method.degree
    *firsts, cells = accumulate([size * tape.series_slots] * method.order, initial=0)
    places = [x for slot in range(tape.series_slots) for x in (0, slot)]
    return SeriesLayout(places, [x for first in firsts for x in (first, size, size)], cells)


def assert_same_bits(monkeypatch, job, degree):
    found = []
    for layout in (series_layout, with_room_for_all):
        monkeypatch.setattr(plan, "series_layout", layout)
        found.append(Kernel(job).carry(degree))
    assert found[0].estimates.steps.all()
    assert found[0].reports.tobytes() == found[1].reports.tobytes()
    assert found[0].models.tobytes() == found[1].models.tobytes()


@pytest.mark.parametrize("derivatives", [0, 1, 2])
@pytest.mark.parametrize("equations", FIELDS)
def test_each_kind_of_term(monkeypatch, equations, derivatives):
    box = {name: BOX[name] for name in "xyk" if name != "k" or "k" in str(equations)}
    job = {"system": {"equations": equations}, "boxes": [box], "until": 0.02}
    assert_same_bits(monkeypatch, job | {"derivatives": derivatives}, 5)


@pytest.mark.parametrize("seed", range(9))
def test_random_systems(monkeypatch, seed):
    job = (random_flow, random_section)[seed % 2](seed).changed(derivatives=seed % 3)
    box = {name: [value, value + 2.0**-10] for name, value in job.point.items()}
    assert_same_bits(monkeypatch, job.on([box]), 2 + seed % 4)
