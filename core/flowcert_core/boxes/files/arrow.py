"""Boxes from Parquet files and Arrow tables, and to Arrow with nothing lost."""

import re
from collections.abc import Iterable, Iterator
from functools import partial
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from flowcert_core.boxes.files.arrays import column_of
from flowcert_core.boxes.files.damage import guarded, reading
from flowcert_core.boxes.files.decimals import column_of_texts, mask_of
from flowcert_core.boxes.files.layout import Rows, build_table, check_size
from flowcert_core.boxes.table import BLOCK_ROWS, BoxTable
from flowcert_core.errors import InvalidJob
from flowcert_core.limits import MAX_BOX_FILE_BYTES, MAX_NUMBER_LENGTH
from flowcert_core.messages import quote
from flowcert_core.numbers.columns import BadCell, Column

_PANDAS_INDEX = re.compile(r"__index_level_\d+__")


def _is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def _headings(schema: pa.Schema) -> dict[int, str]:
    headings = {}
    for position, field in enumerate(schema):
        if _PANDAS_INDEX.fullmatch(field.name):
            continue
        kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
        tests = (pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal, _is_text)
        if not any(test(kind) for test in tests):
            raise InvalidJob(f"the column {quote(field.name)} holds {quote(kind)}, not numbers")
        headings[position] = field.name.strip()
    return headings


def _column(batch: pa.RecordBatch, position: int) -> Column:
    array = batch.column(position)
    if pa.types.is_dictionary(array.type):
        values = array.dictionary
        if _is_text(values.type):
            # Cut before decoding, or one huge entry could be copied into every row.
            values = pc.utf8_slice_codeunits(values.cast(pa.string()), 0, MAX_NUMBER_LENGTH + 1)
        array = values.take(array.indices)
    if array.null_count:
        raise BadCell(int(mask_of(array.is_null()).argmax()), "the cell is empty")
    if pa.types.is_floating(array.type) or pa.types.is_integer(array.type):
        return column_of(array.to_numpy())
    texts = array.cast(pa.string())
    if (long := mask_of(pc.greater(pc.utf8_length(texts), MAX_NUMBER_LENGTH))).any():
        raise BadCell(int(long.argmax()), f"the text is longer than {MAX_NUMBER_LENGTH} characters")
    return column_of_texts(texts, lambda row: texts[row].as_py().strip().replace("−", "-"))


def _table(schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> BoxTable:
    def parts() -> Iterator[Rows]:
        first = 1
        for batch in batches:
            for start in range(0, len(batch), BLOCK_ROWS):
                part = batch.slice(start, BLOCK_ROWS)
                yield Rows(range(first, first + len(part)), partial(_column, part))
                first += len(part)

    return build_table(_headings(schema), parts())


def _validated(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        batch.validate(full=True)
        yield batch


def read_arrow(source: pa.Table | pa.RecordBatchReader) -> BoxTable:
    batches = source.to_batches() if isinstance(source, pa.Table) else source
    return _table(source.schema, guarded("Arrow", _validated(batches)))


def read_parquet(file: BinaryIO) -> BoxTable:
    import pyarrow.parquet as pq

    with reading("Parquet"):
        metadata = pq.read_metadata(file)
        schema = metadata.schema.to_arrow_schema()
        headings = _headings(schema)
        check_size(metadata.num_rows, len(headings))
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        if sum(group.total_byte_size for group in groups) > 2 * MAX_BOX_FILE_BYTES:
            raise InvalidJob(f"the file unpacks to more than {MAX_BOX_FILE_BYTES >> 29} GiB")
        parquet = pq.ParquetFile(
            file,
            metadata=metadata,
            read_dictionary=[field.name for field in schema if _is_text(field.type)],
            buffer_size=2**20,
            pre_buffer=False,
            page_checksum_verification=True,
        )
        batches = parquet.iter_batches(BLOCK_ROWS, use_threads=False)
    return _table(schema, guarded("Parquet", _validated(batches)))
