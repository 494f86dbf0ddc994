"""From columns of numbers to a table."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from flowcert_core.boxes.files.cells import Ends, ends_of_cells
from flowcert_core.boxes.files.headings import Plan
from flowcert_core.boxes.table import Block, BoxTable, check_ends
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.interval_text import around
from flowcert_core.limits import MAX_TABLE_VALUES
from flowcert_core.messages import quote
from flowcert_core.numbers.columns import BadCell


@dataclass(frozen=True)
class Rows:
    """Some rows of a file."""

    numbers: Sequence[int]  # As the user would count them.
    column: Callable[[int], Ends]  # Converts the column at a position, or raises BadCell.


def check_size(rows: int, columns: int) -> None:
    if rows * columns > MAX_TABLE_VALUES:
        raise InvalidJob(f"the table has more than {MAX_TABLE_VALUES:,} values")


def build_table(plan: Plan, parts: Iterable[Rows]) -> BoxTable:
    def blocks() -> Iterator[Block]:
        count = 0
        for rows in parts:
            count += len(rows.numbers)
            check_size(count, len(plan.headings))
            if len(rows.numbers):
                yield _block(plan, rows)

    table = BoxTable(list(plan.inputs), blocks())
    table.skipped = plan.skipped
    if plan.skipped:
        shown = (quote(text) if text else "one with no heading" for text in plan.skipped)
        table.notes += (f"Columns skipped: {', '.join(shown)}.",)
    if plan.units:
        table.notes += (f"Units are not converted: {', '.join(plan.units)}.",)
    return table


def _block(plan: Plan, rows: Rows) -> Block:
    columns = {}
    for position, heading in plan.headings.items():
        try:
            columns[position] = rows.column(position)
        except BadCell as error:
            place = f"row {rows.numbers[error.row]}, column {quote(heading)}"
            raise InvalidJob(f"{place}: {error}") from None
    block = []
    for name, parts in plan.inputs.items():
        try:
            block.append(_ends({part: columns[position] for part, position in parts.items()}))
            check_ends(*block[-1])
        except BadCell as error:
            raise InvalidJob(f"row {rows.numbers[error.row]}, {quote(name)}: {error}") from None
    return block


def _ends(parts: dict[str, Ends]) -> Ends:
    if "" in parts:
        return parts[""]
    if "lo" in parts:
        # An end that is itself an interval lies somewhere in it.
        for ends in parts.values():
            check_ends(*ends)
        return parts["lo"][0], parts["hi"][1]
    for lo, hi in parts.values():
        if lo is not hi:
            row = next((row for row in range(len(lo)) if lo.text(row) != hi.text(row)), 0)
            raise BadCell(row, "a centre or a radius is one number, not an interval")
    centres, radii = parts["mid"][0], parts["rad"][0]
    return ends_of_cells(len(centres), lambda row: around(centres.text(row), radii.text(row)))
