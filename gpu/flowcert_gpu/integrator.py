"""Boxes in, enclosures out, each by the method that its own width calls for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import comb

import numpy as np
from numpy.typing import NDArray

from flowcert_core.options import Options
from flowcert_core.problem import Problem
from flowcert_core.results import Floats
from flowcert_gpu.compiled import compiled
from flowcert_gpu.enclosures import Boxes, Enclosures, Rows
from flowcert_gpu.launcher import Launcher, Poll, counting_from
from flowcert_gpu.method import Method, choose_method, grades, has_width, model_degree
from flowcert_gpu.plan import Plan
from flowcert_gpu.reports import ReportReader

_MOST_MODEL_DOUBLES = 2**20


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
        return self._by_group(boxes, poll, lambda v, grade: self.method(v, grade, 1, precise))

    def enclose_by_models(self, boxes: Boxes, poll: Poll, most_products: int) -> Enclosures:
        """Taylor models as rich as `model_degree` allows, or else Lohner's method."""

        def choose(variables: tuple[int, ...], grade: int) -> Method:
            degree = model_degree(len(variables), most_products)
            return self.model_method(variables, grade, degree) or self.method(variables, grade)

        return self._by_group(boxes, poll, choose)

    def _by_group(
        self, boxes: Boxes, poll: Poll, choose: Callable[[tuple[int, ...], int], Method]
    ) -> Enclosures:
        merged: Enclosures | None = None
        done = 0
        for rows, variables, grade in _groups(boxes):
            part, _ = self.run(choose(variables, grade), boxes[rows], counting_from(done, poll))
            if len(part) == len(boxes):
                return part
            if merged is None:
                merged = part.resized(len(boxes))
            merged[rows] = part
            done += len(part)
        assert merged is not None
        return merged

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
