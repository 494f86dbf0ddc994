"""Builds translated PTX into a library, and runs its kernels."""

import ctypes
import os
import re
import subprocess
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from ctypes import c_char, c_uint64, c_void_p
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from pathlib import Path

import numpy as np

from emulator.builds import made_once
from emulator.ptx import parse
from emulator.translate import FunctionTranslator, kernel_entry, prototype, runs, shared, tables

HERE = Path(__file__).parent
BEFORE_LAUNCH = 1
_GLOBAL, _CONST = 1, 2
_UNITS = 8  # A change in one function then recompiles only a part.
_TRAFFIC = "global_bytes", "local_bytes", "shared_bytes"
_TALLY_SIZE = 6
_FP64 = re.compile(r"(add|sub|mul|fma|setp|min|max|cvt)\..*\bf64\b.*")
_DIVISION = re.compile(r"(div|rcp|sqrt)\..*f64")
INSTRUCTIONS_IN_A_DIVISION = 20  # An assumption: division and square root are subroutines.


class KernelFault(AssertionError):
    """The kernel, or its caller, did what a GPU might let pass in silence."""


class _Region(ctypes.Structure):
    _fields_ = (
        *((name, c_void_p) for name in ("bytes", "stamps")),
        *((name, c_uint64) for name in ("size", "space", "read_only")),
    )


class _Launch(ctypes.Structure):
    _fields_ = (
        ("regions", _Region * 253),
        ("shared_sizes", c_uint64 * 16),
        ("tallies", c_void_p),
        *((name, c_uint64) for name in ("blocks", "block_size", "cycles_per_operation")),
        *((name, c_uint64) for name in ("epoch", "meetings", *_TRAFFIC)),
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

    headers = [(HERE / name).read_text() for name in ("runtime.h", "launch.h")]
    return made_once(folder, ".o", (text, flags, headers), make)


def _build(module, folder):
    head = ['#include "runtime.h"']
    head += [f'__attribute__((visibility("hidden"))) {prototype(f)};' for f in module.functions]
    firsts = accumulate((len(runs(function)) for function in module.functions), initial=0)
    functions = [FunctionTranslator(module, f, next(firsts)).text() for f in module.functions]
    functions += [kernel_entry(function) for function in module.functions if function.is_kernel]
    units = [
        "\n".join(head + functions[unit::_UNITS]) for unit in range(min(_UNITS, len(functions)))
    ]
    exact = "-O2", "-frounding-math", "-ffp-contract=off", "-fno-math-errno", "-U_FORTIFY_SOURCE"
    with ThreadPoolExecutor(2) as pool:
        objects = list(pool.map(lambda unit: _object(folder, unit, "-O0"), units))
    objects += [_object(folder, (HERE / c).read_text(), *exact) for c in ("runtime.c", "warp.c")]
    link = partial(_cc, "-shared", "-Wl,--no-undefined", *objects, "-lm", "-o")
    return ctypes.CDLL(str(made_once(folder, ".so", objects, link)))


def _fp64(instruction):
    if _DIVISION.fullmatch(instruction.opcode):
        return INSTRUCTIONS_IN_A_DIVISION
    return bool(_FP64.fullmatch(instruction.opcode))


class Machine:
    """Its clock counts operations and not time, so a launch always ends at the same place."""

    _lock = threading.Lock()  # The runtime's state is static.
    _epoch = BEFORE_LAUNCH  # For all machines, since they may take turns on the same memory.

    def __init__(self, ptx, folder):
        self._module = parse(ptx)
        self._library = _build(self._module, folder)
        self._runs = [(f, run) for f in self._module.functions for run in runs(f)]
        self._tallies = np.zeros((len(self._runs), _TALLY_SIZE), np.uint64)
        self._traffic = Counter()
        self.kernels = {f.name: f for f in self._module.functions if f.is_kernel}
        self.static_shared_bytes = sum(variable.size for _, variable in shared(self._module))

    def take_counts(self):
        """Since the last call: what threads did, what warps issued, and each function's calls."""
        ran, issued = self._tallies[:, :2].T.astype(float)
        fp64 = [sum(map(_fp64, run)) for _, run in self._runs]
        counts = {"fp64": ran @ fp64, "fp64_issued": issued @ fp64, **self._traffic}
        counts["issued"] = issued @ [len(run) for _, run in self._runs]
        calls = {}
        for (function, _), count in zip(self._runs, ran, strict=True):
            calls.setdefault(function.name, count)
        self._tallies[:] = 0
        self._traffic.clear()
        return counts, calls

    def run(self, kernel, blocks, block_size, arguments, cycles_per_operation=64, shared_bytes=0):
        """An argument is an Array or a NumPy scalar."""
        launch = _Launch(blocks=blocks, block_size=block_size)
        launch.cycles_per_operation = cycles_per_operation
        launch.tallies = self._tallies.ctypes.data
        for number, variable in shared(self._module):
            launch.shared_sizes[number] = variable.size or shared_bytes
        for number, table in tables(self._module):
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
            launch.epoch = launch.meetings = Machine._epoch
            entry = getattr(self._library, f"enter_{kernel}")
            self._library.run_launch(ctypes.byref(launch), entry, pointers)
            Machine._epoch = max(launch.epoch, launch.meetings)
            self._traffic.update({name: getattr(launch, name) for name in _TRAFFIC})
        if launch.fault:
            raise KernelFault(f"{kernel}: {launch.fault.decode()}")
