"""The kernels as one text, since CuPy's cache would miss a change in an included file."""

import re
from functools import cache
from importlib.resources import files

WARP = 32  # Threads in a block, as kernels/cuda_entry.cu has it.
KERNELS = ("integrate_boxes", "bound_node_cells", "probe_rows")
OPTIONS = ("--std=c++17", "--fmad=false")

_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)
_CPU_ONLY = ("lane_avx2.h", "lane_avx512.h", "lane_neon.h")


@cache
def kernel_source() -> str:
    folder = files("flowcert_gpu") / "kernels"
    seen = set(_CPU_ONLY)

    def expand(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = (folder / name).read_text("utf-8").replace("#pragma once", "")
        return _INCLUDE.sub(lambda include: expand(include[1]), text)

    return expand("cuda_entry.cu")
