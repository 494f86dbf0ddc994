"""Affine coordinates."""

import numpy as np
from numpy.typing import ArrayLike

from flowcert_proofs.intervals import Floats, Interval, IntervalLike
from flowcert_proofs.linalg import apply, solve


class Frame:
    """Local coordinates u for the points `centre` + `axes` u, with shapes (..., n) and (..., n, k).

    The entries are doubles, and are exact by definition: any choice gives valid coordinates.

    They may differ from box to box of a batch.
    """

    def __init__(self, centre: ArrayLike, axes: ArrayLike) -> None:
        self.centre: Floats = np.array(centre, dtype=np.float64)
        self.axes: Floats = np.array(axes, dtype=np.float64)
        if self.axes.ndim < 2 or self.centre.shape[-1:] != self.axes.shape[-2:-1]:
            raise ValueError(
                f"a centre of shape {self.centre.shape} does not fit axes of shape "
                f"{self.axes.shape}"
            )

    def to_world(self, local: IntervalLike) -> Interval:
        """Encloses `centre` + `axes` u, for every u in `local`."""
        return apply(self.axes, local) + self.centre

    def to_local(self, world: IntervalLike) -> Interval:
        """Encloses the u of every point in `world`. Unknown unless `axes` is proved invertible."""
        return solve(self.axes, Interval(world) - self.centre)
