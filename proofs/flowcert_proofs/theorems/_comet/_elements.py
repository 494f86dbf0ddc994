"""The comet's energy surface in Delaunay's variables, and the twist of its flow.

A point is (f, g, L, d): the true anomaly, two elements, and d = G - JACOBI + 1/(2 L^2). The
energy surface is d = dH, where dH is the perturbation in the Hamiltonian. Along an orbit, the
speed is the rate of l with respect to -g; without Jupiter it is L^-3.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from flowcert_proofs import Image, Interval, Map, Proof, Runner, delaunay
from flowcert_proofs.intervals import (
    Bools,
    Floats,
    IntervalLike,
    concatenate,
    stack,
    subdivide,
    where,
)
from flowcert_proofs.theorems._comet._system import JACOBI

PI = Interval(math.pi, math.nextafter(math.pi, 4))
ON_SURFACE = {"G": f"{JACOBI} - 1/(2*L^2) + d"}

_F, _G, _L, _D = range(4)
_MOST_CELLS = 400_000
_MOST_ROUNDS = 60
_SAMPLES = 64

# The Sun's pull is taken from the centre's by hand: in intervals, 1/r - 1/dS would not be small.
_DEFINITIONS = {
    "nu": "1 - mu",
    "jupiter": "(1 - nu*rho)^2 + 2*nu*rho*(1 - cos(phi))",
    "offset": "rho*(2*cos(phi) + mu*rho)",
    "sun": "1 + mu*offset",
    "tide": "sun^(-3/2) - jupiter^(-3/2)",
    "dH": "mu*rho*((1 + offset/(1 + sqrt(sun)))/sqrt(sun) - jupiter^(-1/2))",
}
_RADIAL = "mu*(offset*sun^(-3/2)*(sqrt(sun) + 1/(1 + sqrt(sun))) + (1 - nu*rho*cos(phi))*tide)"
_TORQUE = "mu*nu*sin(phi)*tide"


def system(mu: str) -> dict[str, Any]:
    """`jupiter` and `sun` are the squared distances to the two, over r^2."""
    return delaunay.system(
        _RADIAL, _TORQUE, rotation="1", parameters={"mu": mu}, define=_DEFINITIONS
    )


def slack(mu: str) -> Interval:
    """The values of d that are searched."""
    return Interval.around(0, Interval(mu) * "0.75")


def at_points(runner: Runner, mu: str, **outputs: str) -> Map:
    """Expressions as a map of (f, g, L, d)."""
    define = {**system(mu)["define"], **ON_SURFACE}
    del define["f"]
    job = {
        "system": {"equations": {"L": "0"}, "parameters": {"mu": mu}, "define": define},
        "outputs": outputs,
        # Halving the cells that fail costs far less than Taylor models of these long expressions.
        "options": {"method": "lohner", "recheck": "none"},
    }
    return Map(runner, job, ["f", "g", "L", "d"], list(outputs))


def on_surface(
    runner: Runner, mu: str, f: IntervalLike, cells: Interval, rounds: int = 1
) -> Interval:
    """Adds to cells in (g, L) a side in d that holds their points of the energy surface."""
    perturbation = at_points(runner, mu, dH="dH")
    (g, L), d = cells.T, slack(mu)
    for _ in range(rounds):
        d = d & perturbation(stack([f, g, L, d], axis=-1)).value[:, 0]
    return stack([g, L, d], axis=-1)


def require_coordinates(proof: Proof, runner: Runner, mu: str, region: Sequence[str]) -> None:
    """For L in `region`, (l, g, L) are coordinates on the energy surface: Lemma A.3.2."""
    lowest, highest = region
    rates = at_points(runner, mu, dH="dH", g_rate="g_drift - 1", f_rate="G + slip", r="r")

    def good(values: Interval) -> Bools:
        dH, g_rate, f_rate, r = values.T
        return dH.strictly_inside(slack(mu)) & (g_rate < 0) & (f_rate > 0) & (r > "1.6")

    def enclose(cells: Interval) -> tuple[Interval, Interval]:
        return rates(cells.replace((..., _D), slack(mu))).value, cells

    found = _cover(enclose, good, mu, Interval(*region))
    proof.require(
        f"For L in [{lowest}, {highest}], and G within 0.75 mu of its value without Jupiter: "
        "r > 1.6, the perturbation dH is below 0.75 mu in size, g falls, and the true anomaly "
        "rises. So each (l, g, L) has just one such point on the energy surface",
        good(found),
        dH=found[:, 0],
        g_rate=found[:, 1],
    )


def require_twist(proof: Proof, runner: Runner, mu: str, region: Sequence[str]) -> None:
    """Lemma 3.2.1, for L in `region`."""
    found = _cover(partial(twist, runner, mu), lambda slope: slope < 0, mu, Interval(*region))
    proof.require(
        "There the flow twists: the speed -dl/dg falls as L rises (Lemma 3.2.1)",
        found < 0,
        slope_times_L4=found,
    )


def twist(runner: Runner, mu: str, cells: Interval) -> tuple[Interval, Interval]:
    """L^4 d(speed)/dL at fixed l and g on the energy surface, and the cells narrowed to that."""
    rates = at_points(
        runner,
        mu,
        # The speed is L^-3 + excess. It is also dG/dL on the surface, so dd/dL is the excess.
        excess="(l_drift + g_drift/L^3)/(1 - g_drift)",
        f_slope="sin(f)*(2 + e*cos(f))*(1/L - (L^-3 + excess)/G)/e",
        dH="dH",
    )
    image, L = rates(cells, 2), cells[:, _L, None]
    plain = _excess_slope(image)

    # Near the ends of the region the margin is thin, and takes the mean-value form.
    excess, f_slope, dH = image.value.T
    by, twice = image.d1[:, 0], image.d2[:, 0]
    gradient = twice[:, _L] + twice[:, _D] * excess[:, None] + twice[:, _F] * f_slope[:, None]
    gradient = L**4 * (gradient + by[:, _D, None] * by + by[:, _F, None] * image.d1[:, 1])
    gradient = gradient.replace((..., _L), gradient[:, _L] + 4 * plain / L[:, 0])
    mean_value = _excess_slope(rates(cells.mid, 1)) + (gradient * (cells - cells.mid)).sum()

    d = cells[:, _D] & dH
    return (plain & mean_value) - 3, cells.replace((..., _D), where(d.bounded, d, cells[:, _D]))


def _excess_slope(image: Image) -> Interval:
    (excess, f_slope, _), by = image.value.T, image.d1[:, 0]
    return image.boxes[:, _L] ** 4 * (by[:, _L] + by[:, _D] * excess + by[:, _F] * f_slope)


def speed(runner: Runner, mu: str, L: float, wanted: Callable[[Interval], Bools]) -> Interval:
    """Encloses the speed on the torus of one L, sharply enough to be `wanted` if it can."""
    rate = at_points(runner, mu, speed="(L^-3 + l_drift)/(1 - g_drift)")
    return _cover(lambda cells: (rate(cells).value[:, 0], cells), wanted, mu, Interval(L)).hull()


def halve(cells: Interval, sizes: Floats) -> Interval:
    """Cuts each cell in two, across the side of the largest size."""
    cut = (np.arange(len(cells)), sizes.argmax(-1))
    side = cells[cut]
    halves = Interval(side.lo, side.mid), Interval(side.mid, side.hi)
    return concatenate([cells.replace(cut, half) for half in halves])


def _cover(
    enclose: Callable[[Interval], tuple[Interval, Interval]],
    good: Callable[[Interval], Bools],
    mu: str,
    span: Interval,
) -> Interval:
    """Bounds on cells that cover L in `span`, halved until they are good or the work runs out.

    `enclose` gives bounds on cells, and the parts of the cells that matter.
    """
    # Half of the angles will do: reversing time takes (f, g) to (-f, -g), and keeps each rate.
    box = Interval([PI | 0, PI | -PI, span, slack(mu)])
    cells = subdivide(box, [8, 16, 4 if span.width > 0 else 1, 1]).reshape(-1, 4)
    found, spent = [], 0
    for _ in range(_MOST_ROUNDS):
        values, cells = enclose(cells)
        settled = good(values)
        found.append(values[settled])
        spent += len(cells)
        cells = cells[~settled]
        # Nothing can save a cell whose middle fails, and a few of those are quick to try.
        if not len(cells) or spent > _MOST_CELLS or not good(_middles(enclose, cells)).all():
            break
        scale = np.stack(np.broadcast_arrays(2, 1, 1 / abs(cells.mid[:, _L] - 1.6), 0), axis=-1)
        cells = halve(cells, cells.width * scale)
    return concatenate([*found, values[~settled]])


def _middles(enclose: Callable[[Interval], tuple[Interval, Interval]], cells: Interval) -> Interval:
    sample = cells[:: len(cells) // _SAMPLES + 1]
    return enclose(Interval(sample.mid))[0]
