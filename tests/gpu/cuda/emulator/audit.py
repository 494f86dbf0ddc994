"""Finds floating-point instructions that could break a bound.

It is a list of what is allowed, and it holds for the whole kernel, estimates included.
"""

import re

from emulator.ptx import instructions, parse

_FLOATING = re.compile(r"\.(b?f16(x2)?|t?f32(x2)?|f64|e\dm\d\w*)\b")
_ALLOWED = re.compile(
    r"""
      (add|sub|mul|fma|div|rcp|sqrt)\.rp\.f64                       # Rounded upward.
    | (abs|neg|mov|selp|setp\.[a-z]+)\.f64                          # Exact.
    | (ld|st)(\.(param|local|global|const|shared|nc))*(\.v2)?\.f64
    | cvt\.rn\.f64\.[su](16|32)                                     # Exact.
    """,
    re.VERBOSE,
)
# The number of a box, block or entry is kept as a double. It is below 2^53, so these are exact too.
_ROW_NUMBER = re.compile(r"cvt\.rn\.f64\.s64|cvt\.rzi\.s64\.f64")
_ROW_FUNCTIONS = re.compile(
    r"load_boxes|report_boxes|bound_cells|mark_at|write_bounds|write_model|finish_entries"
    r"|read_bounds|finish_own_times"
)
# These are exact, but drop a NaN, so the source must not ask for them. From sm_100 on, the compiler
# makes them of comparisons that mean the same, so only an earlier target can show that it does not.
_EXTREMES = ("min.f64", "max.f64")


def offences(ptx):
    module = parse(ptx)
    made_by_compiler = _EXTREMES if int(re.search(r"\.target sm_(\d+)", ptx)[1]) >= 100 else ()
    numbering = {
        id(item)
        for function in module.functions
        if _ROW_FUNCTIONS.search(function.name)
        for item in function.body
    }
    return [
        f"line {item.line}: {item.opcode}"
        for item in instructions(module)
        if _FLOATING.search(item.opcode)
        and not _ALLOWED.fullmatch(item.opcode)
        and item.opcode not in made_by_compiler
        and not (id(item) in numbering and _ROW_NUMBER.fullmatch(item.opcode))
    ]
