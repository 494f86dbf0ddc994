"""Bisection settles what it can, within its budget, and its counterexamples are real."""

import random
from fractions import Fraction
from itertools import product

import pytest

import flowcert
from checking import MULTIPLIER
from random_jobs import random_flow
from truth import true_orbit

STILL = {"system": {"equations": {"x": "0", "y": "0"}}, "until": {"time": 1}}
WAVE = "2*sin(20*x)^2 + cos(40*x)"  # It is 1, which only narrow pieces show.


def only_box(job, box, claims, **options):
    job = job | {"boxes": [box], "claims": claims, "options": {"recheck": "none", **options}}
    certificate = flowcert.run(job, threads=1)
    return certificate.box(0), certificate


@pytest.mark.parametrize("method", ["auto", "lohner"])
@pytest.mark.parametrize(("claim", "verdict"), [("< 1.01", "proved"), ("> 1.01", "refuted")])
def test_pieces_settle_what_the_box_cannot(claim, verdict, method):
    arguments = STILL | {"outputs": {"f": WAVE}}, {"x": [0, 1], "y": [0, 100]}, [f"f {claim}"]
    whole, _ = only_box(*arguments, method=method, refine=0)
    box, _ = only_box(*arguments, method=method, refine=12)
    assert (whole["verdict"], box["verdict"]) == ("undecided", verdict)
    assert "pieces" not in whole and whole["limit"] == "refine_depth"
    assert not {"counterexample", "limit", "reason"} & box.keys()
    assert 2 <= box["pieces"] <= 1024  # So y, the wider input, was not cut.
    for name, (least, most) in {"x": (0, 1), "y": (0, 100), "f": (1, 1)}.items():
        lo, hi = box["values"][name]
        assert whole["values"][name][0] <= lo <= least and most <= hi <= whole["values"][name][1]


def test_the_depth_ends_refinement_and_says_so():
    box, certificate = only_box(STILL, {"x": [0, 1], "y": 0}, [f"{WAVE} <= 1"], refine=4)
    assert (box["verdict"], box["pieces"], box["limit"]) == ("undecided", 16, "refine_depth")
    assert "options.refine" in box["reason"] and certificate.summary["over_refine_budget"] == 0


@pytest.mark.parametrize("budget", [1, 2, 100])
def test_the_budget_ends_hopeless_refinement_and_says_so(budget):
    claims, options = [f"{WAVE} <= 1"], {"refine": 60, "max_pieces": budget, "method": "lohner"}
    box, certificate = only_box(STILL, {"x": [0, 1], "y": 0}, claims, **options)
    assert (box["verdict"], box["limit"]) == ("undecided", "refine_budget")
    assert budget / 2 < box.get("pieces", 1) <= budget
    assert "max_pieces" in box["reason"] and certificate.summary["over_refine_budget"] == 1


@pytest.mark.parametrize("seed", range(3 * MULTIPLIER))
def test_a_counterexample_refutes_the_claim_at_all_its_corners(seed):
    job, rng = random_flow(seed), random.Random(seed)
    level = true_orbit(job.changed(derivatives=2).source, job.point)["values", "o"][0]
    exact = {
        name: (Fraction(x) - Fraction(rng.randrange(1, 9), 300), Fraction(x) + Fraction(1, 70))
        for name, x in job.point.items()
    }
    box = {name: [str(end) for end in ends] for name, ends in exact.items()}
    found, certificate = only_box(job.source, box, [f"o < {float(level)!r}"], refine=8)
    assert (found["verdict"], certificate.verdict) == ("undecided", "refuted")
    piece = [map(Fraction, found["counterexample"][name]) for name in exact]
    shared = [(max(a, c), min(b, d)) for (a, b), (c, d) in zip(exact.values(), piece, strict=True)]
    assert all(a <= b for a, b in shared)
    for corner in product(*shared):
        value = true_orbit(job.source, dict(zip(exact, corner, strict=True)))["values", "o"]
        assert value[0] > level
        assert found["values"]["o"][0] <= value[0] and value[1] <= found["values"]["o"][1]


@pytest.mark.parametrize("ends", [("0", "0.1"), ("1/3", "2/3"), ("-0.7", "1e-30"), ("1", "1.1")])
@pytest.mark.parametrize("recheck", ["none", "borderline"])
def test_the_rounding_of_a_box_is_never_a_counterexample(ends, recheck, arb_in_process):
    """The claim is true on the exact box, and false just outside it."""
    claims = ["{} <= x <= {}".format(*ends)]
    box, certificate = only_box(
        STILL, {"x": list(ends), "y": 0}, claims, refine=60, recheck=recheck
    )
    assert "counterexample" not in box and certificate.verdict in ("proved", "undecided")
    assert box.get("pieces", 1) < 200


def test_a_failed_piece_fails_the_box_but_its_counterexample_is_kept():
    job = {"system": {"equations": {"x": "x^2"}}, "until": {"time": 1}}
    box, certificate = only_box(job, {"x": [0, 1.25]}, ["x < 1"], refine=5)
    assert (box["verdict"], certificate.verdict) == ("failed", "refuted")
    assert "values" not in box and "hull" not in certificate.summary
    lo, hi = box["counterexample"]["x"]
    assert 0.5 <= lo < hi < 1


def test_pieces_carry_a_box_that_fails_whole():
    job = {"system": {"equations": {"x": "1/(x^2 - 2*x + 1.1)"}}, "until": {"time": 1}}
    whole, _ = only_box(job, {"x": [-1, 2]}, [], method="lohner", refine=0)
    box, _ = only_box(job, {"x": [-1, 2]}, [], method="lohner", refine=14)
    assert (whole["verdict"], box["verdict"]) == ("failed", "enclosed")

    def clock(x):
        x = Fraction(x)
        return x**3 / 3 - x**2 + Fraction(11, 10) * x

    lo, hi = box["values"]["x"]
    assert clock(lo) <= clock(-1) + 1 and clock(hi) >= clock(2) + 1


def test_a_boxs_result_does_not_depend_on_the_other_boxes():
    boxes = [{"x": [k / 7, k / 7 + 2.0 ** -(k % 5)], "y": [0, k % 2]} for k in range(12)]
    job = STILL | {
        "claims": [f"{WAVE} + x*y/8 < 1.1"],
        "options": {"refine": 9, "max_pieces": 40, "recheck": "none"},
    }
    together = list(flowcert.run(job | {"boxes": boxes}, threads=2).boxes())
    assert len({(box["verdict"], box.get("limit")) for box in together}) > 1
    for box, expected in zip(boxes, together, strict=True):
        assert flowcert.run(job | {"boxes": [box]}, threads=1).box(0) == expected | {"index": 0}


@pytest.mark.parametrize(
    ("gap", "verdict", "from_section"), [("0", "failed", None), ("0.1", "refuted", False)]
)
def test_pieces_count_only_once_the_box_is_known_to_miss_the_section(gap, verdict, from_section):
    """With no gap the orbit from u = 0.3 starts on the section, so all would skip a crossing."""
    job = {
        "system": {"equations": {"x": "y", "y": "-x"}},
        "initial": {"x": f"-(u - 0.3)^2/(u*u - 2*u + 1.5)/10 - {gap}"},
        "until": {"section": "x", "max_time": 9},
    }
    box, certificate = only_box(job, {"u": [0, 1], "y": 1}, ["t > 1"], refine=5)
    assert (certificate.verdict, box.get("from_section")) == (verdict, from_section)


def test_a_huge_overestimate_is_not_taken_for_rounding():
    # The energy k x^2 + v^2 falls, so x never passes 1. Lohner's method bounds it by 1e15.
    job = {
        "system": {"equations": {"x": "v", "v": "-k*x - v"}},
        "boxes": [{"x": 1, "v": 0, "k": [8, 12]}],
        "until": {"time": 20},
        "always": ["x < 2"],
    }
    certificate = flowcert.run(job, threads=1)
    lo, hi = certificate.box(0)["values"]["x"]
    assert certificate.verdict == "proved" and -1e-3 < lo < hi < 1e-3
