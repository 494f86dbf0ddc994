"""Zeros of maps, by the interval Newton and Krawczyk operators.

A map with m outputs has its last m inputs as unknowns. Any inputs before them are parameters, and
a result holds for every value of those in the box.

The map is a `Map`, a `Shooting`, or any other `Function`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flowcert_proofs.intervals import Bools, Floats, Interval, IntervalLike, concatenate, where
from flowcert_proofs.linalg import apply, guess_inverse, inverse, solve
from flowcert_proofs.maps import Function, Image

__all__ = ["Zeros", "find_zeros", "guess_zeros", "krawczyk", "newton"]

_GUESS_STEPS = 12
_CONVERGED = 1e-11  # Relative. The step after this one would be lost in rounding.
_INFLATIONS = 5


@dataclass(frozen=True)
class Zeros:
    """What was shown of each box. `image` is the map, with its derivative, on the boxes.

    `unique`: there is exactly one zero in the box, and the derivative is invertible there.
    `absent`: there is none. `enclosure` holds the unknowns of every zero in the box.
    """

    unique: Bools
    absent: Bools
    enclosure: Interval
    image: Image

    @property
    def slope(self) -> Interval:
        """Encloses the derivative of the zero by the parameters, of shape (..., m, parameters)."""
        first = self.image.d1.shape[-1] - self.enclosure.shape[-1]
        slope = -(inverse(self.image.d1[..., first:]) @ self.image.d1[..., :first])
        return where(self.unique[..., None, None], slope, np.nan)


def newton(f: Function, boxes: IntervalLike) -> Zeros:
    """If N = c - [Df(X)]^-1 f(c) lies in X, then X has exactly one zero, and that is in N."""
    image, x, at_centre, jacobian = _evaluate(f, Interval(boxes))
    step = x.mid - solve(jacobian, at_centre)
    return _conclude(image, x, step, step.inside(x))


def krawczyk(f: Function, boxes: IntervalLike) -> Zeros:
    """As `newton`, for K = c - R f(c) + (I - R [Df(X)]) (X - c) in the interior of X."""
    image, x, at_centre, jacobian = _evaluate(f, Interval(boxes))
    r = guess_inverse(jacobian.mid)
    step = x.mid + (apply(np.eye(x.shape[-1]) - r @ jacobian, x - x.mid) - apply(r, at_centre))
    return _conclude(image, x, step, step.strictly_inside(x))


def find_zeros(
    f: Function,
    guesses: IntervalLike,
    operator: Callable[[Function, IntervalLike], Zeros] = newton,
) -> Zeros:
    """Improves rough guesses, and looks for small boxes around them in which `operator` succeeds.

    Parameters keep the intervals that they have in `guesses`.

    A zero is proved only where the result is `unique`.
    """
    guesses = Interval(guesses)
    points = guess_zeros(f, guesses.mid)
    _, jacobian = f.guess(points)
    first = _parameters(jacobian.shape)
    parameters, centre = guesses[..., :first], points[..., first:]
    residual = f(concatenate([parameters, centre], axis=-1)).value
    radius = apply(guess_inverse(jacobian[..., first:]), residual).mag
    radius = 2 * radius + radius.max(-1, keepdims=True) / 8 + 4 * np.spacing(abs(centre)) + 1e-200
    for _ in range(_INFLATIONS):
        zeros = operator(f, concatenate([parameters, Interval.around(centre, radius)], axis=-1))
        if (zeros.unique | ~zeros.image.ok).all():
            break
        radius = np.where(zeros.unique[..., None], radius, 4 * radius)
    return zeros


@np.errstate(all="ignore")
def guess_zeros(f: Function, points: ArrayLike) -> Floats:
    """Not rigorous: Newton's method in floating point. The parameters stay as they are."""
    found = np.array(points, dtype=np.float64)
    rows = found.reshape(-1, found.shape[-1])
    moving = np.arange(len(rows))
    for _ in range(_GUESS_STEPS):
        value, jacobian = f.guess(rows[moving])
        first = _parameters(jacobian.shape)
        step = np.nan_to_num(guess_inverse(jacobian[..., first:]) @ value[..., None])[..., 0]
        rows[moving, first:] -= step
        moving = moving[abs(step).max(-1) > _CONVERGED * abs(rows[moving, first:]).max(-1)]
        if not len(moving):
            break
    return rows.reshape(found.shape)


def _parameters(jacobian_shape: tuple[int, ...]) -> int:
    outputs, inputs = jacobian_shape[-2:]
    if outputs > inputs:
        raise ValueError(f"there are {outputs} equations but only {inputs} unknowns")
    return inputs - outputs


def _evaluate(f: Function, boxes: Interval) -> tuple[Image, Interval, Interval, Interval]:
    image = f(boxes, 1)
    first = _parameters(image.d1.shape)
    x = boxes[..., first:]
    at_centre = f(concatenate([boxes[..., :first], x.mid], axis=-1)).value
    return image, x, at_centre, image.d1[..., first:]


def _conclude(image: Image, x: Interval, step: Interval, inside: Bools) -> Zeros:
    absent = np.asarray((step.disjoint(x) | image.value.nonzero).any(-1))
    enclosure = where(step.bounded, step & x, x)
    return Zeros(image.ok & inside.all(-1), absent, enclosure, image)
