"""Not rigorous: where a curve of orbits first meets the positive x axis at a right angle."""

from collections.abc import Callable

import numpy as np

from flowcert_proofs import Map
from flowcert_proofs.intervals import Floats
from flowcert_proofs.manifolds import LocalManifold

_MOST_CROSSINGS = 8
_SAMPLES = 32
_NEWTON_STEPS = 5


def fundamental_domain(manifold: LocalManifold, samples: int) -> Floats:
    """Values of u that go once round the branch on the Sun's side."""
    outer = 0.99 * manifold.radius
    return np.asarray(np.geomspace(outer, outer / manifold.jacobian[0, 0].mag, samples))


def on_fibre(manifold: LocalManifold, u: Floats) -> Floats:
    """The inputs of a map at these u, for the middle orbit of the family."""
    frame = manifold.chart.frame
    return np.asarray(frame.centre + u[..., None] * frame.axes[:, 0])


def first_cut(to_axis: Callable[[int], Map], points: Floats) -> tuple[Floats, Floats]:
    """For each point, the number of its first crossing with x > 0, and the outputs there."""
    counts = np.full(len(points), np.nan)
    cut = np.full((len(points), len(to_axis(1).outputs)), np.nan)
    left = np.arange(len(points))
    for crossing in range(1, _MOST_CROSSINGS + 1):
        value, _ = to_axis(crossing).guess(points[left], derivatives=0)
        arrived = value[:, 0] > 0
        counts[left[arrived]], cut[left[arrived]] = crossing, value[arrived]
        left = left[value[:, 0] <= 0]
    return counts, cut


def guess_homoclinic(
    to_axis: Callable[[int], Map], manifold: LocalManifold
) -> tuple[int, float] | None:
    """The crossing's number and u, for the zero of px that is furthest to the right."""
    u = fundamental_domain(manifold, _SAMPLES)
    counts, cut = first_cut(to_axis, on_fibre(manifold, u))
    x, px = cut[:, 0], cut[:, 1]
    changes = np.flatnonzero(px[:-1] * px[1:] <= 0)
    if not len(changes):
        return None
    before = changes[np.argmax(x[changes] + x[changes + 1])]
    nearest = before + (abs(px[before + 1]) < abs(px[before]))
    crossing, root = int(counts[nearest]), u[nearest]
    for _ in range(_NEWTON_STEPS):
        value, jacobian = to_axis(crossing).guess(on_fibre(manifold, np.asarray(root)))
        root -= value[1] / (jacobian[1] @ manifold.chart.frame.axes[:, 0])
    return (crossing, float(root)) if np.isfinite(root) else None
