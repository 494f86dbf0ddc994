"""Arcs outside r = 5, bounded by Kepler orbits of energy E and squared angular momentum Q.

Such an arc has r'' = Q(t)/r^3 - 1/r^2, with Q(t) close to Pphi^2. Integrating inward from its
aphelion puts Pr^2, at each r, between its values on two Kepler ellipses with that same aphelion.
An arc that stops short of an aphelion has Pr^2 = 2 E(t) + 2/r - Pphi^2/r^2, which does the same.
So the integral over time of a positive function of r lies between those of Kepler orbits.
"""

import math
from dataclasses import dataclass

from flowcert_proofs import Interval, Map, Proof, Runner
from flowcert_proofs.intervals import stack
from flowcert_proofs.theorems._comet._outside import LARGEST_PPHI, Outside
from flowcert_proofs.theorems._comet._system import JACOBI, KICK_RADIUS

PI = Interval(math.pi, math.nextafter(math.pi, 4))


@dataclass(frozen=True)
class Orbits:
    """For arcs that end at r = 5 with Pphi in given cells: Pphi all along, and E and Q."""

    Pphi: Interval
    E: Interval
    Q: Interval


def bounding_orbits(outside: Outside, cells: Interval) -> Orbits:
    at_aphelion = Interval.around(cells, outside.drift)
    Q_error = 2 * LARGEST_PPHI * outside.drift + outside.radial / KICK_RADIUS
    E_error = outside.potential / KICK_RADIUS**3 + Q_error / (2 * KICK_RADIUS**2)
    return Orbits(
        Interval.around(at_aphelion, outside.drift),
        Interval.around(at_aphelion - JACOBI, E_error),
        Interval.around(at_aphelion**2, Q_error),
    )


def period(E: Interval) -> Interval:
    return 2 * PI / (-2 * E).sqrt() ** 3


def whole_ellipse(orbits: Orbits) -> Interval:
    """The integrals of 1, 1/r and 1/r^2 over one period, along the first axis."""
    return stack([period(orbits.E), 2 * PI / (-2 * orbits.E).sqrt(), 2 * PI / orbits.Q.sqrt()])


def from_perihelion(proof: Proof, runner: Runner, orbits: Orbits, radius: int) -> Interval:
    """The same, from the perihelion out to a radius."""
    job = {
        "system": {"equations": {"r": "Pr", "Pr": "Q/r^3 - 1/r^2", "I1": "1/r", "I2": "1/r^2"}},
        "initial": {"r": "Q/(1 + sqrt(1 + 2*E*Q))", "Pr": 0, "I1": 0, "I2": 0},
        "until": {"section": f"r - {radius}", "from_section": False, "max_time": 2000},
        "options": {"recheck": "none"},
    }
    image = Map(runner, job, ["E", "Q"], ["t", "I1", "I2"])(stack([orbits.E, orbits.Q], axis=-1))
    proof.require(
        f"The Kepler orbits that bound the outer arcs reach r = {radius}",
        image.ok,
        image.reason,
        energy=orbits.E,
    )
    return image.value.T
