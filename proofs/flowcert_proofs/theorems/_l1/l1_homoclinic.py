"""An orbit homoclinic to L1 in the restricted three-body problem.

Capiński and Wasieczko-Zając, "Geometric proof of strong stable/unstable manifolds, with
application to the restricted three body problem", section 7.
"""

from fractions import Fraction
from functools import partial

import numpy as np

from flowcert_proofs import Image, Interval, Map, Proof, Runner
from flowcert_proofs.fields import VectorField
from flowcert_proofs.intervals import stack
from flowcert_proofs.manifolds import unstable_manifold
from flowcert_proofs.theorems._l1._figure import draw_l1_homoclinic

_STATES = ("x", "y", "px", "py")
_MAX_TIME = 50


def prove(
    proof: Proof,
    runner: Runner,
    *,
    mu: str = "0.004253863522",
    spread: str = "1e-10",
    radius: str = "1e-7",
) -> None:
    proof.statement = (
        f"For some mass ratio in {mu} ± {spread}, the planar circular restricted three-body "
        "problem has a symmetric orbit that is homoclinic to L1."
    )
    ends = Interval([Fraction(mu) - Fraction(spread), Fraction(mu) + Fraction(spread)])
    masses, size = ends.hull(), float(Fraction(radius))
    proof.require(
        "The mass ratios form an interval in (0, 1), and the radius is positive",
        (ends[0] > 0) & (ends[0] < ends[1]) & (ends[1] < 1) & (size > 0),
        mu=masses,
    )

    # Section 7.2: the strong unstable manifold, for all the mass ratios at once.
    hill_radius = float(masses.mid / 3) ** (1 / 3)
    x = float(masses.mid) - 1 + hill_radius * (1 - hill_radius / 3)
    field = VectorField(runner, "three-body", _STATES, ["mu"])
    manifold = unstable_manifold(field, [x, 0, 0, x], size, parameters=[masses])
    manifold.require(proof, "an equilibrium")
    chart, l1 = manifold.chart, manifold.fixed_point
    proof.require(
        "The equilibrium is L1: it lies between the primaries, and is not L4 or L5",
        (masses - 1 < l1[0]) & (l1[0] < masses) & (abs(l1[1]) < 0.5),
        x=l1[0],
        y=l1[1],
    )
    proof.cite("The problem has five equilibria, and only L1 is on the axis between the primaries")

    # Section 7.3: one point of the branch that leaves towards the Sun, taken to y = 0.
    start = manifold.graph([0.9 * size])
    proof.require(
        "For each mu, the box U holds one point of the manifold, which is continuous in mu",
        start.bounded,
        "the manifold does not reach that far beyond the enclosure of L1",
        u=start[0],
        v=start[1:],
    )
    until = {"section": "y", "max_time": _MAX_TIME, "from_section": False}
    to_axis = Map(runner, {"system": "three-body", "until": until}, field.inputs, [*_STATES, "t"])

    def first_return(masses: Interval) -> Image:
        return to_axis(chart.box(start, masses[..., None]), frame=chart.frame)

    image = first_return(stack([masses, *ends]))
    whole, left, right = image.value
    proof.require(
        "The first return P to y = 0 is defined and transversal on U, for the whole interval of mu",
        image.ok,
        image.reason,
        x=whole[0],
        py=whole[3],
        time=whole[4],
    )
    proof.draw = partial(draw_l1_homoclinic, field, mu, chart.point(start).mid, float(whole[4].mid))

    # Lemma 39: px vanishes for some mu, and the orbit through such a point is its own mirror image.
    proof.require(
        "px of P(U) has opposite signs at the two ends of the interval",
        left[2] * right[2] < 0,
        px_left=left[2],
        px_right=right[2],
    )
    proof.cite("The intermediate value theorem")
    proof.cite("The flow is reversed by (x, y, px, py) -> (x, -y, -px, py), which fixes L1")

    # The same lemma between closer ends, where they can be told apart, locates the mass ratio.
    rise = (right[2].mid - left[2].mid) / (ends[1].mid - ends[0].mid)
    root = ends[0].mid - left[2].mid / rise
    closer = Interval(root + np.outer(2.0 ** np.arange(8), [-1, 1]) * left[2].width / abs(rise))
    px = first_return(closer).value[..., 2]
    brackets = (px[:, 0] * px[:, 1] < 0) & ((closer > ends[0]) & (closer < ends[1])).all(-1)
    if brackets.any():
        best = np.argmax(brackets)
        masses = closer[best].hull()
        proof.require(
            "px of P(U) also has opposite signs at the ends of a smaller interval",
            px[best, 0] * px[best, 1] < 0,
            mu=masses,
            px_left=px[best, 0],
            px_right=px[best, 1],
        )

    proof.bound("mu", masses)
    proof.bound("px_left", left[2])
    proof.bound("px_right", right[2])
    proof.bound("x", whole[0])
    proof.bound("py", whole[3])
