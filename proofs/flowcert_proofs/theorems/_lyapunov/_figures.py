"""Pictures of Lyapunov orbits. They prove nothing."""

from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from flowcert_proofs import Map, Runner
from flowcert_proofs.continuation import Family
from flowcert_proofs.intervals import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ORBITS = 12
_POINTS_ON_HALF_A_TURN = 60


def draw_family(runner: Runner, mu: str, family: Family, figure: "Figure") -> None:
    """The paper's Figures 2.2 and 3.2."""
    plane, curve = figure.subplots(1, 2)
    chosen = np.linspace(family.nodes[0, 0], family.nodes[-1, 0], _ORBITS)
    pieces = np.minimum(np.searchsorted(family.nodes[:, 0], chosen), len(family.exists) - 1)
    for x, y in _orbits(runner, mu, family, pieces):
        plane.plot(x, y, color="tab:green", linewidth=0.9)
    _label_plane(plane, mu, "Orbits of the family")
    plane.set_adjustable("datalim")
    plane.locator_params("x", nbins=5)
    curve.plot(*family.nodes.T, color="tab:red")
    curve.set(xlabel="$x$", ylabel="$k(x)$", title=f"The polyline: {len(family.nodes):,} nodes")


def draw_hyperbolic(
    runner: Runner, mu: str, family: Family, energy: float, figure: "Figure"
) -> None:
    """The paper's Figure 2.1: the Hill's region of the orbit's energy, whole and close up."""
    mass = float(Fraction(mu))
    ((orbit_x, orbit_y),) = _orbits(runner, mu, family, np.array([0]))
    views = [(0.0, 1.6, "The forbidden region"), (mass - 1, 0.14, "The orbit, in its neck")]
    for plane, (middle, reach, title) in zip(figure.subplots(1, 2), views, strict=True):
        side = np.linspace(-reach, reach, 600)
        x, y = np.meshgrid(middle + side, side)
        potential = (x**2 + y**2) / 2 + (1 - mass) / np.hypot(x - mass, y)
        potential += mass / np.hypot(x + 1 - mass, y)
        plane.contourf(x, y, potential + energy, levels=[-1e9, 0], colors=["0.85"])
        plane.plot(orbit_x, orbit_y, color="tab:red")
        _label_plane(plane, mu, title)


def _label_plane(plane: "Axes", mu: str, title: str) -> None:
    jupiter = (float(Fraction(mu)) - 1, 0)
    plane.plot(*jupiter, "k.")
    plane.annotate("Jupiter", jupiter, (-4, 0), textcoords="offset points", ha="right", va="center")
    plane.set(xlabel="$x$", ylabel="$y$", title=title, aspect="equal")


def _orbits(
    runner: Runner, mu: str, family: Family, pieces: np.ndarray
) -> list[tuple[Floats, Floats]]:
    """Half of each orbit, and its mirror image."""
    probe = {
        "system": {"name": "three-body", "parameters": {"mu": mu}},
        "boxes": [{"x": -0.5, "y": 0, "px": 0, "py": 0}],
        "until": {"time": 0},
    }
    # With the field scaled by the input `span`, the time 1 is any time that we like.
    system = runner.explore(probe).job["system"]
    system["equations"] = {name: f"span*({rate})" for name, rate in system["equations"].items()}
    job = {"system": system, "initial": {"y": 0, "px": 0}, "until": {"time": 1}}
    flow = Map(runner, job, ["x", "py", "span"], ["x", "y"])
    starts = np.empty((len(pieces), _POINTS_ON_HALF_A_TURN, 3))
    starts[..., :2] = family.nodes[pieces, None]
    starts[..., 2] = np.linspace(0, family.values.mid[pieces, 2], _POINTS_ON_HALF_A_TURN).T
    halves, _ = flow.guess(starts, 0)
    return [(np.r_[x, x[::-1]], np.r_[y, -y[::-1]]) for x, y in halves.mT]
