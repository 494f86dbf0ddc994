"""Boxes from Excel workbooks."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator
from functools import cached_property
from itertools import chain, islice
from typing import Any, BinaryIO

import openpyxl

from flowcert_core.boxes.files.damage import guarded, reading
from flowcert_core.boxes.files.header import (
    MAX_TITLE_ROWS,
    Header,
    columns_with_numbers,
    find_header,
    no_header,
)
from flowcert_core.boxes.files.headings import Wanted
from flowcert_core.boxes.files.layout import Rows, check_size
from flowcert_core.boxes.files.notation import Notation
from flowcert_core.boxes.files.sheet import Sheet
from flowcert_core.boxes.table import BoxTable
from flowcert_core.errors import InvalidJob
from flowcert_core.messages import quote

Numbered = tuple[int, list[str]]

_MAX_ROWS = 2**20  # Excel's own limit.
_ROWS_AT_ONCE = 4096
_MAX_WHOLE_PART = 32 * 2**20  # All but the sheets are held in memory at once.
_MAX_EXPANSION = 100  # Sheets of numbers unpack to about 5 to 30 times their size.


def _check_expansion(archive: zipfile.ZipFile) -> None:
    for member in archive.infolist():
        name, size = member.filename, member.file_size
        streamed = "worksheets/" in name or "media/" in name or "calcChain" in name
        if (size > _MAX_WHOLE_PART and not streamed) or size > max(
            2**22, _MAX_EXPANSION * member.compress_size
        ):
            raise InvalidJob(
                f"the workbook's part {quote(name)} unpacks to {size >> 20} MiB, which is too "
                "much; save the boxes as CSV"
            )


def _text(value: object) -> str:
    if isinstance(value, float):
        # Excel stores the double nearest to what was typed; the shortest digits give that back.
        # With an exponent, 1.234 cannot be taken for thousands.
        return repr(value) if "e" in repr(value) else f"{value!r}e0"
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return f"the date or time {value}"
    return "" if value is None else str(value)


class _Workbook:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._formulas = self._load(data_only=False)

    def _load(self, data_only: bool) -> Any:
        with reading("xlsx"), warnings.catch_warnings(action="ignore"):
            return openpyxl.load_workbook(
                self._file, read_only=True, data_only=data_only, keep_links=False
            )

    @cached_property
    def _values(self) -> Any:
        return self._load(data_only=True)

    def titles(self) -> list[str]:
        return [s.title for s in self._formulas.worksheets if s.sheet_state == "visible"]

    @staticmethod
    def _raw_rows(book: Any, title: str) -> Iterator[tuple[int, tuple[Any, ...]]]:
        book[title].reset_dimensions()  # Some programs state them wrongly, which would drop rows.
        yield from enumerate(book[title].iter_rows(values_only=True), 1)

    def rows(self, title: str) -> Iterator[Numbered]:
        """A formula is read as its saved value. Without one, its row would look empty."""
        saved_rows, cells = None, 0
        for number, row in guarded("xlsx", self._raw_rows(self._formulas, title)):
            if number > _MAX_ROWS:
                raise InvalidJob(f"the sheet has more than {_MAX_ROWS:,} rows")
            check_size(cells := cells + len(row), 1)
            texts = [_text(value) for value in row]
            if formulas := [p for p, value in enumerate(row) if _is_formula(value)]:
                saved_rows = saved_rows or guarded("xlsx", self._raw_rows(self._values, title))
                saved = next(values for n, values in saved_rows if n == number)
                for position in formulas:
                    unsaved = "a formula with no saved value; save it in a spreadsheet program"
                    texts[position] = unsaved if saved[position] is None else _text(saved[position])
            while texts and not texts[-1]:
                texts.pop()
            if texts:
                yield number, texts


def _is_formula(value: object) -> bool:
    return value.startswith("=") if isinstance(value, str) else hasattr(value, "ref")


def _choose_sheet(tops: dict[str, list[Numbered]], wanted: Wanted) -> tuple[str, Header]:
    """The title of the sheet that has the boxes, and its header."""
    tops = {t: top for t, top in tops.items() if t.strip().lower() == "boxes"} or tops
    headed, filled = [], []
    for title, top in tops.items():
        rows = [cells for _, cells in top]
        if header := find_header(rows, wanted):
            headed.append((title, header))
            if header.headings.keys() & columns_with_numbers(rows[header.end :]):
                filled.append((title, header))
    if len(filled) > 1:
        raise InvalidJob(
            f"the sheets {quote(filled[0][0])} and {quote(filled[1][0])} both have a table; "
            'name the right one "boxes"'
        )
    if not headed:
        raise no_header([(n, ", ".join(cells)) for top in tops.values() for n, cells in top])
    return (filled or headed)[0]


def read_xlsx(file: BinaryIO, archive: zipfile.ZipFile, wanted: Wanted) -> BoxTable:
    _check_expansion(archive)
    book = _Workbook(file)
    rests = {title: book.rows(title) for title in book.titles()}
    tops = {title: list(islice(rows, MAX_TITLE_ROWS + 1)) for title, rows in rests.items()}
    title, header = _choose_sheet(tops, wanted)
    sheet = Sheet(header, [cells for _, cells in tops[title]], Notation(), wanted)

    def parts() -> Iterator[Rows]:
        rows = chain(tops[title][header.end :], rests[title])
        while some := list(islice(rows, _ROWS_AT_ONCE)):
            yield sheet.from_lists(some)

    return sheet.table(parts())
