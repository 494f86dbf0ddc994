"""Settles `until.from_section` for the user's boxes, if possible before any orbit is followed."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from flowcert_core.boxes.source import Grid
from flowcert_core.certificate.results import Results, Verdict
from flowcert_core.job.job import Job
from flowcert_core.job.start_section import MEETS, UNKNOWN, grid_meets_section, meets_section
from flowcert_engine.pipeline.units import Span
from flowcert_engine.tree.blocks import Blocks, Members
from flowcert_engine.tree.sharing import FEWEST_MEMBERS
from flowcert_engine.tree.tables import UserBoxes
from flowcert_gpu.enclosures import Boxes
from flowcert_gpu.integrator import Integrator
from flowcert_gpu.launcher import Poll

_EXACT_AT_ONCE = 256  # Between two polls, where each box costs exact arithmetic.


def boxes_of(job: Job, integrator: Integrator, span: Span, poll: Poll) -> Members:
    """With their `from_section`. A grid's cells stay in blocks if that is the same for all."""
    section, grid = job.problem.section, job.boxes
    if isinstance(grid, Grid) and span[1] - span[0] >= FEWEST_MEMBERS:
        if section is None:
            return Blocks.of(grid, *span, UNKNOWN)
        given = section.from_section
        common = grid_meets_section(job.problem, grid) if given is None else int(given)
        if common != UNKNOWN:
            return Blocks.of(grid, *span, common)
    index = np.arange(*span, dtype=np.int64)
    boxes = Boxes(*job.boxes.bounds(*span), np.full(len(index), UNKNOWN, np.int8))
    settle_from_section(job, integrator, index, boxes, poll)
    return UserBoxes(index, boxes, np.empty((len(index), 2, 0)))


def settle_from_section(
    job: Job, integrator: Integrator, index: NDArray[np.int64], boxes: Boxes, poll: Poll
) -> None:
    """Fills in `boxes.from_section`; -1 stays where neither value can be shown."""
    section = job.problem.section
    if section is None:
        return
    if section.from_section is not None:
        boxes.from_section[:] = section.from_section
        return
    if len(index) == 1 and (known := meets_section(job.problem, job.boxes, index)[0]) != UNKNOWN:
        boxes.from_section[0] = known
        return
    outer = sorted({0, len(index) - 1})
    if (meets_section(job.problem, job.boxes, index[outer]) == MEETS).all():
        boxes.from_section[outer] = MEETS
        rows = np.arange(1, len(index) - 1)  # Most likely all boxes are made to lie on the section.
    else:
        method = replace(integrator.method(tuple(range(boxes.lo.shape[1])), 0), max_steps=0)
        boxes.from_section[:] = integrator.carry(method, boxes, poll, False).enclosures.from_section
        rows = np.flatnonzero(boxes.from_section == UNKNOWN)
    size = _EXACT_AT_ONCE
    while len(rows):
        part, rows = rows[:size], rows[size:]
        boxes.from_section[part] = meets_section(job.problem, job.boxes, index[part])
        poll(0)
        size = min(2 * size, 8 * _EXACT_AT_ONCE)


def conclude_from_section(job: Job, results: Results) -> None:
    """For the boxes left at -1, whose pieces were enclosed only if clear of the section.

    If one piece failed, the box may meet the section, and the others may have ended too soon.
    """
    if job.problem.section is None or results.from_section.min(initial=0) > UNKNOWN:
        return
    failed = results.verdict == Verdict.FAILED
    results.from_section[(results.from_section == UNKNOWN) & ~failed] = 0
    for index in results.index[results.from_section == UNKNOWN].tolist():
        results.counterexamples.pop(index, None)
