"""The picture of the orbit homoclinic to L1. It proves nothing."""

from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from flowcert_proofs import Map
from flowcert_proofs.fields import VectorField
from flowcert_proofs.intervals import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS_ON_AN_ORBIT = 300


def draw_l1_homoclinic(
    field: VectorField, mu: str, start: Floats, time: float, figure: "Figure"
) -> None:
    """The paper's Figure 2: half of the orbit and its mirror image."""
    mass = float(Fraction(mu))
    until = {"section": "t - stop", "max_time": 2 * time, "from_section": False}
    job = {"system": field.job["system"], "until": until}
    flow = Map(field.runner, job, [*field.inputs, "stop"], ["x", "y"])
    stops = np.linspace(0, time, _POINTS_ON_AN_ORBIT + 1)[1:]
    x, y = flow.guess([[*start, mass, stop] for stop in stops], 0)[0].T
    plane = figure.subplots()
    plane.plot(np.r_[x, x[::-1]], np.r_[y, -y[::-1]], color="tab:green")
    plane.plot([mass, mass - 1], [0, 0], "o", color="tab:red", label="The primaries")
    plane.plot(*start[:2], "o", color="tab:blue", markersize=4, label="$L_1$")
    plane.set(xlabel="$x$", ylabel="$y$", aspect="equal", title="The orbit homoclinic to $L_1$")
    plane.legend(loc="upper left")
