"""Maps and frames, against closed forms."""

import numpy as np
import pytest

import flowcert
from flowcert_proofs import Frame, Interval, Map, Runner
from flowcert_proofs.intervals import stack

# At t = 1, x is x / (1 - a x), and y is y + a.
FLOW = {
    "system": {"equations": {"x": "a*x^2", "y": "a"}, "parameters": {"a": 1}},
    "until": {"time": 1},
    "options": {"recheck": "none"},
}


@pytest.fixture
def f():
    return Map(Runner(), FLOW, ["x", "y", "a"], ["y", "x"])


@pytest.mark.parametrize("asked", [{"refine": 12}, {"slack": 0.1}, {"work": 1}])
def test_boxes_are_cut_only_if_the_options_ask(asked):
    job = {
        "system": {"equations": {"x": "0"}},
        "outputs": {"value": "sqrt(sin(x)^2 + cos(x)^2 - 0.5)"},
        "options": {"recheck": "none"},
    }
    box = Interval([0], [40])
    f = Map(Runner(), job, ["x"], ["value"])
    assert not f(box).ok and not f.grid(box, [1]).ok.any()
    in_job = Map(Runner(), {**job, "options": asked}, ["x"], ["value"])
    for image in (f(box, **asked), in_job(box)):
        assert image.ok and (image.value**2).contains(0.5).all()


def test_values_and_derivatives_keep_the_order_of_names_and_the_batch(f):
    image = f(np.tile([0.5, 3, 1], (2, 1, 1)), 2)
    assert image.ok.tolist() == [[True], [True]] and not image.reason
    assert image.value.contains([4, 1]).all()
    assert image.d1.contains([[0, 1, 1], [4, 0, 1]]).all()
    assert image.d2.contains([np.zeros((3, 3)), [[16, 0, 8], [0, 0, 0], [8, 0, 2]]]).all()
    assert image.d2.shape == (2, 1, 2, 3, 3) and image.d2.width.max() < 1e-9


def test_what_was_not_shown_is_unknown(f):
    image = f([[np.nan, 0, 1], [0.5, 0, 1], [2, 0, 1], [Interval(0, np.inf), 0, 1]], 1)
    assert image.ok.tolist() == [False, True, False, False]
    assert image.value.bounded.any(-1).tolist() == image.ok.tolist()
    assert image.d1.bounded.any((1, 2)).tolist() == image.ok.tolist()
    assert not image.d2.bounded.any()
    assert "near t = 0." in image.reason
    assert f([np.nan, 0, 1]).reason == "a box is unknown or unbounded"
    assert len(f.runner.jobs) == 1


def test_a_claim_that_is_not_proved_is_not_ok():
    job = {**FLOW, "claims": ["x < 1"], "options": {"keep": "summary"}}
    image = Map(Runner(), job, "xy", "x")([[0.25, 0], [0.75, 0]])
    assert image.ok.tolist() == [True, False]
    assert image.reason == "a box is refuted"


def test_the_time_of_a_crossing():
    until = {"section": "x", "max_time": 9, "from_section": False}
    job = {"system": {"equations": {"x": "-v"}}, "until": until}
    f = Map(Runner(), job, "xv", "t")
    image = f([3, 2], 1)
    assert image.value.contains(1.5).all() and image.d1.contains([[0.5, -0.75]]).all()
    assert f.then([[2]], [1])([3, 2]).value.contains(1).all()


def test_a_grid_holds_the_corners_of_its_cells(f):
    image = f.grid(Interval([0, 2, 1], [0.5, 3, 1]), [4, 2, 1], 1)
    assert image.ok.shape == (4, 2, 1) and image.ok.all()
    for i, j in [(0, 0), (0, 1), (1, 0), (1, 1)]:
        x, y = (np.arange(4)[:, None, None] + i) / 8, 2 + (np.arange(2)[:, None] + j) / 2
        assert image.boxes.contains(stack([x, y, 1], -1)).all()
        assert not image.value.disjoint(stack([y + 1, x / (1 - Interval(x))], -1)).any()
    assert image.value[:, 0, 0, 1].width.max() < 0.6


def test_the_order_in_the_job_does_not_rearrange_a_grid():
    job = {"system": {"equations": {"x": "0", "y": "0"}}, "order": {"inputs": ["y", "x"]}}
    image = Map(Runner(), job | {"until": None}, "xy", "xy").grid(Interval([0, 0], 4), [4, 2])
    assert image.value.contains(image.boxes.mid).all() and image.value.width.max() < 2.1


def test_a_frame_for_each_box_gives_local_derivatives(f):
    frame = Frame([[0.5, 3, 1], [0.25, 0, 2]], [[[1, 0], [2, 0], [0, 0]], [[0, 0], [1, 0], [4, 0]]])
    image = f([0, 0], 1, frame=frame)
    assert image.value.contains([[4, 1], [2, 0.5]]).all()
    assert image.d1.contains([[[2, 0], [4, 0]], [[5, 0], [1, 0]]]).all()
    assert image.d1.width.max() < 1e-10


def test_a_slanted_set_keeps_its_shape():
    job = {"system": {"equations": {"x": "0", "local_u0": "0"}}}
    across = Map(Runner(), job, ["x", "local_u0"], ["x", "local_u0"]).then([[1, -1]], [2, 0])
    frame, line = Frame([5, 0], [[1], [1]]), Interval([-1], [1])
    assert across(line, frame=frame).value.strictly_inside(Interval.around(3, 1e-12)).all()
    assert across(frame.to_world(line)).value.contains(Interval(1, 5)).all()


def test_a_frame_leads_there_and_back():
    frame = Frame([1, 2], [[2, 1], [0, 4]])
    assert frame.to_world([1, -1]).contains([2, -2]).all()
    assert frame.to_local([2, -2]).contains([1, -1]).all()


def test_only_rigorous_calls_leave_certificates(tmp_path):
    runner = Runner(certificates=tmp_path / "kept")
    f = Map(runner, FLOW, "xy", "x")
    value, jacobian = f.guess([0.5, 0])
    assert (*value, *jacobian[0]) == pytest.approx((1, 4, 0))
    assert not runner.jobs
    image = f([0.5, 0])
    f.grid(Interval([0, 0], [0.1, 1]), [2001, 1])
    assert sorted(map(str, (tmp_path / "kept").iterdir())) == sorted(j.file for j in runner.jobs)
    small, large = (flowcert.Certificate.load(job.file) for job in runner.jobs)
    assert small.values["x"].hi == image.value.hi
    assert (large.job_sha256, len(large.index)) == (runner.jobs[1].job_sha256, 2001)


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda f: Map(f.runner, {**FLOW, "derivatives": 1}, "xy", "x"), "each call"),
        (lambda f: Map(f.runner, FLOW, "xx", "x"), "once"),
        (lambda f: Map(f.runner, {**FLOW, "until": {"section": "x"}}, "xy", "x"), "from_section"),
        (lambda f: f([1, 2]), "inputs x, y, a"),
        (lambda f: Map(f.runner, FLOW, "xyA", "x")([0, 0, 1]), "spell them"),
        (
            lambda f: Map(f.runner, FLOW, "xyA", "x")([0], frame=Frame([0, 0, 2], np.ones((3, 1)))),
            "spell them",
        ),
        (lambda f: f([1, 2], frame=Frame([0, 0], np.eye(2))), "do not lead"),
        (lambda f: f.then(np.eye(3), [0, 0, 0]), "must fit y, x"),
        (lambda f: Frame([0, 0], np.eye(3)), "does not fit"),
    ],
)
def test_bad_input(f, use, words):
    with pytest.raises(ValueError, match=words):
        use(f)
