"""One box takes a short way, which must give the tree's certificate."""

import json
from pathlib import Path

import pytest

import flowcert
from flowcert_engine.pipeline import pipeline
from flowcert_engine.runners.driver import Driver
from flowcert_gpu.cpu import CpuLauncher

CASES = Path(__file__).parents[2] / "cases"
OPTIONS = [{}, {"method": "lohner"}, {"keep": "summary"}, {"keep": "unproved", "refine": 2}]
DECAY = {"system": {"equations": {"x": "-x^2"}}, "until": {"time": 1}}


def lone_boxes(name):
    for number, case in enumerate(json.loads((CASES / f"{name}.json").read_text()).values()):
        job = case["job"]
        options = job.get("options", {}) | {"work": 0.001, "recheck": "none", "max_steps": 300}
        for box in job.get("boxes", [])[:2]:
            yield job | {"boxes": [box], "options": options | OPTIONS[number % len(OPTIONS)]}


@pytest.mark.parametrize("name", ["claims", "derivatives", "flow", "sections"])
def test_the_tree_gives_the_same(name, monkeypatch):
    jobs, driven, outcomes = list(lone_boxes(name)), [], Driver.outcomes
    monkeypatch.setattr(Driver, "outcomes", lambda self: driven.append(1) or outcomes(self))
    short = [flowcert.run(job, backend="cpu").to_json() for job in jobs]
    assert len(driven) < 0.8 * len(jobs)
    monkeypatch.setattr(pipeline, "is_lone_box", lambda _: False)
    for job, text in zip(jobs, short, strict=True):
        assert flowcert.run(job, backend="cpu").to_json() == text, job


def test_a_box_that_needs_more_has_its_first_node_carried_once(monkeypatch):
    degrees, integrate = [], CpuLauncher.integrate

    def noted(self, plan, *rest):
        degrees.append(plan.of_method("degree"))
        return integrate(self, plan, *rest)

    monkeypatch.setattr(CpuLauncher, "integrate", noted)
    assert flowcert.run(DECAY | {"boxes": [{"x": [1, 2]}]}, backend="cpu").ok
    assert degrees.count(1) == 1 < len(degrees)


def test_progress_is_told_of_the_start_and_the_end():
    told = []
    flowcert.run(DECAY | {"boxes": [{"x": 1}]}, progress=lambda *counts: told.append(counts))
    assert (told[0], told[-1]) == ((0, 1), (1, 1))
