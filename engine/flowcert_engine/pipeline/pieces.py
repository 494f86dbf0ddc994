"""Joins the pieces of boxes into one result for each box (Lemma 18)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Floats, Reason, Results, Verdict
from flowcert_gpu.enclosures import Boxes, Enclosures, Table


@dataclass
class Pieces(Table):
    """Parts of the boxes in some rows of a `Results`."""

    owner: NDArray[np.intp]
    boxes: Boxes
    enclosures: Enclosures
    verdict: NDArray[np.uint8]


class Tally:
    """Collects the final pieces of some rows of `results`; `close` writes those rows."""

    def __init__(self, results: Results, rows: NDArray[np.intp]) -> None:
        self._results, self._rows = results, rows
        self.seen = np.zeros((len(results.index), len(Verdict)), bool)
        results.lo[rows], results.hi[rows] = np.inf, -np.inf
        results.reason[rows] = Reason.NONE

    def add(self, pieces: Pieces) -> None:
        results, owner, enclosures = self._results, pieces.owner, pieces.enclosures
        self.seen[owner, pieces.verdict] = True
        with np.errstate(invalid="ignore"):  # A failed piece's NaN is meant to spread.
            np.minimum.at(results.lo, owner, enclosures.lo)
            np.maximum.at(results.hi, owner, enclosures.hi)
        for row in self._first_of_each(pieces, Verdict.FAILED):
            if results.reason[owner[row]] == Reason.NONE:
                results.reason[owner[row]] = enclosures.reason[row]
                results.reason_time[owner[row]] = enclosures.reason_time[row]
        for row in self._first_of_each(pieces, Verdict.REFUTED):
            ends: Floats = np.column_stack([pieces.boxes.lo[row], pieces.boxes.hi[row]])
            results.counterexamples.setdefault(
                int(results.index[owner[row]]), [(lo, hi) for lo, hi in ends.tolist()]
            )

    @staticmethod
    def _first_of_each(pieces: Pieces, verdict: Verdict) -> NDArray[np.intp]:
        rows = np.flatnonzero(pieces.verdict == verdict)
        return rows[np.unique(pieces.owner[rows], return_index=True)[1]]

    def close(self) -> None:
        results, seen = self._results, self.seen[self._rows]
        verdict = np.where(seen.sum(axis=1) == 1, seen.argmax(axis=1), Verdict.UNDECIDED)
        verdict[seen[:, Verdict.FAILED]] = Verdict.FAILED
        results.verdict[self._rows] = verdict
        for index in results.index[self._rows[verdict == Verdict.REFUTED]].tolist():
            del results.counterexamples[index]  # The box itself is one.
