"""Inputs that vary with time, against the exact reachable sets."""

import random
from itertools import pairwise

import numpy as np
import pytest
from flint import arb, arb_mat

import flowcert
from kernel_runs import Kernel


def job_of(equations, disturbances, box, until, **more):
    system = {"equations": equations, "disturbances": disturbances}
    return {"system": system, "boxes": [box], "until": until, **more}


def excess(job, path, least, greatest, degree=1):
    """How many times as wide the bound is as the values that it must hold."""
    kernel = Kernel(job)
    ((lo, hi),) = kernel.bounds(kernel.enclose(degree), path)
    assert lo <= least and greatest <= hi, (lo, hi)
    return (hi - lo) / float(greatest - least)


@pytest.mark.parametrize("rate", [-30, -1, 0.5])
def test_one_state(rate):
    gain = (arb(2 * rate).exp() - 1) / rate
    job = job_of({"x": f"{rate}*x + u"}, {"u": [-1, 2]}, {"x": 0}, 2)
    assert excess(job, "values.x", -gain, 2 * gain) < 1.05


@pytest.mark.parametrize("turns", [1, 20])
def test_resonance_for_many_turns(turns):
    job = job_of({"x": "v", "v": "u - x"}, {"u": [-1, 1]}, {"x": 0, "v": 0}, f"{2 * turns}*pi")
    assert excess(job, "values.x", -4 * turns, 4 * turns) < 1.15


@pytest.mark.parametrize("seed", range(6))
def test_random_linear_systems_are_within_15_per_cent(seed):
    """The best input that switches at any of 400 times reaches nearly as far as any."""
    rng, n, parts = random.Random(seed), 2 + seed % 3, 400
    rows = [[rng.randrange(-8, 9) / 8 for _ in range(n + 1)] for _ in range(n)]
    names = [*(f"x{i}" for i in range(n)), "u"]
    texts = [" + ".join(f"{a}*{name}" for a, name in zip(row, names, strict=True)) for row in rows]
    job = job_of(dict(zip(names, texts, strict=False)), {"u": [-1, 1]}, {}, 5)
    job["boxes"] = [dict.fromkeys(names[:n], 0)]
    matrix, reach = arb_mat([*rows, [0] * (n + 1)]), [arb(0)] * n
    flows = [(matrix * (arb(5 * k) / parts)).exp() for k in range(parts + 1)]
    for before, after in pairwise(flows):
        reach = [total + abs(after[i, n] - before[i, n]) for i, total in enumerate(reach)]
    for i in range(n):
        assert excess(job, f"values.x{i}", -reach[i], reach[i]) < 1.15


@pytest.mark.parametrize("degree", [1, 3])
def test_inputs_that_enter_nonlinearly(degree):
    job = job_of({"x": "u^2*x", "y": "sin(w)"}, {"u": [-1, 0.5], "w": [0, 3]}, {"x": 1, "y": 0}, 1)
    excess(job, "values.x", arb(1), arb(1).exp(), degree)
    excess(job, "values.y", arb(0), arb(1), degree)


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_bend_of_a_curved_field(sign, degree):
    """x = +-t, and so y = t^3/3, are reached, and so is y = 0."""
    job = job_of({"x": "u", "y": f"{sign}*x^2"}, {"u": [-1, 1]}, {"x": 0, "y": 0}, 1)
    assert excess(job, "values.y", *sorted([0, sign / 3]), degree) < 1.5
    job = job_of({"x": f"{sign}*x^2 + u"}, {"u": [-0.25, 0.25]}, {"x": 0}, 1)
    ends = sign * arb(0.5).tan() / 2, -sign * arb(0.5).tanh() / 2
    assert excess(job, "values.x", *sorted(ends), degree) < 1.1


def test_two_inputs_with_the_same_bounds_do_not_cancel():
    job = job_of({"x": "u - w"}, {"u": [0, 1], "w": [0, 1]}, {"x": 0}, 1, ranges={"x": "x"})
    assert excess(job, "values.x", -1, 1) < 1.01
    assert excess(job, "range.x", -1, 1) < 1.01


def test_effects_on_two_states_cancel_in_an_output():
    """y - x has the rate x/100 - (y - x), and x is at most 1 - exp(-t)."""
    more = {"outputs": {"d": "y - x"}, "ranges": {"r": "y - x"}}
    job = job_of({"x": "u - x", "y": "u - y + x/100"}, {"u": [-1, 1]}, {"x": 0, "y": 0}, 2, **more)
    reach = (1 - 3 * arb(-2).exp()) / 100
    assert excess(job, "values.d", -reach, reach) < 10
    assert excess(job, "range.r", -reach, reach) < 40


def test_a_path_between_its_samples_and_a_section():
    job = job_of({"x": "u - 2*t + 1"}, {"u": [-1, 0]}, {"x": 0}, 1, ranges={"x": "x"})
    assert excess(job, "range.x", -1, 0.25) < 1.1
    job = job_of({"x": "u"}, {"u": [1, 2]}, {"x": 0}, {"section": "x - 1", "max_time": 3})
    assert excess(job, "time", 0.5, 1) < 3


def test_a_sliding_controller_rejects_them():
    job = job_of({"x": "v", "v": "u - v - 2*sign(x + v)"}, {"u": [-1, 1]}, {"x": 1, "v": -1}, 2)
    kernel = Kernel(job)
    ((lo, hi),) = kernel.bounds(kernel.enclose(), "values.x")
    assert lo <= arb(-2).exp() <= hi and hi - lo < 1e-9


def test_a_controller_that_cancels_terms_reaches_its_surface():
    """s = v + 2 x falls at a rate of 2 to 3, so from t = 1 on x' = -2 x, with 0 < x < 1."""
    job = job_of(
        {"x": "v", "v": "u - 2*v - 2.5*sign(v + 2*x)"}, {"u": [-0.5, 0.5]}, {"x": 1, "v": 0}, 5
    )
    kernel = Kernel(job)
    ((lo, hi),) = kernel.bounds(kernel.enclose(), "values.x")
    assert -0.01 < lo <= (1 - arb(-2).exp()) / 2 * arb(-8).exp() <= hi < 0.01


def test_a_claim_must_hold_for_every_input():
    verdicts = [
        flowcert.run(job_of({"x": "u"}, {"u": [-1, 1]}, {"x": 0}, 1, claims=[claim])).verdict
        for claim in ("x < 1.01", "x < 0.99", "x > 0", "x > 1.01")
    ]
    assert verdicts == ["proved", "undecided", "undecided", "refuted"]


def test_a_box_does_not_feel_its_neighbours():
    job = job_of({"x": "v", "v": "u - sin(x)"}, {"u": [-1e-3, 1e-3]}, {}, 12)
    kernel = Kernel(job | {"boxes": [{"x": x, "v": 0} for x in np.linspace(0, 2, 9).tolist()]})
    found = kernel.enclose()
    for row in 0, 4, 8:
        alone = kernel.enclose(boxes=kernel.boxes[row : row + 1], target="portable")
        assert not alone.failed.any() and alone.lo.tobytes() == found.lo[row].tobytes()


@pytest.mark.parametrize(
    ("disturbances", "more", "cause"),
    [
        ({"u": [1, 0]}, {}, "lower bound first"),
        ({"u": 1}, {}, r"expected \[lo, hi\]"),
        ({"u": [0, "x"]}, {}, "expected a constant"),
        ({"u": [0, "u"]}, {}, "must be constants"),
        ({"u": [0, 1], "w": [0, 1]}, {}, "no equation reads it"),
        ({"u": [0, 1], "x": [0, 1]}, {}, "also a state"),
        ({"u": [0, 1]}, {"boxes": [{"x": 0, "u": 0}]}, "also an input"),
        ({"u": [0, 1]}, {"claims": ["u < 2"]}, "only the equations"),
        ({"u": [0, 1]}, {"outputs": {"f": "start(u)"}}, "no value at the start"),
        ({"u": [0, 1]}, {"derivatives": 1}, "derivatives cannot be combined"),
        ({"u": [0, 1]}, {"options": {"slack": 0.1}}, "slack cannot be combined"),
    ],
)
def test_refusals_name_the_cause(disturbances, more, cause):
    with pytest.raises(flowcert.InvalidJob, match=cause):
        Kernel(job_of({"x": "u"}, disturbances, {"x": 0}, 1) | more)
