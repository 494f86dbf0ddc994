"""Tubes, limits and orbits, read back from the plots and compared with closed forms."""

import io
import math
import subprocess
import sys

import numpy as np
import pytest

import flowcert
from flowcert._cli import main
from flowcert_engine.picture.tube import TUBE_COLOURS

# x = r sin t and v = r cos t.
CIRCLES = {
    "system": {"equations": {"x": "v", "v": "-x"}},
    "boxes": [{"x": 0, "v": [1, 2]}],
    "until": 3,
    "slices": 60,
}


def shade(axes, across, up):
    image = axes.images[0]
    (left, right, bottom, top), pixels = image.get_extent(), np.asarray(image.get_array())
    row = int((up - bottom) / (top - bottom) * pixels.shape[0])
    column = int((across - left) / (right - left) * pixels.shape[1])
    colour = f"#{bytes(pixels[row, column, :3]).hex()}"
    return next(name for name, known in TUBE_COLOURS.items() if known == colour)


def strokes(axes, words):
    return [line.get_xydata() for line in axes.lines if words in line.get_label()]


def legend(figure):
    (found,) = figure.legends
    return "\n".join(text.get_text() for text in (found.get_title(), *found.get_texts()))


@pytest.mark.parametrize("keep", ["all", "summary"])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_tube_lies_where_the_solutions_are(sign, keep):
    figure = flowcert.run(CIRCLES | {"until": 3 * sign, "options": {"keep": keep}}).plot()
    of_x, of_v, plane = figure.axes
    assert [axes.get_ylabel() for axes in figure.axes] == ["x", "v", "v"]
    for t in (0.7 * sign, 2.4 * sign):
        for r, expected in ((0.5, "empty"), (1.2, "enclosed"), (1.8, "enclosed")):
            assert shade(of_x, t, r * math.sin(t)) == shade(of_v, t, r * math.cos(t)) == expected
            assert shade(plane, r * math.sin(t), r * math.cos(t)) == expected
    assert "sample orbits (not rigorous)" in legend(figure)
    radii = set()
    for t, v in (stroke.T for stroke in strokes(of_v, "sample")):
        assert np.allclose(v, v[0] * np.cos(t)) and (t[0], t[-1]) == (0, 3 * sign)
        radii.add(round(v[0], 9))
    assert radii == {1, 1.5, 2}


def test_limits_are_drawn_where_they_can_be():
    claims = {"always": ["x < 3 + t/10", "size < 9", "x < 100", "x < 5*start(v)"]}
    job = CIRCLES | claims | {"outputs": {"size": "x^2 + v^2"}, "claims": ["v < -0.5"]}
    figure = flowcert.run(job).plot()
    of_x, of_v, of_size, plane = figure.axes
    ((t, x),) = (stroke.T for stroke in strokes(of_x, "t/10"))
    assert np.allclose(x, 3 + t / 10) and of_x.get_ylim()[1] > 3
    assert np.allclose(np.concatenate(strokes(of_size, "size < 9"))[:, 1], 9)
    assert np.allclose(np.hypot(*np.concatenate(strokes(plane, "size < 9")).T), 3, atol=1e-3)
    assert np.allclose(np.concatenate(strokes(of_v, "at the end"))[:, 1], -0.5)
    assert not strokes(plane, "t/10") and not strokes(of_x, "size")
    assert "x < 100 (limit out of view)" in legend(figure) and "start" not in legend(figure)


@pytest.mark.parametrize(
    "change",
    [
        {"always": ["x < 0.5"]},
        {"always": ["v > -5", "x < 1.9"]},  # False on a piece alone.
        {"always": ["x < 1.9"], "options": {"keep": "summary"}},
        {"always": ["x > -0.5"], "until": "-pi"},
        {"always": ["x < 1.9"], "slices": None},
        # The first box is refuted by its end alone.
        {"always": ["x < 1.5"], "claims": ["v > 0"], "boxes": [{"x": 0, "v": v} for v in (1, 2)]},
        # False for 0.0003 of the time, far less than lies between two samples.
        {"always": ["x < 1 - 1e-8"], "boxes": [{"x": 0, "v": 1}]},
    ],
)
def test_the_offending_orbit_and_its_time(change):
    certificate = flowcert.run(CIRCLES | change)
    assert certificate.verdict == "refuted"
    figure = certificate.plot(tube=["x", "v"])
    (orbit,), (dot,) = strokes(figure.axes[1], "offending"), strokes(figure.axes[0], "fails")
    radius, ((time, x),) = orbit[0, 1], dot
    limit = {"0.5": 0.5, "-0.5": -0.5, "1.9": 1.9, "1.5": 1.5, "1 - 1e-8": 1 - 1e-8}[
        change["always"][-1][4:]
    ]
    assert 1 <= radius <= 2 and np.allclose(orbit[:, 1], radius * np.cos(orbit[:, 0]))
    assert (time, x) == pytest.approx((math.asin(limit / radius), limit), abs=1e-6)
    assert f"{change['always'][-1]} fails at t ≈ {time:.6g}" in legend(figure)


def test_a_refuted_always_claim_needs_no_slices_to_show_its_orbit():
    figure = flowcert.run(CIRCLES | {"slices": None, "always": ["x < 0.5"]}).plot()
    assert figure.axes[0].get_title("left") == "Verdicts" and strokes(figure.axes[2], "offending")
    assert len(flowcert.run(CIRCLES | {"slices": None, "always": ["x < 3"]}).plot().axes) == 2


def test_a_false_claim_at_the_end_has_no_offending_orbit():
    figure = flowcert.run(CIRCLES | {"always": ["x < 3"], "claims": ["v > 0"]}).plot()
    assert "refuted" in legend(figure) and "offending" not in legend(figure)


def test_a_failed_box_is_drawn_as_far_as_it_got():
    job = {"system": {"equations": {"x": "-1/x"}}, "until": 1, "slices": 50}
    job |= {"boxes": [{"x": [1, 1.2]}, {"x": [2, 2.2]}], "options": {"refine": 4}}
    verdicts, _, axes = flowcert.run(job).plot().axes  # x^2 = x(0)^2 - 2t
    assert [shade(axes, 0.2, 0.9), shade(axes, 0.55, 0.5)] == ["failed", "empty"]
    assert shade(axes, 0.9, 1.6) == "enclosed" and verdicts.get_xlabel() == "input x"
    (failure,) = strokes(axes, "first failure")
    assert 0.4 < failure[0, 0] == failure[1, 0] <= 0.5


def test_orbits_end_on_their_section():
    job = CIRCLES | {"until": {"section": "x", "max_time": 30}, "slices": 300}
    axes = flowcert.run(job).plot().axes[0]
    assert math.pi < axes.get_xlim()[1] < 3.5
    ends = [stroke[-1] for stroke in strokes(axes, "sample")]
    assert len(ends) == 5 and np.allclose(ends, [math.pi, 0])


def test_times_alone_are_bars():
    figure = flowcert.run(CIRCLES | {"slices": None, "times": [2, 1]}).plot()
    assert [shade(figure.axes[0], t, 1.5) for t in (1, 1.5, 2)] == ["enclosed", "empty", "enclosed"]
    assert '"slices"' in legend(figure)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "change",
    [
        {"until": 0},
        {"start": "pi", "until": "pi"},
        {"system": {"equations": {"x": "0", "v": "0"}}, "boxes": [{"x": 0, "v": 1e9}]},
        {"boxes": [{"x": 0, "v": [1e305, 2e305]}], "claims": ["x < 1"]},
        {"system": {"equations": {"x": "1/x", "v": "1"}}, "options": {"refine": 0}},
        {"outputs": {"root": "sqrt(v)"}, "always": ["log(v) < 1"], "options": {"refine": 0}},
        {"boxes": [{}], "initial": {"x": 0, "v": 1}, "always": ["v < 1"]},
    ],
)
def test_degenerate_jobs_are_drawn(change):
    figure = flowcert.run(CIRCLES | change).plot()
    figure.savefig(io.BytesIO(), dpi=30)
    limits = np.array([(axes.get_xlim(), axes.get_ylim()) for axes in figure.axes])
    assert np.isfinite(limits).all() and (np.diff(limits) > 0).all()


def test_a_file_without_its_table_has_a_tube_and_no_orbits(tmp_path):
    job = {"system": CIRCLES["system"], "until": 1, "slices": 8, "options": {"keep": "summary"}}
    flowcert.run(job, {"x": 0, "v": np.linspace(1, 2, 10_001)}).save(tmp_path / "c.json")
    figure = flowcert.Certificate.load(tmp_path / "c.json").plot(tube="v")
    assert shade(figure.axes[0], 0.2, 1.5) == "enclosed" and not figure.axes[0].lines
    assert "need the table" in legend(figure)


def test_the_command_draws_what_python_does(tmp_path, capsys):
    certificate, path = flowcert.run(CIRCLES | {"always": ["x < 1.9"]}), tmp_path / "c.parquet"
    certificate.save(path)
    assert main(["plot", str(path), "--tube", "v", "--plane", "v", "x"]) == 0
    certificate.plot(tube="v", plane=("v", "x")).savefig(expected := io.BytesIO(), format="png")
    assert (tmp_path / "c.png").read_bytes() == expected.getvalue()
    assert main(["plot", str(path), "--tube", "y"]) == 2
    assert 'cannot draw "y"; there are t, x, v' in capsys.readouterr().err


def test_only_a_plot_needs_matplotlib():
    code = """if True:
        import sys
        sys.modules.update(matplotlib=None, pandas=None, sympy=None)
        import flowcert, flowcert_service.web.routes
        found = flowcert.solve_ivp(lambda t, y: -y, (0, 1), [1])
        assert found.success and found._repr_html_()
        found.plot()
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stderr.endswith("a plot needs matplotlib: run `pip install matplotlib`\n")
