"""Parallel shooting: a long orbit as a zero of one map made of short ones."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowcert_proofs.frames import Frame
from flowcert_proofs.intervals import Floats, Interval, IntervalLike
from flowcert_proofs.maps import Image, Map


class Shooting:
    """The map (p, x_0, ..., x_last) -> (stage_0(p, x_0) - x_1, stage_1(p, x_1) - x_2, ...).

    Every stage has the same `parameters` p as its first inputs. If `periodic`, the last stage
    leads back to x_0; if not, its outputs are the conditions at the end, and are to be 0.
    The uses of one Map run as one job.
    """

    def __init__(self, stages: Sequence[Map], *, periodic: bool, parameters: int = 0) -> None:
        sizes = [len(stage.inputs) - parameters for stage in stages]
        if not sizes or min(sizes) < 1:
            raise ValueError("shooting needs stages, each with an input besides the parameters")
        starts = parameters + np.cumsum([0, *sizes])
        ends = np.cumsum([0, *(len(stage.outputs) for stage in stages)])
        self._stages, self._size = tuple(stages), int(starts[-1])
        self._reads = [np.r_[:parameters, starts[i] : starts[i + 1]] for i in range(len(stages))]
        self._writes = [slice(ends[i], ends[i + 1]) for i in range(len(stages))]
        self._subtracted = np.zeros((ends[-1], self._size))
        for i, stage in enumerate(stages if periodic else stages[:-1]):
            following = (i + 1) % len(stages)
            if len(stage.outputs) != sizes[following]:
                raise ValueError(
                    f"stage {i} has {len(stage.outputs)} outputs, but stage {following} "
                    f"takes {sizes[following]}"
                )
            columns = self._reads[following][parameters:]
            self._subtracted[self._writes[i], columns] = np.eye(sizes[following])

    def __call__(
        self,
        boxes: IntervalLike,
        derivatives: int = 0,
        *,
        frame: Frame | None = None,
        **options: Any,
    ) -> Image:
        """As a Map, with derivatives up to the first."""
        if derivatives not in (0, 1):
            raise ValueError("shooting gives no second derivatives")
        boxes = Interval(boxes)
        world = boxes if frame is None else frame.to_world(boxes)
        self._check(world.shape)
        batch, count = world.shape[:-1], boxes.shape[-1]
        boxes = boxes.broadcast_to((*batch, count))
        axes = np.eye(count) if frame is None else frame.axes
        rows = len(self._subtracted)
        value, d1 = np.zeros((2, *batch, rows)), np.zeros((2, *batch, rows, count))
        ok, reason = np.ones(batch, dtype=bool), ""
        for members, columns in self._groups(axes):
            reads = np.array([self._reads[i] for i in members])
            local = None
            if frame is not None:
                picked = axes[..., reads[:, :, None], columns[:, None, :]]
                local = Frame(frame.centre[..., reads], picked)
            image = self._stages[members[0]](
                boxes[..., columns], derivatives, frame=local, **options
            )
            ok, reason = ok & image.ok.all(-1), reason or image.reason
            for j, i in enumerate(members):
                own, slopes = image.value[..., j, :], image.d1[..., j, :, :]
                value[..., self._writes[i]] = own.lo, own.hi
                d1[..., self._writes[i], columns[j]] = slopes.lo, slopes.hi
        unknown = Interval(np.nan).broadcast_to((*batch, rows, count, count))
        subtracted = Interval(self._subtracted)
        return Image(
            boxes,
            Interval(*value) - (subtracted @ world[..., None])[..., 0],
            Interval(*d1) - subtracted @ axes if derivatives else unknown[..., 0],
            unknown,
            ok,
            reason,
        )

    def guess(self, points: ArrayLike, derivatives: int = 1) -> tuple[Floats, Floats]:
        """Not rigorous: as `Map.guess`."""
        points = np.asarray(points, dtype=np.float64)
        self._check(points.shape)
        value = -points @ self._subtracted.T
        jacobian = np.zeros((*value.shape, self._size)) - self._subtracted
        for members, columns in self._groups(np.eye(self._size)):
            values, jacobians = self._stages[members[0]].guess(points[..., columns], derivatives)
            for j, i in enumerate(members):
                value[..., self._writes[i]] += values[..., j, :]
                jacobian[..., self._writes[i], columns[j]] += jacobians[..., j, :, :]
        return value, jacobian

    def _groups(self, axes: Floats) -> list[tuple[list[int], NDArray[np.intp]]]:
        """The stages that can share a job, with the coordinates that each of them depends on."""
        moves = (axes != 0).reshape(-1, *axes.shape[-2:]).any(0)
        columns = [np.flatnonzero(moves[reads].any(0)) for reads in self._reads]
        groups = defaultdict(list)
        for i, stage in enumerate(self._stages):
            groups[id(stage), len(columns[i])].append(i)
        return [(group, np.array([columns[i] for i in group])) for group in groups.values()]

    def _check(self, shape: tuple[int, ...]) -> None:
        if shape[-1:] != (self._size,):
            raise ValueError(f"this shooting problem has {self._size} inputs, not shape {shape}")
