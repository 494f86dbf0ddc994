"""A job in pieces that can be sent away: a table of boxes travels span by span."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from flowcert_core.boxes.source import BoxSource, ExactBox, Indices
from flowcert_core.boxes.table import Block, BoxTable
from flowcert_core.certificate.results import Floats
from flowcert_core.job.job import Job
from flowcert_engine.runners.work import Span


@dataclass(frozen=True)
class Parcel:
    span: Span
    blocks: Sequence[Block] = ()  # Those of the job's table that the span touches.
    offset: int = 0  # The index of their first row.


class Excerpts(BoxSource):
    """The rows of a table that have arrived. One call must stay within one span."""

    def __init__(self, table: BoxTable) -> None:
        self.count = table.count
        self._names = table.names
        self._tables: dict[Span, tuple[BoxTable, int]] = {}

    def add(self, parcel: Parcel) -> None:
        # A new dictionary each time, as other threads may be reading the old one.
        entry = BoxTable(self._names, parcel.blocks), parcel.offset
        self._tables = self._tables | {parcel.span: entry}

    def drop_before(self, index: int) -> None:
        self._tables = {span: entry for span, entry in self._tables.items() if span[1] > index}

    def bounds_at(self, indices: Indices) -> tuple[Floats, Floats]:
        table, rows = self._find(indices)
        return table.bounds_at(rows)

    def exact(self, index: int) -> ExactBox:
        table, rows = self._find(np.array([index], np.int64))
        return table.exact(int(rows[0]))

    def labels(self, indices: Indices, inputs: Sequence[int]) -> Indices:
        table, rows = self._find(indices)
        return table.labels(rows, inputs)

    def _find(self, indices: Indices) -> tuple[BoxTable, Indices]:
        for (start, stop), (table, offset) in self._tables.items():
            if ((start <= indices) & (indices < stop)).all():
                return table, indices - offset
        raise IndexError("these boxes are not within one span that has arrived")


def without_bulk(job: Job) -> Job:
    """What the pipeline needs of a job, short of the rows that `parcels` brings."""
    boxes = Excerpts(job.boxes) if isinstance(job.boxes, BoxTable) else job.boxes
    return replace(job, boxes=boxes, canonical={}, table=None)


def parcels(job: Job, spans: Iterator[Span]) -> Iterator[Parcel]:
    if not isinstance(job.boxes, BoxTable):
        yield from map(Parcel, spans)
        return
    blocks, held, offset, end = job.boxes.blocks(), deque[Block](), 0, 0
    for start, stop in spans:
        while end < stop or offset + _rows(held[0]) <= start:
            if held and offset + _rows(held[0]) <= start:
                offset += _rows(held.popleft())
            else:
                held.append(next(blocks))
                end += _rows(held[-1])
        yield Parcel((start, stop), list(held), offset)


def unpack(job: Job, parcel: Parcel) -> Span:
    """At the far end, for the job that `without_bulk` gave."""
    if isinstance(job.boxes, Excerpts):
        job.boxes.add(parcel)
    return parcel.span


def _rows(block: Block) -> int:
    return len(block[0][0])
