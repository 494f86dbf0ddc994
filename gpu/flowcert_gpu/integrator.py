"""Boxes in, Taylor models out, and the bounds of those on any part of a box."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Floats
from flowcert_core.job.options import Options
from flowcert_core.job.problem import Problem
from flowcert_gpu.compiled import compiled
from flowcert_gpu.enclosures import Boxes, Enclosures, Estimates, Reach
from flowcert_gpu.launcher import Launcher, Poll
from flowcert_gpu.method import Method, choose_method


@dataclass
class Nodes:
    """Boxes that one method has carried to the end."""

    integrator: "Integrator"
    method: Method
    rows: Floats
    enclosures: Enclosures
    estimates: Estimates
    models: Floats  # [node, model]: its midpoint, its remainder, and its monomials' coefficients.

    def on_cells(self, cells: Boxes, node: NDArray[np.intp]) -> tuple[Enclosures, Reach]:
        """Each cell must lie within its node, and have the same `from_section`."""
        integrator, rows = self.integrator, cells.rows()
        rows[:, -1] = node
        plan = integrator.plan(self.method)
        bounds = integrator.launcher.bound_cells(plan, self.rows, self.models, rows)
        with np.errstate(over="ignore", invalid="ignore"):
            return integrator.reader.read_cells(self.enclosures[node], bounds)


class Integrator:
    def __init__(self, problem: Problem, options: Options, launcher: Launcher) -> None:
        self.problem, self.options, self.launcher = problem, options, launcher
        self.tape, self.plan, self.reader, self.step_work = compiled(problem)

    def method(
        self, variables: tuple[int, ...], grade: int, degree: int = 1, fineness: int = 1
    ) -> Method:
        derivatives = self.problem.derivatives
        return choose_method(self.options, derivatives, variables, grade, degree, fineness)

    def carry(self, method: Method, boxes: Boxes, poll: Poll, with_models: bool = True) -> Nodes:
        """A box's result does not depend on the others."""
        rows = boxes.rows()
        reports, models = self.launcher.integrate(self.plan(method), rows, poll, with_models)
        return Nodes(self, method, rows, *self.reader.read(reports), models)
