"""From column headings to inputs, and from columns of numbers to a table."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from flowcert_core.boxes.table import Block, BoxTable, check_ends
from flowcert_core.errors import InvalidJob
from flowcert_core.limits import MAX_INPUTS, MAX_NAME_LENGTH, MAX_NUMBER_LENGTH, MAX_TABLE_VALUES
from flowcert_core.messages import quote
from flowcert_core.numbers.columns import BadCell, Column
from flowcert_core.numbers.exact import Exact
from flowcert_core.numbers.scope import plain_value

_VALUE = re.compile(
    r"(?:0x[0-9a-f.]++(?:p[+-]?[0-9]++)?|[0-9.,]++(?:[ed][+-]?[0-9]++)?|[-+*/^()'\s_×]"
    r"|pi|sqrt|exp|log|sin|cos|tanh?|atan|nan|inf)++",
    re.IGNORECASE,
)
_END = re.compile(r"(.+?)[_ .-](lo|hi)", re.IGNORECASE)


@dataclass(frozen=True)
class Rows:
    """Some rows of a file."""

    numbers: Sequence[int]  # As the user would count them.
    column: Callable[[int], Column]  # Converts the column at a position, or raises BadCell.


def looks_like_value(text: str) -> bool:
    return bool(_VALUE.fullmatch(text)) and any(map(str.isalnum, text))


def cell_value(text: str) -> Exact:
    if not text:
        raise InvalidJob("the cell is empty")
    if len(text) > MAX_NUMBER_LENGTH:
        raise InvalidJob(f"{quote(text)} is longer than {MAX_NUMBER_LENGTH} characters")
    if not looks_like_value(text):
        raise InvalidJob(f"{quote(text)} is not a number")
    return plain_value(text)


def split_heading(heading: str) -> tuple[str, str | None]:
    """("x", "lo") for x_lo, and ("x", None) for x."""
    match = _END.fullmatch(heading) if len(heading) < 2 * MAX_NAME_LENGTH else None
    return (match[1], match[2].lower()) if match else (heading, None)


def check_size(rows: int, columns: int) -> None:
    if rows * columns > MAX_TABLE_VALUES:
        raise InvalidJob(f"the table has more than {MAX_TABLE_VALUES:,} values")


def _inputs(headings: dict[int, str]) -> dict[str, tuple[int, int]]:
    """The positions of each input's lower and upper ends."""
    if len(headings) > 2 * MAX_INPUTS:
        raise InvalidJob(f"{len(headings):,} columns, and the limit is {MAX_INPUTS} inputs")
    found: dict[str, dict[str | None, int]] = {}
    for position, heading in headings.items():
        name, end = split_heading(heading)
        if not name.isidentifier():
            hint = "; save the file as UTF-8" * ("\ufffd" in name)
            raise InvalidJob(f"the column heading {quote(heading)} is not a name{hint}")
        ends = found.setdefault(name, {})
        if ends and (end is None or end in ends or None in ends):
            other = quote(headings[ends.get(end, next(iter(ends.values())))])
            raise InvalidJob(f"the columns {other} and {quote(heading)} both give {quote(name)}")
        ends[end] = position
    inputs = {}
    while found:
        ends = found.pop(name := next(iter(found)))
        if len(ends) == 1 and None not in ends:
            missing = "hi" if "lo" in ends else "lo"
            fits = [
                n for n in found if n.casefold() == name.casefold() and {*found[n]} == {missing}
            ]
            if len(fits) != 1:
                present = quote(headings[next(iter(ends.values()))])
                raise InvalidJob(f"the column {present} has no {quote(f'{name}_{missing}')}")
            ends |= found.pop(fits[0])
        inputs[name] = (ends[None], ends[None]) if None in ends else (ends["lo"], ends["hi"])
    if not 0 < len(inputs) <= MAX_INPUTS:
        raise InvalidJob(f"{len(inputs)} inputs; give 1 to {MAX_INPUTS}")
    return inputs


def build_table(headings: dict[int, str], parts: Iterable[Rows]) -> BoxTable:
    """`headings` has the columns to read, by position."""
    inputs = _inputs(headings)

    def blocks() -> Iterator[Block]:
        count = 0
        for rows in parts:
            count += len(rows.numbers)
            check_size(count, len(headings))
            if len(rows.numbers):
                yield _block(headings, inputs, rows)

    return BoxTable(list(inputs), blocks())


def _block(headings: dict[int, str], inputs: dict[str, tuple[int, int]], rows: Rows) -> Block:
    columns = {}
    for position, heading in headings.items():
        try:
            columns[position] = rows.column(position)
        except BadCell as error:
            place = f"row {rows.numbers[error.row]}, column {quote(heading)}"
            raise InvalidJob(f"{place}: {error}") from None
    for name, (lo, hi) in inputs.items():
        try:
            check_ends(columns[lo], columns[hi])
        except BadCell as error:
            raise InvalidJob(f"row {rows.numbers[error.row]}, {quote(name)}: {error}") from None
    return [(columns[lo], columns[hi]) for lo, hi in inputs.values()]
