"""Lyapunov orbits at the energy of comet Oterma are hyperbolic, and differ in energy.

Capiński, "Computer assisted existence proofs of Lyapunov orbits at L2 and transversal
intersections of invariant manifolds in the Jupiter-Sun PCR3BP", Proposition 5.4.
"""

from fractions import Fraction
from functools import partial

import numpy as np

from flowcert_proofs import Map, Proof, Runner
from flowcert_proofs.frames import Frame
from flowcert_proofs.intervals import stack
from flowcert_proofs.linalg import eigenvalues, inverse
from flowcert_proofs.theorems._lyapunov import _orbits
from flowcert_proofs.theorems._lyapunov._figures import draw_hyperbolic

_X, _PX, _PY, _ENERGY = range(4)


def prove(
    proof: Proof,
    runner: Runner,
    *,
    mu: str = _orbits.SUN_JUPITER,
    x: str = "-0.9510055339445208",
    radius: str = "1e-9",
    expansion: str = "1",
) -> None:
    least = max(expansion, "1", key=Fraction)
    proof.statement = (
        f"In the planar circular restricted three-body problem with mass ratio {mu}, for x in "
        f"{x} ± {radius} there is a smooth curve of Lyapunov orbits through (x, 0, 0, k(x)). No "
        "two have the same energy, and each is hyperbolic in its energy level, with a multiplier "
        f"above {least} in size."
    )
    middle, reach = Fraction(x), Fraction(radius)
    span = _orbits.require_setting(proof, mu, middle - reach, middle + reach)

    # Lemma 3.1: the curve k, and its slope.
    half_turn = _orbits.half_turn(runner, mu, method="taylor-model")
    family = _orbits.follow_family(half_turn, mu, span)
    _orbits.require_orbits(proof, family, mu)
    slope, period = family.slope[:, 0], 2 * family.values[:, 2]

    # The second return to y = 0, of which these orbits are fixed points, on the same tubes.
    job = {
        "system": _orbits.system(mu),
        "initial": {"y": 0},
        "until": _orbits.crossing(2),
        "outputs": {"energy": "start(H)"},
    }
    full_turn = Map(runner, job, ["x", "px", "py"], ["x", "px", "py", "energy"])
    axes = np.tile(np.eye(3), (len(slope), 1, 1))
    axes[:, _PY, _X] = family.frame.axes[:, 1, 0]
    frame = Frame(np.insert(family.frame.centre, _PX, 0.0, axis=1), axes)
    tubes = stack([family.tubes[:, 0], 0, family.tubes[:, 1]], axis=-1)
    image = full_turn(tubes, 1, frame=frame, method="taylor-model")
    proof.require("The second return to y = 0 is smooth on the tubes", image.ok, image.reason)
    derivative = image.d1 @ inverse(axes)
    dH = derivative[:, _ENERGY]

    # Remark 5.1.
    energy_slope = (dH[:, _X] + dH[:, _PY] * slope).hull()
    proof.require(
        "The energy changes monotonically along the curve",
        energy_slope.nonzero,
        energy_slope=energy_slope,
    )

    # Lemma 5.2: in an energy level, x is a function of (px, py), and the return map is planar.
    proof.require("dH/dx is not 0 on the tubes", dH[:, _X].nonzero, dH_dx=dH[:, _X])
    dx = -dH[:, None, _PX:] / dH[:, None, :_PX]
    momenta = derivative[:, _PX:_ENERGY]
    spectrum = eigenvalues(momenta[..., :_PX] @ dx + momenta[..., _PX:])
    proof.require("The planar return map has two real, simple eigenvalues", spectrum.is_real)
    larger = spectrum.modulus.mid.argmax(-1)
    unstable, stable = (spectrum.real[np.arange(len(slope)), k] for k in (larger, 1 - larger))
    stable &= 1 / unstable
    proof.cite("Gershgorin's theorem")
    proof.cite("A Hamiltonian return map preserves area, so its two multipliers have product 1")
    proof.require(
        f"One is above {least} in size, and the other below 1",
        (abs(unstable) > least) & (abs(stable) < 1),
        unstable=unstable,
        stable=stable,
    )

    proof.bound("py", family.at(span))
    proof.bound("distance", family.distance)
    proof.bound("slope", slope)
    proof.bound("energy", image.value[:, _ENERGY])
    proof.bound("energy_slope", energy_slope)
    proof.bound("multiplier", unstable)
    proof.bound("stable_multiplier", stable)
    proof.bound("period", period)
    proof.draw = partial(draw_hyperbolic, runner, mu, family, float(proof.bounds["energy"].mid))
