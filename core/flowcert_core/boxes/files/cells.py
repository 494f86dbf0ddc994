"""Cells of text, one by one, to exact numbers."""

import re
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from flowcert_core.errors import InvalidJob
from flowcert_core.limits import MAX_NUMBER_LENGTH
from flowcert_core.messages import quote
from flowcert_core.numbers.columns import RECORD, BadCell, Column
from flowcert_core.numbers.exact import Exact
from flowcert_core.numbers.scope import plain_value

Ends: TypeAlias = tuple[Column, Column]
"""Lower and upper ends, which are one object for points."""

ReadCell: TypeAlias = Callable[[int], tuple[str, str]]
"""Gives the two ends of a row in the job's notation, or raises InvalidJob."""

_VALUE = re.compile(
    r"(?:0x[0-9a-f.]++(?:p[+-]?[0-9]++)?|[0-9.,]++(?:[ed][+-]?[0-9]++)?|[-+*/^()'\s_×]"
    r"|pi|sqrt|exp|log|sin|cos|tanh?|atan|nan|inf)++",
    re.IGNORECASE,
)


def is_arithmetic(text: str) -> bool:
    return bool(_VALUE.fullmatch(text)) and any(map(str.isalnum, text))


def cell_value(text: str) -> Exact:
    if not text:
        raise InvalidJob("the cell is empty")
    if len(text) > MAX_NUMBER_LENGTH:
        raise InvalidJob(f"{quote(text)} is longer than {MAX_NUMBER_LENGTH} characters")
    if not is_arithmetic(text):
        raise InvalidJob(f"{quote(text)} is not a number, nor an interval such as [1, 2]")
    return plain_value(text)


def fill(column: Column, rows: Sequence[int], read: ReadCell) -> Ends:
    """Fills some rows of a column of points, which those may turn into one of intervals."""
    lows, highs = [], []
    for row in rows:
        try:
            low, high = read(row)
        except InvalidJob as error:
            raise BadCell(row, str(error)) from None
        lows.append(low)
        highs.append(high)
    upper = column if lows == highs else Column(column.records.copy(), dict(column.texts))
    column.put(rows, lows, cell_value)
    if upper is not column:
        upper.put(rows, highs, cell_value)
    return column, upper


def ends_of_cells(count: int, read: ReadCell) -> Ends:
    return fill(Column(np.zeros(count, RECORD)), range(count), read)
