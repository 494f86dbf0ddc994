"""The caller's floating-point modes change no bit, and are the same afterwards."""

import ctypes
import ctypes.util
import platform
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest

import flowcert
from flowcert_gpu import _native
from kernel_runs import Kernel, ignore

pytestmark = pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="sets the MXCSR register"
)

MODES = {
    "nearest": 0,
    "downward": 0x2000,
    "upward": 0x4000,
    "toward zero": 0x6000,
    "flush to zero": 0x8040,
}
MODE_BITS = 0xE040
LEAST = 5e-324

# Its inputs are inexact, and its outputs subnormal.
JOB = {
    "system": {"equations": {"x": "-x/3 + sin(y)/7", "y": "0.1*x"}},
    "until": {"time": "0.7"},
    "outputs": {"small": "1e-300*1e-10*x"},
    "claims": ["1e-320*x > 0"],
}
BOXES = {
    "grid": {"grid": {"x": {"range": ["0.1", "0.7"], "cells": 900}, "y": "1/3"}},
    "list": {"boxes": [{"x": ["0.1", "0.3"], "y": "1e-310"}, {"x": "pi/4", "y": "-2.7e-22"}]},
}


class Environment(ctypes.Structure):
    """fenv_t of x86-64 Linux."""

    _fields_ = (("x87", ctypes.c_uint16 * 14), ("mxcsr", ctypes.c_uint32))


def library():
    return ctypes.CDLL(ctypes.util.find_library("m"))


def environment(libm):
    saved = Environment()
    libm.fegetenv(ctypes.byref(saved))
    return saved


@contextmanager
def in_mode(name):
    """Checks on leaving that the mode is still set."""
    libm = library()
    saved, changed = environment(libm), environment(libm)
    changed.mxcsr |= MODES[name]
    changed.x87[0] |= MODES[name] >> 3 & 0xC00
    libm.fesetenv(ctypes.byref(changed))
    try:
        yield
        after = environment(libm)
    finally:
        libm.fesetenv(ctypes.byref(saved))
    assert (after.mxcsr & MODE_BITS, after.x87[0]) == (MODES[name], changed.x87[0])


@pytest.mark.parametrize("mode", MODES)
def test_the_kernels_keep_subnormals_and_round_upward(mode):
    arguments, result = np.array([[3 * LEAST, 3 * LEAST, 0.5, 0.5]]), np.empty((1, 2))
    product = 34  # `kProbeMul` of kernels/probe.h.
    for target in _native.targets():
        with in_mode(mode):
            _native.probe(target, product, 0, 0, arguments, result)
        assert result.tolist() == [[LEAST, 2 * LEAST]]


@pytest.mark.parametrize("mode", MODES)
def test_a_batch(mode):
    kernel = Kernel(JOB | BOXES["grid"])
    with kernel.integrator(threads=2) as integrator:
        plan, boxes = integrator.plan(integrator.method((0,), 0)), kernel.boxes[:40].rows()
        with in_mode(mode):
            reports, _ = integrator.launcher.integrate(plan, boxes, ignore)
        assert reports.tobytes() == integrator.launcher.integrate(plan, boxes, ignore)[0].tobytes()


@pytest.mark.parametrize("boxes", BOXES)
@pytest.mark.parametrize("mode", MODES)
def test_a_whole_run(mode, boxes):
    """Other interval libraries leave the processor rounding upward."""
    job = JOB | BOXES[boxes]
    expected = flowcert.run(job, threads=2)
    assert expected.verdict == "proved"
    with in_mode(mode):
        text = flowcert.run(job, threads=2).to_json()
    assert text.splitlines() == expected.to_json().splitlines()


def test_python_exits_cleanly_while_a_daemon_thread_is_in_the_kernels():
    script = """
import threading, flowcert
job = {"system": "pendulum", "boxes": [{"q": 1, "p": 0}], "until": {"time": 10**7}}
job["options"] = {"max_steps": 10**9}
polled = threading.Semaphore(0)
run = lambda: flowcert.run(job, threads=1, progress=lambda done, total: polled.release())
threading.Thread(target=run, daemon=True).start()
for _ in range(5):
    polled.acquire(timeout=1)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
