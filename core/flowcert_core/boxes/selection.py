"""Some of a job's boxes as a table of their own, with the same exact ends."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

import numpy as np

from flowcert_core.boxes.few import FewBoxes
from flowcert_core.boxes.source import BoxSource, Grid, Indices
from flowcert_core.boxes.table import BLOCK_ROWS, Block, BoxTable
from flowcert_core.expressions.literals import fraction_text
from flowcert_core.expressions.writing import constant_text
from flowcert_core.numbers.columns import TEXT, Column
from flowcert_core.numbers.exact import Exact


def _text(value: Exact) -> str:
    return fraction_text(value) if isinstance(value, Fraction) else constant_text(value.nodes)


def _rows(column: Column, rows: Indices) -> Column:
    """A text is written anew from its value, since it may name a parameter of the old job."""
    taken = Column(column.records[rows])
    places = np.flatnonzero(taken.records["kind"] == TEXT).tolist()
    values = [column.exact(int(rows[place])) for place in places]
    written = {value: _text(value) for value in set(values)}
    by_text = {text: value for value, text in written.items()}
    taken.put(places, [written[value] for value in values], by_text.__getitem__)
    return taken


def _of_grid(grid: Grid, indices: Indices) -> Iterator[Block]:
    for first in range(0, len(indices), BLOCK_ROWS):
        block = []
        for position, axis in enumerate(grid.axes):
            cells = grid.cells(indices[first : first + BLOCK_ROWS], position)
            numbers, places = np.unique([cells, cells + 1], return_inverse=True)
            values = [axis.edge(number) for number in numbers.tolist()]
            texts = list(map(_text, values))
            edges = Column.of_texts(texts, dict(zip(texts, values, strict=True)).__getitem__)
            lo, hi = places.reshape(2, -1)
            block.append((_rows(edges, lo), _rows(edges, hi)))
        yield block


def with_constants(table: BoxTable, sides: Mapping[str, tuple[Exact, Exact]]) -> BoxTable:
    """The table with further inputs, which are the same in every box."""
    values = {_text(end): end for ends in sides.values() for end in ends}
    pairs = [Column.of_texts([*map(_text, ends)], values.__getitem__) for ends in sides.values()]

    def widened(block: Block) -> Block:
        lo = np.zeros(len(block[0][0]), np.int64)
        return [*block, *((_rows(pair, lo), _rows(pair, lo + 1)) for pair in pairs)]

    wider = BoxTable([*table.names, *sides], map(widened, table.blocks()))
    wider.notes = table.notes
    return wider


def selection(names: Sequence[str], boxes: BoxSource, indices: Indices) -> BoxTable:
    """`indices` are in rising order."""
    if isinstance(boxes, Grid):
        return BoxTable(names, _of_grid(boxes, indices))
    if isinstance(boxes, FewBoxes):
        boxes = boxes.table(names)
    assert isinstance(boxes, BoxTable)
    parts = boxes.by_block(indices)
    return BoxTable(
        names,
        ([(_rows(lo, rows), _rows(hi, rows)) for lo, hi in block] for block, rows, _ in parts),
    )
