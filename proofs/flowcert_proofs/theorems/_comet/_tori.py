"""No invariant torus meets r = 5, on the way in, in a graph Pphi = f(phi).

The return to that circle would map such a graph onto itself. It is one to one, and commutes with
adding 2 pi to phi, so it would keep the points of the graph in order. Each argument here shows a
curve across the band, every point of which would break that order.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from flowcert_proofs import Interval, Map, Proof, Runner
from flowcert_proofs.intervals import Bools, concatenate, stack, where
from flowcert_proofs.optimize import maximize
from flowcert_proofs.theorems._comet import _kepler, _system
from flowcert_proofs.theorems._comet._kepler import PI
from flowcert_proofs.theorems._comet._outside import Outside
from flowcert_proofs.theorems._comet._passage import ENTRY, KICK, OPTIONS, Band, Passages, cut

_LONGEST_REVOLUTION = 1000
_LONG_OPTIONS = {"tolerance": 1e-13, "order": 16}  # Each revolution magnifies the early errors.
_FIRST_PHASES = 0.4  # How far the orbits of a first cell drift apart in a revolution.
_ROUGHEST = 0.3  # An error in dphi at a return, as a share of dphi at the start.
_MOST_CELLS = 10_000
_ALMOST_PARABOLIC = Fraction("1.79")


def require_large_kick(
    proof: Proof, runner: Runner, mu: str, band: Band, outside: Outside
) -> Fraction:
    """Excludes graphs within the band, and those that hold both band.low and band.low + the result.

    On a graph that is kept in order, the falls of phi in two revolutions differ by less than 2 pi.
    A fall is Kepler's period, give or take a bounded amount. So a graph cannot span a range of Pphi
    over which the period grows much, and one kick spans such a range.
    """
    margin = Fraction(mu)
    wider = Band(band.low - 2 * margin, band.high + margin / 2)
    passages = Passages(proof, runner, mu, wider)
    braking = passages.map({"value": KICK}, str(passages.where_least(passages.kick)))
    weakest = maximize(
        braking, [band.low, 0], [band.high, 0], cells=[band.count, 1], tolerance=1e-2, max_boxes=999
    )
    least_drop = -weakest.value * mu - 2 * outside.drift
    proof.require(
        f"Along a curve across Pphi in {band}, a revolution lowers Pphi by at least drop mu",
        (least_drop > 0) & (2 * outside.drift < margin / 2),
        weakest.reason,
        drop=least_drop / mu,
    )
    drop = min(Fraction(float(least_drop.lo)), 3 * margin / 2)

    # Reversing time turns a passage that ends with some Pphi into one that begins with it.
    most = passages.largest("start(phi) - phi", "fall of phi", 1e-2, wider).value
    least = -passages.largest("phi - start(phi)", "rise of phi", 1e-2, wider).value
    orbits = _kepler.bounding_orbits(outside, cut(wider.span[None], 256)[0])
    time, _, I2 = _kepler.from_perihelion(proof, runner, orbits, _system.KICK_RADIUS)
    shortfall = 2 * time + orbits.Pphi * (2 * PI / orbits.Q.sqrt() - 2 * I2)
    excess = (least | most) - shortfall.hull()

    # The period is convex in the energy, so the lowest level is the worst.
    level = min(band.low, _ALMOST_PARABOLIC)
    upper, lower = _kepler.bounding_orbits(outside, Interval([level, level - drop])).E
    growth = _kepler.period(Interval(upper.lo)) - _kepler.period(Interval(lower.hi))
    proof.require(
        "A revolution turns phi by Kepler's period plus an excess. Over such a drop, the period "
        "changes by more than 2 pi and the width of the excess",
        growth > 2 * PI + excess.width,
        excess=excess,
        change=growth,
    )
    return drop


@dataclass(frozen=True)
class _Cells:
    """A secant of a graph, at a point of the curve with G in a cell, has its slope in `cone`."""

    G: Interval
    cone: Interval

    def __getitem__(self, rows: Bools) -> "_Cells":
        return _Cells(self.G[rows], self.cone[rows])

    def __add__(self, other: "_Cells") -> "_Cells":
        return _Cells(concatenate([self.G, other.G]), concatenate([self.cone, other.cone]))

    def halves(self) -> "_Cells":
        lo, mid, hi = self.G.lo, self.G.mid, self.G.hi
        return _Cells(Interval(lo, mid), self.cone) + _Cells(Interval(mid, hi), self.cone)


def require_conjugate_points(
    proof: Proof, runner: Runner, mu: str, band: Band, revolutions: int
) -> None:
    """Excludes graphs within the band. This compares an orbit's action with that of its neighbours.

    A limit of secants of a graph is a vector that keeps dphi >= 0 at every return, past and future.
    Each return confines its slope. Where the kick grows fastest with phi, no slope is left.
    """
    passages = Passages(proof, runner, mu, band)
    curve = passages.where_least(passages.kick - np.roll(passages.kick, -1, axis=1))

    def returns(count: int) -> Map:
        until = {"section": f"r - {_system.KICK_RADIUS}", "direction": "down", "from_section": True}
        job = {
            "system": _system.system(mu),
            "initial": {**ENTRY, "Pphi": "G + slope*angle", "phi": f"angle + {curve}"},
            "until": {**until, "crossing": abs(count), "max_time": _LONGEST_REVOLUTION * count},
            "outputs": {"entry": "start(phi)"},
            "options": OPTIONS | (_LONG_OPTIONS if abs(count) > 3 else {}),
        }
        return Map(runner, job, ["G", "angle", "slope"], ["phi", "entry"])

    G = _first_cells(band)
    cells, spent, count = _Cells(G, Interval(-np.inf, np.inf).broadcast_to(G.shape)), 0, 0
    while len(cells.G) and count < revolutions and spent < _MOST_CELLS:
        count += 1
        pending, cells = cells, cells[np.zeros(len(cells.G), bool)]
        while len(pending.G) and spent < _MOST_CELLS:
            spent += len(pending.G)
            still_open, rough = _narrowed(pending, returns(count), returns(-count))
            cells, pending = cells + still_open[~rough], still_open[rough].halves()
        cells += pending
    proof.require(
        f"Along a curve across Pphi in {band}, no tangent vector keeps dphi >= 0 for "
        f"{revolutions} revolutions each way",
        not len(cells.G),
        f"some may, at Pphi in {cells.G.hull()}" if len(cells.G) else "",
        revolutions_needed=count,
    )


def _first_cells(band: Band) -> Interval:
    span = band.span
    first, last = _kepler.period(Interval([band.low, band.high]) - _system.JACOBI).mid
    count = max(1, math.ceil((last - first) / _FIRST_PHASES))
    periods = np.linspace(first, last, count + 1)[1:-1]
    inner = float(_system.JACOBI) - (periods / (2 * np.pi)) ** (-2 / 3) / 2
    edges = np.sort(np.concatenate([[span.lo], inner, [span.hi]]))
    return Interval(edges[:-1], edges[1:])


def _narrowed(cells: _Cells, forward: Map, backward: Map) -> tuple[_Cells, Bools]:
    """The cells that still have a slope left, and whether their bounds are too rough to go on."""
    cone, closed, rough = cells.cone, np.zeros(len(cells.G), bool), np.zeros(len(cells.G), bool)
    slope = where(cone.bounded, cone, 0).mid  # Measured from here, the edges vary least.
    for function in (forward, backward):
        d1 = function(stack([where(closed, np.nan, cells.G), 0, slope], axis=-1), 1).d1
        # At that return, dphi = a dphi(0) + b (dPphi(0) - slope dphi(0)). Once both signs of b have
        # been seen, the vector is not vertical, and the cone is bounded.
        a, lean = d1[:, 0, 1], d1[:, 1, 0]
        b = (d1[:, 0, 0] - a * lean) / (1 - slope * lean)
        closed |= cone.bounded & (a + b * (cone - slope) < 0)
        edge = slope - a / b
        lo = np.where(b > 0, np.fmax(cone.lo, edge.lo), cone.lo)
        hi = np.where(b < 0, np.fmin(cone.hi, edge.hi), cone.hi)
        closed |= lo > hi
        cone = where(closed, cone, Interval(np.minimum(lo, hi), hi))
        rough |= ~(edge.width * b.mag <= _ROUGHEST)
    return _Cells(cells.G, cone)[~closed], rough[~closed]
