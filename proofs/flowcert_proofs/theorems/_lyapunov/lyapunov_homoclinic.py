"""The stable and unstable manifolds of those Lyapunov orbits meet transversally.

Capiński, "Computer assisted existence proofs of Lyapunov orbits at L2 and transversal
intersections of invariant manifolds in the Jupiter-Sun PCR3BP", Theorem 4.1.

We work on y = 0 in each orbit's energy level. There the orbit is a saddle of a planar map, and a
linear chart serves where the paper needs a polynomial one.
"""

from fractions import Fraction
from functools import partial

import numpy as np

from flowcert_proofs import Interval, Map, Proof, Runner
from flowcert_proofs.intervals import stack
from flowcert_proofs.linalg import apply, inverse
from flowcert_proofs.manifolds import unstable_manifold
from flowcert_proofs.theorems._lyapunov import _orbits, lyapunov_hyperbolic
from flowcert_proofs.theorems._lyapunov._homoclinic_figure import draw_lyapunov_homoclinic
from flowcert_proofs.theorems._lyapunov._homoclinic_search import guess_homoclinic, on_fibre

_PIECES = 16
_MAX_TIME = 25
_SIGN_CHANGE = "px of G has opposite signs at the two ends of an arc of the unstable manifold"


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

    # Each orbit starts at q = (x0 + s, 0, 0, k0 + a s + e), for some (s, e) in the box `family`.
    nodes = np.array(proof.data["polyline"])
    x0, k0 = ((nodes[0] + nodes[-1]) / 2).tolist()
    a = float(orbits["slope"].mid)
    s = Interval(nodes[:, 0]) - x0
    e = Interval.around(Interval(nodes[:, 1]) - k0 - a * s, orbits["distance"])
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

    def upward_crossing(number: int, method: str, **outputs: str) -> Map:
        """From (x - qx, px), in the energy level of q, and the parameters (s, e)."""
        job = {
            "system": {**_orbits.system(mu), "define": level},
            "initial": {"x": "qx + dx", "y": 0, "py": "x + speed"},
            "until": {**_orbits.crossing(number), "direction": "up", "max_time": _MAX_TIME},
            "outputs": outputs,
            "options": {"method": method},
        }
        return Map(runner, job, ["dx", "px", "s", "e"], list(outputs))

    # Sections 6 and 7.2: the unstable manifold of the return map F, for all the orbits at once.
    size = float(Fraction(reach))
    proof.require("The local manifold is to reach a positive distance", size > 0)
    return_map = upward_crossing(1, "taylor-model", new_dx="x - qx", new_px="px")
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
        return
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

    proof.bound("slope", slope)
    proof.bound("x", whole[0])
    for name in ("energy", "multiplier", "period"):
        proof.bound(name, orbits[name])
    proof.draw = partial(draw_lyapunov_homoclinic, to_axis, manifold, image.value[1:], slope)


def _twice_potential(x: str) -> str:
    """On y = 0 between the primaries, where 2 H = px^2 + (py - x)^2 minus this."""
    return f"({x}^2 + 2*(1 - mu)/(mu - {x}) + 2*mu/({x} + 1 - mu))"
