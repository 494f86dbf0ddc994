"""The kernels' verdicts on `and`, `or`, `not` and `eventually` are true (Lemma 23)."""

import numpy as np
import pytest

from checking import MULTIPLIER
from flowcert_core.certificate.rows import VERDICTS
from flowcert_engine.tree.verdicts import verdicts
from flowcert_gpu.enclosures import Boxes
from kernel_runs import Kernel
from random_conditions import KEYS, Question


def named(kernel, found):
    return np.array(VERDICTS)[verdicts(kernel.job.problem, found)]


def points(kernel, starts):
    starts = starts[:, None]
    return Boxes(starts, starts, kernel.boxes.from_section.repeat(len(starts)))


@pytest.mark.parametrize("section", [False, True])
@pytest.mark.parametrize("key", KEYS)
def test_random_conditions(key, section):
    from_models = []
    for seed in range(12 * MULTIPLIER):
        question = Question(key, seed, section)
        kernel = Kernel(question.job | {"boxes": [{"x": question.side}]})
        starts = np.linspace(*question.side, 129)
        assert named(kernel, kernel.enclose(5))[0] == "undecided"
        cells = named(kernel, kernel.enclose_cells(5, points(kernel, starts)))
        alone = named(kernel, kernel.enclose(1, points(kernel, starts)))
        for verdict in ("proved", "refuted"):
            question.assert_true(starts[(cells == verdict) | (alone == verdict)], verdict)
        assert (alone[np.abs(question.excess(starts)) > 0.005] != "undecided").all(), question.job
        from_models.append((cells != "undecided").mean())
    assert np.mean(from_models) > 0.5


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize(("limit", "verdict"), [("0.99", "refuted"), ("1.01", "proved")])
def test_a_peak_between_two_samples(degree, limit, verdict):
    """y = a sin t. The box is too wide for a verdict, but its thin cell at a = 1 has one."""
    job = {"system": {"equations": {"x": "-y", "y": "x"}}, "initial": {"y": 0}, "until": 3}
    job |= {"boxes": [{"x": [0.5, 1.5]}], "always": [f"y < {limit} or y > 7"]}
    kernel = Kernel(job)
    starts = np.append(float(limit) * (1 + np.geomspace(1e-9, 1e-2, 15)), 1)
    found = named(kernel, kernel.enclose_cells(degree, points(kernel, starts)))
    assert "proved" not in found[:-1]
    assert found[-1] in (verdict, "undecided")


@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize(
    ("condition", "verdict"),
    [
        ("x < 0 or x > 2", "undecided"),
        ("x <= 0 or x > 2", "proved"),
        ("x > 0 or x > 2", "refuted"),
        ("x >= 0 or x > 2", "undecided"),
        ("not (x > 0 and x < 2)", "proved"),
        ("x < 1 or log(x) < 0", "proved"),
        ("x > 1 or log(x) < 0", "undecided"),
        ("x > 1 or not log(x) < 0", "undecided"),
        ("x > 2 or (x > 1 and log(x) < 0)", "refuted"),
    ],
)
def test_ties_and_undefined_links(key, condition, verdict):
    job = {"system": {"equations": {"x": "0"}}, "boxes": [{"x": [-1, 0]}], "until": 0}
    kernel = Kernel(job | {key: [condition]})
    assert named(kernel, kernel.enclose())[0] == verdict
