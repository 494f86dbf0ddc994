"""Makes a job's `boxes` or `grid` into a BoxSource, and a table into a job's `boxes`."""

from collections.abc import Collection, Iterator, Sequence

from flowcert_core.boxes.few import MOST_BOXES, FewBoxes
from flowcert_core.boxes.source import Axis, BoxSource, Grid, check_order
from flowcert_core.boxes.table import BLOCK_ROWS, Block, BoxTable, check_ends
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.parser import check_name
from flowcert_core.job.shape import Json, in_order
from flowcert_core.messages import at, quote
from flowcert_core.numbers.columns import BadCell, Column, Evaluate


def _ends(value: str | list[str]) -> tuple[str, str]:
    return (value, value) if isinstance(value, str) else (value[0], value[1])


def grid_source(grid: Json, inputs: Sequence[str], evaluate: Evaluate) -> Grid:
    axes = []
    for name in inputs:
        axis = grid[name] if isinstance(grid[name], dict) else {"range": grid[name], "cells": 1}
        texts = _ends(axis["range"])
        with at(f"grid.{name}"):
            lo, hi = map(evaluate, texts)
            check_order(lo, hi, *texts)
        axes.append(Axis(lo, hi, int(axis["cells"])))
    return Grid(axes)


def _blocks(boxes: list[Json], inputs: Sequence[str], evaluate: Evaluate) -> Iterator[Block]:
    for first in range(0, len(boxes), BLOCK_ROWS):
        block = []
        for name in inputs:
            lows, highs = zip(
                *(_ends(box[name]) for box in boxes[first : first + BLOCK_ROWS]), strict=True
            )
            try:
                lo = Column.of_texts(lows, evaluate)
                hi = lo if highs == lows else Column.of_texts(highs, evaluate)
                check_ends(lo, hi)
            except BadCell as error:
                raise InvalidJob(f"boxes[{first + error.row}].{name}: {error}") from None
            block.append((lo, hi))
        yield block


def few_boxes(boxes: list[Json], inputs: Sequence[str]) -> FewBoxes | None:
    if not inputs or len(boxes) > MOST_BOXES:
        return None
    return FewBoxes.of([[_ends(box[name]) for name in inputs] for box in boxes])


def list_source(boxes: list[Json], inputs: Sequence[str], evaluate: Evaluate) -> BoxSource:
    if inputs:
        return BoxTable(inputs, _blocks(boxes, inputs, evaluate))
    if len(boxes) > 1:
        raise InvalidJob("boxes: with no inputs all boxes are the same; give one")
    return Grid([])


def _spans(lo: Column, hi: Column) -> list[str | list[str]]:
    lows = lo.canonical_texts()
    highs = lows if lo is hi else hi.canonical_texts()
    return [low if low == high else [low, high] for low, high in zip(lows, highs, strict=True)]


def listed(table: BoxTable) -> list[Json]:
    """A table as the plain `boxes` of a canonical job."""
    return [
        dict(zip(table.names, row, strict=True))
        for block in table.blocks()
        for row in zip(*(_spans(lo, hi) for lo, hi in block), strict=True)
    ]


def name_columns(table: BoxTable, job: Json) -> BoxTable:
    """The columns of an array are `order.inputs`, or the states and then perhaps the parameters."""
    system, width = job["system"], len(table.names)
    states = in_order(system["equations"], job, "states")
    states = [name for name in states if name not in job.get("initial", {})]
    listed = job.get("order", {}).get("inputs")
    names = listed or (states if width <= len(states) else [*states, *system.get("parameters", {})])
    if len(set(names)) != width or len(names) != width:
        raise InvalidJob(
            f"the boxes: the array's {width} inputs do not fit {quote(', '.join(names))}; "
            'name them in the job, as "order": {"inputs": ["x", "y"]}'
        )
    named = table.arranged(dict(zip(names, table.names, strict=True)))
    named.is_nameless = False
    return named


def match_columns(table: BoxTable, possible: Collection[str]) -> BoxTable:
    """Gives the columns the job's own letter case, where only one name fits."""
    wanted = {name.casefold() for name in possible if name not in table.names}
    for column in table.skipped:
        if column.casefold() in wanted:
            raise InvalidJob(
                f"the boxes: the first rows of the column {quote(column)} have no number"
            )
    names: dict[str, str] = {}
    for column in table.names:
        fits = (
            [column]
            if column in possible
            else [name for name in sorted(possible) if name.casefold() == column.casefold()]
        )
        if len(fits) > 1:
            raise InvalidJob(
                f"the column {quote(column)} could be {quote(fits[0])} or {quote(fits[1])}; "
                "write it as the job does"
            )
        with at("the columns of the boxes"):
            name = check_name(fits[0] if fits else column)
        if name in names:
            raise InvalidJob(
                f"the columns {quote(names[name])} and {quote(column)} both give {quote(name)}"
            )
        names[name] = column
    return table.arranged(names)
