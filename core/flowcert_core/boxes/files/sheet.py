"""Rows of text under a header, as CSV files and spreadsheets have them."""

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from flowcert_core.boxes.files.bare_numbers import bare_columns
from flowcert_core.boxes.files.cells import Ends, ends_of_cells
from flowcert_core.boxes.files.header import Cells, Header, columns_with_numbers, is_blank
from flowcert_core.boxes.files.headings import Wanted, plan_columns
from flowcert_core.boxes.files.layout import Rows, build_table
from flowcert_core.boxes.files.notation import Notation, trimmed
from flowcert_core.boxes.table import BoxTable
from flowcert_core.errors import InvalidJob
from flowcert_core.messages import quote

if TYPE_CHECKING:
    import pyarrow as pa

_TOTAL = r"(?i)^(?:(?:grand |sub-?)?totals?|sum|average|summe|gesamt):?$"
_FEW_ROWS = 200  # Fewer are read sooner than pyarrow is imported.


def _holds_labels(position: int, rows: Cells) -> bool:
    """Row numbers or words. Other numbers may be an input that lost its name."""
    cells = [text for row in rows if position < len(row) and (text := trimmed(row[position]))]
    numbers = [text for text in cells if columns_with_numbers([[text]])]
    return bool(cells) and (len(numbers) < len(cells) or all(map(str.isdigit, numbers)))


class Sheet:
    """Converts the rows under a header."""

    def __init__(self, header: Header, top: Cells, notation: Notation, wanted: Wanted) -> None:
        """`top` is the first rows of the file."""
        body = [cells for cells in top[header.end :] if not is_blank(cells)]
        # pandas and R write row labels in first columns that have no heading.
        labels = {p: "" for p in range(min(header.headings)) if _holds_labels(p, body)}
        self._headed = labels | header.headings
        self._plan = plan_columns(self._headed, columns_with_numbers(body), wanted)
        self._skipped = self._headed.keys() - self._plan.headings.keys()
        self.width = max(self._headed) + 1
        self.notation = notation

    def table(self, parts: Iterable[Rows]) -> BoxTable:
        table = build_table(self._plan, parts)
        self.notation.confirm()
        return table

    def from_lists(self, numbered: Sequence[tuple[int, Sequence[str]]]) -> Rows:
        kept = [(number, cells) for number, cells in numbered if not is_blank(cells)]
        for number, cells in kept:
            for position, cell in enumerate(cells):
                if position not in self._headed and (text := trimmed(cell)):
                    raise InvalidJob(
                        f"row {number}: {quote(text)} is in column {position + 1}, which has no "
                        'heading. Give each column one ("id" for row labels); a cell with a '
                        "separator in it, such as a decimal comma, needs quotes"
                    )
            for position in self._skipped:
                if position < len(cells) and re.match(_TOTAL, text := trimmed(cells[position])):
                    raise InvalidJob(
                        f"row {number} is labelled {quote(text)}, so it seems to be no box; "
                        "remove the row, or label it otherwise"
                    )
        numbers = [number for number, _ in kept]

        def column(position: int) -> Ends:
            cells = [row[position] if position < len(row) else "" for _, row in kept]
            if len(cells) < _FEW_ROWS:
                return ends_of_cells(len(cells), lambda r: self.notation.ends(cells[r], numbers[r]))
            import pyarrow as pa
            import pyarrow.compute as pc

            return self.notation.column(
                pc.utf8_trim_whitespace(pa.array(cells, pa.string())), numbers
            )

        return Rows(numbers, column)

    def from_bare_numbers(self, first_row: int, text: str, delimiter: str) -> Rows | None:
        """The quickest way, for rows with a short decimal under each heading. None for others."""
        all_headed = len(self._headed) == self.width
        if not all_headed or not (columns := bare_columns(text, delimiter, self.width)):
            return None
        numbers = range(first_row, first_row + len(columns[0].values))
        return Rows(numbers, lambda position: self.notation.bare_column(columns[position], numbers))

    def from_arrays(self, first_row: int, arrays: Sequence["pa.Array"]) -> Rows | None:
        """The quick way, for rows of equal length. None if they need a closer look."""
        import pyarrow.compute as pc

        from flowcert_core.boxes.files.decimals import mask_of

        arrays = [pc.utf8_trim_whitespace(array) for array in arrays]
        filled = np.array([mask_of(pc.not_equal(array, "")) for array in arrays])
        kept = filled.any(axis=0)
        used = list(self._plan.headings)
        if max(used) >= len(arrays) or not filled[used][:, kept].all():
            return None
        if not kept.all():
            arrays = [array.filter(kept) for array in arrays]
        if any(filled[position].any() for position in range(len(arrays)) - self._headed.keys()):
            return None
        labels = (array for position, array in enumerate(arrays) if position in self._skipped)
        if any(pc.any(pc.match_substring_regex(array, _TOTAL)).as_py() for array in labels):
            return None
        numbers = (first_row + np.flatnonzero(kept)).tolist()
        return Rows(numbers, lambda position: self.notation.column(arrays[position], numbers))
