"""An affine chart that follows a fixed point as parameters move, and the point's enclosure."""

from dataclasses import dataclass

import numpy as np

from flowcert_proofs.fields import VectorField
from flowcert_proofs.frames import Frame
from flowcert_proofs.intervals import Floats, Interval, IntervalLike, concatenate, where
from flowcert_proofs.linalg import apply, guess_inverse, solve
from flowcert_proofs.manifolds._splitting import guess_basis
from flowcert_proofs.maps import Map

_NEWTON_STEPS = 20
_CONVERGED = 1e-13
_INFLATIONS = 8
_LEAST_RADIUS = 1e-150


@dataclass(frozen=True)
class Chart:
    """The local coordinates z of the point `centre` + `drift` (p - `anchor`) + `basis` z.

    p is the parameters, which range over `parameters`. The floats are exact by definition.
    """

    centre: Floats
    basis: Floats
    drift: Floats
    anchor: Floats
    parameters: Interval

    def point(self, z: IntervalLike) -> Interval:
        """Encloses the points with the coordinates z, for all parameters."""
        return self._origin_shift() + apply(self.basis, z) + self.centre

    def coordinates(self, point: IntervalLike) -> Interval:
        """Encloses the coordinates z of the points, for all parameters."""
        return solve(self.basis, Interval(point) - self.centre - self._origin_shift())

    @property
    def frame(self) -> Frame:
        """Leads from `box` to (point, parameters), so that a `Map` keeps the set's shape."""
        *batch, n, count = self.drift.shape
        below = np.broadcast_to(np.eye(count, n + count, n), (*batch, count, n + count))
        axes = np.block([[self.basis, self.drift], [below]])
        return Frame(np.concatenate([self.centre, self.anchor], axis=-1), axes)

    def box(self, z: IntervalLike, parameters: "IntervalLike | None" = None) -> Interval:
        """(z, p - `anchor`), for all the chart's parameters or just for these."""
        offsets = Interval(self.parameters if parameters is None else parameters) - self.anchor
        return _side_by_side(Interval(z), offsets)

    def _origin_shift(self) -> Interval:
        return apply(self.drift, self.parameters - self.anchor)


def _identity_part(f: Map) -> Floats:
    """The matrix E for which the fixed points solve f(x) - E x = 0."""
    return np.eye(len(f.outputs)) * (not isinstance(f, VectorField))


def guess_chart(f: Map, points: Floats, parameters: Interval, k: int, stable: bool) -> Chart:
    """Not rigorous: Newton's method, and the eigenvectors at its limit."""
    n, anchor, identity = len(f.outputs), parameters.mid, _identity_part(f)
    for _ in range(_NEWTON_STEPS):
        value, jacobian = f.guess(np.concatenate([points, anchor], axis=-1))
        undo = guess_inverse(jacobian[..., :n] - identity)
        step = (undo @ (value - points @ identity)[..., None])[..., 0]
        points = np.where(np.isfinite(step), points - step, points)
        if not np.any(abs(step) > _CONVERGED * np.maximum(abs(points), 1)):
            break
    basis = guess_basis(jacobian[..., :n], k, isinstance(f, VectorField), stable)
    return Chart(points, basis, -undo @ jacobian[..., n:], anchor, parameters)


def derivative(f: Map, chart: Chart, z: Interval) -> tuple[Interval, str]:
    """Encloses f's derivative in all its inputs, on a box around the points with coordinates z."""
    image = f(_side_by_side(chart.point(z), chart.parameters), derivatives=1)
    return where(image.ok[..., None, None], image.d1, np.nan), image.reason


def enclose_fixed_point(f: Map, chart: Chart) -> tuple[Interval, str]:
    """Interval Newton in z, for all parameters at once. Unknown where it fails, with a reason."""
    n, identity = len(f.outputs), _identity_part(f)
    centre = f(np.concatenate([chart.centre, chart.anchor], axis=-1))
    residual = centre.value - chart.centre @ identity
    fixed = Interval(np.full(chart.centre.shape, np.nan))
    box = Interval(np.zeros(chart.centre.shape))
    for _ in range(_INFLATIONS):
        jacobian, reason = derivative(f, chart, box)
        by_point = jacobian[..., :n] - identity
        # The chart's drift cancels the first order in the parameters.
        by_parameters = by_point @ chart.drift + jacobian[..., n:]
        at_origin = residual + apply(by_parameters, chart.parameters - chart.anchor)
        newton = -solve(by_point @ chart.basis, at_origin)
        fixed = where(newton.strictly_inside(box).all(-1, keepdims=True), newton, fixed)
        if np.all(fixed.bounded | ~newton.bounded):
            break
        wider = Interval.around(0, 2 * newton.mag.max(-1, keepdims=True) + _LEAST_RADIUS)
        box = where(fixed.bounded, box, wider)
    if fixed.bounded.all():
        return fixed, ""
    return fixed, centre.reason or reason or "no simple fixed point was found near the guess"


def _side_by_side(a: Interval, b: Interval) -> Interval:
    batch = np.broadcast_shapes(a.shape[:-1], b.shape[:-1])
    return concatenate([part.broadcast_to((*batch, part.shape[-1])) for part in (a, b)], axis=-1)
