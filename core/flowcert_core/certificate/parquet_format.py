"""The certificate as Parquet: a row for each box, and the head in the metadata."""

import base64
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from flowcert_core.boxes.files.stored import read_batches, write_batches
from flowcert_core.boxes.table import BoxTable
from flowcert_core.certificate import arrow_rows
from flowcert_core.certificate.head import Head, reading
from flowcert_core.certificate.layout import Layout
from flowcert_core.certificate.results import Results
from flowcert_core.certificate.rows import join

HEAD_KEY = b"flowcert"
_TABLE_KEY = b"flowcert.boxes"
_TABLE_PLACE_KEY = b"flowcert.boxes_at"
_TABLE_CELLS_IN_METADATA = 2**20
_BOUNDS_IN_GROUP = 2**18


class _Outbox:
    """A file whose bytes are taken away as they are written."""

    closed = False

    def __init__(self) -> None:
        self._chunks: list[bytes] = []

    def write(self, data: bytes) -> None:
        self._chunks.append(bytes(data))

    def flush(self) -> None:
        pass

    def close(self) -> None:
        pass

    def take(self) -> bytes:
        chunks, self._chunks = self._chunks, []
        return b"".join(chunks)


class Encoder:
    """Gives the bytes of one file in order, so that they can go to a disk or a socket."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._pending: list[Results] = []
        self._pending_bounds = 0
        self._outbox = _Outbox()
        self._sink = pa.PythonFile(self._outbox, mode="w")
        self._writer = pq.ParquetWriter(
            self._sink,
            arrow_rows.schema(layout),
            use_dictionary=arrow_rows.WORD_COLUMNS,
            write_statistics=["index", "verdict"],
            # A stored Arrow schema would hide the head from readers that copy the table.
            store_schema=False,
        )

    def encode(self, results: Results) -> bytes:
        if len(results.index):
            self._pending.append(results)
            self._pending_bounds += results.lo.size
        if self._pending_bounds >= _BOUNDS_IN_GROUP:
            self._write_group()
        return self._outbox.take()

    def finish(self, head: Head | None, table: BoxTable | None = None) -> Iterator[bytes]:
        self._write_group()
        if head is not None:
            self._writer.add_key_value_metadata({HEAD_KEY: head.to_json().encode()})
        if table is not None:
            yield from self._attach(table)
        self._writer.close()
        yield self._outbox.take()

    def _write_group(self) -> None:
        if self._pending:
            results = join(self._pending, len(self._layout.columns))
            self._writer.write_table(arrow_rows.to_table(self._layout, results))
            self._pending, self._pending_bounds = [], 0

    def _attach(self, boxes: BoxTable) -> Iterator[bytes]:
        """The job's boxes go in whole, whichever rows `keep` leaves.

        Metadata survives a copy by another tool, but every reader loads it. So a very large
        table lies between the last row group and the footer, where no reader looks.
        """
        if boxes.count * len(boxes.names) <= _TABLE_CELLS_IN_METADATA:
            text = base64.b64encode(b"".join(arrow_stream(boxes)))
            self._writer.add_key_value_metadata({_TABLE_KEY: text})
            return
        offset = self._sink.tell()
        for chunk in arrow_stream(boxes):
            self._sink.write(chunk)
            yield self._outbox.take()
        self._writer.add_key_value_metadata({_TABLE_PLACE_KEY: str(offset)})


def document(head: Head, parts: Iterable[Results], table: BoxTable | None) -> Iterator[bytes]:
    encoder = Encoder(head.layout)
    yield from filter(None, map(encoder.encode, parts))
    yield from encoder.finish(head, table)


def arrow_stream(table: BoxTable) -> Iterator[bytes]:
    """The boxes, exactly, in Arrow's streaming format."""
    outbox, batches = _Outbox(), write_batches(table)
    with pa.ipc.new_stream(pa.PythonFile(outbox, mode="w"), batches.schema) as writer:
        for batch in batches:
            writer.write_batch(batch)
            yield outbox.take()
    yield outbox.take()


def table_from_stream(source: Any) -> BoxTable:
    """The inverse of `arrow_stream`, for bytes or a file that may come from anyone."""

    def checked(batch: pa.RecordBatch) -> pa.RecordBatch:
        batch.validate(full=True)
        return batch

    with reading("the table of boxes"), _damage():
        stream = pa.ipc.open_stream(source)
        batches = pa.RecordBatchReader.from_batches(stream.schema, map(checked, stream))
        return read_batches(batches)


class Reader:
    def __init__(self, source: IO[bytes] | bytes, name: str) -> None:
        self._name = name
        self._source = pa.BufferReader(source) if isinstance(source, bytes) else source
        with reading(name), _damage():
            self._footer = pq.read_metadata(self._source)
        self._metadata = self._footer.metadata or {}

    def head(self) -> Head:
        with reading(self._name):
            if HEAD_KEY not in self._metadata:
                raise ValueError("its metadata holds no certificate")
            return Head.from_dict(json.loads(self._metadata[HEAD_KEY]))

    def parts(self, layout: Layout) -> Iterator[Results]:
        size = max(1, _BOUNDS_IN_GROUP // len(layout.columns))
        with reading(self._name), _damage():
            words = arrow_rows.WORD_COLUMNS
            file = pq.ParquetFile(self._source, metadata=self._footer, read_dictionary=words)
            for group in range(file.num_row_groups):
                for batch in file.iter_batches(size, [group], use_threads=False):
                    yield arrow_rows.from_batch(layout, batch)

    def table(self) -> BoxTable | None:
        with reading(self._name), _damage():
            if _TABLE_KEY in self._metadata:
                return table_from_stream(base64.b64decode(self._metadata[_TABLE_KEY]))
            if _TABLE_PLACE_KEY in self._metadata:
                self._source.seek(int(self._metadata[_TABLE_PLACE_KEY]))
                return table_from_stream(self._source)
        return None


@contextmanager
def _damage() -> Iterator[None]:
    """Arrow reports a damaged file under several unrelated types."""
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise ValueError(error) from error
