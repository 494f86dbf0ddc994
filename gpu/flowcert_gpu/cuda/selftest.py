"""Compares a device with the CPU, bit for bit, before it is given any work."""

from collections.abc import Iterator
from contextlib import closing
from itertools import product
from typing import Any

import numpy as np

from flowcert_core.certificate.results import Floats
from flowcert_core.job.job import load_job
from flowcert_gpu import _native
from flowcert_gpu.cpu import CpuLauncher
from flowcert_gpu.cuda.device import Device, Kernel, Stream
from flowcert_gpu.cuda.source import WARP
from flowcert_gpu.cuda.tasks import CellBounds, Integration, Tick, probe
from flowcert_gpu.enclosures import Boxes
from flowcert_gpu.integrator import Integrator
from flowcert_gpu.method import FINEST_GRADE, GRADES
from flowcert_gpu.plan import Plan

# (op, exponent), as in `Op` of kernels/plan.h and `Probe` of kernels/probe.h.
PROBES = {
    "a sum": (33, 0),
    "a product": (34, 0),
    "a square": (35, 0),
    "a product of balls": (36, 0),
    "a sum of balls": (37, 3),
    "a cube": (1, 3),
    "a reciprocal": (2, -2),
    "a half power": (2, -3),
    "sqrt": (3, 1),
    "exp": (4, 0),
    "log": (5, 0),
    "sin": (6, 0),
    "cos": (32, 0),
    "tan": (7, 0),
    "atan": (8, 0),
    "tanh": (9, 0),
    "sinh": (10, 0),
    "cosh": (11, 0),
    "asin": (12, 0),
    "asinh": (13, 0),
    "acosh": (14, 0),
    "atanh": (15, 0),
    "erf": (16, 0),
}
# Inexact results, subnormal ones, overflow, and what is undefined.
_MAGNITUDES = (0.0, 5e-324, 3e-310, 1.1e-160, 2.0**-60, 0.1, 1 / 3, 1.0, 3.0, 700.1, 1e14, 1.7e308)

_SWING = {"equations": {"x": "v", "v": "-sin(x) - v*exp(-t)/sqrt(1 + x^2)"}}
_SWING_BOXES = {"x": {"range": ["0.5", "0.503"], "cells": 3}, "v": ["0.25", "0.251"]}
_JOBS: dict[str, dict[str, Any]] = {
    "a flow with more boxes than threads": {
        "system": {"equations": {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}},
        "grid": {"x": {"range": ["1", "1.004"], "cells": WARP + 3}, "y": "2.1", "z": "20"},
        "until": {"time": "0.05"},
        "claims": ["x < y"],
    },
    "a section with second derivatives": {
        "system": _SWING,
        "grid": _SWING_BOXES,
        "until": {"section": "v", "max_time": 2},
        "derivatives": 2,
    },
    "a tube": {
        "system": _SWING,
        "grid": _SWING_BOXES,
        "until": {"time": "0.7"},
        "always": ["x < 0.6"],
        "ranges": {"energy": "v^2/2 - cos(x)"},
    },
    "a kink, a jump and a disturbance": {
        "system": {
            "equations": {"x": "v", "v": "u - sign(v) - x*abs(x)"},
            "disturbances": {"u": ["-0.01", "0.01"]},
        },
        "boxes": [{"x": ["-0.001", "0"], "v": "0.02"}],
        "until": {"time": "0.03"},
    },
    "a bounce": {
        "system": {
            "equations": {"x": "v", "v": "-2"},
            "jumps": [{"when": "x", "direction": "down", "reset": {"v": "-v/2"}}],
        },
        "boxes": [{"x": ["1", "1.001"], "v": 0}],
        "until": {"time": "1.25"},
    },
    "a flow that leaves its domain": {
        "system": {"equations": {"x": "-1", "y": "log(x)"}},
        "boxes": [{"x": "0.1", "y": 0}, {"x": -1, "y": 0}],
        "until": {"time": 1},
        "options": {"max_steps": 12},
    },
}
_MODEL_JOB = {
    "system": _SWING,
    "grid": {"x": {"range": ["-0.3", "0.3"], "cells": 3}, "v": ["0.25", "0.3"]},
    "until": {"time": "0.1"},
    "outputs": {"curved": "x^2 + x*v"},
    "ranges": {"v": "v"},
    "derivatives": 1,
}


class Mismatch(Exception):
    """The device and the CPU differ."""


def compare(what: str, device: Floats, cpu: Floats) -> None:
    if device.shape != cpu.shape:
        raise Mismatch(f"{what} has the shape {device.shape}, and on the CPU {cpu.shape}")
    if len(places := np.argwhere(device.view(np.uint64) != cpu.view(np.uint64))):
        theirs, ours = (float(array[tuple(places[0])]).hex() for array in (device, cpu))
        raise Mismatch(f"{what} gave {theirs} where the CPU gives {ours}")


def self_test(device: Device) -> None:
    """Raises Mismatch. It makes the device current on this thread."""
    with closing(Stream(device)) as stream, closing(CpuLauncher(1)) as cpu:
        arguments = np.array(list(_probe_arguments()))
        expected = np.empty((len(arguments), 2))
        for what, (op, exponent) in PROBES.items():
            _native.probe(cpu.target, op, exponent, 0, arguments, expected)
            compare(what, probe(stream, op, exponent, arguments), expected)
        for what, job in _JOBS.items():
            _compare_boxes(what, stream, cpu, *_prepared(job, cpu, degree=1), with_models=False)
        _compare_models(stream, cpu)


def _probe_arguments() -> Iterator[tuple[float, float, float, float]]:
    values = [sign * size for size in _MAGNITUDES for sign in (1, -1)]
    for a, b in product(values, values[::3]):
        yield a, a, b, b
        yield min(a, b), max(a, b), min(b, 0.7), max(b, 0.7)
    yield 1.0, np.inf, 1.0, 2.0
    yield np.nan, np.nan, 1.0, 2.0


def _prepared(source: dict[str, Any], cpu: CpuLauncher, degree: int) -> tuple[Plan, Floats]:
    job = load_job(source)
    lo, hi = job.boxes.bounds(0, job.boxes.count)
    integrator = Integrator(job.problem, job.options, cpu)
    variables = tuple(np.flatnonzero(hi[0] - lo[0] > 1e-9).tolist())
    method = integrator.method(variables, len(GRADES) - 1 if variables else FINEST_GRADE, degree)
    return integrator.plan(method), Boxes(lo, hi, np.zeros(len(lo), np.int8)).rows()


def _compare_boxes(
    what: str, stream: Stream, cpu: CpuLauncher, plan: Plan, boxes: Floats, with_models: bool
) -> Floats:
    task = Integration(plan, boxes, with_models)
    launches = iter(range(10_000))

    def tick(_: int) -> None:
        if next(launches, None) is None:
            raise Mismatch(f"{what} does not end")

    compare_with_cpu(what, task, stream, cpu, tick)
    return task.models


def compare_with_cpu(
    what: str,
    task: Integration,
    stream: Stream,
    cpu: CpuLauncher,
    tick: Tick,
    kernel: Kernel | None = None,
) -> None:
    task.run(stream, slice(0, task.count), WARP, tick, kernel)
    reports, models = cpu.integrate(task.plan, task.boxes, lambda _: None, len(task.models) > 0)
    compare(what, task.reports, reports)
    compare(what, task.models, models)


def _compare_models(stream: Stream, cpu: CpuLauncher) -> None:
    plan, nodes = _prepared(_MODEL_JOB, cpu, degree=3)
    models = _compare_boxes("a Taylor model", stream, cpu, plan, nodes, with_models=True)
    cells = nodes.copy()
    cells[:, 1:-1:2] = nodes[:, 0:-1:2] / 2 + nodes[:, 1:-1:2] / 2
    cells[:, -1] = range(len(nodes))
    task = CellBounds(plan, nodes, models, cells)
    task.run(stream, slice(0, len(cells)), WARP, lambda _: None)
    compare("a model on a cell", task.bounds, cpu.bound_cells(plan, nodes, models, cells))
