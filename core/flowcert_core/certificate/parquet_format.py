"""The certificate as Parquet: a row for each box, and the head in the metadata."""

import base64
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from flowcert_core.boxes.table import BoxTable
from flowcert_core.certificate import arrow_rows, parquet_footer
from flowcert_core.certificate.head import Head, reading
from flowcert_core.certificate.layout import Layout
from flowcert_core.certificate.results import Results
from flowcert_core.certificate.rows import batches, join
from flowcert_core.errors import FlowcertError
from flowcert_core.repeated_names import parse_json

_HEAD_KEY, _HEAD_PLACE_KEY = b"flowcert", b"flowcert.head_at"
_TABLE_KEY, _TABLE_PLACE_KEY = b"flowcert.boxes", b"flowcert.boxes_at"
METADATA_KEYS = (_HEAD_KEY, _HEAD_PLACE_KEY, _TABLE_KEY, _TABLE_PLACE_KEY)

# Metadata survives a copy by another tool, but every reader loads it, and pyarrow refuses a file
# with a value of over 10^8 bytes. What is too long for it lies between the last row group and
# the footer, where no reader looks.
_HEAD_BYTES_IN_METADATA = 10**8
_TABLE_BYTES_IN_METADATA = 24 * 2**20
_DIGITS_IN_GROUP = 2**26  # Arrow counts a column's text in 32 bits.
_BOUNDS_IN_GROUP = 2**18
_STREAM_START = b"\xff" * 4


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
            write_batch_size=2**15,  # The default, 1,024, takes a third longer.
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
            yield from self._attach_head(head.to_json().encode())
        if table is not None:
            yield from self._attach_table(arrow_stream(table))
        yield self._outbox.take()
        self._writer.close()
        footer = self._outbox.take()
        if len(footer) > parquet_footer.MOST_BYTES:
            raise FlowcertError(
                "the certificate has too many rows and columns for one Parquet file; "
                "save it as JSON or CSV, or keep fewer boxes with options.keep"
            )
        yield footer

    def _write_group(self) -> None:
        if self._pending:
            results = join(self._pending, len(self._layout.columns))
            sizes = (sum(map(len, chain(*pairs))) for pairs in results.digits.values())
            for part in batches(results, max(1, _DIGITS_IN_GROUP // max(sizes, default=1))):
                self._writer.write_table(arrow_rows.to_table(self._layout, part))
            self._pending, self._pending_bounds = [], 0

    def _attach_head(self, text: bytes) -> Iterator[bytes]:
        if len(text) <= _HEAD_BYTES_IN_METADATA:
            self._writer.add_key_value_metadata({_HEAD_KEY: text})
        else:
            yield from self._behind_rows(_HEAD_PLACE_KEY, [text, b"\0"])

    def _attach_table(self, stream: Iterator[bytes]) -> Iterator[bytes]:
        """The job's boxes go in whole, whichever rows `keep` leaves."""
        first = bytearray()
        for chunk in stream:
            first += chunk
            if len(first) > _TABLE_BYTES_IN_METADATA:
                yield from self._behind_rows(_TABLE_PLACE_KEY, chain([bytes(first)], stream))
                return
        self._writer.add_key_value_metadata({_TABLE_KEY: base64.b64encode(first)})

    def _behind_rows(self, key: bytes, chunks: Iterable[bytes]) -> Iterator[bytes]:
        self._writer.add_key_value_metadata({key: str(self._sink.tell())})
        for chunk in chunks:
            self._sink.write(chunk)
            yield self._outbox.take()


def document(head: Head, parts: Iterable[Results], table: BoxTable | None) -> Iterator[bytes]:
    encoder = Encoder(head.layout)
    yield from filter(None, map(encoder.encode, parts))
    yield from filter(None, encoder.finish(head, table))


def arrow_stream(table: BoxTable) -> Iterator[bytes]:
    """The boxes, exactly, in Arrow's streaming format."""
    # Only here, since it loads pyarrow.compute, which takes longer than writing most results.
    from flowcert_core.boxes.files.stored import write_batches

    outbox, batches = _Outbox(), write_batches(table)
    with pa.ipc.new_stream(pa.PythonFile(outbox, mode="w"), batches.schema) as writer:
        for batch in batches:
            writer.write_batch(batch)
            yield outbox.take()
    yield outbox.take()


def table_from_stream(source: Any) -> BoxTable:
    """The inverse of `arrow_stream`, for bytes or a file that may come from anyone."""
    from flowcert_core.boxes.files.stored import read_batches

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
        self._file = pa.BufferReader(source) if isinstance(source, bytes) else source
        with reading(name), _damage():
            self.footer = parquet_footer.read_footer(self._file)
            self.metadata: dict[bytes, bytes] = self.footer.metadata or {}
            for key, place in ((_HEAD_KEY, _HEAD_PLACE_KEY), (_TABLE_KEY, _TABLE_PLACE_KEY)):
                if key in self.metadata and place in self.metadata:
                    raise ValueError(f"its metadata has both {key.decode()} and {place.decode()}")

    def head(self) -> Head:
        with reading(self._name):
            return Head.from_dict(parse_json(self.head_text()))

    def head_text(self) -> bytes:
        with reading(self._name), _damage():
            if _HEAD_KEY in self.metadata:
                return self.metadata[_HEAD_KEY]
            if _HEAD_PLACE_KEY not in self.metadata:
                raise ValueError("its metadata holds no certificate")
            self._file.seek(int(self.metadata[_HEAD_PLACE_KEY]))
            text = bytearray()
            while chunk := self._file.read(2**20):
                before, end, _ = chunk.partition(b"\0")
                text += before
                if end:
                    break
            if not text.startswith(b'{"format"'):
                raise ValueError("its head lay behind its rows, and a tool that saved it lost that")
            return bytes(text)

    def parts(self, layout: Layout) -> Iterator[Results]:
        with reading(self._name), _damage():
            for batch in self._batches(max(1, _BOUNDS_IN_GROUP // len(layout.columns))):
                yield arrow_rows.from_batch(layout, batch)

    def digits_texts(self) -> Iterator[str]:
        """The cells of the column `digits` as they stand, less some repeats."""
        with reading(self._name), _damage():
            for batch in self._batches(_BOUNDS_IN_GROUP, ["digits"]):
                yield from batch["digits"].unique().drop_null().to_pylist()

    def table(self) -> BoxTable | None:
        with reading(self._name), _damage():
            if _TABLE_KEY in self.metadata:
                return table_from_stream(base64.b64decode(self.metadata[_TABLE_KEY]))
            if _TABLE_PLACE_KEY in self.metadata:
                # A tool that saves the file again keeps the key, and drops the stream.
                self._file.seek(place := int(self.metadata[_TABLE_PLACE_KEY]))
                if self._file.read(len(_STREAM_START)) == _STREAM_START:
                    self._file.seek(place)
                    return table_from_stream(self._file)
        return None

    def _batches(self, size: int, columns: list[str] | None = None) -> Iterator[pa.RecordBatch]:
        words = arrow_rows.WORD_COLUMNS
        file = pq.ParquetFile(self._file, metadata=self.footer, read_dictionary=words)
        for group in range(file.num_row_groups):
            yield from file.iter_batches(size, [group], columns, use_threads=False)


@contextmanager
def _damage() -> Iterator[None]:
    """Arrow reports a damaged file under several unrelated types."""
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise ValueError(error) from error
