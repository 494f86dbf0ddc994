"""The kernels as one text, since CuPy's cache would miss a change in an included file."""

import re
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from flowcert_gpu.plan import Plan

WARP = 32  # Threads in a block, as kernels/cuda_entry.cu has it.
KERNELS = ("integrate_boxes", "bound_node_cells", "probe_rows")
OPTIONS = ("--std=c++17", "--fmad=false")

_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)
_CPU_ONLY = ("lane_avx128.h", "lane_avx2.h", "lane_avx512.h", "lane_neon.h")
_MOST_PLAN_BYTES = 56 * 2**10  # Constant memory has 64 KiB, and holds other tables too.
_SCHEDULERS = 4  # Of a multiprocessor. Each needs a warp of its own.
_RESERVED_BYTES = 1024 + 64  # What CUDA takes for each block, and room for alignment.
_ORDER_BYTES = 64  # `Order` of kernels/team.h.


class SharedMemory(NamedTuple):
    """The bytes that a device offers."""

    of_processor: int
    of_block: int


class Blocks(NamedTuple):
    """How the kernel for one plan fills a block, as kernels/team.h describes."""

    boxes: int
    shared_cells: int  # Of each box's workspace; the others are in device memory.

    @property
    def threads(self) -> int:
        return WARP // self.boxes * self.boxes

    @property
    def dynamic_bytes(self) -> int:
        return 8 * self.boxes * self.shared_cells


@cache
def kernel_source(entry: str = "cuda_entry.cu") -> str:
    folder = files("flowcert_gpu") / "kernels"
    seen = set(_CPU_ONLY)

    def expand(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = (folder / name).read_text("utf-8").replace("#pragma once", "")
        return _INCLUDE.sub(lambda include: expand(include[1]), text)

    return expand(entry)


def _product_count(plan: Plan) -> int:
    """The monomials' lists of products lie together, just before those of their multiples."""
    if not plan.of_method("monomials"):
        return 0
    first = plan.code[plan.of_method("monomial_table") + 4]
    return int(plan.code[plan.of_method("multiples")] - first)


def blocks_for(plan: Plan, shared: SharedMemory) -> Blocks | None:
    """As many boxes as leave room for a block on each scheduler. None if the plan is too large."""
    tables = 8 * plan.numbers + 4 * _product_count(plan) + _RESERVED_BYTES
    cells = plan.workspace_size
    if plan.code.nbytes > _MOST_PLAN_BYTES or 2 * tables > shared.of_block:
        return None
    boxes = (shared.of_processor // _SCHEDULERS - tables) // (8 * cells + _ORDER_BYTES)
    room = (shared.of_block - tables - _ORDER_BYTES) // 8
    return Blocks(min(max(boxes, 1), WARP), min(cells, room))


def planned_source(plan: Plan, blocks: Blocks) -> str:
    """It adds only whole numbers to the kernels' text, and serves any settings and constants."""
    numbers = {
        "FC_NUMBERS": plan.numbers,
        "FC_PRODUCTS": _product_count(plan),
        "FC_CELLS": plan.workspace_size,
        "FC_SHARED_CELLS": blocks.shared_cells,
        "FC_BOXES": blocks.boxes,
    }
    lists = {"FC_PLAN": plan.code, "FC_PLAN_HEAD": plan.head}
    lines = [f"#define {name} {number:d}" for name, number in numbers.items()]
    lines += [f"#define {name} {{{','.join(map(str, ints))}}}" for name, ints in lists.items()]
    return "\n".join([*lines, kernel_source("cuda_planned.cu")])
