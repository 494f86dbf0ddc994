"""Our own results for a job's boxes, and the certificate's rows beside them."""

import random
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Engine, Results, Verdict
from flowcert_core.certificate.rows import join, take
from flowcert_core.job.job import Job
from flowcert_core.job.start_section import meets_section
from flowcert_engine.verify.enclosers import Arb, start_of
from flowcert_engine.verify.statement import double_beyond

Indices = NDArray[np.int64]
_ARB_BOXES_AT_ONCE = 64
_ENTROPY = random.SystemRandom()


def chosen_boxes(count: int, sample: int | None) -> Iterator[Indices]:
    """In order. A sample comes from the system's entropy, so no author can foresee it."""
    chosen = range(count) if sample is None else sorted(_ENTROPY.sample(range(count), sample))
    for first in range(0, len(chosen), _ARB_BOXES_AT_ONCE):
        yield np.array(chosen[first : first + _ARB_BOXES_AT_ONCE], np.int64)


def by_arb(job: Job, arb: Arb, index: Indices) -> Results:
    """Uses no kernel, not even to settle `from_section`."""
    own, section = Results.blank(index, len(job.problem.columns)), job.problem.section
    if section and section.from_section is None:
        own.from_section[:] = meets_section(job.problem, job.boxes, index)
    elif section:
        own.from_section[:] = bool(section.from_section)
    own.by[:] = Engine.ARB
    boxes = map(job.boxes.exact, index.tolist())
    questions = list(zip(boxes, map(start_of, own.from_section.tolist()), strict=True))
    for row, finding in enumerate(arb.enclose(questions)):
        own.verdict[row] = finding.verdict
        own.lo[row] = [double_beyond(lo, -np.inf) for lo, _ in finding.bounds]
        own.hi[row] = [double_beyond(hi, np.inf) for _, hi in finding.bounds]
        if finding.verdict is not Verdict.FAILED:
            own.course[row] = finding.course
            ends = finding.bounds[: len(job.problem.end_columns)]
            own.digits[int(index[row])] = [(str(lo), str(hi)) for lo, hi in ends]
    unknown = own.lo == -np.inf
    own.lo[unknown] = own.hi[unknown] = np.nan
    return own


class Rows:
    """Hands out a certificate's rows, which must be in order, a run of boxes at a time."""

    def __init__(self, parts: Iterable[Results], columns: int, unlisted: Verdict) -> None:
        self._parts, self._columns, self._unlisted = iter(parts), columns, unlisted
        self._part = join([], columns)

    def at(self, index: Indices) -> tuple[Results, NDArray[np.bool_]]:
        """A row for each of these boxes, and which of them are listed."""
        found = []
        while True:
            held = self._part.index
            first, stop = np.searchsorted(held, [index[0], index[-1] + 1])
            found.append(take(self._part, first + np.flatnonzero(np.isin(held[first:stop], index))))
            if stop < len(held) or (part := next(self._parts, None)) is None:
                break
            self._part = part
        listed = np.isin(index, np.concatenate([part.index for part in found]))
        others = Results.blank(index[~listed], self._columns)
        others.verdict[:] = self._unlisted
        rows = join([*found, others], self._columns)
        return take(rows, np.argsort(rows.index, kind="stable")), listed
