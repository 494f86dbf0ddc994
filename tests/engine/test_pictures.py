"""The reduction of boxes to pixels, and the plots."""

import csv
import io
import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import flowcert
from flowcert._cli import main
from flowcert_core.certificate.results import Results, Verdict
from flowcert_core.certificate.summary import Summary
from flowcert_core.job.job import load_job
from flowcert_engine.picture.drawing import COLOURS, HEIGHT, KEYS_IN_A_SHADE, WIDTH, Drawing
from flowcert_engine.picture.raster import paint
from flowcert_engine.picture.scale import Scale
from flowcert_engine.picture.views import Subject
from serving import DECAY, MIXED, decay_grid


def plane(across, up, **more):
    grid = {"x": {"range": [0, 1], "cells": across}, "y": {"range": [0, 1], "cells": up}}
    return {
        "system": {"equations": {"x": "-x", "y": "y"}},
        "grid": grid,
        "until": {"time": 1},
    } | more


def colours_of(axes):
    pixels = np.asarray(axes.images[0].get_array())[:, :, :3].reshape(-1, 3).astype(int)
    found = {f"#{value:06x}" for value in np.unique(pixels @ [2**16, 2**8, 1])}
    return {name for name, colour in COLOURS.items() if colour in found}


def test_painting_equals_one_rectangle_after_another():
    random = np.random.default_rng(1)
    for count in (1, 2, 3, 10, 100) * 4:
        rows, columns = (np.sort(random.integers(0, n, (2, count)), axis=0) for n in (33, 64))
        keys = random.integers(1, 1000, count)
        image, expected = np.zeros((2, 33, 64), np.int64)
        paint(image, tuple(rows), tuple(columns), keys)
        for row in np.argsort(keys):
            expected[rows[0, row] : rows[1, row] + 1, columns[0, row] : columns[1, row] + 1] = keys[
                row
            ]
        assert np.array_equal(image, expected)


def test_one_bad_cell_among_millions_shows_in_its_place():
    subject, bad = Subject.of(load_job(plane(2000, 1000))), 1500 * 1000 + 250

    def read(start):
        for first in range(start, subject.count, 250_000):
            part = Results.blank(np.arange(first, first + 250_000), 0)
            part.verdict = np.where(part.index == bad, Verdict.UNDECIDED, Verdict.PROVED)
            yield part

    drawing = Drawing(subject, subject.verdict_map(), Summary(subject.layout))
    assert drawing.advance(read)
    assert drawing.keys.all() and drawing.shades == ["proved", "undecided"]
    assert drawing.keys[HEIGHT // 4, 3 * WIDTH // 4] % KEYS_IN_A_SHADE - 1 == bad


@pytest.mark.parametrize(
    "ends",
    [(0, 1), (0, 0), (-3, -3), (0.1, math.nextafter(0.1, 1)), (-1.7e308, 1.7e308), (0, 5e-324)],
)
def test_ticks_lie_where_their_labels_say(ends):
    scale = Scale.around(*ends, 100)
    offset, ticks = scale.ticks()
    subtracted = -Fraction(Decimal(offset.replace("−", "-").replace(" ", "") or 0))
    assert 2 <= len(ticks) <= 8
    for share, label in ticks:
        value = Fraction(Decimal(label.replace("−", "-"))) + subtracted
        lo, hi = Fraction(scale.lo), Fraction(scale.hi)
        assert len(label) < 10 and 0 <= share <= 1 and share == float((value - lo) / (hi - lo))


@pytest.mark.parametrize(
    ("keep", "claim", "on_map"),
    [
        ("all", "x < 0.2", {"proved", "undecided", "refuted"}),
        ("unproved", "x < 0.2", {"proved", "undecided", "refuted"}),
        ("summary", "x < 0.2", {"not kept"}),
        ("summary", "x < 1", {"proved"}),
    ],
)
def test_boxes_that_were_not_kept(keep, claim, on_map):
    job = plane(5, 4, claims=[claim], options={"keep": keep, "recheck": "none"})
    verdicts, ends = flowcert.run(job).plot().axes
    assert colours_of(verdicts) == on_map
    assert ("not kept" in colours_of(ends)) == (keep != "all")


def test_a_failed_box_is_on_the_map_alone():
    verdicts, ends = flowcert.run(MIXED).plot().axes
    assert colours_of(verdicts) - colours_of(ends) == {"failed"}
    nothing = flowcert.run({**MIXED, "boxes": [{"x": 2}]}).plot().axes[1]
    assert colours_of(nothing) == {"empty"} and "No kept box" in nothing.texts[0].get_text()


def test_a_table_that_the_file_only_names_is_drawn_by_index(tmp_path):
    job = {key: value for key, value in decay_grid(1).items() if key != "grid"}
    certificate = flowcert.run(job, {"x": np.linspace(1, 2, 10_001)})
    certificate.save(tmp_path / "c.json")
    assert certificate.plot().axes[0].get_xlabel() == "input x"
    assert flowcert.Certificate.load(tmp_path / "c.json").plot().axes[0].get_xlabel() == "box"


def test_names_are_never_set_as_mathematics():
    import matplotlib

    job = {**DECAY, "system": {"equations": {"x_1_2": "-x_1_2"}}, "boxes": [{"x_1_2": [1, 2]}]}
    with matplotlib.rc_context({"text.usetex": True}):
        label = flowcert.run(job).plot().axes[1].yaxis.label
    assert label.get_text() == "x_1_2 at the end"
    assert not label.get_usetex() and not label.get_parse_math()


@pytest.mark.parametrize("kind", ["json", "parquet"])
def test_the_command_draws_what_python_does(kind, tmp_path, capsys):
    certificate, path = flowcert.run(MIXED | {"derivatives": 1}), tmp_path / f"c.{kind}"
    certificate.save(path)
    assert main(["plot", str(path), "--ends", "x", "d1.x.x"]) == 0
    expected = io.BytesIO()
    certificate.plot(ends=("x", "d1.x.x")).savefig(expected, format="png")
    assert (tmp_path / "c.png").read_bytes() == expected.getvalue()

    for more, cause in (
        (["--inputs", "x", "q"], "cannot draw"),
        (["-o", str(tmp_path / "c.gif")], "must end in"),
        (["-o", str(tmp_path / "none" / "c.png")], "no folder"),
    ):
        assert main(["plot", str(path), *more]) == 2
        assert cause in capsys.readouterr().err


def test_no_cell_of_a_csv_file_is_a_formula(tmp_path):
    for name in ("=SUM(A1)", "@x", "+x", "-x", "\t=x", "x,=y", "<b>x</b>"):
        with pytest.raises(flowcert.InvalidJob):
            flowcert.run({**DECAY, "outputs": {name: "x"}})

    job = MIXED | {"outputs": {"SUM": "-x"}, "claims": ["-x > -1"]}
    flowcert.run(job | {"options": {"refine": 3}}).save(tmp_path / "c.csv")
    with (tmp_path / "c.csv").open(newline="") as file:
        cells = [cell for row in csv.reader(file) for cell in row if cell]
    assert "values.SUM.lo" in cells and any("Try" in cell for cell in cells)
    assert all(cell[0].isalpha() or math.isfinite(float(cell)) for cell in cells)
