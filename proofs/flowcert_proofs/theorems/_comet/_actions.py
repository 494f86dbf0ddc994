"""The least and the greatest action of a passage, over the angle of entry, for each G."""

import math
from dataclasses import dataclass

import numpy as np

from flowcert_proofs import Interval
from flowcert_proofs.intervals import concatenate, stack
from flowcert_proofs.optimize import maximize, minimize
from flowcert_proofs.theorems._comet._passage import (
    ANGLE_CELLS,
    HALF_TURN,
    MOST_BOXES,
    TIME,
    Passages,
    cut,
)

_PARTS = 4
_FINEST_ANGLE = 2e-4


@dataclass(frozen=True)
class Actions:
    """For each G in each strip: the greatest less the least action, and the same of their angles.

    `places`, of shape (strips, 2), holds the two angles, each measured from its trend.
    """

    strips: Interval
    gap: Interval
    angle: Interval
    places: Interval


class Comparison:
    def __init__(self, passages: Passages) -> None:
        self._passages, action = passages, passages.action
        apart = passages.angles[action.argmax(axis=1)] - passages.angles[action.argmin(axis=1)]
        self._turn = passages.trend((apart + np.pi) % (2 * np.pi) - np.pi)
        self._rise = passages.trend(np.ptp(action, axis=1))
        excess = f"A - {passages.trend(action.min(axis=1))}"
        self._cheapest = passages.map({"value": excess}, action=True)
        self._shift = f"{passages.phase} + {self._turn}"
        self._dearest = passages.map({"value": f"{excess} - {self._rise}"}, self._shift, True)

    def whole(self) -> Actions:
        strips = self._passages.band.strips
        circle = Interval(-HALF_TURN, HALF_TURN).broadcast_to((len(strips), 2))
        return self._search(strips, circle, ANGLE_CELLS)

    def sharpened(self, found: Actions, gap_error: float, angle_error: float) -> Actions:
        """Cuts the strips that may hold the smallest gap or the largest angle, if not yet known."""
        size = abs(found.angle)
        rough = (found.gap.lo < found.gap.hi.min() - gap_error) | (
            size.hi > size.lo.max() + angle_error
        )
        if not rough.any():
            return found
        rows = np.repeat(np.flatnonzero(rough), _PARTS)
        finer = self._search(cut(found.strips[rough], _PARTS).reshape(-1), found.places[rows], 1)
        return Actions(
            concatenate([found.strips[~rough], finer.strips]),
            concatenate([found.gap[~rough], finer.gap & found.gap[rows]]),
            concatenate([found.angle[~rough], finer.angle & found.angle[rows]]),
            concatenate([found.places[~rough], finer.places]),
        )

    def mismatch(self, found: Actions) -> tuple[Interval, Interval]:
        """In each strip's middle, how much longer the dearest passage lasts than the cheapest, and
        how much further it goes round the Sun in the frame of the stars."""
        outputs = {"time": TIME, "sweep": f"phi - start(phi) + {TIME}"}
        cheapest, dearest = (
            self._passages.map(outputs, shift)(stack([found.strips.mid, place], axis=-1))
            for shift, place in zip(["", self._shift], found.places.T, strict=True)
        )
        delay, sweep = (dearest.value - cheapest.value).T
        return delay, sweep

    def _search(self, strips: Interval, places: Interval, cells: int) -> Actions:
        least, greatest = (
            search(
                function,
                stack([strips.lo, place.lo], axis=-1),
                stack([strips.hi, place.hi], axis=-1),
                each=["G"],
                cells=[1, cells],
                tolerance=math.inf,
                width=max(float(strips.width.max()), _FINEST_ANGLE),
                max_boxes=MOST_BOXES,
            )
            for search, function, place in [
                (minimize, self._cheapest, places[:, 0]),
                (maximize, self._dearest, places[:, 1]),
            ]
        )
        self._passages.proof.require(
            "For each Pphi shown, the angles of entry that give the least and the greatest action "
            "lie this close to two polynomials in Pphi",
            least.defined & greatest.defined,
            least.reason or greatest.reason,
            Pphi=strips,
            least=least.where[:, 1],
            greatest=greatest.where[:, 1],
        )
        return Actions(
            strips,
            self._rise.over(strips) + greatest.value - least.value,
            self._turn.over(strips) + greatest.where[:, 1] - least.where[:, 1],
            stack([least.where[:, 1], greatest.where[:, 1]], axis=-1),
        )
