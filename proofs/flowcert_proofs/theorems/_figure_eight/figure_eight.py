"""Three equal masses chase each other along one figure of eight.

The orbit of Moore, and of Chenciner and Montgomery. A twelfth of it leads from a collinear moment
to an isosceles one, and reflections give the rest: Lemma 1 of docs/celestial-proofs.md.
"""

from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from flowcert_proofs import Interval, Map, Proof, Runner
from flowcert_proofs.intervals import Floats
from flowcert_proofs.newton import find_zeros

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNKNOWNS = ["angle", "u", "v", "twelfth"]
_ISOSCELES = {"height": "y1", "drift": "vx1", "lean": "x2 - x3", "turn": "vy2 - vy3"}
_POINTS_ON_A_TWELFTH = 24


def prove(
    proof: Proof,
    runner: Runner,
    *,
    angle: str = "-0.2455",
    vx: str = "-0.9324",
    vy: str = "-0.8647",
    period: str = "6.3259",
    tolerance: str = "0.0001",
) -> None:
    """`angle` guesses at the direction of the first body, and `vx`, `vy` at the middle velocity."""
    proof.statement = (
        "Three unit masses with G = 1 have a periodic orbit without collisions on which they "
        "follow one curve, a third of a period apart. The curve is a figure of eight: it is "
        "symmetric in both axes, and each quarter is a graph over x that meets the x axis only at "
        "its ends. At t = 0 one body is at the crossing, and the others are at the distance 1 on "
        f"either side. The least period is within {tolerance} of {period}."
    )
    twelfth = Map(runner, _job(), _UNKNOWNS, list(_ISOSCELES))
    guess = Interval([angle, vx, vy, Fraction(period) / 12]).mid
    zeros = find_zeros(twelfth, guess)
    found = dict(zip(_UNKNOWNS, zeros.enclosure, strict=True))
    proof.require(
        "Interval Newton: one collinear start leads to an isosceles triangle, symmetric in the x "
        "axis, whose velocities are reversed by that reflection",
        zeros.unique & (found["twelfth"] > 0),
        zeros.image.reason or "there is none near the guess",
        **found,
    )
    shape = ["vx2 > 0", "vx3 < 0", "x1 > x2", "x1 > x3", "vy1 > 0", "y2 > 0", "vy3 < 0"]
    image = Map(runner, {**_job(), "always": shape}, _UNKNOWNS, ["x1"])(zeros.enclosure)
    proof.require(f"All the way, {', '.join(shape)}", image.ok, image.reason)
    least = 12 * found["twelfth"]
    proof.require(
        f"Twelve times that time is within {tolerance} of {period}",
        abs(least - period) <= tolerance,
        period=least,
    )
    proof.cite("The interval Newton theorem")
    proof.cite("The eight from its twelfth, by reflections: Lemma 1 of docs/celestial-proofs.md")
    proof.bound("period", least)
    proof.bound("angle", found["angle"])
    proof.bound("vx", found["u"])
    proof.bound("vy", found["v"])
    proof.bound("half_length", image.value[0])
    proof.draw = partial(_draw, runner, zeros.enclosure.mid)


def _job() -> dict[str, Any]:
    """The centre of mass rests at the origin, which gives the third body. t counts twelfths."""
    equations: dict[str, str] = {}
    define = {f"{z}3": f"-({z}1 + {z}2)" for z in ("x", "y", "vx", "vy")}
    for i, j in ("12", "13", "23"):
        define[f"pull{i}{j}"] = f"((x{i} - x{j})^2 + (y{i} - y{j})^2)^(-3/2)"
    for i, j in ("12", "21"):
        for z in "xy":
            force = f"({z}{j} - {z}{i})*pull12 + ({z}3 - {z}{i})*pull{i}3"
            equations |= {f"{z}{i}": f"twelfth*v{z}{i}", f"v{z}{i}": f"twelfth*({force})"}
    initial = {"x1": "cos(angle)", "y1": "sin(angle)", "x2": "-cos(angle)", "y2": "-sin(angle)"}
    initial |= {"vx1": "-u/2", "vy1": "-v/2", "vx2": "-u/2", "vy2": "-v/2"}
    return {
        "system": {"equations": equations, "define": define},
        "initial": initial,
        "until": {"time": 1},
        "outputs": _ISOSCELES,
        "options": {"method": "lohner", "max_steps": 1000, "recheck": "none"},
    }


def _draw(runner: Runner, orbit: Floats, figure: "Figure") -> None:
    starts = np.tile(orbit, (_POINTS_ON_A_TWELFTH + 1, 1))
    starts[:, -1] *= np.linspace(0, 1, len(starts))
    two, _ = Map(runner, _job(), _UNKNOWNS, ["x1", "y1", "x2", "y2"]).guess(starts, 0)
    axes = figure.subplots()
    for body, arc in enumerate([two[:, :2], two[:, 2:], -two[:, :2] - two[:, 2:]]):
        for signs in ([1, -1], [-1, 1], [-1, -1]):
            axes.plot(*(arc * signs).T, color="0.7", zorder=0)
        axes.plot(*arc.T, marker="o", markevery=[0], linewidth=2.5, label=f"Body {body + 1}")
    axes.set(
        aspect="equal", xlabel="x", ylabel="y", title="The proved twelfth, and its reflections"
    )
    axes.legend(loc="upper center")
