"""Whole jobs in any units hold Arb's orbits, and their verdicts agree with those.

Arb follows the system in its own units, in which it is of size 1. The job has each state, input
and the time multiplied by a power of ten, so its true values are known exactly from Arb's.
"""

import math
import random
import re
from fractions import Fraction
from itertools import pairwise, product

import numpy as np
import pytest

from checking import MULTIPLIER
from flowcert_core.certificate.results import Verdict
from random_jobs import random_flow, random_section
from tree_runs import TreeRun
from truth import assert_holds, true_orbit

OBSERVABLE = "x*y + sin(2*x + t)"
LAYOUTS = ("grid", "list", "wide")


class Units:
    """The job's value of a name is its unit times the system's own."""

    def __init__(self, rng, job):
        names = [*job.source["system"]["equations"], "u", "k"]
        common, mixed = rng.choice([-12, -6, 0, 6, 12]), rng.random() < 0.5
        powers = {name: rng.randint(-12, 12) if mixed else common for name in names}
        powers["t"] = rng.choice([0, 0, -12, -5, 5, 12])
        self.of = {name: Fraction(10) ** power for name, power in powers.items()}

    def formula(self, text):
        def own(match):
            return f"({match[0]}/({self.of[match[0].removeprefix('start(')[0]]}))"

        return re.sub(r"start\(x\)|\b[xyzukt]\b", own, text)

    def times(self, name, text):
        return f"({self.of[name]})*({self.formula(text)})"

    def job(self, source):
        system, until, pace = source["system"], dict(source["until"]), self.of["t"]
        for key in until.keys() & {"time", "max_time"}:
            until[key] = self.times("t", until[key])
        if "section" in until:
            until["section"] = self.formula(until["section"])
        equations = {x: f"{self.times(x, f)}/({pace})" for x, f in system["equations"].items()}
        changed = {
            "system": {
                "equations": equations,
                "parameters": {"k": self.times("k", system["parameters"]["k"])},
                "define": {"w": self.formula(system["define"]["w"])},
            },
            "start": self.times("t", source["start"]),
            "until": until,
            "outputs": {name: self.formula(text) for name, text in source["outputs"].items()},
        }
        if "initial" in source:
            changed["initial"] = {x: self.times(x, text) for x, text in source["initial"].items()}
        return source | changed

    def truth(self, orbit):
        def unit(column):
            name, *inputs = column[1:] or ["t"]
            return self.of.get(name, 1) / math.prod(self.of[a] for a in inputs)

        return {column: [end * unit(column) for end in ends] for column, ends in orbit.items()}


def draw_boxes(rng, layout, point, units):
    """The job's key for them. The point is a corner of some, or lies inside."""
    wide = layout == "wide"
    side = Fraction(1, rng.choice([8, 30, 200] if wide else [300, 10**4, 10**7, 10**11]))
    edges = {}
    for name, x in point.items():
        count = 1 if wide else rng.randint(12, 30)
        at = rng.choice([0, count, rng.randrange(count), Fraction(count, 3)])
        edges[name] = [(Fraction(x) + (k - at) * side) * units.of[name] for k in range(count + 1)]
    if layout == "grid":
        axes = {
            x: {"range": [str(e[0]), str(e[-1])], "cells": len(e) - 1} for x, e in edges.items()
        }
        return {"grid": axes}
    sides = [[[str(a), str(b)] for a, b in pairwise(e)] for e in edges.values()]
    boxes = [dict(zip(edges, cell, strict=True)) for cell in product(*sides)]
    if not wide:  # Among them a point, a segment, and a box around all.
        exact = {name: str(Fraction(x) * units.of[name]) for name, x in point.items()}
        hull = {name: [str(e[0]), str(e[-1])] for name, e in edges.items()}
        boxes += [exact, exact | dict([next(iter(hull.items()))]), hull]
        rng.shuffle(boxes)
    return {"boxes": boxes}


def values_on_path(job, point):
    """Arb's values of the observable at the orbit's end, and near its extremes before that."""
    job = job.changed(outputs={"r": OBSERVABLE}, derivatives=0)
    end = true_orbit(job.source, point)
    times, values = job.sketch(OBSERVABLE)
    before_end = (times - float(end["time",][0])) * (times[1] - times[0]) < -1e-6
    times, values = times[before_end], values[before_end]
    stops = [times[i] for i in (values.argmin(), values.argmax())] if len(times) else []
    stops = [job.source["start"] if t == times[0] else f"{t:.6f}" for t in stops]
    orbits = [true_orbit(job.changed(until={"time": stop}).source, point) for stop in stops]
    return [orbit["values", "r"] for orbit in (end, *orbits)]


@pytest.mark.parametrize("seed", range(12 * MULTIPLIER))
def test_bounds_and_verdicts_agree_with_arb(seed):
    rng = random.Random(f"tree {seed}")
    job = (random_flow, random_section)[seed % 2](seed // 2).changed(derivatives=seed // 4 % 3)
    units, layout = Units(rng, job), LAYOUTS[seed % 3]
    own = true_orbit(job.source, job.point)
    source = units.job(job.source) | draw_boxes(rng, layout, job.point, units)

    # The point's orbit breaks the `always` and keeps the claim, both narrowly.
    question = rng.choice(["ranges", "always", "claims", None])
    margin = Fraction(1, 10 ** rng.choice([2, 5, 9]))
    path = values_on_path(job, job.point) if question in ("ranges", "always") else []
    if question == "ranges":
        source["ranges"] = {"r": units.formula(OBSERVABLE)}
    elif question == "always":
        source["always"] = [f"{units.formula(OBSERVABLE)} < {float(max(path)[0] - margin)!r}"]
    elif question == "claims":
        source["claims"] = [f"o < {float(own['values', 'o'][1] + margin)!r}"]
    options = rng.choice([{}, {}, {"slack": 1e-3}, {"method": "taylor-model"}, {"refine": 2}])
    run = TreeRun(source | {"options": {"recheck": "none", "work": 0.2, **options}})
    results, inputs = run.results, run.job.problem.inputs

    exact = [Fraction(job.point[name]) * units.of[name] for name in inputs]
    boxes = [run.job.boxes.exact(index) for index in range(run.job.boxes.count)]
    rows = [
        row
        for row, box in enumerate(boxes)
        if all(a <= x <= b for x, (a, b) in zip(exact, box, strict=True))
    ]
    enclosed = results.verdict != Verdict.FAILED
    assert rows and (enclosed[rows].any() or layout == "wide"), source
    for row in filter(enclosed.__getitem__, rows):
        assert_holds(units.truth(own), run.columns, results.lo[row], results.hi[row], source)
        wrong = {"always": Verdict.PROVED, "claims": Verdict.REFUTED}.get(question)
        assert results.verdict[row] != wrong, source
        if question == "ranges":
            lo, hi = run.bounds("range.r")[row]
            assert all(lo <= most and least <= hi for least, most in path), source

    def orbit_from(corner):
        point = {name: x / units.of[name] for name, x in zip(inputs, corner, strict=True)}
        return true_orbit(job.source, point)

    for row in rng.choices(np.flatnonzero(enclosed).tolist(), k=2) if enclosed.any() else ():
        orbit = orbit_from([rng.choice(ends) for ends in boxes[row]])
        assert_holds(units.truth(orbit), run.columns, results.lo[row], results.hi[row], source)
        if question == "claims" and results.verdict[row] != Verdict.UNDECIDED:
            holds = orbit["values", "o"][0] < Fraction(source["claims"][0][4:])
            assert holds == (results.verdict[row] == Verdict.PROVED), source
    if question == "claims":
        for row, piece in list(results.counterexamples.items())[:1]:
            ends = zip(piece, boxes[row], strict=True)
            shared = [(max(Fraction(a), c), min(Fraction(b), d)) for (a, b), (c, d) in ends]
            assert all(a <= b for a, b in shared), source
            orbit = orbit_from([rng.choice(ends) for ends in shared])
            assert orbit["values", "o"][1] >= Fraction(source["claims"][0][4:]), source
