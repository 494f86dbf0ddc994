"""Stiff jobs get implicit steps without asking, and all others keep Taylor's."""

import numpy as np
import pytest

import flowcert
from flowcert_core.certificate.results import Reason
from flowcert_gpu.method import FINEST
from flowcert_gpu.stiffness import Run, with_fitting_steps
from kernel_runs import Kernel, ignore
from stiff_systems import SYSTEMS, follower, parabola

ROBERTSON = {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}


def assert_contains(certificate, system, time, width, excess):
    true = np.array(system.orbits(time, width), float)
    for name, least, most in zip(system.source["equations"], true.min(0), true.max(0), strict=True):
        lo, hi = (end[0] for end in certificate.values[name])
        assert lo <= least and most <= hi
        assert hi - lo <= 1.15 * (most - least) + excess


@pytest.mark.parametrize("width", [0, 2.0**-10])
@pytest.mark.parametrize("system", SYSTEMS)
def test_the_steps_do_not_grow_with_the_fast_rate(system, width):
    slow, fast = (Kernel(system(rate).job(10, width)).carry() for rate in (10**3, 10**9))
    assert not slow.enclosures.failed[0] and not fast.enclosures.failed[0]
    assert fast.estimates.steps[0] <= 2 * slow.estimates.steps[0] < 600


@pytest.mark.parametrize("width", [0, 0.125])
@pytest.mark.parametrize("system", SYSTEMS)
def test_a_job_with_no_options(system, width):
    system = system(10**7)
    assert_contains(flowcert.run(system.job(3, width)), system, 3, width, 1e-7)


def test_a_root_that_stays_clear_of_its_edge():
    found = flowcert.run(
        {"system": {"equations": {"x": "1e9*(2 - sqrt(x))"}}, "boxes": [{"x": [1, 2]}], "until": 1}
    )
    assert 4 - 1e-12 < found.values["x"][0][0] <= 4 <= found.values["x"][1][0] < 4 + 1e-12


def test_a_root_that_reaches_its_edge_goes_back_to_taylor_steps():
    equations = {"x": "-sqrt(x)", "y": "1000*(x - y)"}
    job = {"system": {"equations": equations}, "boxes": [{"x": 1, "y": 1}], "until": 2.25}
    chosen, explicit = carried(job)
    assert chosen.estimates.steps[0] > explicit.estimates.steps[0]
    assert chosen.models.tobytes() == explicit.models.tobytes()
    assert chosen.enclosures.reason[0] == explicit.enclosures.reason[0]


def test_robertson_keeps_its_mass_for_eleven_decades():
    job = {"system": {"equations": ROBERTSON}, "boxes": [{"a": 1, "b": 0, "c": 0}]}
    job |= {"until": {"time": 1e11}, "always": ["b < 3.66e-5", "abs(a + b + c - 1) < 1e-9"]}
    found = flowcert.run(job)
    assert list(found.verdicts) == ["proved"]
    assert 2.08333e-8 < found.values["a"][0][0] < found.values["a"][1][0] < 2.08335e-8


@pytest.mark.parametrize(
    ("question", "verdict"),
    [
        ({"always": ["x < 1.000001"]}, "proved"),
        ({"always": ["x > -0.999999"]}, "refuted"),
        ({"always": ["t < 1e-4 or abs(x - cos(t)) < 1e-6"]}, "proved"),
        ({"always": ["abs(x - cos(t)) < 0.1"]}, "refuted"),
        ({"eventually": ["x < -0.999"]}, "proved"),
        ({"claims": ["x < cos(5) - 1e-9"]}, "refuted"),
    ],
)
def test_conditions(question, verdict):
    assert list(flowcert.run(follower(10**8).job(5, 0.5, **question)).verdicts) == [verdict]


def test_a_grid_shares_models():
    system = parabola(10**6)
    grid = {"a": {"range": [1.5, 1.75], "cells": 16}, "b": {"range": [0.75, 1], "cells": 16}}
    found = flowcert.run({"system": system.source, "grid": grid, "until": {"time": 3}})
    assert_contains(found, system, 3, 2.0**-6, 1e-9)


def carried(job):
    kernel = Kernel(job)
    with kernel.integrator() as integrator:
        method = integrator.method((), 0, 1, FINEST)
        return [integrator.carry(m, kernel.boxes, ignore) for m in (method, method.explicit())]


LORENZ = {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}


@pytest.mark.parametrize(
    "job",
    [
        {"system": {"equations": LORENZ}, "boxes": [{"x": 1, "y": 1, "z": 1}], "until": 25},
        {"system": {"equations": {"x": "-x"}}, "boxes": [{"x": 1}], "until": 500},
        {
            "system": {"equations": {"x": "v", "v": "-x"}},
            "boxes": [{"x": 1, "v": 0}],
            "until": 3000,
        },
        follower(1000).job(2, derivatives=1),
        follower(1000).job(2) | {"until": {"section": "t - 2", "max_time": 3}},
        follower(1000).job(2) | {"system": {"equations": {"x": "-1000*(x - abs(t - 1))"}}},
    ],
    ids=["chaos", "decay", "swing", "derivatives", "section", "kink"],
)
def test_other_jobs_keep_their_steps(job):
    chosen, explicit = carried(job)
    assert not chosen.enclosures.failed[0]
    assert chosen.reports.tobytes() == explicit.reports.tobytes()


def test_taylor_steps_get_a_second_try_where_they_are_few_enough():
    ends = {  # For each box: its reason, its clock and its steps.
        "WATCHFUL": [(0, 9, 5), (100, 0, 5), (100, 0, 5), (100, 0, 5), (101, 0, 5)],
        "IMPLICIT": [None, (0, 9, 20), (4, 3, 20), (4, 3, 20), (4, 3, 20)],
        "EXPLICIT": [None, None, (0, 9, 700), (2, 1, 700), None],
    }

    def launch(method, boxes, _):
        rows = [ends[method.stepping.name][int(box)] for box in boxes]
        reports = np.array([(reason, clock, 0, steps) for reason, clock, steps in rows], float)
        return Run(reports, reports[:, 1].copy(), reports[:, 3].copy())

    with Kernel(follower(1).job(1)).integrator() as integrator:
        run = with_fitting_steps(launch, integrator.method((), 0), np.arange(5.0), ignore)
    assert run.reports[:, 0].tolist() == [0, 0, 0, Reason.TOO_WIDE, Reason.TOO_WIDE]
    assert run.models.tolist() == [9, 9, 9, 3, 3]
    assert run.work.tolist() == run.reports[:, 3].tolist() == [5, 25, 725, 725, 25]


def test_the_most_states_and_inputs():
    n = 256
    names = ["0", *(f"u{i}" for i in range(n)), "0"]
    equations = {
        b: f"2000*({a} - 2*{b} + {c})" for a, b, c in zip(names, names[1:], names[2:], strict=False)
    }
    shape = np.sin(np.arange(1, n + 1) * np.pi / (n + 1))
    box = {name: [x * 0.99, x * 1.01] for name, x in zip(equations, shape.tolist(), strict=True)}
    found = flowcert.run({"system": {"equations": equations}, "boxes": [box], "until": {"time": 1}})
    true = shape * np.exp(-8000 * np.sin(np.pi / (2 * n + 2)) ** 2)
    lo, hi = np.array([found.values[name] for name in equations])[:, :, 0].T
    np.testing.assert_allclose([lo, hi], [true * 0.99, true * 1.01], rtol=1e-5)
    assert (lo < true * 0.99).all() and (true * 1.01 < hi).all()
