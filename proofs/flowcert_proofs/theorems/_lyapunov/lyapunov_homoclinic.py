"""The stable and unstable manifolds of those Lyapunov orbits meet transversally.

Capiński, "Computer assisted existence proofs of Lyapunov orbits at L2 and transversal
intersections of invariant manifolds in the Jupiter-Sun PCR3BP", Theorem 4.1.

We work on y = 0 in each orbit's energy level. There the orbit is a saddle of a planar map, and a
linear chart serves where the paper needs a polynomial one.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from flowcert_proofs import Interval, Map, Proof, Runner
from flowcert_proofs.intervals import Floats, stack
from flowcert_proofs.linalg import apply, inverse
from flowcert_proofs.manifolds import unstable_manifold
from flowcert_proofs.theorems._lyapunov import _orbits, lyapunov_hyperbolic
from flowcert_proofs.theorems._lyapunov._homoclinic_figure import draw_lyapunov_homoclinic
from flowcert_proofs.theorems._lyapunov._homoclinic_search import guess_homoclinic, on_fibre
from flowcert_proofs.theorems._lyapunov._pieces import in_pieces

_PIECES = 16
_LONGEST_PIECE = 8e-6
_MAX_TIME = 25
_SIGN_CHANGE = "px of G has opposite signs at the two ends of an arc of the unstable manifold"


class _Crossing(NamedTuple):
    x: Interval
    slope: Interval
    draw: Callable[[Any], None]


def prove(
    proof: Proof,
    runner: Runner,
    *,
    mu: str = _orbits.SUN_JUPITER,
    x: str = "-0.9510055339445208",
    radius: str = "1e-9",
    reach: str = "1e-6",
) -> None:
    # Section 5: the orbits exist, are hyperbolic, and differ in energy.
    try:
        lyapunov_hyperbolic.prove(proof, runner, mu=mu, x=x, radius=radius)
    finally:
        proof.statement = (
            f"In the planar circular restricted three-body problem with mass ratio {mu}, the "
            f"Lyapunov orbits through (x, 0, 0, k(x)) for x in {x} ± {radius} form a normally "
            "hyperbolic invariant manifold with boundary. The stable and unstable manifolds of "
            "each orbit meet, transversally in its energy level."
        )
    orbits, proof.bounds, proof.draw = proof.bounds, {}, None
    proof.cite("Hyperbolic orbits that differ in energy form a normally hyperbolic cylinder")

    size = float(Fraction(reach))
    proof.require("The local manifold is to reach a positive distance", size > 0)
    nodes = np.array(proof.data["polyline"])

    def argue(part: Proof, tubes: slice) -> _Crossing:
        own = nodes[tubes.start : tubes.stop + 1]
        return _require_crossing(part, runner, mu, own, orbits["distance"], size)

    crossings = in_pieces(proof, nodes[:, 0], _LONGEST_PIECE, argue)
    proof.bound("slope", stack([crossing.slope for crossing in crossings]))
    proof.bound("x", stack([crossing.x for crossing in crossings]))
    for name in ("energy", "multiplier", "period"):
        proof.bound(name, orbits[name])
    proof.draw = crossings[len(crossings) // 2].draw


def _require_crossing(
    proof: Proof, runner: Runner, mu: str, nodes: Floats, distance: Interval, size: float
) -> _Crossing:
    """For the orbits within `distance` of the polyline through `nodes`."""
    # Each orbit starts at q = (x0 + s, 0, 0, k0 + a s + e), for some (s, e) in the box `family`.
    x0, k0 = ((nodes[0] + nodes[-1]) / 2).tolist()
    a = float((nodes[-1, 1] - nodes[0, 1]) / (nodes[-1, 0] - nodes[0, 0]))
    s = Interval(nodes[:, 0]) - x0
    e = Interval.around(Interval(nodes[:, 1]) - k0 - a * s, distance)
    family = stack([s.hull(), e.hull()])
    speed = k0 + a * family[0] + family[1] - (x0 + family[0])
    proof.require(
        "The orbits start upwards, so (x, px) are coordinates near q on y = 0 in its energy level",
        speed > 0,
        dy_dt=speed,
    )
    level = {
        "qx": f"{x0.hex()} + s",
        "q_speed": f"{k0.hex()} + {a.hex()}*s + e - qx",
        "speed": f"sqrt(q_speed^2 + {_twice_potential('x')} - {_twice_potential('qx')} - px^2)",
    }

    def crossing_from(b: float, c: float, number: int, method: str, **outputs: str) -> Map:
        """From x = qx + b (u + v) and px = c (u - v), in the energy level of q; and (s, e)."""
        job = {
            "system": {**_orbits.system(mu), "define": {**level, "b": b.hex(), "c": c.hex()}},
            "initial": {"x": "qx + b*(u + v)", "y": 0, "px": "c*(u - v)", "py": "x + speed"},
            "until": {**_orbits.crossing(number), "direction": "up", "max_time": _MAX_TIME},
            "outputs": outputs,
            "options": {"method": method},
        }
        return Map(runner, job, ["u", "v", "s", "e"], list(outputs))

    # By reversibility the eigenvectors are (b, ±c). With those inside the job, the large errors
    # along the one stay out of the other.
    plain = crossing_from(1.0, 1.0, 1, "lohner", new_x="x", new_px="px")
    stretched = plain.guess([0, 0, *family.mid])[1][:, :2].sum(-1)
    b, c = (stretched / np.copysign(np.hypot(*stretched), stretched[0])).tolist()
    proof.require("The axes (b, ±c) are independent", 0 < abs(b * c) <= 1)
    upward_crossing = partial(crossing_from, b, c)

    # Sections 6 and 7.2: the unstable manifold of the return map F, for all the orbits at once.
    local = {"new_u": "((x - qx)/b + px/c)/2", "new_v": "((x - qx)/b - px/c)/2"}
    return_map = upward_crossing(1, "taylor-model", **local)
    manifold = unstable_manifold(return_map, [0, 0], size, parameters=family, pieces=_PIECES)
    manifold.require(proof, "a fixed point of the return map F")
    chart = manifold.chart
    both = return_map(chart.box(manifold.fixed | chart.coordinates([0, 0])), 1, frame=chart.frame)
    proof.require(
        "That fixed point is q: DF - I is invertible on a box that holds both",
        both.ok & inverse(both.d1[:, :2] - chart.basis).bounded.all(),
        both.reason,
    )
    proof.cite("The stable manifold theorem, by which these manifolds are smooth")

    # Lemma 7.8: G carries an arc of that manifold round the Sun, to y = 0.
    to_axis = partial(upward_crossing, method="lohner", cut_x="x", cut_px="px")
    found = guess_homoclinic(to_axis, manifold)
    if found is None:
        proof.require(_SIGN_CHANGE, False, "numerics find no zero of px on the first cut of x > 0")
    assert found is not None
    crossing, u = found
    _, jacobian = to_axis(crossing).guess(on_fibre(manifold, np.asarray(u)))
    dx_du, dpx_du = jacobian[:, :2] @ chart.basis[:, 0]
    rough_slope = float(np.nan_to_num(dpx_du / dx_du))
    # The slope is enclosed far more tightly as a small correction to its guess.
    g = to_axis(crossing, method="taylor-model", sheared=f"px - {rough_slope.hex()}*x")
    blur = g(chart.box(manifold.graph([u])), frame=chart.frame).value[1].mag
    ends = Interval(u + np.array([[-2], [2]]) * blur / abs(dpx_du))
    arc = manifold.graph(stack([ends.hull(0), *ends]))
    image = g(chart.box(arc), 1, frame=chart.frame)
    whole, left, right = image.value
    proof.require(
        f"G, upward crossing number {crossing} of y = 0, is smooth and transversal on a box around "
        "an arc of the unstable manifold, and has x > 0",
        image.ok & (whole[0] > 0),
        image.reason,
        u=ends,
        x=whole[0],
    )
    proof.require(_SIGN_CHANGE, left[1] * right[1] < 0, px_left=left[1], px_right=right[1])
    proof.cite("The intermediate value theorem")
    proof.cite("Reversibility: px -> -px takes the unstable manifold's cut to the stable one's")

    # Remark 7.9: the two cuts have the tangents (dx, dpx) and (dx, -dpx).
    tangent = apply(image.d1[0, :, :2], manifold.tangents[:, 0])
    slope = rough_slope + tangent[2] / tangent[0]
    proof.require(
        "The image of the arc is neither vertical nor level, so it crosses its mirror image "
        "transversally",
        tangent[0].nonzero & slope.nonzero,
        dx_du=tangent[0],
        slope=slope,
    )

    draw = partial(draw_lyapunov_homoclinic, to_axis, manifold, image.value[1:], slope)
    return _Crossing(whole[0], slope, draw)


def _twice_potential(x: str) -> str:
    """On y = 0 between the primaries, where 2 H = px^2 + (py - x)^2 minus this."""
    return f"({x}^2 + 2*(1 - mu)/(mu - {x}) + 2*mu/({x} + 1 - mu))"
