"""The picture of the manifolds' crossing. Only the boxes in it are rigorous."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from flowcert_proofs import Interval, Map
from flowcert_proofs.manifolds import LocalManifold
from flowcert_proofs.theorems._lyapunov._homoclinic_search import (
    first_cut,
    fundamental_domain,
    on_fibre,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS_ON_A_CUT = 160


def draw_lyapunov_homoclinic(
    to_axis: Callable[[int], Map],
    manifold: LocalManifold,
    ends: Interval,
    slope: Interval,
    figure: "Figure",
) -> None:
    """The paper's Figure 7.6: the two cuts, and the boxes that the unstable one passes through."""
    from matplotlib.patches import Rectangle

    points = on_fibre(manifold, fundamental_domain(manifold, _POINTS_ON_A_CUT))
    x, px = first_cut(to_axis, points)[1].T
    middle, reach = float(ends[:, 0].hull().mid), float(ends[:, 0].hull().width)
    near = np.array([-reach, reach])
    whole, close = figure.subplots(1, 2)
    for sign, colour, name in ((1, "tab:blue", "Unstable"), (-1, "tab:red", "Stable")):
        whole.plot(x, sign * px, color=colour, label=name)
        close.plot(near, sign * slope.mid * near, color=colour)
    whole.plot(middle, 0, "k.", label="The proved crossing")
    whole.set(xlabel="$x$", ylabel="$p_x$", title="The manifolds on $y = 0$")
    whole.legend()
    for box in ends:
        corner = (box.lo[0] - middle, box.lo[1])
        close.add_patch(Rectangle(corner, *box.width[:2], fill=False, edgecolor="black"))
    close.set(xlabel=f"$x$ - {middle:.10f}", ylabel="$p_x$", title=f"Slope in {slope}")
