"""What goes to Arb, within which budget, and what happens when it disagrees."""

from argparse import Namespace
from dataclasses import replace
from fractions import Fraction

import pytest

import flowcert
import flowcert_check
from flowcert._cli import run as command
from flowcert_core.certificate.results import Verdict
from flowcert_core.job.job import load_job

# x(1) = 1/2 from x(0) = 1, and the claim is true by 1e-25.
DECAY = {"system": {"equations": {"x": "-x^2"}}, "until": {"time": 1}}
BORDERLINE = DECAY | {"boxes": [{"x": 1}], "claims": ["x < 1/2 + 1e-25"]}


def grid(cells, **options):
    return DECAY | {"grid": {"x": {"range": [1, 2], "cells": cells}}, "options": options}


@pytest.mark.parametrize(("sign", "verdict"), [("+", "proved"), ("-", "refuted")])
def test_a_worker_settles_a_borderline_claim(sign, verdict):
    certificate = flowcert.run(BORDERLINE | {"claims": [f"x < 1/2 {sign} 1e-25"]})
    box = certificate.box(0)
    assert (box["verdict"], box["by"], certificate.summary["by_arb"]) == (verdict, "arb", 1)
    lo, hi = map(Fraction, box["digits"]["values"]["x"])
    assert lo <= Fraction(1, 2) <= hi < lo + Fraction(1, 10**25)


def test_only_borderline_boxes_go_to_arb(arb_in_process):
    boxes = [{"x": "1/2"}, {"x": [0.5, 1.5]}, {"x": 1}, {"x": 2}, {"x": [-2, -1.5]}]
    certificate = flowcert.run(BORDERLINE | {"boxes": boxes})
    assert list(certificate.verdicts) == ["proved", "undecided", "proved", "refuted", "failed"]
    assert list(certificate.by) == ["kernel", "kernel", "arb", "kernel", "kernel"]
    assert arb_in_process == [("check_box", ((1, 1),))]


def test_none_turns_off_the_recheck_and_the_audit(arb_in_process):
    assert flowcert.run(BORDERLINE | {"options": {"recheck": "none"}}).verdict == "undecided"
    assert flowcert.run(grid(1000, recheck="none")).summary["audited"] == 0
    assert not arb_in_process


def test_the_budget_of_boxes_is_dealt_out_by_index(arb_in_process):
    job = BORDERLINE | {"boxes": [{"x": 0}, *[{"x": 1}] * 5], "options": {"arb_boxes": 2}}
    certificate = flowcert.run(job)
    assert list(certificate.verdicts) == ["proved"] * 3 + ["undecided"] * 3
    assert (certificate.summary["over_arb_budget"], len(arb_in_process)) == (3, 2)
    assert certificate.box(3)["limit"] == "arb_budget"
    assert "options.arb_boxes" in certificate.box(3)["reason"]


@pytest.mark.parametrize(
    ("options", "limit"), [({"bits": 64}, None), ({"arb_steps": 1}, "arb_steps")], ids=str
)
def test_the_kernels_bounds_stand_when_arb_runs_out(options, limit, arb_in_process):
    box = flowcert.run(BORDERLINE | {"options": options}).box(0)
    assert (box["verdict"], box["by"], len(arb_in_process)) == ("undecided", "kernel", 1)
    assert box["values"]["x"][0] <= 0.5 <= box["values"]["x"][1]
    assert box.get("limit") == limit


@pytest.mark.parametrize(("cells", "audits"), [(999, 0), (1000, 2), (20000, 2)])
def test_a_large_job_has_a_few_centres_audited(cells, audits, arb_in_process):
    assert flowcert.run(grid(cells)).summary["audited"] == audits
    assert [function for function, _ in arb_in_process] == ["audit_point"] * audits
    assert all((x - 1) * cells % 1 == Fraction(1, 2) for _, [x] in arb_in_process)


def shifted(checked):
    return replace(checked, lo=[x + 0.01 for x in checked.lo], hi=[x + 0.01 for x in checked.hi])


@pytest.mark.parametrize(
    "job",
    [BORDERLINE, grid(1000), grid(2, recheck="all")],
    ids=["borderline", "audit", "all"],
)
def test_bounds_that_miss_each_other_end_the_job(job, arb_in_process):
    arb_in_process.tamper = shifted
    with pytest.raises(flowcert.Disagreement, match="the kernel and Arb disagree on box"):
        flowcert.run(job)


def test_a_command_with_one_thread_audits_in_its_own_process(monkeypatch):
    job = grid(1000)
    run = Namespace(backend="cpu", threads=1, cluster=None, quiet=True)
    head, _ = command._run_here(load_job(job), [], run)
    assert head.summary.to_json() == flowcert.run(job)._head.summary.to_json()
    assert head.summary.counts["audited"] == 2
    audit = flowcert_check.audit_point
    monkeypatch.setattr(flowcert_check, "audit_point", lambda *a, **k: shifted(audit(*a, **k)))
    with pytest.raises(flowcert.Disagreement):
        command._run_here(load_job(job), [], run)


@pytest.mark.parametrize("job", [grid(1000), grid(2, recheck="all")], ids=["audit", "all"])
def test_opposite_verdicts_end_the_job(job, arb_in_process):
    arb_in_process.tamper = lambda checked: replace(checked, verdict=Verdict.REFUTED)
    with pytest.raises(flowcert.Disagreement, match="proved by the kernel and refuted by Arb"):
        flowcert.run(job | {"claims": ["x < 1"]})


def test_arb_cannot_prove_a_box_that_has_a_counterexample(arb_in_process):
    arb_in_process.tamper = lambda checked: replace(checked, verdict=Verdict.PROVED)
    job = grid(1, recheck="all", refine=3) | {"claims": ["x < 0.6"]}
    with pytest.raises(flowcert.Disagreement, match="refuted by the kernel and proved by Arb"):
        flowcert.run(job)
