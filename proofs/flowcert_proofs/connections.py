"""Orbits from an unstable to a stable manifold: Lemmas 4 and 5 of docs/parameterization.md.

A connection is given by three numbers: the angle at which it leaves the one local manifold, the
angle at which it enters the other, and the time between.

In each function the unstable side comes first.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowcert_proofs.atlas import Atlas, overlaps
from flowcert_proofs.atlas._boundary import Boundary
from flowcert_proofs.fields._identities import as_function, is_conserved
from flowcert_proofs.frames import Frame
from flowcert_proofs.intervals import Floats, Interval, IntervalLike, concatenate, stack, subdivide
from flowcert_proofs.linalg import norm
from flowcert_proofs.maps import Image, Map, guess_image
from flowcert_proofs.newton import find_zeros
from flowcert_proofs.parameterization import Parameterization
from flowcert_proofs.record import Proof

__all__ = ["Connection", "guess_connections", "meetings", "prove_connection", "prove_no_connection"]

_MOST_REFINEMENTS = 60
_MOST_SUSPECTS = 20_000
_MOST_GUESSES = 64
_GUESS_STEPS = 8
_DISC_CELLS = (8, 16, 32, 64)
_ROUGHLY: dict[str, Any] = {
    "record": False,
    "method": "lohner",
    "recheck": "none",
    "max_steps": 1000,
}


@dataclass(frozen=True)
class Connection:
    """A proved connection, which takes `time` from the one local manifold to the other.

    `angles` are in turns, on the unstable and the stable boundary. `middle` is its point at half
    time.
    """

    angles: Interval
    time: Interval
    middle: Interval


def meetings(unstable: Atlas, stable: Atlas, finest: float) -> Interval:
    """Boxes (m, 3) that hold every connection in the regions, up to the sum of the atlases' times.

    Patches that overlap are cut up until they part, or are no larger than `finest`, or number over
    20,000.
    """
    _check(unstable.manifold, stable.manifold)
    found = []
    # A connection ends within the unstable atlas, or else it passes that one's rim.
    for a, b in ((unstable.patches, stable.start), (unstable.rim, stable.patches)):
        for _ in range(_MOST_REFINEMENTS):
            i, j = overlaps(a.boxes, b.boxes)
            a, b = a[np.unique(i)], b[np.unique(j)]
            large = max(finest, a.sizes.max(initial=0) / 4, b.sizes.max(initial=0) / 4)
            cut_a, cut_b = ~(a.sizes <= large), ~(b.sizes <= large)
            if not (cut_a.any() or cut_b.any()) or len(a) + len(b) > _MOST_SUSPECTS:
                break
            a, b = unstable.refine(a, cut_a), stable.refine(b, cut_b)
        i, j = overlaps(a.boxes, b.boxes)
        found.append(stack([a.angles[i], b.angles[j], a.times[i] + b.times[j]], axis=-1))
    return concatenate(found)


def guess_connections(unstable: Atlas, stable: Atlas) -> Floats:
    """Not rigorous: connections (m, 3) in the regions where the atlases meet, shortest first."""
    question = "connections", unstable.time, stable.time
    return unstable._boundary.runner.guess(question, partial(_search, unstable, stable))


def _search(unstable: Atlas, stable: Atlas) -> Floats:
    boxes = meetings(unstable, stable, min(unstable.size, stable.size) / 16)
    if not len(boxes):
        return np.zeros((0, 3))
    _, apart = np.unique(np.floor(boxes.mid / (4 * boxes.width.max(0))), axis=0, return_index=True)
    points = boxes.mid[apart]
    points = points[np.argsort(points[:, 2])[:_MOST_GUESSES]]
    gap = _Gap(unstable._boundary, stable._boundary)
    for _ in range(_GUESS_STEPS):
        value, jacobian = gap.guess(points)
        known = np.isfinite(jacobian).all((1, 2))
        step = (np.linalg.pinv(jacobian[known]) @ value[known, :, None])[..., 0]
        points, misses = points[known] - step, abs(value[known]).max(-1)
        if (abs(step) < 1e-9).all():
            break
    points[:, :2] %= 1
    points = points[(misses < 1e-6 * unstable.size) & (points[:, 2] > 0)]
    for k, atlas in enumerate((unstable, stable)):
        half = atlas._boundary.flow(points[:, k], points[:, 2] / 2, region=atlas.region, **_ROUGHLY)
        points = points[half.ok]
    repeats = np.tril(abs(points[:, None] - points).max(-1) < 1e-6, -1).any(-1)
    return np.asarray(points[~repeats][np.argsort(points[~repeats, 2])])


def prove_connection(
    proof: Proof,
    unstable: Parameterization,
    stable: Parameterization,
    guess: ArrayLike,
    *,
    conserved: str | None = None,
    region: str | None = None,
) -> Connection:
    """Proves that the manifolds meet transversally, along an orbit near `guess`.

    That takes three states; or four, one equilibrium and a `conserved` expression, in whose level
    set they are then transverse. Between the local manifolds, `region` is proved positive.

    Lemma 6 must show the expression to be conserved.
    """
    _check(unstable, stable)
    field = unstable.equilibrium.field
    n = len(field.inputs)
    if n != (3 if conserved is None else 4):
        raise ValueError("transversality needs three states, or four and a conserved quantity")
    if conserved is not None and unstable.equilibrium is not stable.equilibrium:
        raise ValueError("with a conserved quantity, both manifolds must be of one Equilibrium")
    if np.shape(guess) != (3,):
        raise ValueError("the guess must be two angles and a time")
    for expression in (conserved, region):
        if expression is not None:
            as_function(field, expression)
    sides, kept, level = (Boundary(unstable), Boundary(stable)), list(range(n)), None
    if conserved is not None:
        name = "level_" + "_".join(field.outputs)
        job = {"system": field.job["system"], "outputs": {name: conserved}}
        level = Map(field.runner, job, field.inputs, [name])
        middle = _Gap(*sides).halves(Interval(guess), **_ROUGHLY)[0].value.mid
        gradient = level(middle, 1).d1[0]
        if (gradient @ field(middle).value).nonzero:
            raise ValueError(f"{conserved} is not conserved: it changes at {middle}")
        proof.require(
            f"{conserved} is conserved: its derivative along the field simplifies to 0",
            is_conserved(field, conserved),
            "if it is conserved, write it with the functions and arguments of the equations",
        )
        kept.remove(int(np.argmax(gradient.mag)))
    gap = _Gap(*sides, kept)
    zero = find_zeros(gap, guess)
    angles, time = zero.enclosure[:2], zero.enclosure[2]
    proof.require(
        f"The manifolds meet in {', '.join(field.inputs[i] for i in kept)}, with an invertible "
        "derivative by the two angles and the time",
        zero.unique & (time > 0),
        zero.image.reason or "interval Newton failed near the guess",
        unstable_angle=angles[0],
        stable_angle=angles[1],
        time=time,
    )
    proof.cite("The interval Newton theorem")
    there, back = gap.halves(zero.enclosure, region=region)
    if region is not None:
        proof.require(
            f"Between the local manifolds the orbit has {region} > 0",
            there.ok & back.ok,
            there.reason or back.reason,
        )
    if level is not None:
        halves = gap.halves(zero.enclosure, analytic=conserved)
        proof.require(
            f"{conserved} is smooth on the local manifolds and between, so keeps its value at the "
            "equilibrium",
            all(half.ok for half in halves) and _smooth(level, unstable) and _smooth(level, stable),
            halves[0].reason or halves[1].reason or "it may be singular on a local manifold",
        )
        (other,) = set(range(n)) - set(kept)
        image = level(there.value | back.value, 1)
        proof.require(
            f"{conserved} is strictly monotonic in {field.inputs[other]} there, so they meet in "
            "that too, and transversally in the level set",
            image.ok & image.d1[0, other].nonzero,
            image.reason,
            derivative=image.d1[0, other],
        )
    return Connection(angles, time, there.value & back.value)


def prove_no_connection(
    proof: Proof, unstable: Atlas, stable: Atlas, finest: float = 1e-5
) -> float:
    """Proves a least time for an orbit to pass from the one local manifold to the other.

    It is the sum of the atlases' times, and holds for every orbit but an equilibrium, unless it
    leaves a region on the way. Patches are cut up no further than `finest`.
    """
    _check(unstable.manifold, stable.manifold)
    if not (unstable.record and stable.record and unstable.time > 0):
        raise ValueError("both atlases must record their jobs, and the unstable one have grown")
    proof.require(
        "The boundary of the local unstable manifold is outside the local stable one",
        any(_apart(unstable.manifold, stable.manifold, cells) for cells in _DISC_CELLS),
        "try smaller local manifolds",
    )
    suspects = meetings(unstable, stable, finest)
    proof.require(
        f"The atlases, of {len(unstable.patches):,} and {len(stable.patches):,} patches, are "
        "disjoint",
        not len(suspects),
        f"they may meet at a time in {suspects[:, 2].hull()}" if len(suspects) else "",
        unstable_time=unstable.time,
        stable_time=stable.time,
    )
    total = Fraction(unstable.time) + Fraction(stable.time)
    return float(Interval(total).lo)


def _disc(cells: int) -> Interval:
    boxes = subdivide(Interval([-1, -1], [1, 1]), (cells, cells)).reshape(-1, 2)
    return boxes[~(norm(boxes) > 1)]


def _smooth(level: Map, manifold: Parameterization) -> bool:
    images = (level(manifold.at(_disc(cells)), 1, recheck="none") for cells in _DISC_CELLS[:3])
    return any(image.ok.all() and image.d1.bounded.all() for image in images)


def _apart(unstable: Parameterization, stable: Parameterization, cells: int) -> bool:
    disc = _disc(cells)
    return not len(overlaps(unstable.at(disc[~(norm(disc) < 1)]), stable.at(disc))[0])


def _check(unstable: Parameterization, stable: Parameterization) -> None:
    if unstable.stable or not stable.stable:
        raise ValueError("the first manifold must be unstable, and the second stable")
    a, b = unstable.equilibrium.field, stable.equilibrium.field
    if (a.job["system"], a.inputs) != (b.job["system"], b.inputs):
        raise ValueError("the two manifolds must be of one system, with its states in one order")


class _Gap:
    """The unstable boundary after half the time, less the stable one as long before."""

    def __init__(self, unstable: Boundary, stable: Boundary, kept: list[int] | None = None) -> None:
        self._sides = unstable, stable
        self._kept = kept or slice(None)

    def halves(self, boxes: Interval, derivatives: int = 0, **options: Any) -> list[Image]:
        return [
            side.flow(boxes[..., k], boxes[..., 2] / 2, derivatives, **options)
            for k, side in enumerate(self._sides)
        ]

    def __call__(
        self,
        boxes: IntervalLike,
        derivatives: int = 0,
        *,
        frame: Frame | None = None,
        **options: Any,
    ) -> Image:
        if frame is not None or derivatives > 1:
            raise ValueError("this map takes no frame, and gives no second derivatives")
        boxes = Interval(boxes)
        a, b = self.halves(boxes, derivatives, **options)
        value = (a.value - b.value)[..., self._kept]
        d1 = stack([a.d1[..., 0], -b.d1[..., 0], (a.d1[..., 1] - b.d1[..., 1]) / 2], axis=-1)
        unknown = Interval(np.nan).broadcast_to((*value.shape, 3, 3))
        return Image(
            boxes, value, d1[..., self._kept, :], unknown, a.ok & b.ok, a.reason or b.reason
        )

    def guess(self, points: ArrayLike, derivatives: int = 1) -> tuple[Floats, Floats]:
        question = "gap", derivatives, np.asarray(points, dtype=np.float64)
        search = partial(self, points, derivatives, **_ROUGHLY)
        return guess_image(self._sides[0].runner, question, search, derivatives, 3)
