"""Boxes in, enclosures out, each by the method that its own width calls for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import comb

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Floats
from flowcert_core.job.options import Options
from flowcert_core.job.problem import Problem
from flowcert_gpu.compiled import compiled
from flowcert_gpu.enclosures import Boxes, Enclosures, Rows
from flowcert_gpu.launcher import Launcher, Poll, counting_from, holding_at
from flowcert_gpu.method import FINEST_GRADE, Method, choose_method, grades, has_width, model_degree
from flowcert_gpu.plan import Plan
from flowcert_gpu.reports import ReportReader
from flowcert_gpu.tuning import FEWEST_BOXES, tuned

_MOST_MODEL_DOUBLES = 2**20
_NOISE_MARGIN, _HARMLESS_NOISE = 2.0, 0.01


def _groups(boxes: Boxes) -> Iterator[tuple[Rows, tuple[int, ...], int]]:
    """The rows that share their wide inputs and their grade."""
    wide, grade = has_width(boxes.lo, boxes.hi), grades(boxes.lo, boxes.hi)
    if (wide == wide[0]).all() and (grade == grade[0]).all():
        yield slice(None), tuple(np.flatnonzero(wide[0]).tolist()), int(grade[0])
        return
    keys = np.column_stack([np.packbits(wide, axis=1), grade.astype(np.uint8)])
    _, group = np.unique(keys.view(f"V{keys.shape[1]}")[:, 0], return_inverse=True)
    order = np.argsort(group, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        yield rows, tuple(np.flatnonzero(wide[rows[0]]).tolist()), int(grade[rows[0]])


def _by_group(
    boxes: Boxes, poll: Poll, carry: Callable[[tuple[int, ...], int, Boxes, Poll], Enclosures]
) -> Enclosures:
    merged: Enclosures | None = None
    done = 0
    for rows, variables, grade in _groups(boxes):
        part = carry(variables, grade, boxes[rows], counting_from(done, poll))
        if len(part) == len(boxes):
            return part
        if merged is None:
            merged = part.resized(len(boxes))
        merged[rows] = part
        done += len(part)
    assert merged is not None
    return merged


@dataclass
class SharedModels:
    """The Taylor models of some blocks, to be bounded on smaller boxes within them."""

    launcher: Launcher
    reader: ReportReader
    plan: Plan
    blocks: Floats
    enclosures: Enclosures
    models: Floats

    @property
    def remainder_widths(self) -> Floats:
        """By block and column; NaN for a block that failed."""
        return 2 * self.models[:, self.reader.columns, 1]

    def on_cells(self, cells: Boxes, block: NDArray[np.intp]) -> Enclosures:
        rows = cells.rows()
        rows[:, -1] = block
        bounds = self.launcher.bound_cells(self.plan, self.blocks, self.models, rows)
        return self.reader.read_cells(self.enclosures, block, bounds)


class Integrator:
    def __init__(self, problem: Problem, options: Options, launcher: Launcher) -> None:
        self.problem, self.options, self.launcher = problem, options, launcher
        self.tape, self.plan = compiled(problem)
        self._reader = ReportReader(self.tape)

    def method(
        self, variables: tuple[int, ...], grade: int, degree: int = 1, precise: bool = False
    ) -> Method:
        derivatives = self.problem.derivatives
        return choose_method(self.options, derivatives, variables, grade, degree, precise)

    def model_method(self, variables: tuple[int, ...], grade: int, degree: int) -> Method | None:
        """Taylor models of at most this degree that fit in memory; None if there are none."""
        if not variables or self.problem.derivatives > 1:
            return None
        for lower in range(degree, 1, -1):
            method = self.method(variables, grade, lower)
            cells = self.tape.series_slots * method.order + self.tape.slots
            if cells * (comb(len(variables) + lower, lower) + lower) <= _MOST_MODEL_DOUBLES:
                return method
        return None

    def enclose(self, boxes: Boxes, poll: Poll, precise: bool = False) -> Enclosures:
        """Lohner's method. A box's result does not depend on the others."""

        def carry(variables: tuple[int, ...], grade: int, group: Boxes, poll: Poll) -> Enclosures:
            return self.run(self.method(variables, grade, 1, precise), group, poll)[0]

        return _by_group(boxes, poll, carry)

    def enclose_tuned(self, boxes: Boxes, poll: Poll) -> Enclosures:
        """Lohner's method, with steps as long as the batch can bear. That choice is the batch's."""
        # Longer steps cost a derivative more width than they are worth.
        if self.problem.derivatives or self.options.order or self.options.tolerance:
            return self.enclose(boxes, poll)
        return _by_group(boxes, poll, self._carry_tuned)

    def _carry_tuned(
        self, variables: tuple[int, ...], grade: int, boxes: Boxes, poll: Poll
    ) -> Enclosures:
        fine = self.method(variables, grade)
        if len(boxes) < FEWEST_BOXES or grade == FINEST_GRADE:
            return self.run(fine, boxes, poll)[0]
        waiting = holding_at(0, poll)
        coarse, noise = tuned(self.problem, fine, boxes, lambda m, b: self.run(m, b, waiting)[0])
        enclosures, _ = self.run(coarse, boxes, poll)
        noisy = enclosures.noise_share > max(_NOISE_MARGIN * noise, _HARMLESS_NOISE)
        if coarse != fine and (unlike_pilots := noisy | enclosures.failed).any():
            waiting = holding_at(len(boxes), poll)
            enclosures[unlike_pilots] = self.run(fine, boxes[unlike_pilots], waiting)[0]
        return enclosures

    def enclose_by_models(self, boxes: Boxes, poll: Poll, most_products: int) -> Enclosures:
        """Taylor models as rich as `model_degree` allows, or else Lohner's method."""

        def carry(variables: tuple[int, ...], grade: int, group: Boxes, poll: Poll) -> Enclosures:
            degree = model_degree(len(variables), most_products)
            method = self.model_method(variables, grade, degree) or self.method(variables, grade)
            return self.run(method, group, poll)[0]

        return _by_group(boxes, poll, carry)

    def run(
        self, method: Method, boxes: Boxes, poll: Poll, with_models: bool = False
    ) -> tuple[Enclosures, Floats]:
        reports, models = self.launcher.integrate(
            self.plan(method), boxes.rows(), poll, with_models
        )
        return self._reader.read(reports), models

    def share(self, method: Method, blocks: Boxes, poll: Poll) -> SharedModels:
        """For a problem without ranges, and a method with Taylor models."""
        enclosures, models = self.run(method, blocks, poll, with_models=True)
        plan = self.plan(method)
        return SharedModels(self.launcher, self._reader, plan, blocks.rows(), enclosures, models)
