"""A job seen as a map from its inputs to some of its results, on batches of boxes."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

import flowcert
from flowcert_proofs.frames import Frame
from flowcert_proofs.intervals import Bools, Floats, Interval, IntervalLike, subdivide
from flowcert_proofs.maps import _rewrite
from flowcert_proofs.runner import Runner

__all__ = ["Function", "Image", "Map"]

_JUMPING = re.compile(r"\b(sign|where|atan2|arctan2)\s*\(")


@dataclass(frozen=True)
class Image:
    """Bounds over each of `boxes`. They are unknown (NaN) where the map was not shown defined.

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


class Function(Protocol):
    """What the Newton and continuation tools need of a map. `Map` and `Shooting` have it."""

    def __call__(
        self,
        boxes: IntervalLike,
        derivatives: int = 0,
        *,
        frame: Frame | None = None,
        **options: Any,
    ) -> Image:
        """Must enclose the map, and the derivatives asked for, at every point of each box."""

    def guess(self, points: ArrayLike, derivatives: int = 1) -> tuple[Floats, Floats]:
        """Not rigorous: the value and the Jacobian at points, as floats."""


class Map:
    """A job as a function from its inputs to some of its results.

    Args:
        runner: Runs its jobs.
        job: A job without boxes. With no `until`, the map just evaluates expressions. A map to a
            section must set `from_section`, so that a box and its centre mean the same crossing.
            Boxes are not cut unless the options give `refine`, `slack` or `work`.
            It must be continuous, so it has no disturbances, modes, jumps, `sign`, `where` or
            `atan2`. A box whose solutions may not be unique is unknown.
        inputs: Names, spelt as in the job. Their order replaces the job's `order.inputs`.
        outputs: Each is a state, an output of the job, or `"t"`, the time at the end.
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
        job = {key: value for key, value in job.items() if value is not None}
        until = job.get("until", {})
        if "section" in until and until.get("from_section") is None:
            # Left to each box, a box and its own centre could stop at different crossings.
            raise ValueError(
                "a map to a section needs until.from_section: true if its orbits start on the "
                "section, and false if not"
            )
        self.runner, self._is_checked = runner, False
        self.job = {"until": {"time": job.get("start", 0)}, **job}
        self.inputs, self.outputs = tuple(inputs), tuple(outputs)

    def __call__(
        self,
        boxes: IntervalLike,
        derivatives: int = 0,
        *,
        frame: Frame | None = None,
        **options: Any,
    ) -> Image:
        """Encloses the map, and `derivatives` up to the second, at every point of boxes (..., n).

        All boxes run as one job, to whose options `options` are added. With a `frame`, the boxes
        and the derivatives are in its local coordinates, and a slanted set keeps its shape.
        """
        if frame is None:
            return self._on_boxes(Interval(boxes), derivatives, options, explore=False)
        return self._in_frame(Interval(boxes), frame, derivatives, options)

    def then(self, matrix: ArrayLike, origin: ArrayLike) -> "Map":
        """The map `matrix` (outputs - `origin`).

        It is evaluated before the set is wrapped in a box, which is tighter than computing it
        afterwards.
        """
        matrix, origin = np.asarray(matrix, np.float64), np.asarray(origin, np.float64)
        if matrix.ndim != 2 or not matrix.shape[1:] == origin.shape == (len(self.outputs),):
            raise ValueError(f"the matrix and origin must fit {', '.join(self.outputs)}")
        added = _rewrite.affine_outputs(self.job, self.inputs, self.outputs, origin, matrix)
        job = {**self.job, "outputs": {**self.job.get("outputs", {}), **added}}
        return Map(self.runner, job, self.inputs, list(added))

    def grid(
        self, box: IntervalLike, cells: Sequence[int], derivatives: int = 0, **options: Any
    ) -> Image:
        """As a call, on the equal cells of one box, which share work. The batch has shape `cells`.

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
        sent = np.ones(math.prod(cells), dtype=bool)
        return self._image(boxes, self.inputs, sent, certificate, derivatives)

    def guess(self, points: ArrayLike, derivatives: int = 1) -> tuple[Floats, Floats]:
        """Not rigorous: the value and the Jacobian at points, as floats. Nothing is recorded."""
        boxes = self._checked(Interval(points))
        question = self.job, self.inputs, self.outputs, derivatives, boxes.lo
        search = partial(self._on_boxes, boxes, derivatives, {"recheck": "none"}, explore=True)
        value, jacobian = guess_image(self.runner, question, search, derivatives, len(self.inputs))
        # Any floats are sound, but the tools count their nodes by the shape, and a file may lie.
        if jacobian.shape != (*boxes.shape[:-1], len(self.outputs), len(self.inputs)):
            raise ValueError("a saved guess does not have the shape of its question")
        return value, jacobian

    def _checked(self, boxes: Interval) -> Interval:
        if boxes.shape[-1:] != (len(self.inputs),):
            raise ValueError(
                f"boxes of shape {boxes.shape} do not fit the inputs {', '.join(self.inputs)}"
            )
        return boxes

    def _job(self, derivatives: int, options: Mapping[str, Any]) -> dict[str, Any]:
        # The job's own order of inputs would rearrange a grid's cells.
        order = {key: names for key, names in self.job.get("order", {}).items() if key != "inputs"}
        options = {**self.job.get("options", {}), **options, "keep": "all"}
        if all(options.get(key) is None for key in ("refine", "slack", "work")):
            # The tools cut boxes by their own tests, and need those that fail to do so cheaply.
            options["refine"] = 0
        return {**self.job, "order": order, "derivatives": derivatives, "options": options}

    def _on_boxes(
        self, boxes: Interval, derivatives: int, options: Mapping[str, Any], explore: bool
    ) -> Image:
        rows = self._checked(boxes).reshape(-1, len(self.inputs))
        sent = np.asarray(rows.bounded.all(-1))
        certificate = None
        if sent.any():
            run = self.runner.explore if explore else self.runner.run
            certificate = run(self._job(derivatives, options), _columns(self.inputs, rows[sent]))
            self._check_names(certificate)
        return self._image(boxes, self.inputs, sent, certificate, derivatives)

    def _in_frame(
        self, boxes: Interval, frame: Frame, derivatives: int, options: Mapping[str, Any]
    ) -> Image:
        n, k = frame.axes.shape[-2:]
        if n != len(self.inputs) or boxes.shape[-1:] != (k,):
            raise ValueError(
                f"axes of shape {frame.axes.shape} do not lead from boxes of shape {boxes.shape} "
                f"to the inputs {', '.join(self.inputs)}"
            )
        batch = np.broadcast_shapes(
            boxes.shape[:-1], frame.centre.shape[:-1], frame.axes.shape[:-2]
        )
        boxes = boxes.broadcast_to((*batch, k))
        rows = boxes.reshape(-1, k)
        centre = np.broadcast_to(frame.centre, (*batch, n)).reshape(-1, n)
        axes = np.broadcast_to(frame.axes, (*batch, n, k)).reshape(-1, n, k)
        finite = np.isfinite(centre).all(-1) & np.isfinite(axes).all((1, 2))
        sent = np.asarray(rows.bounded.all(-1) & finite)
        if not sent.any():
            return self._image(boxes, [None] * k, sent, None, derivatives)
        job = {**self._job(derivatives, options), **self._written_out}
        local = _rewrite.in_frame(job, self.inputs, centre[sent], axes[sent])
        columns = {**_columns(local.inputs, rows[sent]), **local.constants}
        return self._image(
            boxes, local.inputs, sent, self.runner.run(local.job, columns), derivatives
        )

    @cached_property
    def _written_out(self) -> dict[str, Any]:
        """The system with its equations, which the job may give only by name."""
        probe = self._job(0, {"max_steps": 1, "recheck": "none", "refine": 0})
        certificate = self.runner.explore(probe, {name: [1.0] for name in self.inputs})
        self._check_names(certificate)
        return {key: certificate.job[key] for key in ("system", "order")}

    def _check_names(self, certificate: "flowcert.Certificate") -> None:
        """A table's headings are read leniently, but a frame would set the name as it is spelt."""
        if set(certificate.inputs) != set(self.inputs):
            raise ValueError(
                f"the job reads the inputs {', '.join(self.inputs)} as "
                f"{', '.join(certificate.inputs)}: spell them as it does"
            )

    def _image(
        self,
        boxes: Interval,
        inputs: Sequence[str | None],
        sent: Bools,
        certificate: "flowcert.Certificate | None",
        derivatives: int,
    ) -> Image:
        batch = boxes.shape[:-1]
        ok, branching = np.zeros((2, len(sent)), dtype=bool)
        reason = "" if sent.all() else "a box is unknown or unbounded"
        if certificate is not None:
            if not self._is_checked:
                require_continuous(certificate.job)
                self._is_checked = True
            branching[sent] = ~certificate.unique & (certificate.verdicts != "failed")
            good = np.isin(certificate.verdicts, ("enclosed", "proved")) & certificate.unique
            ok[sent] = good
            if not good.all():
                first = certificate.box(int(np.argmin(good)))
                reason = first.get("reason", f"a box is {first['verdict']}")
                if "unique" in first:
                    reason = "the solutions from a box were not shown to be unique"

        def bounds(order: int) -> Interval:
            shape = (len(self.outputs), *[len(inputs)] * order)
            if certificate is None or order > derivatives:
                return Interval(np.nan).broadcast_to((*batch, *shape))
            ends = np.full((2, len(sent), math.prod(shape)), np.nan)
            for column, (name, *by) in enumerate(product(self.outputs, *[inputs] * order)):
                ends[:, sent, column] = _read(certificate, name, by)
            ends[:, branching] = np.nan
            return Interval(*ends).reshape(*batch, *shape)

        return Image(boxes, bounds(0), bounds(1), bounds(2), ok.reshape(batch), reason)


def require_continuous(job: Mapping[str, Any]) -> None:
    """Of a job in its canonical form. The tools' theorems are about continuous functions."""
    for key in ("disturbances", "modes", "jumps"):
        if key in job["system"]:
            raise ValueError(f"a map must be a continuous function, so it cannot have system.{key}")
    for text in _texts([job.get(key) for key in ("system", "initial", "outputs", "until")]):
        if found := _JUMPING.search(text):
            raise ValueError(f"a map must be a continuous function, so it cannot use {found[1]}")


def _texts(part: object) -> Iterator[str]:
    """As they were written: JSON's escapes would hide a name that follows a line break."""
    if isinstance(part, str):
        yield part
    elif isinstance(part, Mapping | list | tuple):
        for item in part.values() if isinstance(part, Mapping) else part:
            yield from _texts(item)


def guess_image(
    runner: Runner, question: object, search: Callable[[], Image], derivatives: int, inputs: int
) -> tuple[Floats, Floats]:
    """The middles of an image's value and Jacobian, as one of the runner's guesses."""

    def middles() -> Floats:
        image = search()
        value = image.value.mid[..., None]
        return np.concatenate([value, image.d1.mid], axis=-1) if derivatives else value

    found = runner.guess(question, middles)
    unknown = np.full((*found.shape[:-1], inputs), np.nan)
    return found[..., 0].copy(), found[..., 1:].copy() if derivatives else unknown


def _columns(names: Sequence[str | None], rows: Interval) -> dict[str, Floats]:
    ends = np.stack([rows.lo, rows.hi], axis=-1)
    return {name: ends[:, column] for column, name in enumerate(names) if name is not None}


def _read(
    certificate: "flowcert.Certificate", name: str | None, by: Sequence[str | None]
) -> tuple[Floats, Floats]:
    if None in by:
        zero = np.where(certificate.verdicts == "failed", np.nan, 0.0)
        return zero, zero
    path = ".".join([("values", "d1", "d2")[len(by)], str(name), *map(str, by)])
    return certificate.bounds("time" if path == "values.t" else path)
