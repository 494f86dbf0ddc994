"""One wrong rounding, or one argument of the wrong type, makes the other tests fail."""

from contextlib import closing

import numpy as np
import pytest

import flowcert
from comparing import CASES, lorenz_grid, run_compared, with_options
from emulator.audit import offences
from emulator.gpu import Gpu
from emulator.machine import KernelFault, Machine
from emulator.ptx import parse
from flowcert_gpu.backends import open_launcher
from flowcert_gpu.cuda.device import Stream
from flowcert_gpu.cuda.selftest import Mismatch

pytestmark = pytest.mark.ptx


def to_nearest(ptx, function, operation, which):
    (body,) = (f.body for f in parse(ptx).functions if function in f.name)
    opcode = f"{operation}.rp.f64"
    line = [item.line for item in body if getattr(item, "opcode", "") == opcode][which]
    lines = ptx.split("\n")
    lines[line - 1] = lines[line - 1].replace(opcode, f"{operation}.rn.f64")
    return "\n".join(lines)


@pytest.fixture(scope="module")
def misrounding(compiled, build_folder):
    """The upper end of a square root is rounded to nearest."""
    mutant = to_nearest(compiled.ptx, "applyEii", "sqrt", -1)
    assert len(offences(mutant)) == 1
    return Machine(mutant, build_folder)


def test_the_audit_sees_each_rounding(compiled):
    """A comparison of bits does not: a later rounding often hides an earlier one."""
    mutant = compiled.ptx.replace(".rp.f64", ".rn.f64")
    assert len(offences(mutant)) == compiled.ptx.count(".rp.f64") > 1000


def test_one_rounding_changes_a_job(machine, misrounding, plug_in):
    boxes = [{"x": x} for x in (2, 3, 5, 6, 7)]
    job = {"system": {"equations": {"x": "0"}}, "boxes": boxes, "until": 1}
    job["outputs"] = {"root": "sqrt(x)"}
    plug_in(Gpu(machine))
    run_compared(job)
    plug_in(Gpu(misrounding))
    with pytest.raises(Mismatch):
        run_compared(job)


@pytest.mark.parametrize(
    ("position", "change"),
    [
        (-1, np.int64),
        (-2, int),  # CuPy would pass a long long.
        (-3, np.int32),
        (-3, np.float64),
        (0, lambda array: type(array)((array.size // 2,), np.int64, array.data)),
    ],
)
def test_one_argument_type(machine, plug_in, monkeypatch, position, change):
    launch = Stream.launch

    def mutant(stream, kernel, rows, *arguments):
        changed = list(arguments)
        changed[position] = change(changed[position])
        launch(stream, kernel, rows, *changed)

    monkeypatch.setattr(Stream, "launch", mutant)
    plug_in(Gpu(machine))
    with pytest.raises(KernelFault, match=r"` is \w+\*?, not "):
        run_compared(CASES["flow/decay"])


def test_a_gpu_that_fails_its_self_test_is_not_used(misrounding, plug_in):
    gpu = Gpu(misrounding)
    plug_in(gpu, self_test=True)
    with pytest.raises(
        flowcert.BackendUnavailable, match=r"failed its self-test: .* the CPU gives"
    ):
        open_launcher("cuda")
    gpu.launches.clear()
    job = with_options(lorenz_grid(80, 80, "0.01"), method="lohner", recheck="none")
    with pytest.warns(RuntimeWarning, match="is not used: it failed its self-test"):
        assert flowcert.run(job).engine["backend"] == "cpu"
    assert gpu.launches == []


def test_the_other_gpus_are_still_used(machine, misrounding, plug_in):
    plug_in(Gpu(misrounding), Gpu(machine), self_test=True)
    with closing(open_launcher("cuda")) as launcher:
        assert launcher.name == "cuda"
    with pytest.warns(RuntimeWarning, match=r"GPU 0 \(emulated\) is not used"):
        assert flowcert.run(CASES["flow/decay"], backend="cuda").engine["backend"] == "cuda"
