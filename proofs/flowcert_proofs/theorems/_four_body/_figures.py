"""The picture of two atlases, like the paper's Figure 7."""

from typing import TYPE_CHECKING

import numpy as np

from flowcert_proofs import Map
from flowcert_proofs.atlas import Atlas
from flowcert_proofs.atlas._boundary import Boundary
from flowcert_proofs.connections import Connection

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS_ON_HALF_AN_ORBIT = 120


def draw_atlases(
    unstable: Atlas, stable: Atlas, orbit: Connection | None, figure: "Figure"
) -> None:
    """Each patch's box, seen in the plane of positions, with the earlier ones on top."""
    from matplotlib.collections import PolyCollection

    equilibrium = unstable.manifold.equilibrium
    field = equilibrium.field
    places = ["x1", "x2", "y2", "x3", "y3"]
    job = {"system": field.job["system"], "outputs": {name: name for name in places}}
    x1, x2, y2, x3, y3 = Map(field.runner, job, field.inputs, places).guess(
        equilibrium.point.mid, 0
    )[0]
    path = np.zeros((0, 4))
    if orbit is not None:
        times = np.linspace(0, float(orbit.time.mid) / 2, _POINTS_ON_HALF_AN_ORBIT)
        there, back = (
            Boundary(atlas.manifold).flow(angle, times, record=False, recheck="none").value.mid
            for atlas, angle in zip((unstable, stable), orbit.angles.mid, strict=True)
        )
        path = np.r_[there, back[::-1]]

    planes = figure.subplots(1, 2, sharex=True, sharey=True)
    for plane, atlas, name in zip(planes, (unstable, stable), ("Unstable", "Stable"), strict=True):
        patches = atlas.patches[np.argsort(-atlas.patches.times.lo)]
        (left, bottom), (right, top) = patches.boxes.lo[:, ::2].T, patches.boxes.hi[:, ::2].T
        corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
        boxes = PolyCollection(list(corners.transpose(2, 0, 1)), edgecolor="white", linewidth=0.15)
        boxes.set(array=patches.times.lo, cmap="viridis", clim=(0, unstable.time))
        plane.add_collection(boxes)
        if len(path):
            plane.plot(path[:, 0], path[:, 2], color="tab:red", label="The proved orbit")
        plane.plot([x1, x2, x3], [0, y2, y3], "ko", label="The primaries")
        plane.plot(*equilibrium.point.mid[::2], "wo", mec="black", label="The saddle-focus")
        title = f"{name} manifold: {len(patches):,} patches"
        plane.set(xlabel="$x$", ylabel="$y$", aspect="equal", title=title)
    planes[0].legend(loc="lower left", fontsize="small")
    figure.colorbar(boxes, ax=planes, label="Time from the local manifold")
