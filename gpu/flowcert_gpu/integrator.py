"""Boxes in, Taylor models out, and the bounds of those on any part of a box."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.courses import Courses
from flowcert_core.certificate.results import Floats, Reason
from flowcert_core.job.options import Options
from flowcert_core.job.problem import Problem
from flowcert_gpu.compiled import compiled
from flowcert_gpu.enclosures import Boxes, Enclosures, Estimates, Reach
from flowcert_gpu.launcher import Launcher, Poll
from flowcert_gpu.method import Method, Stepping, choose_method
from flowcert_gpu.plan import REASON, Plan
from flowcert_gpu.reports import NO_FLOATS
from flowcert_gpu.settling import Cells, Keep, Question, Runs, Settled
from flowcert_gpu.stiffness import Run, with_fitting_steps

_AT_AN_EDGE = (Reason.SINGULAR, Reason.TOO_WIDE)


@dataclass
class Nodes:
    """Boxes that one method has carried to the end."""

    integrator: "Integrator"
    method: Method
    plan: Plan
    rows: Floats
    reports: Floats
    models: Floats  # [node, model]: its midpoint, its remainder, and its monomials' coefficients.
    work: Floats  # Of each node's steps.

    @cached_property
    def enclosures(self) -> Enclosures:
        return self.integrator.reader.enclosures(self.reports)

    @cached_property
    def estimates(self) -> Estimates:
        models = self.models if self.method.degree > 1 else NO_FLOATS
        return self.integrator.reader.estimates(self.reports, models)

    @cached_property
    def courses(self) -> Courses:
        return self.integrator.reader.courses(self.reports)

    def without_entries(self) -> "Nodes":
        """Entries come last in a report and among the models, so the rest reads as without them."""
        integrator = self.integrator.without_entries
        plan = integrator.plan(self.method)
        models = self.models[:, : plan.modelled].copy()
        return Nodes(integrator, self.method, plan, self.rows, self.reports, models, self.work)

    def narrow_entries(self, node: NDArray[np.intp], found: Enclosures) -> None:
        """Takes bounds that hold for all that these nodes will be asked about."""
        self.integrator.reader.write_entries(self.reports, node, found)
        vars(self).pop("enclosures", None)

    def settle(
        self,
        cells: Cells,
        runs: Runs,
        floors: Floats,
        share: float,
        keep: Keep,
        poll: Callable[[], None],
    ) -> list[Settled]:
        """For cells as in `on_cells`. kernels/settle.h says which are settled."""
        reading, launcher = self.integrator.reader.reading, self.integrator.launcher
        question = Question(reading, self.rows, self.reports, self.models, floors, share)
        return launcher.settle_cells(self.plan, question, cells, runs, keep, poll)

    def on_cells(self, cells: Boxes, node: NDArray[np.intp]) -> tuple[Enclosures, Reach]:
        """Each cell must lie within its node, and have the same `from_section`."""
        integrator, rows = self.integrator, cells.rows()
        rows[:, -1] = node
        bounds = integrator.launcher.bound_cells(self.plan, self.rows, self.models, rows)
        with np.errstate(over="ignore", invalid="ignore"):
            return integrator.reader.read_cells(self.enclosures[node], bounds)


class Integrator:
    def __init__(self, problem: Problem, options: Options, launcher: Launcher) -> None:
        self.problem, self.options, self.launcher = problem, options, launcher
        self.tape, self.plan, self.reader, self.step_work = compiled(problem)
        self.known: Nodes | None = None  # What `carry` need not compute again.

    @cached_property
    def without_entries(self) -> "Integrator":
        return Integrator(self.problem.without_entries(), self.options, self.launcher)

    def method(
        self, variables: tuple[int, ...], grade: int, degree: int = 1, fineness: int = 1
    ) -> Method:
        derivatives = self.problem.derivatives
        return choose_method(self.options, derivatives, variables, grade, degree, fineness)

    def carry(self, method: Method, boxes: Boxes, poll: Poll, with_models: bool = True) -> Nodes:
        """A box's result does not depend on the others."""
        plan, rows = self.plan(method), boxes.rows()
        if (known := self.known) and known.plan is plan and known.rows.tobytes() == rows.tobytes():
            self.known = None  # Its new owner may change it.
            return known

        def run(plan: Plan, method: Method, rows: Floats, poll: Poll) -> Run:
            reports, models = self.launcher.integrate(plan, rows, poll, with_models)
            return Run(reports, models, self.reader.steps(reports) * self.step_work(method))

        def launch(method: Method, rows: Floats, poll: Poll) -> Run:
            """Only the boxes that come near a root's edge pay for watching it."""
            smooth = self.plan.with_smooth_roots
            if smooth is None or method.stepping is Stepping.IMPLICIT:
                return run(self.plan(method), method, rows, poll)
            found = run(smooth(method), method, rows, poll)
            if len(near := np.flatnonzero(np.isin(found.reports[:, REASON], _AT_AN_EDGE))):
                again = run(self.plan(method), method, rows[near], lambda _: poll(len(rows)))
                found.take_in(near, again, np.ones(len(near), bool))
            return found

        return Nodes(self, method, plan, rows, *with_fitting_steps(launch, method, rows, poll))
