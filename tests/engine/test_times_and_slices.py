"""`times` and `slices` in whole jobs: against closed forms, in each file, and under `verify`."""

import csv
import json
from fractions import Fraction

import numpy as np
import pytest

import flowcert
from twist import assert_boxes_contain, assert_hull_contains, twist

JOBS = {
    "forward": twist(4, [4, 0, 1.5], 9),
    "backward": twist(-2, [-1.25, 1], 6, start=1),
    "section": twist((5,), [1, 3.1, 5], 10),
    "backward section": twist((-5,), [-1, -5], 10),
}
every_job = pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)

# x = 1/(1/x(0) - t) blows up at t = 1/x(0). The second box is followed, and the third only in part.
BLOW_UP = {
    "system": {"equations": {"x": "x^2"}},
    "boxes": [{"x": "4/3"}, {"x": "1/4"}, {"x": ["1/4", "4/3"]}],
    "until": 1,
    "times": ["1/2", "0.9"],
    "slices": 5,
    "options": {"work": 0.2, "arb_steps": 100},
}


def run(job, boxes=None, **options):
    options = {"recheck": "none", **job.get("options", {}), **options}
    return flowcert.run(job | {"options": options}, boxes, threads=1)


def on_grid(job, cells):
    ends = np.linspace(0.875, 1.125, cells + 1)
    grid = {"x": {"range": [0.875, 1.125], "cells": cells}}
    return job | {"grid": grid}, np.column_stack([ends[:-1], ends[1:]])


@every_job
def test_a_grid_that_shares_models(job):
    job, sides = on_grid(job, 256)
    certificate = run(job)
    assert certificate.ok
    assert_boxes_contain(certificate, job, sides, excess=0.05)
    assert_hull_contains(certificate, job, 0.875, 1.125)
    for name, (lo, hi) in certificate.tube.items():
        assert not (lo < certificate.tube_hull[name].lo).any()
        assert not (hi > certificate.tube_hull[name].hi).any()


@every_job
def test_a_shuffled_table(job):
    sides = np.random.default_rng(0).permutation(on_grid(job, 128)[1])
    assert_boxes_contain(run(job, {"x_lo": sides[:, 0], "x_hi": sides[:, 1]}), job, sides, 0.05)


@every_job
@pytest.mark.parametrize("keep", ["summary", "unproved"])
def test_the_hull_is_of_boxes_that_are_not_kept_too(job, keep):
    job, sides = on_grid(job | {"claims": ["x^2 + y^2 < 1.25"]}, 512)
    certificate = run(job, keep=keep, refine=0)
    assert len(certificate.index) == (keep == "unproved") * (512 - certificate.summary["proved"])
    assert 0 < certificate.summary["proved"] < 512
    assert_boxes_contain(certificate, job, sides, excess=0.05)
    assert_hull_contains(certificate, job, 0.875, 1.125, excess=0.25)
    assert flowcert.verify(certificate, threads=1)


@every_job
def test_a_box_in_pieces(job):
    certificate = run(job | {"boxes": [{"x": [0.8, 1.7]}]})
    assert certificate.ok and certificate.box(0)["pieces"] > 1
    assert_boxes_contain(certificate, job, [(0.8, 1.7)])
    assert_hull_contains(certificate, job, 0.8, 1.7)


@every_job
def test_arb(job, arb_in_process):
    sides = [(1, 1), (1, 1.001)]
    certificate = run(job | {"boxes": [{"x": list(side)} for side in sides]}, recheck="all")
    assert list(certificate.by) == ["arb", "arb"]
    assert_boxes_contain(certificate, job, sides, excess=0.05)


def test_entries_after_every_orbits_end_are_null():
    box = run(JOBS["section"] | {"boxes": [{"x": [1, 1.01]}]}).box(0)
    assert [entry is None for entry in box["at"]["x"]] == [False, False, True]
    assert [entry is None for entry in box["tube"]["e"]] == [False] * 7 + [True] * 3
    assert box["tube"]["y"][6][0] > -1e-3  # The circle goes on below 0, but the orbits do not.


@pytest.mark.parametrize("recheck", ["none", "all"])
def test_a_failed_box_keeps_what_came_before(recheck, arb_in_process):
    certificate = run(BLOW_UP, recheck=recheck)
    assert list(certificate.verdicts) == ["failed", "enclosed", "failed"]
    sides = [(Fraction(4, 3),) * 2, (Fraction(1, 4),) * 2, (Fraction(1, 4), Fraction(4, 3))]
    for box, (least, most) in zip(certificate.boxes(), sides, strict=True):
        known = 5 if box["verdict"] == "enclosed" else 3
        assert box["tube"]["x"][known:] == [None] * (5 - known)
        assert (box["at"]["x"][1] is None) == (known == 3)
        spans = [
            (Fraction(1, 2),) * 2,
            *((Fraction(k, 5), Fraction(k + 1, 5)) for k in range(known)),
        ]
        for (lo, hi), (a, b) in zip([box["at"]["x"][0], *box["tube"]["x"]], spans, strict=False):
            assert lo <= 1 / (1 / least - a) and 1 / (1 / most - b) <= hi
    assert np.isnan(certificate.tube_hull["x"].hi).tolist() == [False] * 3 + [True] * 2
    assert certificate.summary["hull"].keys() == {"at", "tube"}


@pytest.mark.parametrize("recheck", ["none", "all"])
def test_an_output_that_is_undefined_on_the_way_fails_the_box(recheck, arb_in_process):
    job = twist(6, slices=6, boxes=[{"x": 1}], outputs={"r": "sqrt(x)"})
    box = run(job, recheck=recheck).box(0)
    assert (box["verdict"], box["cause"]) == ("failed", "path_undefined")
    assert [entry is None for entry in box["tube"]["r"]] == [False, True, True, True, True, False]


@pytest.mark.parametrize("job", [BLOW_UP, on_grid(JOBS["section"], 3)[0]], ids=["failed", "ended"])
def test_files(job, tmp_path):
    certificate = run(job)
    for name in ("c.json", "c.parquet"):
        certificate.save(tmp_path / name)
        assert flowcert.Certificate.load(tmp_path / name).to_json() == certificate.to_json()
        assert flowcert.verify(tmp_path / name, threads=1)
    assert json.loads(certificate.to_json())["format"] == 2
    certificate.save(tmp_path / "c.csv")
    rows = list(csv.DictReader((tmp_path / "c.csv").read_text().splitlines()))
    for group in ("at", "tube"):
        for end, side in zip(("lo", "hi"), certificate.bounds(f"{group}.x"), strict=True):
            cells = [[row[f"{group}.x.{k}.{end}"] for k in range(side.shape[1])] for row in rows]
            np.testing.assert_array_equal([[float(c or "nan") for c in row] for row in cells], side)


def narrowed(entries, number):
    entries[number][1] -= 0.05


def dropped(entries, number):
    entries[number] = None


@pytest.mark.parametrize("arb", [False, True])
@pytest.mark.parametrize("group", ["at", "tube"])
@pytest.mark.parametrize("change", [narrowed, dropped])
def test_verify_finds_a_wrong_entry(change, group, arb, tmp_path):
    job = twist((4,), [0.5, 1], 3, boxes=[{"x": [1, 1.04 if group == "at" else 1.001]}])
    forged = json.loads(run(job).to_json())
    for holder in (forged["boxes"][0], forged["summary"]["hull"]):
        change(holder[group]["y"], 1)
    (path := tmp_path / "c.json").write_text(json.dumps(forged))
    result = flowcert.verify(path, threads=1, arb=arb)
    assert result.outcome == "wrong" and f"{group}.y.1" in result.place, result


def test_arb_confirms_the_entries_of_a_point():
    certificate = run(twist(4, [0.5, 4], 3, boxes=[{"x": "1.1"}], initial={"y": "0.1"}))
    assert flowcert.verify(certificate, threads=1, arb=True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"times": [5]}, r"times\[0\].* outside the run"),
        ({"times": [1, -1]}, r"times\[1\].* outside the run"),
        ({"times": ["x"]}, "constant"),
        ({"times": ["1 +- 0.1"]}, "interval"),
        ({"slices": 0}, "slices"),
        ({"slices": 10_001}, "slices"),
        ({"slices": 10_000, "outputs": {f"o{i}": "x" for i in range(9)}}, "limit is 100,000"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(flowcert.InvalidJob, match=message):
        run(twist(4, boxes=[{"x": 1}]) | keys)
