"""Boxes from Parquet files, Arrow streams, and data frames that speak Arrow."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from flowcert_core.boxes.files.arrays import ends_of
from flowcert_core.boxes.files.cells import Ends
from flowcert_core.boxes.files.damage import guarded, reading
from flowcert_core.boxes.files.decimals import ends_of_texts, mask_of, to_numpy
from flowcert_core.boxes.files.headings import Wanted, plan_columns
from flowcert_core.boxes.files.layout import Rows, build_table, check_size
from flowcert_core.boxes.files.notation import SAMPLED_ROWS, Notation, looks_like_value, trimmed
from flowcert_core.boxes.table import BLOCK_ROWS, BoxTable, check_ends
from flowcert_core.errors import InvalidJob
from flowcert_core.limits import MAX_BOX_FILE_BYTES, MAX_NUMBER_LENGTH
from flowcert_core.messages import quote
from flowcert_core.numbers.columns import BadCell

_LONGEST_CELL = 3 * MAX_NUMBER_LENGTH  # Room for an interval.


def _is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def _is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def _is_binary_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind))


def _plain(array: pa.Array) -> pa.Array:
    """Without the wrapping of a categorical column or an extension type."""
    if pa.types.is_dictionary(array.type):
        values = _plain(array.dictionary)
        if _is_text(values.type):
            # Cut before decoding, or one huge entry could be copied into every row.
            values = pc.utf8_slice_codeunits(values.cast(pa.string()), 0, _LONGEST_CELL + 1)
        return values.take(array.indices)
    # Any other extension may give its numbers a meaning of its own, as a period does.
    if getattr(array.type, "extension_name", "") in ("pandas.interval", "arrow.fixed_shape_tensor"):
        return array.storage
    return array


def _columns(batch: pa.RecordBatch) -> list[tuple[str, pa.Array]]:
    """Each field of a struct is a column: x.lo and x.hi, or pandas' x.left and x.right."""
    columns: list[tuple[str, pa.Array]] = []
    for name, array in zip(batch.schema.names, map(_plain, batch.columns), strict=True):
        if pa.types.is_struct(array.type):
            names = (f"{name.strip()}.{field.name}" for field in array.type)
            columns += zip(names, map(_plain, array.flatten()), strict=True)
        else:
            columns.append((name.strip(), array))
    return columns


def _has_numbers(array: pa.Array) -> bool:
    if _is_list(array.type):
        return _has_numbers(array.flatten())
    if _is_text(array.type):
        return any(looks_like_value(trimmed(t or "")) for t in array[:SAMPLED_ROWS].to_pylist())
    return _is_binary_number(array.type) or bool(pa.types.is_decimal(array.type))


def _numbers_of(array: pa.Array) -> NDArray[Any]:
    """Arrow's own conversions import pandas, if it is installed, which outlasts most jobs."""
    return np.frombuffer(array.buffers()[1], _dtype(array.type), array.offset + len(array))[
        array.offset :
    ]


def _dtype(kind: pa.DataType) -> str:
    letter = "f" if pa.types.is_floating(kind) else "i" if pa.types.is_signed_integer(kind) else "u"
    return f"{letter}{kind.byte_width}"


def ends_of_array(array: pa.Array, notation: Notation | None, numbers: Sequence[int]) -> Ends:
    """With no notation, a text is arithmetic, as in a job."""
    if array.null_count:
        raise BadCell(int(mask_of(array.is_null()).argmax()), "the cell is empty")
    if _is_binary_number(array.type):
        return ends_of(_numbers_of(array), Notation(), numbers)
    if notation and _is_list(array.type):
        if (odd := to_numpy(pc.list_value_length(array)) != 2).any():
            raise BadCell(int(odd.argmax()), "a list must be [lo, hi]")
        lo, hi = (ends_of_array(pc.list_element(array, side), notation, numbers) for side in (0, 1))
        check_ends(*lo)
        check_ends(*hi)
        return lo[0], hi[1]
    if not _is_text(array.type) and not pa.types.is_decimal(array.type):
        raise BadCell(0, f"it holds {quote(array.type)}, not numbers")
    texts = array.cast(pa.string())
    if (long := mask_of(pc.greater(pc.utf8_length(texts), _LONGEST_CELL))).any():
        raise BadCell(int(long.argmax()), f"the text is longer than {MAX_NUMBER_LENGTH} characters")
    if notation is None or not _is_text(array.type):
        return ends_of_texts(texts, lambda row: (texts[row].as_py(), texts[row].as_py()))
    return notation.column(pc.utf8_trim_whitespace(texts), numbers)


def row_parts(
    kind: str,
    batches: Iterable[pa.RecordBatch],
    column: Callable[[pa.RecordBatch, range, int], Ends],
) -> Iterator[Rows]:
    """`column` is given some rows, their numbers, and a position."""
    first = 1
    for batch in guarded(kind, _validated(batches)):
        for start in range(0, len(batch), BLOCK_ROWS):
            part = batch.slice(start, BLOCK_ROWS)
            numbers = range(first, first + len(part))
            yield Rows(numbers, partial(column, part, numbers))
            first += len(part)


def _validated(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        batch.validate(full=True)
        yield batch


def _pandas_index(schema: pa.Schema) -> tuple[set[str], list[tuple[str, range]]]:
    """The columns that hold it, and the evenly spaced one that pandas keeps in metadata alone."""
    levels = json.loads((schema.metadata or {}).get(b"pandas", "{}")).get("index_columns", ())
    return {level for level in levels if isinstance(level, str)}, [
        (str(level["name"]).strip(), range(level["start"], level["stop"], level["step"]))
        for level in levels
        if isinstance(level, dict) and level["name"] is not None
    ]


def _table(
    kind: str, schema: pa.Schema, batches: Iterable[pa.RecordBatch], wanted: Wanted
) -> BoxTable:
    with reading(kind):
        batches = (batch for batch in batches if len(batch))
        if (first := next(_validated(batches), None)) is None:
            raise InvalidJob("there are no boxes, so nothing would be proved")
        top, (stored, indexes) = _columns(first[:SAMPLED_ROWS]), _pandas_index(schema)
        lengths = [len(values) for _, values in indexes]
    # As in a CSV file, the index comes first.
    headings = dict(enumerate(name for name, _ in (*indexes, *top)))
    numeric = [p for p, (_, array) in enumerate(top, len(indexes)) if _has_numbers(array)]
    index = [p for p, name in headings.items() if p < len(indexes) or name in stored]
    plan = plan_columns(headings, [*range(len(indexes)), *numeric], wanted, index)
    notation = Notation()

    def misfit(position: int) -> InvalidJob:
        return InvalidJob(
            f"pandas' index {quote(headings[position])} does not fit the rows; "
            "save the frame again after reset_index()"
        )

    def column(batch: pa.RecordBatch, numbers: range, position: int) -> Ends:
        if position < len(indexes):
            values = indexes[position][1][numbers.start - 1 : numbers.stop - 1]
            if len(values) != len(numbers):
                raise misfit(position)
            return ends_of(np.array(values), notation, numbers)
        return ends_of_array(_columns(batch)[position - len(indexes)][1], notation, numbers)

    table = build_table(plan, row_parts(kind, chain([first], batches), column))
    notation.confirm()
    for position, length in enumerate(lengths):
        if position in plan.headings and length != table.count:
            raise misfit(position)
    return table


def read_frame(frame: Any, wanted: Wanted) -> BoxTable:
    """Anything with Arrow's stream interface, such as a table of pyarrow or polars."""
    with reading("Arrow"):
        batches = pa.RecordBatchReader.from_stream(frame)
    return _table("Arrow", batches.schema, batches, wanted)


def read_stream(file: BinaryIO, wanted: Wanted) -> BoxTable:
    with reading("Arrow"):
        batches = pa.ipc.open_stream(file)
    return _table("Arrow", batches.schema, batches, wanted)


def read_parquet(file: BinaryIO, wanted: Wanted) -> BoxTable:
    import pyarrow.parquet as pq

    with reading("Parquet"):
        metadata = pq.read_metadata(file)
        schema = metadata.schema.to_arrow_schema()
        check_size(metadata.num_rows, metadata.num_columns)
        groups = list(map(metadata.row_group, range(metadata.num_row_groups)))
        # A list column holds more values than the file has rows.
        check_size(sum(g.column(c).num_values for g in groups for c in range(g.num_columns)), 1)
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
    return _table("Parquet", schema.with_metadata(metadata.metadata or {}), batches, wanted)
