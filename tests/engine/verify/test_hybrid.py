"""Arb's second opinion on systems with jumps: re-checks, audits and `verify`."""

import pytest

import flowcert
from flowcert_engine.pipeline.arb_pool import ArbPool
from forging import honest

BOUNCE = {"when": "h", "direction": "down", "reset": {"v": "-v/2"}}
BALL = {"equations": {"h": "v", "v": "-2"}, "jumps": [BOUNCE]}


def drop(height, until, **more):
    return {"system": BALL, "boxes": [{"h": height, "v": 0}], "until": until, **more}


@pytest.mark.parametrize("job", [drop(1, 2.3, times=[1.5]), drop([0.99, 1.01], 1)])
def test_arb_alone_confirms_a_certificate(verify, job):
    assert verify(honest(job), arb=True).outcome == "confirmed"


def test_arb_alone_sees_a_false_count_of_jumps(wrong_place):
    certificate = honest(drop(1, 2.3))
    certificate["boxes"][0]["jumps"] = certificate["summary"]["jumps"] = [3, 3]
    assert wrong_place(certificate, arb=True).endswith("jumps")


def test_a_touch_leaves_uniqueness_in_doubt_and_not_the_bounds(verify):
    wall = {"when": "x - 1", "direction": "up", "reset": {"v": "-v/2"}}
    system = {"equations": {"x": "v", "v": "-x"}, "jumps": [wall]}
    certificate = honest({"system": system, "boxes": [{"x": 0, "v": ["0.95", "1.05"]}], "until": 3})
    certificate["boxes"][0].pop("unique", None)
    certificate["summary"]["not_unique"] = 0
    result = verify(certificate, arb=True)
    assert result.outcome == "unconfirmed" and "unique" in result.reason


def test_arb_settles_a_claim_that_doubles_cannot():
    box = flowcert.run(drop(1, "1.5", claims=["h < 1/4 + 1e-20"])).box(0)
    assert (box["verdict"], box["by"], box["jumps"]) == ("proved", "arb", [1, 1])


def test_a_large_job_is_audited():
    job = {"system": BALL, "grid": {"h": {"range": [1, 1.1], "cells": 1000}, "v": 0}, "until": 1.5}
    assert flowcert.run(job).summary["audited"] == 2


@pytest.mark.parametrize("recheck", ["borderline", "all"])
@pytest.mark.parametrize(("reset", "cause"), [("-v/2", "zeno"), ("sqrt(v)", "jump_undefined")])
def test_failures_at_jumps_do_not_go_to_arb(monkeypatch, recheck, reset, cause):
    monkeypatch.setattr(ArbPool, "submit", lambda *_, **__: pytest.fail("Arb was asked"))
    job = drop(1, 4, options={"recheck": recheck})
    box = flowcert.run(job | {"system": BALL | {"jumps": [BOUNCE | {"reset": {"v": reset}}]}}).box(
        0
    )
    assert box["cause"] == cause and "arb_steps" not in box["reason"]
