"""A failed box says what happened, when, and what to try."""

import math

import pytest

import flowcert

KEPLER = {"x": "u", "y": "v", "u": "-x*(x^2 + y^2)^(-3/2)", "v": "-y*(x^2 + y^2)^(-3/2)"}
ROTATION = {"x": "-y", "y": "x"}
MACHIN = "4*atan(1/5) - atan(1/239)"  # It is pi/4, which no precision can show.
LORENZ = {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}


def job_of(equations, box, until, options=None, **more):
    return {
        "system": {"equations": equations},
        "boxes": [box],
        "until": until if isinstance(until, dict) else {"time": until},
        "options": {"recheck": "none", **(options or {})},
        **more,
    }


def around(time):
    return time - 0.02, time + 0.02


# The cause, a job, the times between which it happens, and a word of the advice.
FAILURES = [
    (
        "singular",
        job_of(KEPLER, {"x": 1, "y": 0, "u": 0, "v": 0}, 2),
        around(math.pi / 8**0.5),
        "collision",
    ),
    ("singular", job_of({"x": "-sqrt(x)"}, {"x": 1}, 8, start=5), around(7), "root"),
    ("blow_up", job_of({"x": "x^2"}, {"x": 1}, 2), around(1), "earlier end"),
    ("blow_up", job_of({"x": "x^2"}, {"x": -2}, -1), around(-0.5), "earlier end"),
    (
        "too_wide",
        job_of(LORENZ, {"x": [15, 15.001], "y": 15, "z": 36}, 40, {"method": "lohner"}),
        (2, 30),
        "smaller boxes",
    ),
    (
        "step_budget",
        job_of(ROTATION, {"x": 1, "y": 0}, 1000, {"max_steps": 20}),
        (1, 100),
        "max_steps",
    ),
    (
        "tangency",
        job_of(ROTATION, {"x": [0.999, 1.001], "y": 0}, {"section": "y - 1", "max_time": 3}),
        (1.4, 1.6),
        "transversal",
    ),
    (
        "no_crossing",
        job_of(ROTATION, {"x": 1, "y": 0}, {"section": "y - 2", "max_time": 9}),
        (7, 9),
        "max_time",
    ),
    (
        "start_ambiguous",
        job_of(ROTATION, {"x": 1, "y": MACHIN}, {"section": "y - pi/4", "max_time": 9}),
        (0, 0),
        "from_section",
    ),
    (
        "section_undefined",
        job_of({"x": "-1"}, {"x": 1}, {"section": "sqrt(x) + 1", "max_time": 3}),
        around(1),
        "until.section",
    ),
    (
        "initial_undefined",
        job_of({"x": "1"}, {"u": [-1, 1]}, 1, initial={"x": "1/u"}),
        (0, 0),
        "initial",
    ),
    (
        "output_undefined",
        job_of({"x": "-1"}, {"x": 1}, 2, outputs={"f": "log(x)"}),
        (2, 2),
        "outputs",
    ),
    (
        "range_undefined",
        job_of({"x": "-1"}, {"x": 1}, 2, ranges={"f": "1/x"}),
        (0.9, 2),
        "ranges",
    ),
    (
        "derivative_undefined",
        job_of({"x": "0"}, {"x": [0, 1]}, 1, outputs={"f": "sqrt(start(x))"}, derivatives=1),
        (1, 1),
        "derivatives",
    ),
]


@pytest.mark.parametrize(
    ("cause", "job", "times", "advice"), FAILURES, ids=[f[0] for f in FAILURES]
)
def test_reason(cause, job, times, advice):
    box = flowcert.run(job, threads=1).box(0)
    assert (box["verdict"], box["cause"]) == ("failed", cause)
    assert times[0] <= box["cause_time"] <= times[1]
    assert advice in box["reason"] and f"t = {box['cause_time']:.6g}" in box["reason"]
    assert "values" not in box


def test_one_bad_box_harms_no_other():
    boxes = [{"x": x} for x in ("1/2", 2, "1/4", 1e300, "-1e-300", [0, 3], "3/4")]
    certificate = flowcert.run(job_of({"x": "x^2"}, {}, 1) | {"boxes": boxes}, threads=1)
    assert list(certificate.verdicts) == ["enclosed", "failed"] * 3 + ["enclosed"]
    lo, hi = certificate.values["x"]
    assert lo[0] <= 1 <= hi[0] and lo[6] <= 3 <= hi[6] < 3 + 1e-13
