"""A Parquet file's footer: read whatever its size, and refused if anything in it stands twice.

Of two equal keys pyarrow shows only the first, and polars the second. So the bytes are walked
here too. They are a FileMetaData struct in Thrift's compact protocol.
"""

import base64
import os
from collections.abc import Iterator
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from flowcert_core.repeated_names import require_unique

MOST_BYTES = 2**31 - 1  # Thrift's lengths are signed 32-bit numbers.

_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)
_METADATA_FIELD, _KEY_FIELD = 5, 1
_USUAL_LONGEST_LIST = 10**6  # pyarrow's default.


def read_footer(file: IO[bytes]) -> pq.FileMetaData:
    size = file.seek(0, os.SEEK_END)
    file.seek(max(0, size - 8))
    tail = file.read(8)
    length = int.from_bytes(tail[:4], "little")
    if tail[4:] != b"PAR1" or length > size - 12:
        raise ValueError("it does not end as a Parquet file does, so it may have been cut short")
    if length > MOST_BYTES:
        raise ValueError("its footer is past Parquet's limit of 2 GiB; run the job again")
    file.seek(size - 8 - length)
    require_unique(_Walker(file.read(length)).metadata_keys(), "its metadata has the same key")

    # Version 0.1.0 wrote values that are longer than pyarrow takes by default.
    footer = pq.ParquetFile(
        file,
        thrift_string_size_limit=length,
        thrift_container_size_limit=max(_USUAL_LONGEST_LIST, length // 16),
    ).metadata
    require_unique(column_names(footer), "it has the same column")
    stored = stored_schema(footer)
    if stored is not None and stored.metadata:
        once_each = stored.with_metadata(stored.metadata)
        if not stored.equals(once_each, check_metadata=True):
            raise ValueError("its Arrow schema has the same key twice")
    return footer


def column_names(footer: pq.FileMetaData) -> list[str]:
    return list(footer.schema.to_arrow_schema().names)


def stored_schema(footer: pq.FileMetaData) -> pa.Schema | None:
    """What Arrow's writers add: a second copy of the names and of the metadata."""
    text = (footer.metadata or {}).get(b"ARROW:schema")
    return None if text is None else pa.ipc.read_schema(pa.py_buffer(base64.b64decode(text)))


class _Walker:
    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def metadata_keys(self) -> list[str]:
        keys = []
        try:
            for field in self._fields():
                if field != (_METADATA_FIELD, _LIST):
                    self._skip(field[1])
                    continue
                for _ in range(self._list()[0]):
                    for number, kind in self._fields():
                        if (number, kind) == (_KEY_FIELD, _BINARY):
                            keys.append(self._data[self._binary()].decode(errors="surrogateescape"))
                        else:
                            self._skip(kind)
        except IndexError:
            raise ValueError("its footer is damaged") from None
        return keys

    def _fields(self) -> Iterator[tuple[int, int]]:
        """The number and type of each field of a struct. The caller passes over its value."""
        number, seen = 0, set()
        while header := self._byte():
            if header >> 4:
                number += header >> 4
            else:
                zigzag = self._varint()
                number = (zigzag >> 1) ^ -(zigzag & 1)
            number &= 0xFFFF
            if number in seen:
                raise ValueError("its footer has the same field twice")
            seen.add(number)
            yield number, header & 15

    def _skip(self, kind: int) -> None:
        if kind in (_I16, _I32, _I64):
            self._varint()
        elif kind == _STRUCT:
            for _, inner in self._fields():
                self._skip(inner)
        elif kind == _BINARY:
            self._binary()
        elif kind in (_LIST, _SET):
            count, inner = self._list()
            for _ in range(count):
                self._skip(_BYTE if inner in (_TRUE, _FALSE) else inner)
        elif kind in (_BYTE, _DOUBLE):
            for _ in range(8 if kind == _DOUBLE else 1):
                self._byte()
        elif kind not in (_TRUE, _FALSE):  # A field's type holds these. Parquet has no maps.
            raise IndexError

    def _list(self) -> tuple[int, int]:
        count, kind = divmod(self._byte(), 16)
        return self._varint() if count == 15 else count, kind

    def _binary(self) -> slice:
        length = self._varint()
        self._at += length
        return slice(self._at - length, self._at)

    def _varint(self) -> int:
        value = 0
        for shift in range(0, 70, 7):
            byte = self._byte()
            value |= (byte & 127) << shift
            if byte < 128:
                return value
        raise IndexError

    def _byte(self) -> int:
        self._at += 1
        return self._data[self._at - 1]
