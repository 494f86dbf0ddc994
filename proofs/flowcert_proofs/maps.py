"""A job seen as a map from its inputs to some of its results, on batches of boxes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import flowcert
from flowcert_proofs.intervals import Bools, Floats, Interval, IntervalLike, subdivide
from flowcert_proofs.runner import Runner


@dataclass(frozen=True)
class Image:
    """Bounds over each box. They are unknown (NaN) where the map was not shown to be defined.

    `value` has the shape (..., m), `d1` (..., m, n) and `d2` (..., m, n, n); a derivative that was
    not asked for is unknown. `ok` says that the box was enclosed, and any claims of the job proved.
    `reason` is the first explanation of a box that is not, or "".
    """

    boxes: Interval
    value: Interval
    d1: Interval
    d2: Interval
    ok: Bools
    reason: str


class Map:
    """`job` is a job without boxes. An output is a state, an output of the job, or "t", the time.

    With `"until": {"time": 0}`, which is the default, the map just evaluates expressions.
    """

    def __init__(
        self,
        runner: Runner,
        job: Mapping[str, Any],
        inputs: Sequence[str],
        outputs: Sequence[str],
    ) -> None:
        if taken := {"boxes", "grid", "derivatives"} & set(job):
            raise ValueError(f"a map's job cannot have {min(taken)!r}: each call gives it")
        if len(set(inputs)) != len(inputs) or not inputs or not outputs:
            raise ValueError("a map needs inputs, each named once, and outputs")
        self.runner = runner
        self.job = {"until": {"time": job.get("start", 0)}, **job}
        self.inputs, self.outputs = tuple(inputs), tuple(outputs)

    def __call__(self, boxes: IntervalLike, derivatives: int = 0, **options: Any) -> Image:
        """Encloses the map on boxes of shape (..., n). `options` are added to the job's."""
        return self._on_boxes(Interval(boxes), derivatives, options, explore=False)

    def grid(
        self, box: IntervalLike, cells: Sequence[int], derivatives: int = 0, **options: Any
    ) -> Image:
        """The same on the equal cells of one box, which share work. The batch has shape `cells`.

        The bounds hold on the exact cells. `Image.boxes` encloses those, so is a little larger.
        """
        box = self._checked(Interval(box))
        boxes = subdivide(box, cells)
        if not box.bounded.all():
            return self._on_boxes(boxes, derivatives, options, explore=False)
        grid = {
            name: {"range": [float(side.lo), float(side.hi)], "cells": int(count)}
            for name, side, count in zip(self.inputs, box, cells, strict=True)
        }
        certificate = self.runner.run({**self._job(derivatives, options), "grid": grid})
        return self._image(boxes, np.ones(math.prod(cells), dtype=bool), certificate, derivatives)

    def guess(self, points: ArrayLike, derivatives: int = 1) -> tuple[Floats, Floats]:
        """Not rigorous: the value and the Jacobian at points, as floats. Nothing is recorded."""
        image = self._on_boxes(Interval(points), derivatives, {"recheck": "none"}, explore=True)
        return image.value.mid, image.d1.mid

    def _checked(self, boxes: Interval) -> Interval:
        if boxes.shape[-1:] != (len(self.inputs),):
            raise ValueError(
                f"boxes of shape {boxes.shape} do not fit the inputs {', '.join(self.inputs)}"
            )
        return boxes

    def _job(self, derivatives: int, options: Mapping[str, Any]) -> dict[str, Any]:
        return {
            **self.job,
            "derivatives": derivatives,
            "options": {**self.job.get("options", {}), **options, "keep": "all"},
        }

    def _on_boxes(
        self, boxes: Interval, derivatives: int, options: Mapping[str, Any], explore: bool
    ) -> Image:
        rows = self._checked(boxes).reshape(-1, len(self.inputs))
        sent = np.asarray(rows.bounded.all(-1))
        certificate = None
        if sent.any():
            ends = np.stack([rows.lo[sent], rows.hi[sent]], axis=-1)
            columns = {name: ends[:, column] for column, name in enumerate(self.inputs)}
            run = self.runner.explore if explore else self.runner.run
            certificate = run(self._job(derivatives, options), columns)
        return self._image(boxes, sent, certificate, derivatives)

    def _image(
        self,
        boxes: Interval,
        sent: Bools,
        certificate: "flowcert.Certificate | None",
        derivatives: int,
    ) -> Image:
        batch = boxes.shape[:-1]
        ok = np.zeros(len(sent), dtype=bool)
        reason = "" if sent.all() else "a box is unknown or unbounded"
        if certificate is not None:
            good = np.isin(certificate.verdicts, ("enclosed", "proved"))
            ok[sent] = good
            if not good.all():
                first = certificate.box(int(np.argmin(good)))
                reason = first.get("reason", f"a box is {first['verdict']}")

        def bounds(order: int) -> Interval:
            shape = (len(self.outputs), *[len(self.inputs)] * order)
            if certificate is None or order > derivatives:
                return Interval(np.nan).broadcast_to((*batch, *shape))
            ends = np.full((2, len(sent), *shape), np.nan)
            for index in np.ndindex(shape):
                name, *by = self.outputs[index[0]], *(self.inputs[i] for i in index[1:])
                path = ".".join([("values", "d1", "d2")[order], name, *by])
                ends[:, sent, *index] = certificate.bounds("time" if path == "values.t" else path)
            return Interval(*ends).reshape(*batch, *shape)

        return Image(boxes, bounds(0), bounds(1), bounds(2), ok.reshape(batch), reason)
