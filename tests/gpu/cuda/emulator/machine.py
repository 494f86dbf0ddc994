"""Builds translated PTX into a library, and runs its kernels."""

import ctypes
import os
import subprocess
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from ctypes import c_char, c_uint64, c_void_p
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from emulator.builds import made_once
from emulator.ptx import parse
from emulator.translate import FIRST_TABLE, FunctionTranslator, kernel_entry, prototype

HERE = Path(__file__).parent
BEFORE_LAUNCH = 1
_GLOBAL, _CONST = 1, 2
_UNITS = 8  # A change in one function then recompiles only a part.
_COUNTS = "arithmetic divisions comparisons global_loaded global_stored local_bytes"


class KernelFault(AssertionError):
    """The kernel, or its caller, did what a GPU might let pass in silence."""


class _Region(ctypes.Structure):
    _fields_ = (
        *((name, c_void_p) for name in ("bytes", "stamps")),
        *((name, c_uint64) for name in ("size", "space", "read_only")),
    )


class _Launch(ctypes.Structure):
    _fields_ = (
        ("regions", _Region * 254),
        *((name, c_uint64) for name in ("blocks", "block_size", "cycles_per_operation")),
        *((name, c_uint64) for name in ("first_stamp", *_COUNTS.split())),
        ("fault", c_char * 200),
    )


@dataclass
class Array:
    """An array argument: all the memory that the kernel may reach through that pointer."""

    bytes: np.ndarray
    stamps: np.ndarray
    read_only: bool


def _cc(*arguments):
    done = subprocess.run([os.environ.get("CC", "cc"), *arguments], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr[:4000])


def _object(folder, text, *flags):
    def make(path):
        path.with_suffix(".c").write_text(text)
        _cc("-c", "-fPIC", f"-I{HERE}", *flags, path.with_suffix(".c"), "-o", path)

    return made_once(folder, ".o", (text, flags, (HERE / "runtime.h").read_text()), make)


def _build(module, folder):
    head = ['#include "runtime.h"']
    head += [f'__attribute__((visibility("hidden"))) {prototype(f)};' for f in module.functions]
    functions = [FunctionTranslator(module, function).text() for function in module.functions]
    functions += [kernel_entry(function) for function in module.functions if function.is_kernel]
    units = [
        "\n".join(head + functions[unit::_UNITS]) for unit in range(min(_UNITS, len(functions)))
    ]
    exact = "-O2", "-frounding-math", "-ffp-contract=off", "-fno-math-errno"
    with ThreadPoolExecutor(2) as pool:
        objects = list(pool.map(lambda unit: _object(folder, unit, "-O0"), units))
    objects.append(_object(folder, (HERE / "runtime.c").read_text(), *exact))
    link = partial(_cc, "-shared", "-Wl,--no-undefined", *objects, "-lm", "-o")
    return ctypes.CDLL(str(made_once(folder, ".so", objects, link)))


class Machine:
    """Its clock counts operations and not time, so a launch always ends at the same place."""

    _lock = threading.Lock()  # The runtime's state is static.

    def __init__(self, ptx, folder):
        self._module = parse(ptx)
        self._library = _build(self._module, folder)
        self._next_stamp = BEFORE_LAUNCH + 1
        self.kernels = {f.name: f for f in self._module.functions if f.is_kernel}
        self.counts = Counter()

    def run(self, kernel, blocks, block_size, arguments, cycles_per_operation=64):
        """An argument is an Array or a NumPy scalar."""
        launch = _Launch(blocks=blocks, block_size=block_size)
        launch.cycles_per_operation = cycles_per_operation
        for number, table in enumerate(self._module.variables, FIRST_TABLE):
            space = _CONST if table.space == "const" else _GLOBAL
            address = ctypes.cast(table.value, c_void_p)
            launch.regions[number] = _Region(address, None, table.size, space, True)
        values = []
        parameters = self.kernels[kernel].parameters
        for number, (given, parameter) in enumerate(zip(arguments, parameters, strict=True), 1):
            if isinstance(given, Array):
                addresses = given.bytes.ctypes.data, given.stamps.ctypes.data
                launch.regions[number] = _Region(
                    *addresses, given.bytes.size, _GLOBAL, given.read_only
                )
            values.append(np.array(np.uint64(number << 40) if isinstance(given, Array) else given))
            if values[-1].nbytes != parameter.size:
                raise KernelFault(f"{parameter.name} takes {parameter.size} bytes")
        pointers = (c_void_p * len(values))(*(value.ctypes.data for value in values))
        with self._lock:
            launch.first_stamp = self._next_stamp
            self._next_stamp += blocks * block_size
            entry = getattr(self._library, f"enter_{kernel}")
            self._library.run_launch(ctypes.byref(launch), entry, pointers)
            self.counts.update({name: getattr(launch, name) for name in _COUNTS.split()})
        if launch.fault:
            raise KernelFault(f"{kernel}: {launch.fault.decode()}")
