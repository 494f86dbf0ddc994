"""Jupiter's pull outside its orbit, and what it can do to a comet while r >= 5.

dH = 1/r - U is the perturbation of Kepler's problem. It is what is left after large terms cancel,
so the formulas below have those terms taken out by hand. They are smooth in u = 1/r, even at u = 0.
"""

from dataclasses import dataclass
from fractions import Fraction

from flowcert_proofs import Interval, Map, Proof, Runner
from flowcert_proofs.newton import guess_zeros
from flowcert_proofs.optimize import expression, maximize
from flowcert_proofs.theorems._comet._passage import HALF_TURN
from flowcert_proofs.theorems._comet._system import JACOBI, KICK_RADIUS, RADIAL_SQUARED, system

LARGEST_PPHI = Fraction("1.82")
_BARRIER, _TOP_PPHI, _MARGIN = "1.5", "1.81", 1e-8

# The distances to Jupiter and the Sun are r*p and r*q. With p^2 = 1 + x,
# 1/p = 1 - x/2 + x^2*p1 and 1/p^3 = 1 - 3*x/2 + x^2*p3; and the same for q.
_DEFINITIONS = {
    "nu": "1 - mu",
    "c": "cos(phi)",
    "a": "nu*(nu*u - 2*c)",
    "b": "mu*(mu*u + 2*c)",
    "p": "sqrt(1 + u*a)",
    "q": "sqrt(1 + u*b)",
    **{f"{s}1": f"({s} + 2)/(2*{s}*({s} + 1)^2)" for s in "pq"},
    **{f"{s}3": f"(((3*{s} + 6)*{s} + 4)*{s} + 2)/(2*{s}^3*({s} + 1)^2)" for s in "pq"},
    "unequal": "(b - a)*(p^2 + p*q + q^2)/((p + q)*(p*q)^3)",
    # r^3 dH/mu, and r^4/mu or r^3/mu times its derivatives by r, by phi, and twice by phi.
    "potential": "nu/2 - a^2*p1 - nu/mu*b^2*q1",
    "radial": "3/2*nu*(c*(a - b) - 1) + (1 - nu*u*c)*a^2*p3 + nu/mu*(1 + mu*u*c)*b^2*q3",
    "torque": "nu*sin(phi)*unequal",
    "stiffness": "nu*c*unequal - 3*nu*sin(phi)^2*(nu/p^5 + mu/q^5)",
}


def scaled(runner: Runner, mu: str, formula: str) -> Map:
    """A formula in potential, radial, torque and stiffness, as a map of (u, phi)."""
    return expression(runner, formula, ["u", "phi"], {**_DEFINITIONS, "mu": mu})


def largest_size(runner: Runner, mu: str, formula: str, radius: Fraction | int) -> Interval:
    """The supremum of |formula| over all angles and all r from `radius` on."""
    corners = [0, -HALF_TURN], [1 / Fraction(radius), HALF_TURN]
    squared = scaled(runner, mu, f"({formula})^2")
    found = maximize(squared, *corners, cells=[4, 64], tolerance=1e-5, max_boxes=20_000)
    return abs(found.value).sqrt()


def require_outer_region(proof: Proof, runner: Runner, mu: str, allowed: Interval) -> None:
    """The thesis's appendix A.2, and that dH is in `allowed` wherever Kepler's energy is negative.

    That energy is Pphi - JACOBI - dH. Pr^2 rises with Pphi, while that is below r^2.
    """
    define = system(mu)["define"] | {"mu": mu, "Pphi": _TOP_PPHI}

    def largest_pull(nearest: Fraction) -> Interval:
        squared = scaled(runner, mu, "(u^3*potential)^2")
        corners = [0, -HALF_TURN], [1 / nearest, HALF_TURN]
        found = maximize(squared, *corners, cells=[4, 64], tolerance=1e-7, max_boxes=20_000)
        return abs(found.value).sqrt()

    squared = expression(runner, RADIAL_SQUARED, ["phi", "r"], define)
    root = guess_zeros(squared, [0, 1.61])[1]
    nearest = Fraction(root - _MARGIN if float(_BARRIER) + _MARGIN < root < 2 else _BARRIER)
    corners = [-HALF_TURN, _BARRIER], [HALF_TURN, nearest]
    inside = maximize(squared, *corners, cells=[64, 4], tolerance=1e-10, max_boxes=20_000).value
    # U is largest where both primaries are nearest, and 2 Pphi - Pphi^2/r^2 is at most r^2.
    r, mass = Interval(_BARRIER), Interval(mu)
    closed = r**2 / 2 + mass / (r - 1 + mass) + (1 - mass) / (r - mass) < JACOBI
    pull = largest_pull(nearest)
    proof.require(
        f"Appendix A.2. The energy surface misses r = {_BARRIER}. Outside that, where Pphi <= "
        f"{_TOP_PPHI}, r is above perihelion, and |dH|/mu at most perturbation, which is below "
        "0.75. Every osculating ellipse there has such a Pphi, so those points are all of the "
        "outer Hill region with such L",
        closed
        & (inside < 0)
        & (pull * mu < allowed.hi)
        & (largest_pull(Fraction(_BARRIER)) * mu + JACOBI < _TOP_PPHI),
        perihelion=nearest,
        perturbation=pull,
    )


@dataclass(frozen=True)
class Outside:
    """For r >= 5: |dH| <= `potential`/r^3 and |dH_r| <= `radial`/r^4. Between two times with no
    aphelion in between, Pphi changes by at most `swing`/r^3, where r is the smaller radius."""

    potential: Interval
    radial: Interval
    swing: Interval

    @property
    def drift(self) -> Interval:
        """The most that Pphi changes between r = 5 and the aphelion."""
        return self.swing / KICK_RADIUS**3


def require_outside(proof: Proof, runner: Runner, mu: str, highest: Interval) -> Outside:
    """For orbits that cross r = 5 with Pphi from 1 to `highest`.

    Let W = dH + mu/(3 r^3), which has the same derivative by phi and is smaller. Along an orbit,
    (1 - Pphi/r^2) dPphi = dW - W_r dr. With P0 the value of Pphi at the outer end of a leg, that is

        d[(Pphi - P0) (1 - (Pphi + P0)/(2 r^2))] = dW - W_r dr + (Pphi^2 - P0^2) dr/r^3.

    Let |W| <= alpha/r^3, |W_r| <= beta/r^4 and Pphi <= M. Integrating shows that the supremum k of
    r^3 |Pphi - P0| has k (1 - M/25) <= alpha + max(alpha, beta/3) + 2 M k/125.
    """
    alpha = largest_size(runner, mu, "potential + 1/3", KICK_RADIUS) * mu
    beta = largest_size(runner, mu, "radial - 1", KICK_RADIUS) * mu
    swing = (alpha + (alpha | beta / 3).hi) / (1 - 7 * LARGEST_PPHI / KICK_RADIUS**3)
    outside = Outside(alpha + Fraction(mu) / 3, beta + mu, swing)
    proof.require(
        "While r >= 5, Pphi stays below 1.82 and r'' < 0, so there is at most one aphelion. "
        "On either side of it, Pphi changes by at most swing mu/r^3",
        (highest + 2 * outside.drift < LARGEST_PPHI)
        & (LARGEST_PPHI**2 + outside.radial / KICK_RADIUS < KICK_RADIUS),
        swing=swing / mu,
    )
    return outside
