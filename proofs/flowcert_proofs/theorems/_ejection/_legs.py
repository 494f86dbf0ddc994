"""The comet's orbit by multiple shooting, between its entries into r < 5.

An entry is (phi, E), where E is the osculating Kepler energy. Neighbours are joined at the aphelion
between them. A box grows long on the way there, which is harmless only far from the Sun.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flowcert_proofs import Interval, Map, Runner
from flowcert_proofs._krawczyk import enclose_zero
from flowcert_proofs.intervals import Floats, stack, where
from flowcert_proofs.linalg import guess_inverse
from flowcert_proofs.theorems._comet import _system
from flowcert_proofs.theorems._comet._elements import PI

ENTRY = ["phi", "E"]
KEPLER_ENERGY = "Pr^2/2 + Pphi^2/(2*r^2) - 1/r"
LONGEST_LEG = 10**6
APHELION = {"section": "Pr", "direction": "down", "from_section": False, "max_time": LONGEST_LEG}

_NEWTON_STEPS = 24
_CONVERGED = 1e-9  # In phi. The step after this one would be lost in rounding.
_INFLATIONS = 3


def job(mu: str, until: Mapping[str, Any], **outputs: str) -> dict[str, Any]:
    """From an entry, on the energy surface."""
    return {
        "system": _system.system(mu),
        "initial": {
            "r": _system.KICK_RADIUS,
            "Pphi": f"E + {_system.JACOBI} - U + 1/r",
            "Pr": "-sqrt(2*E + 2/r - Pphi^2/r^2)",
        },
        "until": until,
        "outputs": outputs,
        "options": {"method": "lohner", "recheck": "none", "max_steps": LONGEST_LEG},
    }


class Legs:
    """From an entry to (phi, r) at the next aphelion, and at the one before.

    Those two fix the state, as the energy gives one Pphi below r^2. The unknowns are the entries,
    less the first angle and the last.
    """

    def __init__(self, runner: Runner, mu: str) -> None:
        self._onward, self._back = (
            Map(
                runner,
                {**job(mu, {**APHELION, "max_time": limit}), "claims": ["Pphi < r^2"]},
                ENTRY,
                ["phi", "r"],
            )
            for limit in (LONGEST_LEG, -LONGEST_LEG)
        )

    def join(self, entries: Floats) -> Floats:
        """Not rigorous: Newton's method."""
        for _ in range(_NEWTON_STEPS if len(entries) > 1 else 0):
            there, back = self._onward.guess(entries[:-1]), self._back.guess(entries[1:])
            gaps, slopes = _gaps(Interval(there[0]) - back[0]), stack([there[1], back[1]])
            step = _by_entry(Interval(-guess_inverse(_jacobian(slopes).mid) @ gaps.mid)).mid
            entries = entries + step
            if not abs(step).max() > _CONVERGED:
                break
        return entries

    def enclose(self, entries: Floats) -> tuple[Interval, str]:
        """Boxes near `entries` that one orbit passes in turn. They are unknown if not proved."""
        gaps, slopes, reason = self._images(Interval(entries))
        radii = abs(guess_inverse(_jacobian(slopes).mid)) @ gaps.mag
        for _ in range(_INFLATIONS):
            box = Interval.around(0, radii := 3 * radii)
            _, slopes, why_not = self._images(_by_entry(box) + entries)
            zero = enclose_zero(gaps, _jacobian(slopes), box)
            if zero.bounded.all() or why_not:
                break
        return _by_entry(zero) + entries, reason or why_not

    def _images(self, entries: Interval) -> tuple[Interval, Interval, str]:
        there, back = self._onward(entries[:-1], 1), self._back(entries[1:], 1)
        slopes = where((there.ok & back.ok).all(), stack([there.d1, back.d1]), np.nan)
        return _gaps(there.value - back.value), slopes, there.reason or back.reason


def _gaps(differences: Interval) -> Interval:
    """Less the nearest whole number of turns in phi."""
    turns = np.round(differences.mid / (2 * np.pi)) * [1, 0]
    return (differences - 2 * PI * turns).reshape(-1)


def _unknowns(legs: int) -> list[int]:
    return [*range(1, 2 * legs), 2 * legs + 1]


def _jacobian(slopes: Interval) -> Interval:
    (there, back), k = slopes, np.arange(2 * slopes.shape[1]).reshape(-1, 2)
    matrix = Interval(np.zeros((k.size, k.size + 2))).replace((k[..., None], k[:, None]), there)
    return matrix.replace((k[..., None], k[:, None] + 2), -back)[:, _unknowns(len(k))]


def _by_entry(unknowns: Interval) -> Interval:
    zeros = Interval(np.zeros(len(unknowns) + 2))
    return zeros.replace(_unknowns(len(unknowns) // 2), unknowns).reshape(-1, 2)
