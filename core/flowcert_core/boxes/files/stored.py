"""A table as flowcert stores and sends it, in Arrow, with nothing lost.

Stored tables must keep their hash, so nothing is guessed here: the columns are x, or x_lo and
x_hi, and a text is one number or arithmetic.
"""

import re

import pyarrow as pa

from flowcert_core.boxes.files.arrow import ends_of_array, row_parts
from flowcert_core.boxes.files.cells import Ends
from flowcert_core.boxes.files.decimals import texts_of_column
from flowcert_core.boxes.files.headings import Plan
from flowcert_core.boxes.files.layout import build_table
from flowcert_core.boxes.table import BoxTable
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.interval_text import PLUS_MINUS, read_as_sum
from flowcert_core.limits import MAX_INPUTS
from flowcert_core.numbers.columns import Column

_END = re.compile(r"(.+)_(lo|hi)")
_NEEDS_BOTH_ENDS = re.compile(r".+_(?i:lo|hi)|__index_level_\d+__")


def _doubles(column: Column) -> pa.Array:
    """`pyarrow.array` would import pandas, if it is installed."""
    return pa.Array.from_buffers(pa.float64(), len(column), [None, pa.py_buffer(column.doubles())])


def write_batches(table: BoxTable) -> pa.RecordBatchReader:
    """Doubles where they are exact, and else text."""
    fields, places = [], []
    for position, name in enumerate(table.names):
        single = table.is_point(name) and not _NEEDS_BOTH_ENDS.fullmatch(name)
        for side, heading in enumerate([name] if single else [f"{name}_lo", f"{name}_hi"]):
            doubles = table.holds_doubles(name, side)
            fields.append(pa.field(heading, pa.float64() if doubles else pa.string()))
            places.append((position, side, _doubles if doubles else texts_of_column))
    schema = pa.schema(fields)
    batches = (
        pa.record_batch(
            [convert(block[position][side]) for position, side, convert in places], schema=schema
        )
        for block in table.blocks()
    )
    return pa.RecordBatchReader.from_batches(schema, batches)


def read_batches(batches: pa.RecordBatchReader) -> BoxTable:
    headings = dict(enumerate(batches.schema.names))
    inputs: dict[str, dict[str, int]] = {}
    for position, heading in headings.items():
        name, part = match.groups() if (match := _END.fullmatch(heading)) else (heading, "")
        inputs.setdefault(name, {})[part] = position
    if (
        not 0 < len(inputs) <= MAX_INPUTS
        or sum(map(len, inputs.values())) != len(headings)
        or any({*parts} not in ({""}, {"lo", "hi"}) for parts in inputs.values())
    ):
        raise InvalidJob("the columns of a stored table must be x, or x_lo and x_hi")
    sums: list[str] = []

    def column(batch: pa.RecordBatch, numbers: range, position: int) -> Ends:
        ends = ends_of_array(batch.column(position), None, numbers)
        if not sums:
            sums.extend(text for text, _ in ends[0].texts.values() if PLUS_MINUS.search(text))
        return ends

    table = build_table(Plan(headings, inputs), row_parts("Arrow", batches, column))
    table.notes += tuple(read_as_sum("the boxes", text) for text in sums[:1])
    return table
