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
    | (ld|st)(\.(param|local|global|const|nc))*(\.v2)?\.f64
    | cvt\.rn\.f64\.[su](16|32)                                     # Exact.
    """,
    re.VERBOSE,
)
# A box's or a block's number is kept as a double. It is below 2^53, so these are exact too.
_ROW_NUMBER = re.compile(r"cvt\.rn\.f64\.s64|cvt\.rzi\.s64\.f64")
_ROW_FUNCTIONS = re.compile(r"load_boxes|report_boxes|bound_cells")


def offences(ptx):
    module = parse(ptx)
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
        and not (id(item) in numbering and _ROW_NUMBER.fullmatch(item.opcode))
    ]
