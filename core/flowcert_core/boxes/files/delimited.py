"""Boxes from CSV and its kin, with commas, semicolons, tabs, bars or spaces between the cells."""

import csv
import io
import re
from collections.abc import Iterator
from typing import BinaryIO, TextIO

from flowcert_core.boxes.files.layout import Rows
from flowcert_core.boxes.files.notation import Notation
from flowcert_core.boxes.files.sheet import (
    MAX_TITLE_ROWS,
    Sheet,
    find_header,
    headings_in,
    no_header,
)
from flowcert_core.boxes.table import BoxTable
from flowcert_core.errors import InvalidJob
from flowcert_core.text_encoding import detect_encoding

_SPACES = " "
# Where several fit, as for a single column, the first wins; so 0,5 is then one number.
_DELIMITERS = ("\t", ";", ",", "|", _SPACES)
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_MAX_LINE = 2**18
_CHUNK = 2**20
_SMALL_CHUNK = 2**13


def _line(stream: TextIO, number: int) -> str:
    line = stream.readline(_MAX_LINE)
    if len(line) == _MAX_LINE:
        raise InvalidJob(f"row {number} is longer than {_MAX_LINE:,} characters")
    return line


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == _SPACES:
        return line.lstrip("#% ").split() if line.lstrip("#% ")[:1].isidentifier() else line.split()
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _find_layout(lines: list[str]) -> tuple[str, int]:
    """The delimiter, and the place of the header."""
    declared = _DECLARED.fullmatch(lines[0])
    delimiters = [declared[1]] if declared and declared[1] in _DELIMITERS else _DELIMITERS
    split = {delimiter: [_cells(line, delimiter) for line in lines] for delimiter in delimiters}
    for strictly in (True, False):
        found = [
            (delimiter, place)
            for delimiter, rows in split.items()
            if (place := find_header(rows, strictly)) is not None
            and (strictly or delimiter != _SPACES)
        ]
        if found:
            return max(found, key=lambda fit: len(headings_in(split[fit[0]][fit[1]])))
    raise no_header(list(enumerate(lines, 1)))


def _chunks(stream: TextIO, text: str, first_row: int) -> Iterator[tuple[int, str]]:
    """Whole rows, and the number of the first."""
    while text := text + stream.read(_CHUNK):
        last_row = first_row + text.count("\n")
        text += _line(stream, last_row)
        for _ in range(3):  # A quoted cell may end in a line break.
            if text.count('"') % 2:
                text += _line(stream, last_row)
        yield first_row, text.rstrip("\x1a")  # Old Windows programs end a file with Ctrl-Z.
        first_row += text.count("\n")
        text = ""


def _quickly(sheet: Sheet, first_row: int, text: str, delimiter: str) -> Rows | None:
    import pyarrow as pa
    import pyarrow.csv

    width = len(_cells(text.lstrip("\n").partition("\n")[0], delimiter))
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
    lines = io.StringIO(re.sub(r"(?m)^ *#(?: .*)?$", "", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    numbered, number = [], first_row
    try:
        for cells in reader:
            numbered.append((number, cells))
            number = first_row + reader.line_num
    except csv.Error as error:
        raise InvalidJob(f"row {number} cannot be read: {error}") from None
    return sheet.from_lists(numbered)


def _parts(sheet: Sheet, chunks: Iterator[tuple[int, str]], delimiter: str) -> Iterator[Rows]:
    for first_row, text in chunks:
        if delimiter == _SPACES:
            text = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", text))
        plain = len(text) > _SMALL_CHUNK and "#" not in text
        rows = _quickly(sheet, first_row, text, delimiter) if plain else None
        yield rows or _carefully(sheet, first_row, text, delimiter)


def read_delimited(file: BinaryIO) -> BoxTable:
    encoding = detect_encoding(file.read(4096))
    file.seek(0)
    # A byte of some code page does no harm in a title, and is refused in a name or a number.
    stream = io.TextIOWrapper(file, encoding, errors="replace")
    try:
        lines: list[str] = []
        while len(lines) <= MAX_TITLE_ROWS and sum(map(len, lines)) < _CHUNK:
            lines.append(_line(stream, len(lines) + 1))
        delimiter, place = _find_layout(lines)
        uses_semicolons = delimiter == ";" and ";" in lines[place]
        notation = Notation(point_is_usual=not uses_semicolons)
        sheet = Sheet([_cells(line, delimiter) for line in lines[place:]], notation)
        chunks = _chunks(stream, "".join(lines[place + 1 :]), place + 2)
        return sheet.table(_parts(sheet, chunks, delimiter))
    finally:
        stream.detach()  # The file is the caller's to close.
