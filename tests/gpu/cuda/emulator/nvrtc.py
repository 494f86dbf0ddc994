"""Compiles the kernels with NVRTC, with the options that CuPy would pass to it."""

import ctypes
import os
import pickle
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from emulator.builds import made_once

# From cupy/cuda/compiler.py. CuPy also adds include paths, which a source without includes ignores.
# -ftz concerns single precision only.
CUPY_OPTIONS = ("-ftz=true", "--device-as-default-execution-space")
ARCHITECTURE = os.environ.get("FLOWCERT_TEST_ARCH", "80")


class CompileError(Exception):
    pass


@dataclass(frozen=True)
class Compiled:
    ptx: str
    cubin: bytes
    log: str


@cache
def library():
    spec = find_spec("nvidia")
    for folder in spec.submodule_search_locations if spec else ():
        for path in sorted(Path(folder).glob("*/lib/libnvrtc.so.*"), reverse=True):
            return ctypes.CDLL(str(path))
    raise CompileError("NVRTC is missing: install the dependency group dev")


def version():
    major, minor = ctypes.c_int(), ctypes.c_int()
    library().nvrtcVersion(ctypes.byref(major), ctypes.byref(minor))
    return major.value, minor.value


def _output(program, kind):
    size = ctypes.c_size_t()
    getattr(library(), f"nvrtcGet{kind}Size")(program, ctypes.byref(size))
    buffer = ctypes.create_string_buffer(size.value)
    if size.value:
        getattr(library(), f"nvrtcGet{kind}")(program, buffer)
    return buffer.raw


def compile_as_cupy(source, options, architecture=f"compute_{ARCHITECTURE}"):
    """With compute_N, NVRTC stops at the PTX. With sm_N it goes on to machine code."""
    nvrtc, program = library(), ctypes.c_void_p()
    words = [word.encode() for word in (*options, *CUPY_OPTIONS, f"-arch={architecture}")]
    if nvrtc.nvrtcCreateProgram(
        ctypes.byref(program), source.encode(), b"kernels.cu", 0, None, None
    ):
        raise CompileError("NVRTC could not start")
    try:
        failed = nvrtc.nvrtcCompileProgram(
            program, len(words), (ctypes.c_char_p * len(words))(*words)
        )
        log = _output(program, "ProgramLog").rstrip(b"\0").decode()
        if failed:
            raise CompileError(log)
        return Compiled(
            _output(program, "PTX").rstrip(b"\0").decode(), _output(program, "CUBIN"), log
        )
    finally:
        nvrtc.nvrtcDestroyProgram(ctypes.byref(program))


def compile_once(folder, source, options, architecture=f"compute_{ARCHITECTURE}"):
    def make(path):
        path.write_bytes(pickle.dumps(compile_as_cupy(source, options, architecture)))

    inputs = source, options, CUPY_OPTIONS, architecture, version()
    return pickle.loads(made_once(folder, ".pickle", inputs, make).read_bytes())
