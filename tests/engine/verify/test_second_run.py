"""What our first run does not reach is settled for all boxes at once, with no search of each."""

import pytest

from flowcert_engine.tree.launches import Launches
from flowcert_engine.verify.search import Search
from forging import honest, job, keeping, rehash

GRID = {"x": {"range": ["0.5", "1.5"], "cells": 40}}
LOGISTIC = job({"x": "x*(1 - x)"}, 2, {"slack": 1e-6}, grid=GRID)
# x(3) is 0.9991 at most, but Lohner's method needs many pieces to enclose it.
WIDE = job(
    {"x": "x*(1 - x)"}, 3, grid={"x": {"range": ["0.01", "0.98"], "cells": 3}}, claims=["x < 1"]
)
COARSE = {"method": "lohner", "refine": "0"}


def as_if_run_with(options, base):
    certificate = honest(base)
    certificate["job"]["options"].pop("slack", None)
    certificate["job"]["options"] |= options
    for holder in (certificate["summary"], *certificate["boxes"]):
        holder.pop("slack", None)
    return rehash(certificate)


@pytest.fixture
def no_search(monkeypatch):
    monkeypatch.setattr(Search, "settle", lambda *_: pytest.fail("a box was searched alone"))


@pytest.mark.parametrize("keep", ["all", "unproved", "summary"])
@pytest.mark.parametrize("base", [LOGISTIC, WIDE])
def test_bounds_and_verdicts_beyond_the_jobs_options(base, keep, verify, no_search):
    result = verify(as_if_run_with(COARSE, keeping(keep, base)))
    assert result.ok and "Needed more than one enclosure" in str(result)


def test_the_counts_of_a_summary(verify, no_search):
    base = keeping("summary", WIDE | {"claims": ["x < 0.95"]})
    certificate = as_if_run_with(COARSE, base)
    assert certificate["summary"]["refuted"] == 1
    certificate["summary"].pop("hull")
    certificate["summary"] |= {"failed": 1, "undecided": 1, "proved": 0, "counterexamples": 1}
    assert verify(certificate).ok


def test_a_false_bound_among_tight_ones_is_found(wrong_place):
    certificate = as_if_run_with(COARSE, LOGISTIC)
    certificate["boxes"][17]["values"]["x"][1] -= 1e-7
    assert wrong_place(certificate) == "box 17, values.x"


def test_a_failure_of_another_version_is_not_worked_on(verify, monkeypatch):
    lorenz = {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}
    base = job(lorenz, 20, {"refine": 0}, boxes=[{"x": [14, 15], "y": [15, 16], "z": 36}])
    certificate = honest(base)
    del certificate["job"]["options"]["refine"]
    certificate["engine"]["version"] = "0.1.0"
    carry, nodes = Launches.carry, []

    def counted(self, boxes, *more):
        nodes.append(len(boxes))
        return carry(self, boxes, *more)

    monkeypatch.setattr(Launches, "carry", counted)
    assert certificate["verdict"] == "failed" and verify(rehash(certificate)).ok
    assert 0 < sum(nodes) < 20
