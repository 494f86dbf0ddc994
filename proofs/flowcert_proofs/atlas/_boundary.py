"""The boundary circle of a two-dimensional local manifold, and the orbits that start on it."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from flint import acb, acb_poly
from numpy.typing import ArrayLike

import flowcert
from flowcert_proofs.fields._balls import precise, to_intervals
from flowcert_proofs.intervals import Floats, Interval, IntervalLike, concatenate, stack
from flowcert_proofs.linalg import apply
from flowcert_proofs.maps import Image, Map
from flowcert_proofs.parameterization import Parameterization
from flowcert_proofs.runner import Runner

_TWO_PI = Interval("6.283185307", "6.283185308")
_NEGLIGIBLE = 1 / 64  # Of the tail. A smaller Fourier term joins the error.


class Boundary:
    """The orbits through P(cos 2 pi a, sin 2 pi a). Their time leads away from the equilibrium.

    The curve is a Fourier sum, written into the jobs, plus an error that is an input. The field is
    multiplied by another input, so that each box of a job has a time of its own.
    """

    def __init__(self, manifold: Parameterization) -> None:
        if manifold.dimension != 2:
            raise ValueError(f"the manifold must have dimension 2, not {manifold.dimension}")
        field = manifold.equilibrium.field
        self.states, self.runner = field.inputs, field.runner
        self._runners = {True: field.runner, False: _Unrecorded(field.runner)}
        system, prefix = field.job["system"], "atlas_"
        while prefix in json.dumps(system):
            prefix += "_"
        self._prefix, self._time = prefix, prefix + "time"
        factor = "-" * manifold.stable + self._time
        equations = {state: f"{factor}*({system['equations'][state]})" for state in self.states}
        self._job = {"system": {**system, "equations": equations}, "until": {"time": 1}}

        true = _fourier(manifold)
        kept = np.where(true.mag > _NEGLIGIBLE * manifold.tail, true.mid, 0.0)
        lost, harmonics = abs(true - kept).sum(), np.arange(manifold.order + 1)
        self._error = Interval.around(0, lost.sum() + manifold.tail)
        self._error_slope = Interval.around(0, _TWO_PI * (lost @ harmonics + manifold.tail_slope))
        self._inputs = [prefix + "angle", self._time]
        self._inputs += [f"{prefix}error{i}" for i in range(len(self.states))]
        self._initial = {
            state: " + ".join([*_terms(row, self._inputs[0]), error])
            for state, row, error in zip(self.states, kept, self._inputs[2:], strict=True)
        }

    def flow(
        self,
        angles: IntervalLike,
        times: IntervalLike,
        derivatives: int = 0,
        *,
        output: str | None = None,
        region: str | None = None,
        analytic: str | None = None,
        record: bool = True,
        **options: Any,
    ) -> Image:
        """The states, and then `output` if there is one; the derivatives are by angle and time.

        With a `region`, a box is `ok` only if that is positive all the way, and likewise only if
        the expression `analytic` is analytic.
        """
        job: dict[str, Any] = {**self._job, "initial": self._initial}
        if analytic is not None:
            # A claim would pass a root of 0, but the Taylor series of an integral does not.
            system, integral = job["system"], self._prefix + "integral"
            job["system"] = {**system, "equations": {**system["equations"], integral: analytic}}
            job["initial"] = {**self._initial, integral: "0"}
        job["outputs"] = {} if output is None else {self._prefix + "output": output}
        job["always"] = [] if region is None else [f"{region} > 0"]
        boxes = stack([angles, times], axis=-1)
        errors = self._error.broadcast_to((*boxes.shape[:-1], len(self.states)))
        flow = Map(self._runners[record], job, self._inputs, [*self.states, *job["outputs"]])
        image = flow(concatenate([boxes, errors], axis=-1), derivatives, **options)
        d1 = image.d1[..., :2]
        if derivatives:
            d1 = d1.replace((..., 0), d1[..., 0] + apply(image.d1[..., 2:], self._error_slope))
        unknown = Interval(np.nan).broadcast_to((*d1.shape, 2))
        return Image(boxes, image.value, d1, unknown, image.ok, image.reason)

    def sweep(self, boxes: Interval, durations: Floats, record: bool, **options: Any) -> Image:
        """All that the boxes of states pass through in those times."""
        flow = Map(self._runners[record], self._job, [*self.states, self._time], self.states)
        return flow(concatenate([boxes, Interval(0, durations)[:, None]], axis=-1), **options)


class _Unrecorded(Runner):
    def __init__(self, runner: Runner) -> None:
        super().__init__()
        self._runner = runner

    def explore(
        self, job: Mapping[str, Any], boxes: Mapping[str, ArrayLike] | None = None
    ) -> "flowcert.Certificate":
        return self._runner.explore(job, boxes)


def _fourier(manifold: Parameterization) -> Interval:
    """The polynomial on the circle, by state, harmonic, and cosine or sine."""
    order, n = manifold.order, len(manifold.equilibrium.point)
    with precise():
        # With w = exp(i angle), a cos + b sin is ((a + ib) + (a - ib) w^2) / 2w.
        first, second = (
            acb_poly([acb(a + 1j * b) / 2, 0, acb(a - 1j * b) / 2]) for a, b in manifold._to_complex
        )
        sums = [acb_poly() for _ in range(n)]
        for (i, j), vector in manifold._polynomial.items():
            term = first**i * second**j * acb_poly([0, 1]) ** (order - i - j)
            sums = [total + term * entry for total, entry in zip(sums, vector, strict=True)]
        parts = [
            part * (2 if k else 1)
            for total in sums
            for k in range(order + 1)
            for part in (total[order + k].real, -total[order + k].imag)
        ]
        return to_intervals(parts).reshape(n, order + 1, 2)


def _terms(coefficients: Floats, angle: str) -> list[str]:
    """The smallest first, which keeps the rounding small."""
    return [
        f"({float(coefficient).hex()})*{wave}({2 * k}*pi*{angle})"
        for k in reversed(range(len(coefficients)))
        for wave, coefficient in zip(("cos", "sin"), coefficients[k], strict=True)
        if coefficient
    ]
