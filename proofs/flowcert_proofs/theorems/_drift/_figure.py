"""The picture of the theorem on drift. Its boxes are rigorous."""

from typing import TYPE_CHECKING

import numpy as np

from flowcert_proofs import Interval, Map
from flowcert_proofs.intervals import subdivide
from flowcert_proofs.scattering import Channel
from flowcert_proofs.strips import PI, Strip, finite_sums

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CELLS = 150


def draw_strips(
    channel: Channel, gain: Map, rising: Strip, falling: Strip, figure: "Figure"
) -> None:
    """The paper's Figure 4, and beside it the whole sums on the cells of each strip."""
    axes = figure.subplot_mosaic([["all", "+"], ["all", "-"]], width_ratios=[3, 2])
    first = (falling.phases.mid + rising.phases.mid) / 2 - PI.mid
    circle = subdivide([Interval(first, first + 2 * PI)], [_CELLS])[:, 0]
    _boxes(axes["all"], circle, finite_sums(channel, gain, circle, channel.turns)[0], "0.25")
    axes["all"].set(
        xlabel="True anomaly",
        ylabel="Change of energy, over the eccentricity",
        title=f"The {channel.turns} turns of the homoclinic excursion",
    )
    for sign, strip, colour in (("+", rising, "tab:red"), ("-", falling, "tab:blue")):
        name, close = f"$S^{sign}$", axes[sign]
        ends = float(strip.phases.lo), float(strip.phases.hi)
        axes["all"].axvspan(*ends, color=colour, alpha=0.3, linewidth=0, label=name)
        _boxes(close, strip.cells, strip.sums, colour)
        for m in np.unique(strip.turns):
            middle = float(strip.cells[strip.turns == m].hull().mid)
            close.text(middle, float(strip.sums.hull().mid) / 2, f"m = {m}", ha="center")
        close.set(title=f"The m turns from {name} back into {name}")
        close.margins(0.06, 0.1)
    axes["-"].set(xlabel="True anomaly")
    axes["all"].legend(loc="upper left")


def _boxes(axes: "Axes", cells: Interval, sums: Interval, colour: str) -> None:
    axes.use_sticky_edges = False
    axes.bar(cells.lo, sums.width, cells.width, sums.lo, align="edge", color=colour)
    axes.axhline(0, color="0.6", linewidth=0.8)
