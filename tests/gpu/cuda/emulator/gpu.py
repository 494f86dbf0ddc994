"""An emulated GPU: its memory, its queues of work, and the ways in which it can fail."""

import itertools
import threading
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from emulator.machine import Array, KernelFault, Machine

OUT_OF_MEMORY, LAUNCH_FAILURE = 2, 719
_SPACING = 2**36
_addresses = itertools.count(_SPACING, _SPACING)


class CudaError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA error {status}")
        self.status = status


@dataclass
class Gpu:
    machine: Machine
    multiprocessors: int = 2
    memory: int = 2**31
    largest_allocation: float = np.inf  # As if another process took memory after it was counted.
    launches_left: float = np.inf  # Then it is lost.
    watchdog: bool = False
    cycles_per_operation: int = 64
    shared_memory: tuple = (167_936, 166_912)  # Of a multiprocessor and of a block, as on an A100.
    build: object = None  # Makes the machine for a source that has a plan.

    launches: list = field(default_factory=list)  # (kernel, threads, stream).
    planned_launches: int = 0
    requests: list = field(default_factory=list)  # The bytes of each allocation, granted or not.
    allocations: dict = field(default_factory=dict)
    lost: bool = False
    _queues: dict = field(default_factory=lambda: defaultdict(list))

    def check(self):
        if self.lost:
            raise CudaError(LAUNCH_FAILURE)

    def free_memory(self):
        self.check()
        return self.memory - sum(data.size for data, _ in list(self.allocations.values()))

    def allocate(self, size):
        self.requests.append(size)
        if size > min(self.free_memory(), self.largest_allocation):
            raise CudaError(OUT_OF_MEMORY)
        address = next(_addresses)
        self.allocations[address] = np.full(size, 0xA5, np.uint8), np.zeros(size // 4, np.uint64)
        return address

    def free(self, address):
        self.check()
        self.finish()
        del self.allocations[address]

    def array(self, address, size, read_only=False):
        offset = address % _SPACING
        if address - offset not in self.allocations:
            raise KernelFault("the memory was freed, or belongs to another device")
        data, stamps = self.allocations[address - offset]
        if offset + size > data.size:
            raise KernelFault("the array reaches past its allocation")
        words = slice(offset // 4, (offset + size) // 4)
        return Array(data[offset : offset + size], stamps[words], read_only)

    def enqueue(self, work):
        """Nothing runs until the thread waits for it, so that a missing wait shows."""
        self.check()
        self._queues[threading.get_ident()].append(work)

    def finish(self):
        for work in self._queues.pop(threading.get_ident(), ()):
            self.check()
            work()

    def run(self, machine, kernel, blocks, block_size, arguments, shared_bytes):
        self.launches_left -= 1
        if self.launches_left < 0:
            self.lost = True
            self.check()
        self.launches.append((kernel, blocks * block_size, threading.get_ident()))
        self.planned_launches += machine is not self.machine
        machine.run(kernel, blocks, block_size, arguments, self.cycles_per_operation, shared_bytes)
