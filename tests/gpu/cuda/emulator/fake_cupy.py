"""The part of CuPy that flowcert calls, on emulated GPUs. It refuses what CuPy would let pass.

test_cupy.py holds these names and constants against a real CuPy.
"""

import itertools
import re
import threading
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace

import numpy as np

from emulator import nvrtc
from emulator.gpu import CudaError, Gpu
from emulator.machine import BEFORE_LAUNCH, KernelFault

_STREAM_PER_THREAD = 2
_C_TYPES = {
    "int": np.int32,
    "long long": np.int64,
    "unsigned long long": np.uint64,
    "double": np.float64,
}


class Runtime:
    CUDARuntimeError = CudaError
    memcpyHostToDevice, memcpyDeviceToHost = 1, 2
    eventBlockingSync, eventDisableTiming = 1, 2

    def __init__(self, gpus):
        self._gpus, self._local = gpus, threading.local()
        self._pinned, self._events, self._numbers = {}, {}, itertools.count(1)

    @property
    def _gpu(self) -> Gpu:
        return self._gpus[self._local.device]  # A thread that never chose one is a mistake.

    def getDeviceCount(self):
        if not self._gpus:
            raise CudaError(100)
        return len(self._gpus)

    def getDeviceProperties(self, device):
        gpu = self._gpus[device]
        return {
            "name": b"emulated",
            "major": int(nvrtc.ARCHITECTURE) // 10,
            "minor": int(nvrtc.ARCHITECTURE) % 10,
            "multiProcessorCount": gpu.multiprocessors,
            "totalGlobalMem": gpu.memory,
            "sharedMemPerMultiprocessor": gpu.shared_memory[0],
            "sharedMemPerBlockOptin": gpu.shared_memory[1],
            "kernelExecTimeoutEnabled": int(gpu.watchdog),
        }

    def setDevice(self, device):
        self._gpus[device].check()
        self._local.device = device

    def memGetInfo(self):
        return self._gpu.free_memory(), self._gpu.memory

    def malloc(self, size):
        return self._gpu.allocate(size)

    def free(self, ptr):
        self._gpu.free(ptr)

    def hostAlloc(self, size, flags):
        buffer = np.empty(size, np.uint8)
        self._pinned[buffer.ctypes.data] = buffer
        return buffer.ctypes.data

    def freeHost(self, ptr):
        del self._pinned[ptr]

    def memsetAsync(self, ptr, value, size, stream):
        target = self._gpu.array(ptr, size)

        def fill():
            target.bytes[:], target.stamps[:] = value, BEFORE_LAUNCH

        self._enqueue(stream, fill)

    def memcpyAsync(self, dst, src, size, kind, stream):
        up = {self.memcpyHostToDevice: True, self.memcpyDeviceToHost: False}[kind]
        device, host = self._gpu.array(dst if up else src, size), self._pinned[src if up else dst]

        def copy():
            if up:
                device.bytes[:], device.stamps[:] = host[:size], BEFORE_LAUNCH
            elif device.stamps.all():
                host[:size] = device.bytes
            else:
                raise KernelFault("a result was copied that the kernel never wrote")

        self._enqueue(stream, copy)

    def eventCreateWithFlags(self, flags):
        event = next(self._numbers)
        self._events[event] = False
        return event

    def eventRecord(self, event, stream):
        self._enqueue(stream, lambda: None)
        self._events[event] = True

    def eventSynchronize(self, event):
        if self._events[event]:
            self._events[event] = False
            self._gpu.finish()

    def eventDestroy(self, event):
        del self._events[event]

    def _enqueue(self, stream, work):
        if stream != _STREAM_PER_THREAD:
            raise KernelFault("work went to a stream that the copies do not wait for")
        self._gpu.enqueue(work)


@dataclass
class UnownedMemory:
    ptr: int
    size: int
    owner: object
    device_id: int


class MemoryPointer:
    def __init__(self, mem, offset):
        self.ptr = mem.ptr + offset


class ndarray:
    def __init__(self, shape, dtype, memptr):
        (self.size,), self.dtype, self.data = shape, np.dtype(dtype), memptr
        self.nbytes = self.size * self.dtype.itemsize


def declared_parameters(source, kernel):
    """(name, dtype, is a pointer, is const) of each, from the C++ source."""
    for text in re.search(rf"FC_KERNEL {kernel}\(([^)]*)\)", source)[1].split(","):
        const, kind, star, name = re.fullmatch(r"\s*(const )?([\w ]+?)(\*?) (\w+)", text).groups()
        yield name, np.dtype(_C_TYPES[kind]), bool(star), bool(const)


class RawKernel:
    def __init__(self, runtime, machine, source, name):
        self._runtime, self._machine, self._name, self._gpu = runtime, machine, name, runtime._gpu
        self.max_dynamic_shared_size_bytes = 48 * 2**10 - machine.static_shared_bytes
        self._parameters = list(declared_parameters(source, name))
        self.kernel = SimpleNamespace(ptr=id(self))

    def __call__(self, grid, block, args, shared_mem=0):
        gpu, (blocks,), (block_size,) = self._runtime._gpu, grid, block
        if gpu is not self._gpu or blocks < 1 or len(args) != len(self._parameters):
            raise KernelFault(f"{self._name}: wrong device, grid or number of arguments")
        room = gpu.shared_memory[1] - self._machine.static_shared_bytes
        if shared_mem > min(self.max_dynamic_shared_size_bytes, room):
            raise KernelFault(f"{self._name}: too much shared memory")
        given = [self._checked(arg, *p) for arg, p in zip(args, self._parameters, strict=True)]
        spans = sorted((a.data.ptr, a.data.ptr + a.nbytes) for a in args if isinstance(a, ndarray))
        if any(end > start for (_, end), (start, _) in itertools.pairwise(spans)):
            raise KernelFault(f"{self._name}: arrays overlap")
        stream = getattr(self._runtime._local, "stream", 0)
        launch = self._machine, self._name, blocks, block_size, given, shared_mem
        self._runtime._enqueue(stream, lambda: gpu.run(*launch))

    def _checked(self, argument, name, dtype, is_pointer, is_const):
        if (
            not isinstance(argument, ndarray if is_pointer else np.generic)
            or argument.dtype != dtype
        ):
            given = getattr(argument, "dtype", type(argument).__name__)
            raise KernelFault(f"{self._name}: `{name}` is {dtype}{'*' * is_pointer}, not {given}")
        if not is_pointer:
            return argument
        if argument.data.ptr % dtype.itemsize:
            raise KernelFault(f"{self._name}: `{name}` is misaligned")
        return self._gpu.array(argument.data.ptr, argument.nbytes, is_const)


def fake_cupy(gpus, compiled_from):
    """`compiled_from` is the source and the options that gave the GPUs' PTX."""
    runtime = Runtime(gpus)

    def raw_module(*, code, options):
        gpu = runtime._gpu
        machine = gpu.machine if (code, options) == compiled_from else gpu.build(code, options)
        return SimpleNamespace(get_function=lambda name: RawKernel(runtime, machine, code, name))

    def use_stream_per_thread():
        runtime._local.stream = _STREAM_PER_THREAD

    cupy = ModuleType("cupy")
    cupy.__spec__, cupy.__version__ = ModuleSpec("cupy", None), "emulated"
    cupy.ndarray, cupy.RawModule = ndarray, raw_module
    cupy.cuda = SimpleNamespace(
        runtime=runtime,
        driver=SimpleNamespace(
            CUDADriverError=CudaError, occupancyMaxActiveBlocksPerMultiprocessor=lambda *_: 1
        ),
        nvrtc=SimpleNamespace(getVersion=nvrtc.version),
        Stream=SimpleNamespace(
            ptds=SimpleNamespace(ptr=_STREAM_PER_THREAD, use=use_stream_per_thread)
        ),
        UnownedMemory=UnownedMemory,
        MemoryPointer=MemoryPointer,
    )
    return cupy
