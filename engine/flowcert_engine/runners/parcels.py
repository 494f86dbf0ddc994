"""A job in pieces that can be sent away: a table of boxes travels span by span."""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flowcert_core.boxes.source import BoxSource, ExactBox, Indices
from flowcert_core.boxes.table import Block, BoxTable
from flowcert_core.certificate.results import Floats
from flowcert_core.job.job import Job
from flowcert_engine.pipeline import Span, Unit


@dataclass(frozen=True)
class Parcel:
    span: Span
    blocks: Sequence[Block]  # Those of the job's table that the span touches.
    offset: int  # The index of their first row.


class Excerpt(BoxSource):
    """The rows of a table that arrived last."""

    def __init__(self, table: BoxTable) -> None:
        self.count = table.count
        self.span: Span = (0, 0)
        self._names = table.names
        self._table: BoxTable | None = None
        self._offset = 0

    def hold(self, parcel: Parcel) -> None:
        self._table = BoxTable(self._names, parcel.blocks)
        self.span, self._offset = parcel.span, parcel.offset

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
        start, stop = self.span
        if self._table is None or not ((start <= indices) & (indices < stop)).all():
            raise IndexError("these boxes are not in the span that has arrived")
        return self._table, indices - self._offset


def packed(job: Job) -> bytes:
    """What the pipeline needs of a job, short of the rows that parcels bring."""
    boxes = Excerpt(job.boxes) if isinstance(job.boxes, BoxTable) else job.boxes
    light = replace(job, boxes=boxes, canonical={}, table=None)
    return pickle.dumps(light, pickle.HIGHEST_PROTOCOL)


def unpacked(data: bytes) -> Job:
    job: Job = pickle.loads(data)
    return job


def parcel_for(job: Job, unit: Unit) -> Parcel | None:
    if unit.reads_boxes and isinstance(job.boxes, BoxTable):
        return Parcel(unit.span, *job.boxes.blocks_covering(*unit.span))
    return None


def lacks_parcel(job: Job, unit: Unit) -> bool:
    """At the far end, for an unpacked job. So is `receive`."""
    return unit.reads_boxes and isinstance(job.boxes, Excerpt) and job.boxes.span != unit.span


def receive(job: Job, parcel: Parcel | None) -> None:
    if parcel and isinstance(job.boxes, Excerpt):
        job.boxes.hold(parcel)
