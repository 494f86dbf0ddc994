"""Runs jobs so that every call of the launcher is made on the GPU and on the CPU, and compared."""

import json
from collections import Counter
from pathlib import Path
from unittest import mock

import flowcert
from flowcert_gpu.backends import open_launcher
from flowcert_gpu.cpu import CpuLauncher
from flowcert_gpu.cuda.selftest import compare

CASES = {
    f"{group}/{name}": case["job"]
    for group in ("flow", "sections", "derivatives", "tubes", "claims", "wide")
    for name, case in json.loads(
        (Path(__file__).parents[2] / "cases" / f"{group}.json").read_text(), parse_float=str
    ).items()
}

LORENZ = {"equations": {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}}


def _from_box(equations, box, until, disturbances=None, **more):
    system = {"equations": equations} | ({"disturbances": disturbances} if disturbances else {})
    return {"system": system, "boxes": [box], "until": until, **more}


_SPECIAL = "sinh(x) - cosh(x) + asin(x) + acos(x/2) + asinh(x) + acosh(x + 2) + atanh(x) + erf(x)"
_NEAR_0, _NEAR_1 = ["-0.001", "0.001"], ["1", "1.001"]
BALL = {
    "equations": {"x": "v", "v": "-2"},
    "jumps": [{"when": "x", "direction": "down", "reset": {"v": "-v/2"}}],
}
_DROP = {"system": BALL, "boxes": [{"x": _NEAR_1, "v": 0}], "until": "1.25"}
_RACE = {
    "equations": {"x": "1"},
    "modes": {"a": {}, "b": {"x": "2"}, "c": {"x": "-x"}},
    "jumps": [
        {"from": "a", "to": "b", "when": "x - 1", "direction": "up"},
        {"from": "a", "to": "c", "when": "t - 1", "direction": "up"},
    ],
}
# Fields with special functions, and those that are not smooth. Each is run by both methods.
FIELDS = {
    "special functions": _from_box({"x": _SPECIAL}, {"x": ["0.1", "0.101"]}, "0.1"),
    "kink": _from_box({"v": "-1 - v*abs(v) + min(v, t)"}, {"v": ["0.1", "0.101"]}, "0.3"),
    "jump": _from_box(
        {"x": "v", "v": "-sign(x)"}, {"x": ["0.1", "0.1001"], "v": 0}, "0.6", ranges={"v": "v"}
    ),
    "jump before a section": _from_box(
        {"x": "v", "v": "-sign(x)"},
        {"x": ["0.01", "0.0101"], "v": "-0.2"},
        {"section": "v", "max_time": 1},
    ),
    "sliding": _from_box({"x": "v", "v": "t - sign(v)"}, {"x": _NEAR_0, "v": "0.1"}, "1.2"),
    "branch not defined": _from_box({"x": "where(t < 1, x/(2 - t), 0)"}, {"x": _NEAR_1}, 3),
    "root at its edge": _from_box({"h": "k - sqrt(h)"}, {"h": 0, "k": _NEAR_1}, "0.1"),
    "real power": _from_box({"x": "1", "y": "x^2.7"}, {"x": 0, "y": _NEAR_0}, "0.1"),
    # It takes more steps than the history holds, so that edges are merged.
    "disturbance": _from_box(
        {"x": "v", "v": "u - x"}, {"x": _NEAR_0, "v": 0}, 7, {"u": ["-0.1", "0.1"]}
    ),
    "disturbed curved field": _from_box(
        {"x": "u - x*y", "y": "x^2 + sin(w)"},
        {"x": _NEAR_1, "y": 0},
        "0.2",
        {"u": ["-0.1", "0.1"], "w": [0, "0.1"]},
    ),
    "bounce with derivatives": _DROP | {"derivatives": 1},
    "bounce with slices": _DROP | {"slices": 5, "times": ["1", "1.1"], "ranges": {"v": "v"}},
    "bounce before a section": _DROP
    | {"until": {"section": "x - 3/16", "crossing": 2, "max_time": 2}},
    "competing guards": {"system": _RACE, "mode": "a", "boxes": [{"x": _NEAR_0}], "until": 2},
}


def with_options(job, **options):
    return {**job, "options": job.get("options", {}) | options}


def lorenz_grid(rows, columns, time="0.1", **more):
    x = {"range": ["1", "1.01"], "cells": rows}
    y = {"range": ["2", "2.01"], "cells": columns}
    return {"system": LORENZ, "grid": {"x": x, "y": y, "z": 20}, "until": {"time": time}, **more}


class Comparing:
    def __init__(self):
        self._gpu, self._cpu = open_launcher("cuda"), CpuLauncher(1)
        self.notes, self.rows = self._gpu.notes, Counter()

    @property
    def name(self):
        return self._gpu.name

    def integrate(self, plan, boxes, poll, with_models=False):
        reports, models = self._gpu.integrate(plan, boxes, poll, with_models)
        expected = self._cpu.integrate(plan, boxes, lambda _: None, with_models)
        compare("a report", reports, expected[0])
        compare("a model", models, expected[1])
        self.rows["boxes"] += len(boxes)
        self.rows["models"] += len(models)
        return reports, models

    def bound_cells(self, plan, blocks, models, cells):
        bounds = self._gpu.bound_cells(plan, blocks, models, cells)
        compare("a cell", bounds, self._cpu.bound_cells(plan, blocks, models, cells))
        self.rows["cells"] += len(cells)
        return bounds

    def settle_cells(self, *arguments):
        return self._gpu.settle_cells(*arguments)

    def close(self):
        self._gpu.close()
        self._cpu.close()


def run_compared(job):
    """Raises Mismatch. Returns how many boxes, models and cells were compared."""
    launcher = Comparing()
    with mock.patch("flowcert_engine.pipeline.pipeline.open_launcher", return_value=launcher):
        flowcert.run(with_options(job, recheck="none"))
    # Had the work moved to the CPU, it would have been compared with itself.
    assert launcher.name == "cuda"
    assert all("watchdog" in note for note in launcher.notes)
    assert launcher.rows["boxes"] > 0
    return launcher.rows
