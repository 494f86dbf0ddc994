"""Holds the emulator's picture of CuPy against the real one. It needs CuPy, but no driver."""

import inspect
from functools import reduce
from types import SimpleNamespace

import pytest

from emulator import nvrtc
from emulator.fake_cupy import Runtime, fake_cupy
from flowcert_gpu.cuda.source import OPTIONS

cupy = pytest.importorskip("cupy", reason="CuPy is not installed")


def _names(thing, path=()):
    for name in dir(thing):
        if not name.startswith("_"):
            yield (*path, name), (member := getattr(thing, name))
            if isinstance(member, SimpleNamespace | Runtime):
                yield from _names(member, (*path, name))


def test_every_emulated_name_exists_with_the_same_value_or_parameters():
    for path, emulated in _names(fake_cupy((), None)):
        real = reduce(getattr, path, cupy)
        if isinstance(emulated, int):
            assert real == emulated, path
        elif inspect.ismethod(emulated):
            declared = real.__doc__.split("(")[1].split(")")[0]
            count = len(inspect.signature(emulated).parameters)
            assert count == declared.count(",") + bool(declared), path


def test_an_array_over_memory_that_cupy_does_not_own():
    memory = cupy.cuda.UnownedMemory(2**40, 1024, None, 0)
    for length in (5, 0):
        array = cupy.ndarray((length,), "int32", cupy.cuda.MemoryPointer(memory, 256))
        assert (array.data.ptr, array.nbytes, array.size) == (2**40 + 256, 4 * length, length)


def test_the_options_that_cupy_adds(monkeypatch):
    """Also shows that CuPy finds NVRTC and the headers that it insists on."""
    compiler, seen = cupy.cuda.compiler, []
    compile_program = compiler._NVRTCProgram.compile

    def spy(program, options=(), *more):
        seen.append(options)
        return compile_program(program, options, *more)

    loaded = []
    module = SimpleNamespace(load=loaded.append, _set_mapping=lambda _: None)
    monkeypatch.setenv("CUPY_CACHE_IN_MEMORY", "1")
    monkeypatch.setattr(compiler._NVRTCProgram, "compile", spy)
    # These three would ask the driver.
    monkeypatch.setattr(compiler, "_get_arch", lambda: "80")
    monkeypatch.setattr(
        compiler, "_get_arch_for_options_for_nvrtc", lambda _: ("-arch=sm_80", "cubin")
    )
    monkeypatch.setattr(compiler, "function", SimpleNamespace(Module=lambda: module))
    with pytest.raises(TypeError, match="SimpleNamespace"):  # It compiled, and is not a Module.
        cupy._core.core.compile_with_cache(
            'extern "C" __global__ void kernel() {}', OPTIONS, prepend_cupy_headers=False
        )
    assert loaded[0].startswith(b"\x7fELF")
    options = {option for option in seen[-1] if not option.startswith("-I")}
    assert options == {*OPTIONS, *nvrtc.CUPY_OPTIONS, "-arch=sm_80"}
