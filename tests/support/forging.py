"""Honest certificates, and changes to them that keep the rest of the file in step."""

import json
from functools import cache

import flowcert
from flowcert_core.job.job import job_sha256

VERDICTS = ("enclosed", "proved", "refuted", "undecided", "failed")


def job(equations, time=1, options=(), **more):
    options = {"recheck": "none", **dict(options)}
    return {"system": {"equations": equations}, "until": {"time": time}, "options": options} | more


def keeping(keep, base):
    return base | {"options": base["options"] | {"keep": keep}}


DECAY = job({"x": "-x"}, grid={"x": {"range": [1, 2], "cells": 4}}, claims=["x < 1"])

# x(1) = x(0) / (1 - x(0)) is below 1, on both sides of it, above it, and not there at all.
MIXED = job(
    {"x": "x^2"},
    boxes=[{"x": "1/4"}, {"x": ["0.49", "0.51"]}, {"x": "3/4"}, {"x": 2}],
    claims=["x < 1"],
    options={"refine": 3, "arb_steps": 100},
)

# From (x, y) = (0, a) the orbit is a (sin t, cos t), and it is back at t = 2 pi.
CIRCLE = job(
    {"x": "y", "y": "-x"},
    boxes=[{"x": 0, "y": [1, "1.001"]}],
    until={"section": "x", "direction": "up", "max_time": 7},
    derivatives=1,
    ranges={"x": "x"},
)

BY_ARB = job({"x": "-x"}, boxes=[{"x": 1}], options={"recheck": "all"})


@cache
def _text(job_text):
    return flowcert.run(job_text, threads=1).to_json()


def honest_text(job):
    return _text(json.dumps(job))


def honest(job):
    return json.loads(honest_text(job))


def recount(certificate):
    """Makes the counts and the verdict agree with the list of boxes."""
    summary, boxes = certificate["summary"], certificate["boxes"]
    for name in VERDICTS:
        summary[name] = sum(box["verdict"] == name for box in boxes)
    summary["proved" if "claims" in certificate["job"] else "enclosed"] += summary["boxes"] - len(
        boxes
    )
    summary["counterexamples"] = sum("counterexample" in box for box in boxes)
    return rejudge(certificate)


def rejudge(certificate):
    summary = certificate["summary"]
    worst = next(n for n in ("refuted", "failed", "undecided", "proved", "enclosed") if summary[n])
    certificate["verdict"] = "refuted" if summary["counterexamples"] else worst
    return certificate


def rehash(certificate):
    certificate["job_sha256"] = job_sha256(certificate["job"])
    return certificate


def at(tree, path):
    for key in path.split("."):
        tree = tree[key]
    return tree
