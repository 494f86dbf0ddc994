"""How many turns g makes in one revolution of the comet, and what that says about L.

An arc is half a revolution, from a perihelion to the next aphelion. The other half is the mirror
image of an arc, so a revolution is two arcs that end with the same L.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from flowcert import InvalidJob
from flowcert_proofs import Interval, Proof, Runner
from flowcert_proofs.intervals import Bools, concatenate, stack, subdivide
from flowcert_proofs.theorems._comet import _elements as elements
from flowcert_proofs.theorems._comet._outside import require_outer_region

_G, _L = range(2)
_FIRST_ANGLES = 32
_FIRST_HEIGHT = 0.02
# A side in L blurs an arc's bounds about as much as one in g that is this many times as long.
_ASPECT = 24
_WIDEST_LAG = 0.3
_BATCH = 2048
_MOST_ROUNDS = 16
_MOST_ARCS = 400_000
_LONGEST_PERIOD = 200
_FINEST_TOLERANCE = "0.001"


@dataclass(frozen=True)
class Arcs:
    """Bounds for the arcs from each of `cells`, which are in (g, L) at the perihelion."""

    cells: Interval
    turns: Interval  # Twice the turns of g.
    aphelion: Interval  # L there.
    lag: Interval  # `turns`, less the cube of `aphelion`.
    swing: Interval  # L on the way, less `aphelion`.
    path: Interval  # L on the way.

    @staticmethod
    def of(rows: Interval) -> "Arcs":
        return Arcs(rows[:, :2], *rows[:, 2:].T)


@dataclass(frozen=True)
class Localization:
    """L for the revolutions of n to n + 1 turns: at their aphelia, and all along them."""

    aphelion: Interval
    swing: Interval

    @property
    def path(self) -> Interval:
        return self.aphelion + self.swing


def periods(first: str, last: str, least: int = 1) -> range:
    ends = Fraction(first), Fraction(last)
    if any(n.denominator != 1 for n in ends) or not least <= ends[0] <= ends[1] <= _LONGEST_PERIOD:
        raise InvalidJob(
            f"first and last must be whole, with {least} <= first <= last <= {_LONGEST_PERIOD}"
        )
    return range(int(ends[0]), int(ends[1]) + 1)


def localize(
    proof: Proof, runner: Runner, mu: str, region: Sequence[str], wanted: range, tolerance: str
) -> tuple[dict[int, Localization], Interval]:
    """For orbits that keep L in `region`. It aims at `tolerance` in the cube of L.

    The second result is a converse. If L at an aphelion is in it, then the revolution has more
    turns than the first wanted n, and fewer than the last n + 1.
    """
    if Fraction(tolerance) < Fraction(_FINEST_TOLERANCE):
        raise InvalidJob(f"tolerance must be at least {_FINEST_TOLERANCE}, not {tolerance}")
    first, last = wanted[0], wanted[-1] + 1
    low, high = 0.985 * first ** (1 / 3), 1.015 * last ** (1 / 3)
    band, searched = Interval(low, high), Interval(0.97 * low, 1.035 * high)
    allowed = Interval(*region) if Interval(region[0]) < region[1] else Interval(np.nan)
    proof.require(
        f"L in [{', '.join(region)}] includes the periods {first} to {last}, with room to spare",
        searched.strictly_inside(allowed),
        L=searched,
    )
    elements.require_coordinates(proof, runner, mu, region)
    require_outer_region(proof, runner, mu, elements.slack(mu))
    elements.require_twist(proof, runner, mu, region)

    # The mean speed over a revolution is one over its turns, and is taken at some instant.
    fast = elements.speed(runner, mu, low, lambda speed: speed * first > 1)
    slow = elements.speed(runner, mu, high, lambda speed: speed * last < 1)
    proof.require(
        f"The speed is above 1/{first} at the foot of a band of L, and below 1/{last} at its top. "
        f"So by the twist, every revolution of {first} to {last} turns enters the band",
        (fast * first > 1) & (slow * last < 1),
        band=band,
        fast=fast,
        slow=slow,
    )

    rows = _cover(runner, mu, searched, first, last, float(Fraction(tolerance)))
    arcs = Arcs.of(rows)
    proof.require(
        "Every arc from a perihelion with L in a wider band reaches its aphelion in the region",
        rows.bounded.all(-1) & arcs.path.strictly_inside(allowed),
        perihelion=searched,
        lag=arcs.lag,
    )
    band = band | arcs.aphelion[~arcs.path.disjoint(band)].hull()
    foot, top = arcs.cells[:, _L].lo <= searched.lo, arcs.cells[:, _L].hi >= searched.hi
    proof.require(
        "The arcs from its two edges pass below and above the first band, and the aphelia of the "
        "arcs that enter that. So both halves of each such revolution are among the arcs",
        (arcs.path[foot].hull() < band) & (arcs.path[top].hull() > band),
        below=arcs.path[foot],
        between=band,
        above=arcs.path[top],
    )
    proof.cite("Invariance of domain: a flow takes an annulus onto all between its edges' images")
    proof.assume(
        "The equations for (g, L, G) are Gauss's, and (r, phi, Pr, Pphi, t) -> "
        "(r, -phi, -Pr, Pphi, -t) takes orbits to orbits. Both follow by differentiation"
    )
    proof.data["arcs"] = len(rows)
    return {n: _localization(arcs, n) for n in wanted}, _between(arcs, first, last) & band


def _between(arcs: Arcs, first: int, last: int) -> Interval:
    lag = arcs.lag.hull()
    least, most = (_cube_root(float(x)) for x in ((first - lag).hi, (last - lag).lo))
    ends = np.nextafter(least.hi, np.inf), np.nextafter(most.lo, 0)
    return Interval(*ends) if least < most else Interval(np.nan)


def _localization(arcs: Arcs, n: int) -> Localization:
    # A revolution's turns are the mean of two arcs' `turns`: one is n or more, one n + 1 or less.
    cube = arcs.aphelion**3
    least = np.maximum(cube.lo, (n - arcs.lag).lo)[~(arcs.turns < n)].min()
    most = np.minimum(cube.hi, (n + 1 - arcs.lag).hi)[~(arcs.turns > n + 1)].max()
    aphelion = _cube_root(least) | _cube_root(most)
    met = ~arcs.aphelion.disjoint(aphelion)
    return Localization(aphelion, arcs.swing[met].hull())


def _cube_root(value: float) -> Interval:
    root = Interval.around(math.cbrt(value), 1e-14)
    return root if Interval(root.lo) ** 3 < value < Interval(root.hi) ** 3 else Interval(np.nan)


def _cover(
    runner: Runner, mu: str, searched: Interval, first: int, last: int, tolerance: float
) -> Interval:
    layers = math.ceil(searched.width / _FIRST_HEIGHT)
    box = Interval([elements.PI | -elements.PI, searched])
    cells = subdivide(box, [_FIRST_ANGLES, layers]).reshape(-1, 2)
    found, spent = [], 0
    for _ in range(_MOST_ROUNDS):
        batches = (cells[k : k + _BATCH] for k in range(0, len(cells), _BATCH))
        rows = concatenate([_arcs(runner, mu, batch) for batch in batches])
        blurred = _blurred(Arcs.of(rows), first, last, tolerance) | ~rows.bounded.all(-1)
        found.append(rows[~blurred])
        spent += len(cells)
        if not blurred.any() or spent + 2 * blurred.sum() > _MOST_ARCS:
            break
        cells = elements.halve(cells[blurred], cells[blurred].width * [1, _ASPECT])
    return concatenate([*found, rows[blurred]])


def _blurred(arcs: Arcs, first: int, last: int, tolerance: float) -> Bools:
    """Not rigorous: the cells that would push the end of some interval out too far."""
    n = np.arange(first, last + 1)[:, None]
    cube = arcs.aphelion**3
    down = (arcs.turns.hi >= n) & (cube.lo < n - tolerance) & (arcs.lag.hi > tolerance)
    up = (arcs.turns.lo <= n) & (cube.hi > n + tolerance) & (arcs.lag.lo < -tolerance)
    # Halving cannot help where the lag itself is past the tolerance.
    curable = arcs.lag.width > tolerance / 4
    return np.asarray((down[:-1] | up[1:]).any(0) & curable | (arcs.lag.width > _WIDEST_LAG))


def _arcs(runner: Runner, mu: str, cells: Interval) -> Interval:
    """A row for each cell, as `Arcs.of` reads it."""
    job = {
        "system": elements.system(mu),
        "initial": elements.ON_SURFACE,
        "until": {"time": "pi"},
        "outputs": {"turns": "(start(g) - g)/pi", "lag": "turns - L^3", "rise": "L - start(L)"},
        "ranges": {"rise": "rise", "L": "L"},
        "options": {
            "method": "lohner",
            "order": 6,
            "tolerance": "1e-6",
            "recheck": "none",
            "refine": 0,
        },
    }
    starts = elements.on_surface(runner, mu, 0, cells)
    columns = {name: np.stack([x.lo, x.hi], -1) for name, x in zip("gLd", starts.T, strict=True)}
    certificate = runner.run(job, columns)
    end = {name: Interval(*bounds) for name, bounds in certificate.values.items()}
    swing = Interval(*certificate.range["rise"]) - end["rise"]
    path = Interval(*certificate.range["L"])
    return stack([*cells.T, end["turns"], end["L"], end["lag"], swing, path], axis=-1)
