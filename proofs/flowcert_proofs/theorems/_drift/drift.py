"""Orbits drift in energy in the elliptic three-body problem, however small the eccentricity.

Capiński and Wodka, "Computer assisted proof of drift orbits along normally hyperbolic manifolds II:
application to the restricted three body problem" (arXiv:2105.07204), Theorem 12.

We work on y = 0 with the energy as a coordinate, so each orbit is a saddle of a planar map. The
gain of energy is an integral along the circular problem's orbits, so its Lipschitz constant takes
first derivatives where the paper takes mixed second ones.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from flowcert_proofs import Interval, Map, Proof, Runner
from flowcert_proofs.cylinders import Cylinder, hyperbolic_cylinder
from flowcert_proofs.intervals import IntervalLike, stack
from flowcert_proofs.scattering import Channel, homoclinic_channel
from flowcert_proofs.strips import PI, Strip, Tail, gain_map, strip_sums, tail, transfers
from flowcert_proofs.theorems._drift import _maps
from flowcert_proofs.theorems._drift._figure import draw_strips
from flowcert_proofs.theorems._lyapunov import _orbits
from flowcert_proofs.theorems._lyapunov._pieces import in_pieces

_LONGEST_PIECE = 4e-6
_RADIUS_PER_LENGTH = 0.2  # U must hold what an affine chart misses on a piece.


class _Piece(NamedTuple):
    channel: Channel
    period_slope: Interval
    left_out: Tail
    rising: Strip
    falling: Strip


def prove(
    proof: Proof,
    runner: Runner,
    *,
    mu: str = _orbits.SUN_JUPITER,
    x: str = "-0.95",
    length: str = "1e-9",
    radius: str = "2e-8",
    angle: str = "0.65",
    half_width: str = "0.125",
) -> None:
    proof.statement = (
        f"In the planar restricted three-body problem with mass ratio {mu}, let I(X) be the energy "
        f"of the circular problem's Lyapunov orbit through (X, 0, 0, py(X)), for X from {x} to "
        f"{x} + {length}. There is a constant M such that, for any finite sequence X_1, ..., X_N "
        "and every small enough eccentricity e > 0, one orbit of the elliptic problem has, in "
        "turn, energies within M e of I(X_1), ..., I(X_N)."
    )
    span = _orbits.require_setting(proof, mu, Fraction(x), Fraction(x) + Fraction(length))
    size, arc = float(Fraction(radius)), Interval.around(angle, half_width)
    proof.require(
        "The fibres have a positive radius, and the strips a width between 0 and pi and angles "
        "below 100 in size",
        size > 0 and Fraction(half_width) > 0 and bool(arc.width < PI) and arc.mag < 100,
    )

    # Lemma 15 and (55): the orbits, and their energies. The theorems are applied to a longer
    # family, so that the invariant circles which bound its cylinder after the perturbation leave
    # every I(X) between them. Any margin will do, as e is as small as we like.
    longer = Interval(np.nextafter(span.lo, -np.inf), np.nextafter(span.hi, np.inf))
    half_turn = _orbits.half_turn(runner, mu, method="taylor-model")
    family = _orbits.follow_family(half_turn, mu, longer)
    _orbits.require_orbits(proof, family, mu)
    job = {"system": _orbits.system(mu), "initial": {"y": 0, "px": 0}, "outputs": {"H": "H"}}
    energy_at = Map(runner, job, ["x", "py"], ["H"])
    energy, energy_slope = family.derivative_of(energy_at)
    proof.require(
        "Theorem 42, (55): the energy changes monotonically with X, on a family that reaches "
        "beyond both ends of the interval",
        energy.ok & energy_slope.hull().nonzero,
        energy.reason,
        energy_slope=energy_slope,
    )

    def argue(part: Proof, tubes: slice) -> _Piece:
        xs, pys = family.boxes[tubes].T
        middle = xs.hull().mid
        py = family.at(middle)[0]
        point = stack([middle, 0, energy_at(stack([middle, py])).value[0]])
        reach = max(size, _RADIUS_PER_LENGTH * float(xs.hull().width))

        # Lemmas 30 and 35, and (15).
        turn = _maps.crossing(runner, mu, "up", method="taylor-model")
        cylinder = hyperbolic_cylinder(turn, point.mid[:2], energy.value[tubes].hull(), reach)
        cylinder.require(part)
        part.require(
            "The Lyapunov orbits are those fixed points: they start upwards, and one starts in U. "
            "U has no other fixed point, so by continuity all do",
            (pys > xs) & cylinder.surrounds(point),
        )
        return _require_strips(part, runner, mu, cylinder, energy_slope[tubes], arc)

    pieces = in_pieces(proof, family.nodes[:, 0], _LONGEST_PIECE, argue)

    def on_all(bound: Callable[[_Piece], IntervalLike]) -> Interval:
        return stack([Interval(bound(piece)).hull() for piece in pieces]).hull()

    # The theorems take one set of constants for the whole cylinder.
    rate = on_all(lambda piece: piece.left_out.cylinder.rate)
    left_out = (1 + rate) / (1 - rate) * on_all(lambda piece: piece.left_out.lipschitz)
    left_out = Interval.around(0, left_out * on_all(lambda piece: piece.left_out.cylinder.reach))
    rise, fall = on_all(lambda piece: piece.rising.sums), on_all(lambda piece: piece.falling.sums)
    proof.require(
        "The sums keep their signs with the tail of the largest L, C and lambda on the cylinder",
        (rise + left_out > 0) & (fall + left_out < 0),
        tail=left_out,
    )
    if len(pieces) > 1:
        proof.cite("One cylinder from its pieces: Lemma 6 of docs/diffusion.md")
    _record_setting(proof)

    proof.bound("py", family.at(span))
    proof.bound("period", 2 * family.values[:, 2])
    proof.bound("energy", energy.value)
    proof.bound("py_slope", family.slope)
    proof.bound("period_slope", on_all(lambda piece: piece.period_slope))
    proof.bound("energy_slope", energy_slope)
    proof.bound("multiplier", on_all(lambda piece: piece.channel.cylinder.unstable.multiplier))
    proof.bound("scattering_shift", on_all(lambda piece: piece.channel.shift))
    proof.bound("rise", rise)
    proof.bound("fall", fall)
    proof.bound("tail", left_out)
    shown = pieces[len(pieces) // 2]
    proof.draw = partial(
        draw_strips, shown.channel, shown.left_out.gain, shown.rising, shown.falling
    )


def _require_strips(
    proof: Proof, runner: Runner, mu: str, cylinder: Cylinder, energy_slope: Interval, arc: Interval
) -> _Piece:
    # Lemma 43.
    period_slope = cylinder.twist * energy_slope
    proof.require(
        "Theorem 42, (54): twist. The period changes monotonically with the energy, and so with X",
        cylinder.twist.nonzero,
        cylinder.reason,
        twist=cylinder.twist,
        period_slope=period_slope,
    )

    # Lemmas 37 and 41, and (79).
    orbit = _maps.guess_homoclinic(runner, mu, cylinder)
    if orbit is None:
        proof.require("There is a homoclinic orbit", False, "numerics find none round the planet")
    assert orbit is not None
    channel = homoclinic_channel(cylinder, orbit)
    channel.require(proof)

    # (14), and conditions 1 and 2 of Theorems 9 and 10.
    gain = gain_map(_maps.crossing(runner, mu, "up", method="lohner"), _maps.POWER)
    left_out = tail(cylinder, gain)
    left_out.require(proof)
    rising = strip_sums(channel, gain, arc + PI)
    rising.require(proof, "S+", left_out, rising=True)
    falling = strip_sums(channel, gain, arc)
    falling.require(proof, "S-", left_out, rising=False)

    # Conditions 1 and 2 of Theorem 11.
    turns = np.r_[transfers(cylinder, rising, falling), transfers(cylinder, falling, rising)]
    proof.require(
        "n turns on the cylinder take each cell of the closure of S+ into S-, and of S- into S+",
        turns > 0,
        n=turns,
    )
    return _Piece(channel, period_slope, left_out, rising, falling)


def _record_setting(proof: Proof) -> None:
    """The hypotheses that follow from the form of the equations."""
    proof.assume(
        "The system is Hamiltonian, has the period 2 pi in the true anomaly, and is autonomous "
        "for e = 0, so f_0 keeps the energy I: its Hamiltonian is K - Omega/(1 + e cos(anomaly)), "
        "with K and Omega functions of the state."
    )
    proof.assume(
        "For small e the return map f_e to y = 0 is smooth and symplectic near the cylinder and "
        "the channel, the only places where it is used: the Hamiltonian is analytic away from the "
        "primaries, and for e = 0 these compact sets of orbits were enclosed with transversal "
        "crossings. As a return map of a Hamiltonian H, it keeps the form dpx dx - dH d(anomaly), "
        "in which H = I + O(e)."
    )
    proof.assume(
        "The cylinder is symplectic, with the coordinates I and anomaly: it is a graph over them, "
        "and on it the symplectic form is the product of their differentials. Theorems 9 to 11 "
        "take I in [0, 1], which an affine change of I gives without changing a sign in them."
    )
    proof.assume(
        "The I component of g(0, .) is the integral of -cos(anomaly) dOmega/dt over a turn of the "
        "circular problem: by Hamilton's equations, dI/dt = (1/(1 + e cos(anomaly)) - 1) dOmega/dt."
    )
    proof.cite(
        "Theorem 42 of arXiv:2105.07204, due to Capiński, Gidea and de la Llave: with twist, the "
        "cylinder persists for small e, and holds a Cantor set of invariant tori"
    )
    proof.cite(
        "Theorems 9 to 11 of arXiv:2105.07204, due to Capiński, Gonzalez, Marco and Mireles "
        "James: two such strips give orbits that shadow any finite sequence of energies"
    )
