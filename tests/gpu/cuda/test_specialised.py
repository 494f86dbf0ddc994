"""Kernels that are compiled for one plan. Each takes many seconds, so the tests share a few."""

import time
from contextlib import closing

import numpy as np
import pytest

from comparing import BALL, lorenz_grid
from emulator import nvrtc
from emulator.gpu import Gpu
from emulator.machine import Machine
from flowcert_core.errors import BackendUnavailable
from flowcert_core.job.job import load_job
from flowcert_gpu.backends import open_launcher
from flowcert_gpu.cpu import CpuLauncher
from flowcert_gpu.cuda import specialised
from flowcert_gpu.cuda.selftest import compare
from flowcert_gpu.cuda.source import SharedMemory, blocks_for, planned_source
from flowcert_gpu.enclosures import Boxes
from flowcert_gpu.integrator import Integrator

pytestmark = pytest.mark.ptx

A100 = SharedMemory(167_936, 166_912)
LORENZ = lorenz_grid(11, 1)
# Its boxes take different numbers of steps, and some find no crossing.
SWING = {
    "system": {"equations": {"x": "v", "v": "-sin(x)"}},
    "grid": {"x": {"range": ["0.5", "0.57"], "cells": 7}, "v": ["0.25", "0.251"]},
    "until": {"section": "v", "max_time": "0.45"},
    "ranges": {"r": "x*v"},
    "derivatives": 1,
}
# Its boxes meet the jump, the kink and the root's edge at different times.
ROUGH = {
    "system": {
        "equations": {"x": "v", "v": "u - sign(v) - asinh(x)*abs(x) + erf(sqrt(t))"},
        "disturbances": {"u": ["-0.01", "0.01"]},
    },
    "grid": {"x": ["-0.001", "0"], "v": {"range": ["0.02", "0.05"], "cells": 3}},
    "until": "0.04",
    "claims": ["x < 0.0005 or v > 1"],
    "eventually": ["t > 0.01 and v < 0.015"],
}
# Its boxes bounce in different steps, and the last not at all.
BOUNCING = {
    "system": BALL,
    "grid": {"x": {"range": ["0.1", "0.4"], "cells": 5}, "v": ["0", "0.001"]},
    "until": "0.56",
    "slices": 3,
}
STIFF = {
    "system": {"equations": {"x": "-x^2", "y": "-100000*(y - x^2)"}},
    "grid": {"x": {"range": ["1", "1.003"], "cells": 3}, "y": ["1", "1.001"]},
    "until": "0.01",
}


class Work:
    def __init__(self, source, degree=1, variables=(0, 1), implicit=False):
        job = load_job(source)
        count = job.boxes.count
        self.boxes = Boxes(*job.boxes.bounds(0, count), np.zeros(count, np.int8)).rows()
        with closing(CpuLauncher(1)) as cpu:
            integrator = Integrator(job.problem, job.options, cpu)
            method = integrator.method(variables, 4, degree)
            self.plan = integrator.plan(method.implicit() if implicit else method)
            self.expected = cpu.integrate(self.plan, self.boxes, lambda _: None, True)

    def check(self, launcher):
        found = launcher.integrate(self.plan, self.boxes, lambda _: None, True)
        for ours, expected in zip(found, self.expected, strict=True):
            compare("a result", ours, expected)


@pytest.fixture
def opened(plug_in, machine, build):
    launchers = []

    def opened(specialise="always", **settings):
        gpu = Gpu(machine, **{"build": build, "multiprocessors": 1} | settings)
        plug_in(gpu, specialise=specialise)
        launchers.append(open_launcher("cuda"))
        return gpu, launchers[-1]

    yield opened
    for launcher in launchers:
        launcher.close()


@pytest.mark.parametrize(
    ("job", "degree", "shared", "teams", "fits"),
    [
        (LORENZ, 1, A100, range(2, 17), True),
        (LORENZ, 1, SharedMemory(2**20, 2**18), [1], True),
        (SWING, 1, A100, range(2, 17), True),
        (SWING, 3, SharedMemory(2**15, 20_000), [32], False),
        (ROUGH, 1, SharedMemory(2**18, 2**18), range(2, 17), True),
        (BOUNCING, 1, SharedMemory(2**18, 2**18), range(2, 17), True),
        (ROUGH, 2, SharedMemory(2**16, 2**16), [32], True),
    ],
)
def test_it_gives_the_same_bits_and_resumes(opened, job, degree, shared, teams, fits):
    work = Work(job, degree)
    blocks = blocks_for(work.plan, shared)
    assert blocks.threads // blocks.boxes in teams
    assert (blocks.shared_cells == work.plan.workspace_size) == fits
    gpu, launcher = opened(shared_memory=shared, cycles_per_operation=2**20)
    work.check(launcher)
    assert launcher.notes == []
    assert gpu.planned_launches == len(gpu.launches) > 4


def test_implicit_steps_give_the_same_bits_and_resume(opened):
    work = Work(STIFF, implicit=True)
    gpu, launcher = opened(shared_memory=SharedMemory(2**18, 2**18), cycles_per_operation=2**20)
    work.check(launcher)
    assert launcher.notes == []
    assert gpu.planned_launches == len(gpu.launches) > 4


def test_the_workspace_stays_out_of_device_memory(opened, build):
    work = Work(lorenz_grid(3, 1, "0.9"))  # It has the plan of LORENZ, and so its kernel.
    gpu, launcher = opened(
        cycles_per_operation=1, build=lambda *a: built.append(build(*a)) or built[0]
    )
    built = []
    work.check(launcher)
    built[0].take_counts()
    work.check(launcher)
    counts, _ = built[0].take_counts()
    assert counts["global_bytes"] + counts["local_bytes"] < 0.6 * counts["fp64"]
    assert len(built) == 1
    assert gpu.planned_launches == len(gpu.launches)


def test_a_large_taylor_model_fits_in_shared_memory():
    plan = Work(lorenz_grid(1, 1), 7, (0, 1, 2)).plan
    assert blocks_for(plan, A100).shared_cells == plan.workspace_size


def test_only_long_work_is_compiled_for_and_nothing_waits_for_that(opened, monkeypatch):
    work = Work(LORENZ)
    monkeypatch.setattr(specialised, "WORTHWHILE_SECONDS", 1e6)
    gpu, launcher = opened("auto")
    work.check(launcher)
    work.check(launcher)
    assert gpu.planned_launches == 0
    monkeypatch.setattr(specialised, "WORTHWHILE_SECONDS", 0)
    deadline = time.monotonic() + 300
    while not gpu.planned_launches and time.monotonic() < deadline:
        work.check(launcher)
        time.sleep(0.2)
    assert gpu.planned_launches > 0
    assert launcher.notes == []


def test_one_that_does_not_compile_leaves_the_work_to_the_general_kernel(opened):
    def broken(source, options):
        return nvrtc.compile_as_cupy("#error no room\n", options)

    gpu, launcher = opened(build=broken)
    Work(LORENZ).check(launcher)
    (note,) = launcher.notes
    assert "used its general kernel, since the one for this job could not be compiled" in note
    assert "no room" in note
    assert (launcher.name, gpu.planned_launches) == ("cuda", 0)


def test_one_that_differs_from_the_cpu_is_not_used(opened, build_folder):
    def misrounding(source, options):
        ptx = nvrtc.compile_once(build_folder, source, options).ptx
        return Machine(ptx.replace("div.rp.f64", "div.rm.f64"), build_folder)

    _, launcher = opened(build=misrounding)
    Work(LORENZ).check(launcher)
    (note,) = launcher.notes
    assert "failed its test" in note


def test_the_source_holds_no_text_of_the_job():
    named = {**LORENZ, "outputs": {"unlikely_name": "x + 0.123456789"}}
    plan = Work(named).plan
    source = planned_source(plan, blocks_for(plan, A100))
    assert "unlikely_name" not in source
    assert "123456789" not in source


def test_a_wrong_setting_is_named(opened):
    with pytest.raises(BackendUnavailable, match="auto, always or never, not 'yes'"):
        Work(LORENZ).check(opened("yes")[1])
