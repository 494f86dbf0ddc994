"""Rows of text under a header, as CSV files and spreadsheets have them."""

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from flowcert_core.boxes.files.layout import (
    Rows,
    build_table,
    cell_value,
    looks_like_value,
    split_heading,
)
from flowcert_core.boxes.files.notation import Notation, trimmed
from flowcert_core.boxes.table import BoxTable
from flowcert_core.errors import InvalidJob
from flowcert_core.messages import quote
from flowcert_core.numbers.columns import BadCell, Column

if TYPE_CHECKING:
    import pyarrow as pa

MAX_TITLE_ROWS = 200

_NOT_HEADINGS = ("pi", "nan", "inf", "infinity")
_COMMENT = re.compile(r"\s*#(\s|$)")  # With a space: #N/A is a spreadsheet's error, not a comment.
_FEW_ROWS = 200  # Fewer are read sooner than pyarrow is imported.


def headings_in(cells: Sequence[str]) -> dict[int, str]:
    headings = {position: trimmed(cell) for position, cell in enumerate(cells)}
    if headings:
        headings[0] = headings[0].lstrip("#% ")  # As np.savetxt writes a header.
    return {p: text for p, text in headings.items() if text and (p, text) != (0, "Unnamed: 0")}


def is_blank(cells: Sequence[str]) -> bool:
    return not any(map(trimmed, cells)) or bool(_COMMENT.match(cells[0]))


def _is_name(heading: str) -> bool:
    name = split_heading(heading)[0]
    return name.isidentifier() and name.lower() not in _NOT_HEADINGS


def find_header(rows: Sequence[Sequence[str]], strictly: bool) -> int | None:
    """The place of the header among a file's first rows; whatever is above it is a title.

    Strictly, it is the first row of names with a number under each. Otherwise it is the row that
    comes nearest to that: there may be a column of remarks, or a fault to report.
    """
    scores: dict[int, tuple[int, int]] = {}
    earlier: dict[tuple[tuple[int, str], ...], int] = {}
    for place, row in enumerate(rows):
        headings = headings_in(row)
        names = {position for position, heading in headings.items() if _is_name(heading)}
        if not names or any(map(looks_like_value, headings.values())):
            continue
        below = next((cells for cells in rows[place + 1 :] if not is_blank(cells)), [])
        fitting = names & columns_with_numbers([below])
        # If the same header came before, the rows between the two are not titles.
        first = earlier.setdefault(tuple(headings.items()), place)
        if strictly and len(fitting) == len(headings):
            return first
        scores[first] = len(fitting), len(names)
    return None if strictly else max(scores, key=scores.__getitem__, default=None)


def no_header(first_rows: Sequence[tuple[int, str]]) -> InvalidJob:
    for number, text in first_rows:
        if text.strip():
            hint = "; if it has letters outside ASCII, save it as UTF-8" * ("\ufffd" in text)
            return InvalidJob(
                "no header was found: a row must name each column, as x, or as x_lo and x_hi. "
                f"Row {number} is {quote(text.strip())}{hint}"
            )
    return InvalidJob("the file is empty")


def columns_with_numbers(rows: Sequence[Sequence[str]]) -> set[int]:
    return {p for row in rows for p, cell in enumerate(row) if looks_like_value(trimmed(cell))}


class Sheet:
    """Converts the rows under a header."""

    def __init__(self, top: Sequence[Sequence[str]], notation: Notation) -> None:
        """`top` is the header and the first rows under it."""
        headings, numeric = headings_in(top[0]), columns_with_numbers(top[1:])
        self._remarks = {
            position: heading
            for position, heading in headings.items()
            if position not in numeric and split_heading(heading)[1] is None
        }
        if len(self._remarks) == len(headings):
            self._remarks = {}
        self.headings = {p: heading for p, heading in headings.items() if p not in self._remarks}
        self.width = max(headings) + 1
        self.notation = notation

    def table(self, parts: Iterable[Rows]) -> BoxTable:
        table = build_table(self.headings, parts)
        self.notation.confirm()
        table.skipped = tuple(self._remarks.values())
        return table

    def _check_unnamed(self, position: int, text: str, row: int) -> None:
        # pandas and R write row numbers in a first column that has no heading.
        if text and not (position == 0 and text.isascii() and text.isdigit()):
            raise InvalidJob(
                f"row {row}: {quote(text)} is in column {position + 1}, which has no heading; "
                "a decimal comma needs quotes, or semicolons between the cells"
            )

    def from_lists(self, numbered: Sequence[tuple[int, Sequence[str]]]) -> Rows:
        kept = [(number, cells) for number, cells in numbered if not is_blank(cells)]
        for number, cells in kept:
            for position, cell in enumerate(cells):
                if position not in self.headings and position not in self._remarks:
                    self._check_unnamed(position, trimmed(cell), number)
        numbers = [number for number, _ in kept]

        def column(position: int) -> Column:
            cells = [row[position] if position < len(row) else "" for _, row in kept]
            if len(cells) < _FEW_ROWS:
                return self._small_column(cells, numbers)
            import pyarrow as pa
            import pyarrow.compute as pc

            return self._column(pc.utf8_trim_whitespace(pa.array(cells, pa.string())), numbers)

        return Rows(numbers, column)

    def from_arrays(self, first_row: int, arrays: Sequence["pa.Array"]) -> Rows | None:
        """The quick way, for rows of equal length. None if they need a closer look."""
        import pyarrow.compute as pc

        from flowcert_core.boxes.files.decimals import mask_of

        arrays = [pc.utf8_trim_whitespace(array) for array in arrays]
        filled = np.array([mask_of(pc.not_equal(array, "")) for array in arrays])
        kept = filled.any(axis=0)
        if max(self.headings) >= len(arrays) or not filled[list(self.headings)][:, kept].all():
            return None
        if not kept.all():
            arrays = [array.filter(kept) for array in arrays]
        for position in set(range(len(arrays))) - self.headings.keys() - self._remarks.keys():
            counts = position == 0 and pc.all(pc.ascii_is_decimal(arrays[0])).as_py()
            if filled[position].any() and not counts:
                return None
        numbers = (first_row + np.flatnonzero(kept)).tolist()
        return Rows(numbers, lambda position: self._column(arrays[position], numbers))

    def _small_column(self, cells: list[str], numbers: list[int]) -> Column:
        texts = []
        for row, cell in enumerate(cells):
            try:
                texts.append(self.notation.tidy(cell, numbers[row]))
            except InvalidJob as error:
                raise BadCell(row, str(error)) from None
        return Column.of_texts(texts, cell_value)

    def _column(self, cells: "pa.Array", numbers: list[int]) -> Column:
        from flowcert_core.boxes.files.decimals import column_of_texts

        return column_of_texts(
            self.notation.tidy_plain(cells, numbers),
            lambda row: self.notation.tidy(cells[row].as_py(), numbers[row]),
        )
