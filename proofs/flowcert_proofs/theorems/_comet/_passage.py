"""Solar passages: the part of an orbit from r = 5 inward, and out to r = 5 again.

A passage's length and its angle at perihelion change fast with G, the value of Pphi on entry. So
time is counted in typical lengths, and the angle from a trend. Wide boxes then keep together.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from flowcert_proofs import Interval, Map, Proof, Runner
from flowcert_proofs.intervals import Floats, stack, subdivide
from flowcert_proofs.optimize import Optimum, maximize
from flowcert_proofs.theorems._comet import _system

HALF_TURN = Fraction("3.2")  # Angles from -HALF_TURN to HALF_TURN cover the circle.
ANGLE_CELLS = 32  # With _STRIP, about the largest box that one Taylor model carries well.
MOST_BOXES = 40_000
KICK = "(Pphi - G)/mu"
TIME = "pace*t"
ENTRY = {"r": _system.KICK_RADIUS, "Pr": f"-sqrt({_system.RADIAL_SQUARED})"}
OPTIONS = {"method": "taylor-model", "recheck": "none"}

_LAGRANGIAN = "Pr^2/2 + Pphi^2/(2*r^2) + U"
_STRIP = 0.008
_MOST_STEPS = 2000  # A passage takes about 100. A box that crawls is better halved.
_SAMPLES, _FINE_SAMPLES = 64, 2**16


@dataclass(frozen=True)
class Band:
    """The values of G from `low` to `high`."""

    low: Fraction
    high: Fraction

    def __str__(self) -> str:
        return f"[{float(self.low):.15g}, {float(self.high):.15g}]"

    @property
    def span(self) -> Interval:
        return Interval(self.low, self.high)

    @property
    def count(self) -> int:
        return max(1, math.ceil((self.high - self.low) / _STRIP))

    @property
    def strips(self) -> Interval:
        return cut(self.span[None], self.count)[0]


def cut(strips: Interval, parts: int) -> Interval:
    """From the shape (n,) to (n, parts)."""
    return stack([subdivide(strip[None], [parts])[:, 0] for strip in strips])


@dataclass(frozen=True)
class Trend:
    """A polynomial in G. Floats chose it, but it is then used exactly as it stands."""

    centre: float
    coefficients: tuple[float, ...]

    def __str__(self) -> str:
        text = self.coefficients[-1].hex()
        for coefficient in self.coefficients[-2::-1]:
            text = f"{coefficient.hex()} + (G - {self.centre.hex()})*({text})"
        return f"({text})"

    def over(self, strips: Interval) -> Interval:
        offset, total = cut(strips, 256) - self.centre, Interval(0)
        for coefficient in self.coefficients[::-1]:
            total = coefficient + offset * total
        return total.hull(axis=-1)


class Passages:
    """The passages that begin in a band. `action`, `kick` and `time` are not rigorous: they are
    tables over some values of G and over `angles`, from which trends are guessed."""

    def __init__(self, proof: Proof, runner: Runner, mu: str, band: Band) -> None:
        proof.require(
            f"0 < mu <= 0.01, and {band} is an interval within [1.66, 1.82]",
            0 < Fraction(mu) <= Fraction("0.01")
            and Fraction("1.66") <= band.low <= band.high <= Fraction("1.82"),
        )
        self.proof, self.runner, self.mu, self.band = proof, runner, mu, band
        self._centre, reach = float(band.low + band.high) / 2, float(band.high - band.low) / 2
        count = 3 if reach < 1e-3 else 4 + min(band.count, 10)
        self._offsets = max(reach, 1e-4) * np.polynomial.chebyshev.chebpts1(count)
        self._pace = Trend(self._centre, (30.0,))
        self.phase = Trend(self._centre, (0.0,))

        angles = np.arange(_SAMPLES) * (2 * np.pi / _SAMPLES)
        points = np.stack(np.meshgrid(self._centre + self._offsets, angles, indexing="ij"), -1)
        outputs = {"action": "A", "kick": KICK, "time": TIME}
        samples = np.moveaxis(self.map(outputs, action=True).guess(points, 0)[0], -1, 0)
        proof.require("Sample orbits cross the kick region", np.isfinite(samples))
        harmonics = np.fft.rfft(samples, norm="forward")
        self.action, self.kick, self.time = np.fft.irfft(harmonics, _FINE_SAMPLES, norm="forward")
        self.angles = np.arange(_FINE_SAMPLES) * (2 * np.pi / _FINE_SAMPLES)
        self._pace = self.trend(self.time.mean(axis=1))
        proof.require("The unit of time is positive", self._pace.over(band.strips) > 0)
        self.phase = self.where_least(self.action)

    def trend(self, values: Floats) -> Trend:
        fit = Chebyshev.fit(self._offsets, values, len(values) - 1).convert(kind=Polynomial)
        return Trend(self._centre, tuple(map(float, fit.coef)))

    def where_least(self, table: Floats) -> Trend:
        return self.trend(np.unwrap(self.angles[table.argmin(axis=1)]))

    def job(
        self, shift: str = "", states: Mapping[str, str] = {}, define: Mapping[str, str] = {}
    ) -> dict[str, Any]:
        """The orbit that enters with Pphi = G at phi = angle + `shift`, by default the phase."""
        system = _system.system(self.mu, states, {**define, "pace": str(self._pace)})
        rates = {state: f"pace*({rate})" for state, rate in system["equations"].items()}
        section = f"r - {_system.KICK_RADIUS}"
        return {
            "system": {**system, "equations": rates},
            "initial": {**ENTRY, "Pphi": "G", "phi": f"angle + {shift or self.phase}"},
            "until": {"section": section, "direction": "up", "from_section": True, "max_time": 2},
            "options": {**OPTIONS, "max_steps": _MOST_STEPS},
        }

    def map(self, outputs: Mapping[str, str], shift: str = "", action: bool = False) -> Map:
        """With `action`, A is a state."""
        job = self.job(shift, {"A": _LAGRANGIAN} if action else {})
        job["initial"] |= {"A": 0} if action else {}
        return Map(self.runner, {**job, "outputs": dict(outputs)}, ["G", "angle"], list(outputs))

    def largest(self, formula: str, name: str, tolerance: float, band: Band) -> Optimum:
        """The maximum of a formula at the end of a passage, over a band and all angles."""
        found = maximize(
            self.map({"value": formula}),
            [band.low, -HALF_TURN],
            [band.high, HALF_TURN],
            cells=[band.count, ANGLE_CELLS],
            tolerance=tolerance,
            max_boxes=MOST_BOXES,
        )
        self.proof.require(
            f"Every orbit that enters r < 5 with Pphi in {band} leaves it again, and the largest "
            f"{name} is enclosed",
            found.defined,
            found.reason,
            largest=found.value,
            at_Pphi=found.where[0],
        )
        return found

    def largest_kick(self, tolerance: float) -> Interval:
        """The maximum of |change in Pphi| / mu. Its square is smooth."""
        return abs(self.largest(f"({KICK})^2", "(kick/mu)^2", tolerance, self.band).value).sqrt()
