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
