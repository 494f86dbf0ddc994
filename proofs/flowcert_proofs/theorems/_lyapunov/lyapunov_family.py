"""A smooth family of Lyapunov orbits, from near L2 to half way to Jupiter.

Capiński, "Computer assisted existence proofs of Lyapunov orbits at L2 and transversal
intersections of invariant manifolds in the Jupiter-Sun PCR3BP", Theorem 3.2.
"""

from fractions import Fraction
from functools import partial

from flowcert_proofs import Interval, Proof, Runner
from flowcert_proofs.continuation import follow
from flowcert_proofs.theorems._lyapunov import _orbits
from flowcert_proofs.theorems._lyapunov._figures import draw_family

_MOST_PIECES = 30000


def prove(
    proof: Proof,
    runner: Runner,
    *,
    mu: str = _orbits.SUN_JUPITER,
    left: str = "-0.96602315",
    right: str = "-0.933",
    distance: str = "2e-9",
) -> None:
    proof.statement = (
        f"In the planar circular restricted three-body problem with mass ratio {mu}, there is an "
        f"analytic function k on [{left}, {right}] such that each (x, 0, 0, k(x)) lies on a "
        f"symmetric periodic orbit around L2. It is within {distance} of the polyline whose nodes "
        "(x, py) are the doubles under data.polyline in the JSON record."
    )
    span = _orbits.require_setting(proof, mu, Fraction(left), Fraction(right))
    proof.require("The distance is positive", Interval(distance) > 0)

    # Lemma 3.1, on as many pieces as the distance needs. Rough derivatives will do on their tubes.
    half_turn = _orbits.half_turn(runner, mu, method="lohner")
    start = _orbits.guess_start(runner, mu)
    tolerance = float(Interval(distance).lo)
    family = follow(
        half_turn, start, span, pieces=128, tolerance=tolerance, max_pieces=_MOST_PIECES
    )
    _orbits.require_orbits(proof, family, mu)
    proof.draw = partial(draw_family, runner, mu, family)

    proof.require(
        f"The curve is within {distance} of the polyline",
        family.distance <= distance,
        f"that is out of reach with {_MOST_PIECES:,} pieces",
        distance=family.distance,
    )
    proof.bound("distance", family.distance)
    proof.bound("py_left", family.at(left))
    proof.bound("py_right", family.at(right))
    proof.bound("period", 2 * family.values[:, 2])
