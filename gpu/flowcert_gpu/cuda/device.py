"""A GPU, and a stream of work on it. Every call to CuPy is in this file."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from flowcert_gpu.cuda.source import KERNELS, OPTIONS, WARP, Blocks, SharedMemory, kernel_source

DeviceArray: TypeAlias = Any  # A flat cupy.ndarray.

_OUT_OF_MEMORY, _NO_DEVICE = 2, 100  # The runtime and the driver use the same numbers.
_ALIGNMENT = 256
_STAGING_BYTES = 2**22


class OutOfMemory(Exception):
    """The device is still usable."""


class DeviceLost(Exception):
    """CUDA reported a fault, after which nothing on the device can be relied on."""


class Library:
    """CuPy, imported."""

    def __init__(self) -> None:
        self.cupy = import_module("cupy")
        self.runtime = self.cupy.cuda.runtime
        self.version: str = self.cupy.__version__

    def nvrtc_version(self) -> str:
        return "{}.{}".format(*self.cupy.cuda.nvrtc.getVersion())

    def device_count(self) -> int:
        try:
            return int(self.runtime.getDeviceCount())
        except self.runtime.CUDARuntimeError as error:
            if error.status == _NO_DEVICE:
                return 0
            raise

    @contextmanager
    def faults(self) -> Iterator[None]:
        """Turns CUDA's errors into OutOfMemory and DeviceLost."""
        try:
            yield
        except (self.runtime.CUDARuntimeError, self.cupy.cuda.driver.CUDADriverError) as error:
            kind = OutOfMemory if error.status == _OUT_OF_MEMORY else DeviceLost
            raise kind(str(error)) from error


@dataclass(frozen=True, eq=False)
class Kernel:
    function: Any  # A cupy.RawKernel.
    blocks: Blocks
    resident_boxes: int  # On the whole device.


class Device:
    def __init__(self, library: Library, number: int) -> None:
        self.library, self.number = library, number
        self.name = f"GPU {number}"
        self.description = ""
        self.has_watchdog = False
        self.processors = 0
        self.shared_memory = SharedMemory(0, 0)
        self.kernels: dict[str, Kernel] = {}
        self.fault: str | None = None  # Why it is not used.
        self.lost = False  # Whether that came after its self-test.

    def load(self) -> None:
        """Compiles the kernels, or takes them from CuPy's cache."""
        cupy, runtime = self.library.cupy, self.library.runtime
        found = runtime.getDeviceProperties(self.number)
        processors = self.processors = found["multiProcessorCount"]
        self.shared_memory = SharedMemory(
            found["sharedMemPerMultiprocessor"], found["sharedMemPerBlockOptin"]
        )
        self.name = f"GPU {self.number} ({found['name'].decode(errors='replace')})"
        self.has_watchdog = bool(found["kernelExecTimeoutEnabled"])
        self.description = (
            f"sm_{found['major']}{found['minor']}, {processors} multiprocessors, "
            f"{found['totalGlobalMem'] / 2**30:.1f} GiB{', display watchdog' * self.has_watchdog}"
        )
        runtime.setDevice(self.number)
        module = cupy.RawModule(code=kernel_source(), options=OPTIONS)
        self.kernels = {
            name: self._kernel(module.get_function(name), Blocks(WARP, 0)) for name in KERNELS
        }

    def compile(self, source: str, blocks: Blocks) -> Kernel:
        """The kernel for one plan, perhaps from CuPy's cache."""
        self.library.runtime.setDevice(self.number)
        module = self.library.cupy.RawModule(code=source, options=OPTIONS)
        function = module.get_function("integrate_boxes")
        function.max_dynamic_shared_size_bytes = blocks.dynamic_bytes
        return self._kernel(function, blocks)

    def _kernel(self, function: Any, blocks: Blocks) -> Kernel:
        resident = self.library.cupy.cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor(
            function.kernel.ptr, blocks.threads, blocks.dynamic_bytes
        )
        return Kernel(function, blocks, self.processors * max(resident, 1) * blocks.boxes)


class Stream:
    """Memory on a device, and copies and launches in order. It belongs to the thread that made it.

    The memory is not from CuPy's pool, which is the application's and would keep it for good.
    """

    def __init__(self, device: Device) -> None:
        self.device = device
        self._cupy, self._runtime = device.library.cupy, device.library.runtime
        self._memory = self._size = self._staging = self._event = 0
        self._runtime.setDevice(device.number)
        self._cupy.cuda.Stream.ptds.use()
        self._handle = self._cupy.cuda.Stream.ptds.ptr

    def room(self, share: float) -> int:
        """The bytes that it holds, and a share of those that are free."""
        return self._size + int(share * self._runtime.memGetInfo()[0])

    def lay_out(self, *arrays: tuple[DTypeLike, int]) -> list[DeviceArray]:
        """Arrays of these types and lengths, in place of all earlier ones."""
        runtime, cuda = self._runtime, self._cupy.cuda
        offsets = [0]
        for dtype, length in arrays:
            size = np.dtype(dtype).itemsize * length
            offsets.append(offsets[-1] + -(-size // _ALIGNMENT) * _ALIGNMENT)
        if offsets[-1] > self._size:  # Kept otherwise, since freeing stalls the whole device.
            self.free()
            self._memory, self._size = runtime.malloc(offsets[-1]), offsets[-1]
        self._staging = self._staging or runtime.hostAlloc(_STAGING_BYTES, 0)
        # Waiting on such an event sleeps; waiting on the stream would keep a core busy.
        flags = runtime.eventBlockingSync | runtime.eventDisableTiming
        self._event = self._event or runtime.eventCreateWithFlags(flags)
        memory = cuda.UnownedMemory(self._memory, self._size, self, self.device.number)
        return [
            self._cupy.ndarray((length,), dtype, cuda.MemoryPointer(memory, offset))
            for (dtype, length), offset in zip(arrays, offsets, strict=False)
        ]

    def zero(self, target: DeviceArray) -> None:
        self._runtime.memsetAsync(target.data.ptr, 0, target.nbytes, self._handle)

    def upload(self, target: DeviceArray, source: NDArray[Any]) -> None:
        source = np.ascontiguousarray(source, target.dtype)
        for device, host, size in self._pieces(target, source):
            ctypes.memmove(self._staging, host, size)
            self._copy(device, self._staging, size, self._runtime.memcpyHostToDevice)

    def download(self, target: NDArray[Any], source: DeviceArray) -> None:
        """Waits for the launches before it."""
        for device, host, size in self._pieces(source, target):
            self._copy(self._staging, device, size, self._runtime.memcpyDeviceToHost)
            ctypes.memmove(host, self._staging, size)

    def launch(self, kernel: Kernel, rows: int, *arguments: DeviceArray | np.integer) -> None:
        """CuPy does not check the arguments, so each number must have the kernel's own type."""
        blocks = kernel.blocks
        grid = (-(-rows // blocks.boxes),)
        kernel.function(grid, (blocks.threads,), arguments, shared_mem=blocks.dynamic_bytes)

    def free(self) -> None:
        memory, self._memory, self._size = self._memory, 0, 0
        if memory:
            self._runtime.free(memory)

    def close(self) -> None:
        # A lost device refuses even to take its memory back.
        with suppress(self._runtime.CUDARuntimeError):
            self.free()
            if self._staging:
                self._runtime.freeHost(self._staging)
            if self._event:
                self._runtime.eventDestroy(self._event)
        self._staging = self._event = 0

    def _pieces(self, device: DeviceArray, host: NDArray[Any]) -> Iterator[tuple[int, int, int]]:
        """Copies pass through pinned memory, so that they overlap another stream's kernel."""
        if (host.dtype, host.size, host.flags.c_contiguous) != (device.dtype, device.size, True):
            raise ValueError("the arrays on the host and on the device do not match")
        for offset in range(0, host.nbytes, _STAGING_BYTES):
            size = min(_STAGING_BYTES, host.nbytes - offset)
            yield device.data.ptr + offset, host.ctypes.data + offset, size

    def _copy(self, target: int, source: int, size: int, kind: int) -> None:
        self._runtime.memcpyAsync(target, source, size, kind, self._handle)
        self._runtime.eventRecord(self._event, self._handle)
        self._runtime.eventSynchronize(self._event)
