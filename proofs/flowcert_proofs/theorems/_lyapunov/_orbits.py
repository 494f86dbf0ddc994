"""What the theorems on Lyapunov orbits share.

The three-body problem is reversed by (x, y, px, py) -> (x, -y, -px, py). So an orbit that leaves
y = 0 with px = 0, and comes back with px = 0, is periodic: it has made half a turn.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from flowcert_proofs import Interval, Map, Proof, Runner
from flowcert_proofs.continuation import Family, follow, guess_curve
from flowcert_proofs.intervals import Floats

SUN_JUPITER = "0.0009537"
_ROUGH_X, _ROUGH_PY = -0.951, -0.8368  # Near one orbit, for the Sun and Jupiter.
_TUBE, _MOST_TUBES = 5e-7, 4096


def system(mu: str) -> dict[str, Any]:
    return {"name": "three-body", "parameters": {"mu": mu}}


def crossing(number: int) -> dict[str, Any]:
    return {"section": "y", "crossing": number, "from_section": True, "max_time": 5 * number}


def half_turn(runner: Runner, mu: str, **options: Any) -> Map:
    """From (x, 0, 0, py) to px, x and the time, at the next crossing of y = 0."""
    job = {"system": system(mu), "initial": {"y": 0, "px": 0}, "until": crossing(1)}
    return Map(runner, {**job, "options": options}, ["x", "py"], ["px", "x", "t"])


def guess_start(runner: Runner, mu: str) -> Floats:
    """Not rigorous: (x, py) near one Lyapunov orbit, followed here from Jupiter's mass."""
    py = _ROUGH_PY
    if Fraction(mu) != Fraction(SUN_JUPITER):
        initial = {"x": _ROUGH_X, "y": 0, "px": 0}
        job = {"system": "three-body", "initial": initial, "until": crossing(1)}
        by_mass = Map(runner, job, ["mu", "py"], ["px"])
        py = guess_curve(by_mass, [float(SUN_JUPITER), py], float(Fraction(mu)))[-1, 1]
    return np.array([_ROUGH_X, py])


def follow_family(half_turn: Map, mu: str, span: Interval) -> Family:
    """In tubes that are short enough for an argument on their manifolds, as far as they suffice."""
    pieces = min(math.ceil(span.width / _TUBE), _MOST_TUBES // 4)
    start = guess_start(half_turn.runner, mu)
    return follow(half_turn, start, span, pieces=pieces, max_pieces=_MOST_TUBES)


def require_setting(proof: Proof, mu: str, left: Fraction, right: Fraction) -> Interval:
    """Returns the interval of x, rounded outward."""
    mass = Fraction(mu)
    proof.require(
        "The mass ratio is in (0, 1/2), and x runs over an interval between the primaries",
        0 < mass < Fraction(1, 2) and mass - 1 < left < right < mass,
    )
    return Interval(left, right)


def require_orbits(proof: Proof, family: Family, mu: str) -> None:
    """The steps which show that a curve of zeros of `half_turn` consists of Lyapunov orbits."""
    count = len(family.exists)
    proof.require(
        "Interval Newton: for each x, one py in the tube around the polyline gives px = 0 after "
        f"half a turn (pieces: {count:,})",
        family.exists,
        family.reason,
        slope=family.slope,
    )
    if count > 1:
        proof.require(
            "The pieces join: at each inner node, one piece's orbit lies in the other's tube",
            family.joined,
            family.reason,
        )
    mass, start, end = Interval(mu), family.boxes[:, 0], family.values[:, 1]
    # On the axis between the primaries this force increases with x, and L2 is its zero.
    before, after = (
        x + (1 - mass) / (x - mass) ** 2 - mass / (x + 1 - mass) ** 2 for x in (start, end)
    )
    proof.require(
        "Each orbit goes around L2: it crosses y = 0 between the primaries, once on each side",
        (before < 0) & (after > 0) & (mass - 1 < start) & (start < end) & (end < mass),
        far_side=end,
    )
    proof.data["polyline"] = family.nodes.tolist()
    proof.cite("The interval Newton theorem, and the implicit function theorem")
    proof.cite("Reversibility: an orbit that meets {y = 0, px = 0} twice is periodic and symmetric")
