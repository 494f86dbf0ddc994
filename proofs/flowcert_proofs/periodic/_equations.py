"""Multiple shooting for a periodic orbit: the equations of Lemma 1 in docs/periodic-orbits.md.

The unknowns are the nodes; then, without forcing, the step and a number for each first integral.
"""

from dataclasses import dataclass

import numpy as np

from flowcert_proofs.intervals import Floats, Interval, concatenate
from flowcert_proofs.periodic._flow import Segments


@dataclass(frozen=True)
class Loop:
    """`nodes` at equal steps of time. Under forcing they take a number of its periods, `laps`."""

    nodes: Floats
    step: float
    laps: int = 0

    @property
    def begins(self) -> Floats:
        return self.step * np.arange(len(self.nodes), dtype=np.float64)

    @property
    def period(self) -> float:
        return self.step * len(self.nodes)


def residual(loop: Loop, segments: Segments[Interval], levels: Interval) -> Interval:
    """At the loop itself, whose first node is on the section by definition."""
    gaps = (segments.end - np.roll(loop.nodes, -1, axis=0)).reshape(-1)
    return gaps if loop.laps else concatenate([gaps, [0], segments.levels[0] - levels])


def jacobian(
    loop: Loop, segments: Segments[Interval], normal: Floats, unfolding: Floats
) -> Interval:
    """`normal` is that of the section, and `unfolding` has a row for each first integral."""
    count, n = loop.nodes.shape
    size = count * n
    total = size if loop.laps else size + 1 + len(unfolding)
    ends, k = np.zeros((2, total, total)), np.arange(size).reshape(count, n)

    def put(rows: object, columns: object, block: Interval) -> None:
        for end, part in zip(ends, (block.lo, block.hi), strict=True):
            end[rows, columns] = part

    # There are two nodes or more, so these blocks do not meet.
    put(k[:, :, None], k[:, None, :], segments.by_start)
    put(k, np.roll(k, -1, axis=0), Interval(-1))
    if not loop.laps:
        put(slice(size), size, segments.by_step.reshape(-1))
        put(size, slice(n), Interval(normal))
        put(slice(size + 1, None), slice(n), segments.gradients[0])
        put(slice(size - n, size), slice(size + 1, None), Interval(unfolding.T))
    return Interval(*ends)
