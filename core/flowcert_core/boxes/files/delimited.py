"""Boxes from CSV and its kin, with commas, semicolons, tabs, bars or spaces between the cells."""

import csv
import io
import re
from collections.abc import Iterator
from typing import BinaryIO, TextIO

import numpy as np

from flowcert_core.boxes.files.header import MAX_TITLE_ROWS, no_header
from flowcert_core.boxes.files.headings import Wanted
from flowcert_core.boxes.files.layout import Rows
from flowcert_core.boxes.files.notation import Notation
from flowcert_core.boxes.files.separators import SPACES, best_split, cells_of, rejoined
from flowcert_core.boxes.files.sheet import Sheet
from flowcert_core.boxes.table import BoxTable
from flowcert_core.errors import InvalidJob
from flowcert_core.text_encoding import detect_encoding

_NEED_CARE = ("#", "[", "(", "{", " ± ", " +- ", " +/- ")  # Comments, and cells with separators.
_MAX_LINE = 2**18
_CHUNK = 2**20
_SMALL_CHUNK = 2**13


def _line(stream: TextIO, number: int) -> str:
    line = stream.readline(_MAX_LINE)
    if len(line) == _MAX_LINE:
        raise InvalidJob(f"row {number} is longer than {_MAX_LINE:,} characters")
    return line


def _line_breaks(text: str) -> int:
    """Several times as quick as str.count."""
    return int(np.count_nonzero(np.frombuffer(text.encode(), np.uint8) == ord("\n")))


def _chunks(stream: TextIO, text: str, first_row: int) -> Iterator[tuple[int, str]]:
    """Whole rows, and the number of the first."""
    while text := text + stream.read(_CHUNK):
        last_row = first_row + _line_breaks(text)
        rest = _line(stream, last_row)
        quotes = text.count('"') if '"' in text else 0  # Finding is far quicker than counting.
        for _ in range(3):  # A quoted cell may end in a line break.
            if (quotes + rest.count('"')) % 2:
                rest += _line(stream, last_row)
        yield first_row, (text + rest).rstrip("\x1a")  # Old Windows programs end with Ctrl-Z.
        first_row, text = last_row + rest.count("\n"), ""


def _quickly(sheet: Sheet, first_row: int, text: str, delimiter: str) -> Rows | None:
    if rows := sheet.from_bare_numbers(first_row, text, delimiter):
        return rows
    if any(sign in text for sign in _NEED_CARE):
        return None

    import pyarrow as pa
    import pyarrow.csv

    width = len(cells_of(text.lstrip("\n").partition("\n")[0], delimiter))
    if not 0 < width <= 2 * sheet.width:
        return None
    names = [str(position) for position in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=16 * _CHUNK),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != text.count("\n") + (not text.endswith("\n")):
        return None
    return sheet.from_arrays(first_row, [column.combine_chunks() for column in table.columns])


def _carefully(sheet: Sheet, first_row: int, text: str, delimiter: str) -> Rows:
    # Comments go first, as a quotation mark in one would take in the rows after it.
    lines = io.StringIO(re.sub(r"(?m)^ *(?:#(?: .*)?|``` *)$", "", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    numbered, number = [], first_row
    try:
        for cells in reader:
            numbered.append((number, rejoined(cells, delimiter)))
            number = first_row + reader.line_num
    except csv.Error as error:
        raise InvalidJob(f"row {number} cannot be read: {error}") from None
    return sheet.from_lists(numbered)


def _parts(sheet: Sheet, chunks: Iterator[tuple[int, str]], delimiter: str) -> Iterator[Rows]:
    # Once it has freed a block this large, glibc keeps a chunk's memory for the next, and does not
    # fetch it from the system anew (M_MMAP_THRESHOLD in mallopt(3)). That saves a third.
    np.empty(16 * _CHUNK, np.uint8)
    for first_row, text in chunks:
        if delimiter == SPACES:
            text = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", text))
        rows = _quickly(sheet, first_row, text, delimiter) if len(text) > _SMALL_CHUNK else None
        yield rows or _carefully(sheet, first_row, text, delimiter)


def read_delimited(file: BinaryIO, wanted: Wanted) -> BoxTable:
    encoding = detect_encoding(file.read(4096))
    file.seek(0)
    # A byte of some code page does no harm in a title, and is refused in a name or a number.
    stream = io.TextIOWrapper(file, encoding, errors="replace")
    try:
        lines: list[str] = []
        while len(lines) <= MAX_TITLE_ROWS and sum(map(len, lines)) < _CHUNK:
            lines.append(_line(stream, len(lines) + 1))
        if (split := best_split(lines, wanted)) is None:
            raise no_header(list(enumerate(lines, 1)))
        delimiter, header = split.delimiter, split.header
        uses_semicolons = delimiter == ";" and len(split.rows[header.place]) > 1
        sheet = Sheet(header, split.rows, Notation(point_is_usual=not uses_semicolons), wanted)
        chunks = _chunks(stream, "".join(lines[header.end :]), header.end + 1)
        return sheet.table(_parts(sheet, chunks, delimiter))
    finally:
        stream.detach()  # The file is the caller's to close.
