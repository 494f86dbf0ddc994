import os
import sys
from functools import cache
from pathlib import Path

import pytest

from emulator import nvrtc
from emulator.audit import offences
from emulator.fake_cupy import fake_cupy
from emulator.gpu import Gpu
from emulator.machine import Machine
from flowcert_gpu.cuda import presence, specialised, survey
from flowcert_gpu.cuda.source import OPTIONS, kernel_source


@pytest.fixture(scope="session")
def build_folder(tmp_path_factory, worker_id):
    """Shared by a parallel run's workers. FLOWCERT_TEST_BUILDS names one that outlives the run."""
    if sys.platform != "linux":
        pytest.skip("NVRTC is only installed on Linux")
    base = tmp_path_factory.getbasetemp()
    of_this_run = (base if worker_id == "master" else base.parent) / "cuda-builds"
    folder = Path(os.environ.get("FLOWCERT_TEST_BUILDS", of_this_run))
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@pytest.fixture(scope="session")
def compiled(build_folder):
    """Down to machine code, which is made from the very PTX that the tests audit and run."""
    return nvrtc.compile_once(build_folder, kernel_source(), OPTIONS, f"sm_{nvrtc.ARCHITECTURE}")


@pytest.fixture(scope="session")
def machine(compiled, build_folder):
    return Machine(compiled.ptx, build_folder)


@pytest.fixture(scope="session")
def build(build_folder):
    """What an emulated GPU does with the source for one plan."""

    @cache
    def build(source, options):
        found = nvrtc.compile_once(build_folder, source, options)
        assert (found.log, offences(found.ptx)) == ("", [])
        return Machine(found.ptx, build_folder)

    return build


@pytest.fixture
def plug_in(monkeypatch):
    """Makes this a new process on a machine with CuPy, a driver and the given emulated GPUs."""

    def plug_in(*gpus, self_test=False, driver=(13, 0), specialise="never"):
        monkeypatch.setenv(specialised.VARIABLE, specialise)
        cupy = fake_cupy(gpus, (kernel_source(), OPTIONS))
        monkeypatch.setitem(sys.modules, "cupy", cupy)
        monkeypatch.setattr(presence, "driver_version", lambda: driver)
        monkeypatch.setattr(survey, "_started", None)
        if not self_test:
            monkeypatch.setattr(survey, "self_test", lambda _: None)
        return cupy

    return plug_in


@pytest.fixture(
    params=[
        pytest.param("emulated", marks=pytest.mark.ptx),
        pytest.param("physical", marks=pytest.mark.gpu),
    ]
)
def any_gpu(request, plug_in):
    if request.param == "emulated":
        plug_in(Gpu(request.getfixturevalue("machine"), build=request.getfixturevalue("build")))
        return request.param
    found = survey.survey()
    if not found.devices and not found.unexpected:
        pytest.skip(f"no GPU: {found.obstacle}")
    assert found.devices, found.obstacle
    assert [device.fault for device in found.devices if device.fault] == []
    return request.param
