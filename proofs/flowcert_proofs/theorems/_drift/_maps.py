"""The maps of the theorem on drift, and a guess at its homoclinic orbit."""

from fractions import Fraction
from typing import Any

import numpy as np

from flowcert_proofs import Map, Runner
from flowcert_proofs.cylinders import Cylinder
from flowcert_proofs.intervals import Floats
from flowcert_proofs.theorems._lyapunov import _orbits

# The eccentricity e divides the force of the effective potential by 1 + e cos(true anomaly). To
# first order in e, that changes the circular problem's H at e times this rate.
POWER = (
    "-cos(phase + t)*((px + y)*(x - sun*(x - mu) - planet*(x + (1 - mu)))"
    " + (py - x)*(1 - sun - planet)*y)"
)

_SPEED = "sqrt(2*h + x^2 + 2*(1 - mu)/sqrt((x - mu)^2) + 2*mu/sqrt((x + 1 - mu)^2) - px^2)"
_ROUGH_TURNING_X = -1.028  # Where the homoclinic orbit passes behind the planet.
_MOST_TURNS = 6
_SAMPLES = 48
_NEWTON_STEPS = 4
_STEPS_WITHOUT_COLLISION = 1000


def crossing(runner: Runner, mu: str, direction: str, number: int = 1, **options: Any) -> Map:
    """From (x, px, h), upwards from y = 0 with the energy h, to (x, px, time) on y = 0."""
    job = {
        "system": _orbits.system(mu),
        "initial": {"y": 0, "py": f"x + {_SPEED}"},
        "until": {**_orbits.crossing(number), "direction": direction},
        "options": options,
    }
    return Map(runner, job, ["x", "px", "h"], ["x", "px", "t"])


def guess_homoclinic(runner: Runner, mu: str, cylinder: Cylinder) -> Floats | None:
    """Not rigorous: the upward crossings of an orbit that has px = 0 behind the planet."""
    frame, planet = cylinder.chart.frame, float(Fraction(mu)) - 1
    outwards = -frame.axes[:, 0]
    s = cylinder.radius * np.geomspace(0.9, 0.9 / cylinder.unstable.multiplier.mag, _SAMPLES)
    inside = np.ones(_SAMPLES, dtype=bool)
    cut, numbers = np.full((_SAMPLES, 3), np.nan), np.zeros(_SAMPLES, dtype=int)
    for number in range(1, _MOST_TURNS + 1):
        down = crossing(runner, mu, "down", number, max_steps=_STEPS_WITHOUT_COLLISION)
        cut[inside] = down.guess(frame.centre + s[inside, None] * outwards, 0)[0]
        numbers[inside] = number
        inside = cut[:, 0] > planet

    x, px = np.where(inside, np.nan, cut[:, :2].T)
    changes = np.flatnonzero(px[:-1] * px[1:] <= 0)
    if not len(changes):
        return None
    before = changes[np.argmin(abs(x[changes] - _ROUGH_TURNING_X))]
    nearest = before + (abs(px[before + 1]) < abs(px[before]))
    root, down = s[nearest], crossing(runner, mu, "down", int(numbers[nearest]))
    for _ in range(_NEWTON_STEPS):
        value, jacobian = down.guess(frame.centre + root * outwards)
        root -= value[1] / (jacobian[1] @ outwards)

    half = [frame.centre + root * outwards]
    for _ in range(numbers[nearest] - 1):
        half.append(np.r_[cylinder.turn.guess(half[-1], 0)[0][:2], frame.centre[2]])
    points = np.array(half)[:, :2]
    return np.vstack([points, points[::-1] * [1, -1]]) if np.isfinite(points).all() else None
