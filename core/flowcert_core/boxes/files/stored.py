"""A table as flowcert stores and sends it, in Arrow, with nothing lost."""

import pyarrow as pa

from flowcert_core.boxes.files.arrow import _PANDAS_INDEX, read_arrow
from flowcert_core.boxes.files.decimals import texts_of_column
from flowcert_core.boxes.files.layout import split_heading
from flowcert_core.boxes.table import BoxTable
from flowcert_core.numbers.columns import Column


def read_batches(batches: pa.RecordBatchReader) -> BoxTable:
    return read_arrow(batches)


def write_batches(table: BoxTable) -> pa.RecordBatchReader:
    fields, places = [], []
    for position, name in enumerate(table.names):
        reads_back = split_heading(name)[1] is None and not _PANDAS_INDEX.fullmatch(name)
        headings = [name] if table.is_point(name) and reads_back else [f"{name}_lo", f"{name}_hi"]
        for side, heading in enumerate(headings):
            doubles = table.holds_doubles(name, side)
            fields.append(pa.field(heading, pa.float64() if doubles else pa.string()))
            places.append((position, side, Column.doubles if doubles else texts_of_column))
    schema = pa.schema(fields)
    batches = (
        pa.record_batch(
            [convert(block[position][side]) for position, side, convert in places], schema=schema
        )
        for block in table.blocks()
    )
    return pa.RecordBatchReader.from_batches(schema, batches)
