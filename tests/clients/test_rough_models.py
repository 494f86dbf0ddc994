"""Kinks, jumps and disturbances, as a user of Python meets them."""

import math

import numpy as np
import pytest
import sympy as sp

import flowcert
from flowcert import InvalidJob, solve_ivp
from flowcert_core.job.job import load_job
from flowcert_engine.picture.orbits import Sampler

BOUNDS = {"u": (-1, 2)}


def job_of(equations, box, until, disturbances=None, **more):
    system = {"equations": equations, "disturbances": disturbances}
    return {"system": system, "boxes": [box], "until": until, **more}


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        (lambda t: np.abs(t - 1), 1),
        (lambda t: np.minimum(t, 1) + np.maximum(t, 1), 4),
        (lambda t: np.sign(t - 0.5), 1),
        (lambda t: np.clip(t, 0.5, 1), 1.625),
        (lambda t: np.where((t > 0.5) & (t < 1), 4 * t, 0), 1.5),
        (lambda t: np.heaviside(t - 1.5, 0.5), 0.5),
        (lambda t: np.sinh(t) + np.cosh(t), math.exp(2) - 1),
        (lambda t: np.arctan2(np.sin(t), np.cos(t)), 2),
        (lambda t: np.arcsinh(np.sinh(t)) + np.arccos(np.cos(t + 0.5)), 5),
        (lambda t: np.cbrt(t - 1), 0),
    ],
)
def test_numpy_s_functions_are_traced_and_enclosed(rate, integral):
    found = solve_ivp(lambda t, y: [rate(t)], (0, 2), [0], t_eval=[2], slices=0)
    (lo,), (hi,) = found.y.lo[0], found.y.hi[0]
    assert lo - 1e-15 <= integral <= hi + 1e-15 and hi - lo < 1e-9


def test_sympy_s_branches_are_enclosed():
    t = sp.Symbol("t")
    rate = sp.Piecewise((sp.Abs(t - 1), t < 2), (sp.Max(t, 2.5), t < 3), (sp.sign(-t), True))
    lo, hi = flowcert.run(job_of({"x": rate}, {"x": 0}, 4)).values["x"]
    assert lo <= 2.625 <= hi < lo + 1e-12


@pytest.mark.parametrize(
    "function",
    [
        lambda t, y, k, u: u - k * y,
        lambda t, y, u, k: u - k * y,
        lambda t, y, k, *, u: u - k * y,
        lambda t, y, k, unused=0, u=0: u - k * y,
    ],
)
def test_solve_ivp_takes_disturbances_by_name(function):
    found = solve_ivp(
        function, (0, 1), [0], args=(2,), disturbances=BOUNDS, always=lambda t, y, k: y[0] < k
    )
    gain = (1 - math.exp(-2)) / 2
    assert found.success and found.certificate.job["system"]["disturbances"] == {"u": ["-1", "2"]}
    assert -1.2 * gain < found.y.lo[0, -1] <= -gain and 2 * gain <= found.y.hi[0, -1] < 2.2 * gain


def test_so_does_a_function_or_sympy_in_a_job():
    x, u = sp.symbols("x u")
    text = flowcert.run(job_of({"x": "u - x"}, {"x": 0}, 1, BOUNDS)).values["x"]
    assert flowcert.run(job_of(lambda t, y, u: u - y, {"x": 0}, 1, BOUNDS)).values["x"] == text
    assert flowcert.run(job_of({x: u - x}, {x: 0}, 1, {u: sp.Interval(-1, 2)})).values["x"] == text


def test_a_disturbance_that_the_function_does_not_take_is_refused():
    with pytest.raises(InvalidJob, match='takes no argument "u"'):
        solve_ivp(lambda t, y: -y, (0, 1), [0], disturbances=BOUNDS)


@pytest.mark.parametrize(
    ("job", "advice"),
    [
        (job_of({"x": "-sqrt(x)"}, {"x": 1}, 3), "sqrt(max(x, 0))"),
        (job_of({"x": "-1 - abs(x)"}, {"x": 1}, 3, derivatives=1), "without `derivatives`"),
        (job_of({"x": "1 + sign(x)/2"}, {"x": -1}, 3, derivatives=1), "without `derivatives`"),
    ],
)
def test_a_failure_at_an_edge_or_a_kink_says_what_to_do(job, advice, tmp_path):
    found = flowcert.run(job | {"options": {"recheck": "none"}})
    found.save(path := tmp_path / "failed.parquet")
    assert advice in found.box(0)["reason"] and advice in " ".join(str(found).split())
    assert flowcert.Certificate.load(path).box(0) == found.box(0)


def sampler_of(job):
    job = load_job(job)
    return Sampler(job.problem, job.boxes, job.options, 3.0)


def test_a_picture_s_orbits_feel_their_disturbances():
    job = job_of({"x": "u"}, {"x": 0}, 3, {"u": [-1, 2]}, always=["x < -4*t + 1"])
    orbits = sampler_of(job).orbits()
    assert [orbit["x"][-1] for orbit in orbits[:3]] == pytest.approx([1.5, 6, -3])
    for orbit in orbits[3:]:
        slopes = np.diff(orbit["x"]) / np.diff(orbit["t"])
        assert -1.001 < slopes.min() < -0.9 and 1.9 < slopes.max() < 2.001
    assert sampler_of(job).offence([]).place["t"] == pytest.approx(1 / 4.5, abs=1e-3)
    assert flowcert.run(job | {"slices": 8}).plot().axes


def test_a_picture_s_orbits_slide():
    for orbit in sampler_of(job_of({"x": "v", "v": "-sign(v)"}, {"x": 0, "v": 1}, 3)).orbits():
        assert orbit["v"] == pytest.approx(np.maximum(1 - orbit["t"], 0), abs=1e-9)
