"""Bisects open boxes, a whole generation of pieces in one batch."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Limit, Results, Verdict
from flowcert_engine.pipeline.pieces import Pieces, Tally
from flowcert_engine.pipeline.verdicts import Flags, is_open, verdicts, width_matters
from flowcert_gpu.enclosures import Boxes, Enclosures
from flowcert_gpu.integrator import Integrator
from flowcert_gpu.method import has_width, relative_radius

_MOST_BOUNDS_AT_ONCE = 2**20


def _halves(pieces: Pieces) -> Boxes:
    """Each piece cut across the input that matters most; the halves follow one another.

    A half is at least four roundings wide, so it meets the user's exact box.
    """
    boxes = pieces.boxes
    influence = np.nan_to_num(pieces.enclosures.influence, posinf=0.0)
    telling = (influence > 0).any(axis=1, keepdims=True)
    score = np.where(telling, influence, relative_radius(boxes.lo, boxes.hi))
    axis = np.where(has_width(boxes.lo, boxes.hi), score, -1.0).argmax(axis=1)
    rows = np.arange(len(boxes))
    middle = boxes.lo[rows, axis] / 2 + boxes.hi[rows, axis] / 2
    halves = boxes[np.repeat(rows, 2)]
    halves.hi[2 * rows, axis] = halves.lo[2 * rows + 1, axis] = middle
    return halves


class Refinement:
    def __init__(
        self,
        integrator: Integrator,
        enclose: Callable[[Boxes], Enclosures],
        results: Results,
        tally: Tally,
    ) -> None:
        self._problem, self._options = integrator.problem, integrator.options
        self._enclose, self._results, self._tally = enclose, results, tally

    def __call__(self, boxes: Pieces) -> Iterator[Pieces]:
        """Tallies the settled pieces, and yields the open ones: a box's together, in order."""
        most = max(1, _MOST_BOUNDS_AT_ONCE // len(self._problem.columns))
        stack = [(boxes, boxes[:0], 0)]
        while stack:
            pieces, resting, depth = stack.pop()
            first, last = pieces.owner[[0, -1]]
            if len(pieces) + len(resting) > most and first != last:
                cut = max(pieces.owner[len(pieces) // 2], first + 1)
                for keep in (np.greater_equal, np.less):
                    rows, resting_rows = keep(pieces.owner, cut), keep(resting.owner, cut)
                    stack.append((pieces[rows], resting[resting_rows], depth))
                continue
            split = self._worth_splitting(pieces, depth)
            resting = Pieces.joined([resting, pieces[~split]])
            if len(halves := self._open_halves(pieces[split]) if split.any() else pieces[:0]):
                stack.append((halves, resting, depth + 1))
            elif len(resting):
                yield resting[np.argsort(resting.owner, kind="stable")]

    def _worth_splitting(self, pieces: Pieces, depth: int) -> Flags:
        results, owner, boxes = self._results, pieces.owner, pieces.boxes
        seen = self._tally.seen[owner]
        # With a proved and a refuted piece the box stays undecided, if it can be enclosed at all.
        mixed = seen[:, Verdict.PROVED] & seen[:, Verdict.REFUTED]
        split: Flags = (
            has_width(boxes.lo, boxes.hi).any(axis=1)
            & width_matters(self._problem, boxes, pieces.enclosures)
            & (~mixed | pieces.enclosures.failed)
        )
        if depth == self._options.refine:
            results.limit[owner[split]] = Limit.REFINE_DEPTH
            return np.zeros_like(split)
        added: NDArray[np.intp] = np.bincount(owner[split], minlength=len(results.index))
        over = results.pieces + added > self._options.max_pieces
        results.limit[over] = Limit.REFINE_BUDGET
        results.pieces += added * ~over
        return split & ~over[owner]

    def _open_halves(self, pieces: Pieces) -> Pieces:
        boxes, parents = _halves(pieces), np.repeat(np.arange(len(pieces)), 2)
        enclosures = self._enclose(boxes).narrowed(pieces.enclosures[parents])
        verdict = verdicts(self._problem, enclosures)
        halves = Pieces(pieces.owner[parents], boxes, enclosures, verdict)
        self._tally.add(halves[~is_open(verdict)])
        return halves[is_open(verdict)]
