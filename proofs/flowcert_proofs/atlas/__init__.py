"""Atlases of two-dimensional invariant manifolds: Lemma 3 of docs/parameterization.md.

The boundary of the local manifold is P(cos 2πa, sin 2πa), so an angle a counts whole revolutions,
or turns. Time counts away from the equilibrium, which is backward on a stable manifold.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowcert_proofs.atlas._boundary import Boundary
from flowcert_proofs.fields._identities import as_function
from flowcert_proofs.intervals import Bools, Floats, Interval, concatenate, where
from flowcert_proofs.parameterization import Parameterization

__all__ = ["Atlas", "Patches", "overlaps"]

# A patch that fails is cut up, which is far cheaper than a long struggle or a re-check.
_OPTIONS: dict[str, Any] = {"method": "lohner", "recheck": "none", "max_steps": 1000}
_FIRST_ARCS = 32
_FIRST_DURATION = 2.0**-4
_NARROWEST = 2.0**-40  # Of an arc in turns, and of a duration against the time to reach.
_MOST_ROUNDS = 10_000


@dataclass(frozen=True)
class Patches:
    """`boxes[i]` holds the orbits from the arc `angles[i]`, in turns, throughout `times[i]`.

    `edges[i]` holds them at the first of those times.
    """

    angles: Interval
    times: Interval
    edges: Interval
    boxes: Interval

    def __len__(self) -> int:
        return len(self.angles)

    def __getitem__(self, index: Any) -> "Patches":
        return Patches(self.angles[index], self.times[index], self.edges[index], self.boxes[index])

    @property
    def sizes(self) -> Floats:
        """The longest side of each box."""
        return np.asarray(self.boxes.width.max(-1))


class Atlas:
    """Covers the orbits from the boundary of a local manifold with boxes, up to `time`.

    Args:
        manifold: A `Parameterization` of dimension 2.
        size: The longest side of a patch's box. It may be coarse: a search cuts up the patches that
            matter.
        region: An expression in the states, without `t` or `start`. An orbit may be left out from
            the first time at which that is negative. Use it to keep away from collisions and
            infinity.
        max_patches: The budget of patches.
        record: Whether the jobs are listed and their certificates saved. Only a recorded atlas can
            rule out connections.

    Attributes:
        time: How far it has grown.
        patches: The `Patches` for all times up to `time`.
        start: Those for the time 0.
        rim: Those for `time`.
        reason: Why it could not grow.
    """

    def __init__(
        self,
        manifold: Parameterization,
        size: float,
        *,
        region: str | None = None,
        max_patches: int = 200_000,
        record: bool = True,
    ) -> None:
        if not 0 < size < np.inf:
            raise ValueError(f"the size of a patch must be a positive number, not {size}")
        if region is not None:
            as_function(manifold.equilibrium.field, region)
        self.manifold, self.size, self.region, self.record = manifold, size, region, record
        self._boundary, self._max_patches = Boundary(manifold), max_patches
        ends = np.arange(_FIRST_ARCS + 1) / _FIRST_ARCS
        angles = Interval(ends[:-1], ends[1:])
        edges, inside = self._edges(angles, np.zeros(_FIRST_ARCS))
        self.start = Patches(angles, Interval(np.zeros(_FIRST_ARCS)), edges, edges)[inside]
        self.rim, self.patches = self.start, self.start[:0]
        self.time, self.reason = 0.0, ""

    def grow(self, time: float) -> bool:
        """Carries the atlas on to `time`, and says whether it could.

        If not, nothing changes, and `reason` says why.
        """
        if not self.time <= time < np.inf:
            raise ValueError(f"the atlas has reached the time {self.time}, and cannot go to {time}")
        angles, now = self.rim.angles, self.rim.times.lo
        durations = np.full(len(now), _FIRST_DURATION)
        done, rim = [self.patches], [self.rim[:0]]
        for _ in range(_MOST_ROUNDS):
            if not len(now):
                self.patches, self.rim, self.time, self.reason = _join(done), _join(rim), time, ""
                return True
            if min(angles.width.min(), durations.min() / max(time, 1)) < _NARROWEST:
                return self._give_up(now, "its orbits could not be enclosed; narrow the region")
            if sum(map(len, done)) + len(now) > self._max_patches:
                return self._give_up(now, f"it needs over {self._max_patches:,} patches")
            times = Interval(now, np.minimum(now + durations, time))
            edges, inside = self._edges(angles, now)
            thin = inside & (edges.width.max(-1) <= self.size / 2)
            tried = self._swept(angles[thin], times[thin], edges[thin])
            fits, ended = tried.sizes <= self.size, tried.times.lo == time
            done.append(tried[fits & ~ended])
            rim.append(tried[ended])

            # Each arc goes on at its own pace, or is cut in two and tried again.
            going, wide = tried[~ended], inside & ~thin
            halves, parents = _bisect(angles[wide], np.ones(wide.sum(), dtype=bool))
            angles = concatenate([going.angles, halves])
            reached = np.where(fits[~ended], going.times.hi, going.times.lo)
            now = np.r_[reached, now[wide][parents]]
            paces = self._pace(going, durations[thin][~ended])
            durations = np.r_[paces, durations[wide][parents]]
        return self._give_up(now, f"it needs over {_MOST_ROUNDS:,} rounds; use larger patches")

    def refine(self, patches: Patches, chosen: Bools) -> Patches:
        """The same orbits, with the chosen patches cut up, less what has left the region."""
        old = patches[chosen]
        across = old.edges.width.max(-1) / old.sizes
        angles, first = _bisect(old.angles, ~(across < 1 / 3))
        times, second = _bisect(old.times[first], (across < 2 / 3)[first])
        angles, outer = angles[second], old.boxes[first][second]
        edges, inside = self._edges(angles, times.lo)
        edges = where(edges.bounded, edges, outer)
        new = self._swept(angles[inside], times[inside], edges[inside])
        boxes = where(new.boxes.bounded, new.boxes, outer[inside])
        return _join([patches[~chosen], Patches(new.angles, new.times, new.edges, boxes)])

    def _edges(self, angles: Interval, times: Floats) -> tuple[Interval, Bools]:
        """Each arc at its time, and whether any of it may be in the region then."""
        margin = self.region or "1"
        image = self._boundary.flow(angles, times, output=margin, record=self.record, **_OPTIONS)
        value = where(image.ok[:, None], image.value, np.nan)
        return value[:, :-1], ~(value[:, -1] < 0)

    def _swept(self, angles: Interval, times: Interval, edges: Interval) -> Patches:
        moves, boxes = times.lo < times.hi, edges
        if moves.any():
            image = self._boundary.sweep(edges[moves], times.width[moves], self.record, **_OPTIONS)
            boxes = edges.replace(moves, where(image.ok[:, None], image.value, np.nan))
        return Patches(angles, times, edges, boxes)

    @np.errstate(all="ignore")
    def _pace(self, patches: Patches, durations: Floats) -> Floats:
        """Durations that should nearly fill the next boxes."""
        before = patches.edges.width
        room = ((self.size - before) / abs(patches.boxes.width - before)).min(-1)
        factors = np.clip(np.nan_to_num(0.75 * room, nan=0), 0.25, 2)
        cut_short = (patches.sizes <= self.size) & (patches.times.width < durations / 2)
        return np.where(cut_short, durations, factors * patches.times.width)

    def _give_up(self, now: Floats, why: str) -> bool:
        self.reason = f"the atlas stopped at the time {now.min():.6g}: {why}"
        return False


def overlaps(a: Interval, b: Interval) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The pairs of rows, one of each list of boxes, that are not proved disjoint."""
    found = [np.zeros((2, 0), dtype=np.intp)]
    pending = [(np.arange(len(a)), np.arange(len(b)))] if len(a) else []
    while pending:
        rows, others = pending.pop()
        hull = a[rows].hull(0)
        others = others[~b[others].disjoint(hull).any(-1)]
        if len(rows) * len(others) <= 2**14 or len(rows) == 1:
            i, j = np.nonzero(~a[rows][:, None].disjoint(b[others]).any(-1))
            found.append(np.array([rows[i], others[j]]))
        else:
            along = np.argsort(a.lo[rows, np.argmax(hull.width)])
            pending += [(half, others) for half in np.array_split(rows[along], 2)]
    first, second = np.concatenate(found, axis=1)
    return first, second


def _bisect(spans: Interval, chosen: Bools) -> tuple[Interval, NDArray[np.intp]]:
    """The spans with the chosen ones halved, and the row that each came from."""
    cut = spans.mid
    lower = Interval(spans.lo, np.where(chosen, cut, spans.hi))
    rows = np.r_[np.arange(len(spans)), np.flatnonzero(chosen)]
    return concatenate([lower, Interval(cut, spans.hi)[chosen]]), rows


def _join(parts: Sequence[Patches]) -> Patches:
    columns = zip(*((p.angles, p.times, p.edges, p.boxes) for p in parts), strict=True)
    return Patches(*map(concatenate, columns))
