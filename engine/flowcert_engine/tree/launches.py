"""Sends boxes to the kernels, one launch for each method, and counts the work."""

from collections.abc import Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from flowcert_core.certificate.results import Floats
from flowcert_engine.tree.arrays import Numbers, groups
from flowcert_engine.tree.forecast import Degrees
from flowcert_gpu.enclosures import Boxes
from flowcert_gpu.integrator import Integrator, Nodes
from flowcert_gpu.launcher import Poll
from flowcert_gpu.method import FINEST, Method, has_width
from flowcert_gpu.work import LANES, entry_work

_LAUNCH_WORK = 5e-4  # The host's.
_START_AND_END, _CROSSING = 3, 9  # In steps.
_MOST_ENTRY_NUMBERS = 2**22  # In the models of one launch.
_DEGREES: WeakKeyDictionary[object, dict[object, Degrees]] = WeakKeyDictionary()  # By planner.


@dataclass
class Launch:
    rows: Numbers  # Of the boxes that were sent.
    nodes: Nodes
    grade: int
    fineness: int
    work: Floats  # By node.


def variables_of(boxes: Boxes) -> tuple[int, ...]:
    """Those of the first box."""
    return tuple(has_width(boxes.lo[0], boxes.hi[0]).nonzero()[0].tolist())


class Launches:
    def __init__(self, integrator: Integrator, poll: Poll) -> None:
        self.integrator, self._poll = integrator, poll
        self.work = 0.0  # Also the host's, which the callers add.
        self.boxes_done = 0

    def poll(self, _: int = 0) -> None:
        self._poll(self.boxes_done)

    def degrees(self, variables: tuple[int, ...], grade: int) -> Degrees:
        known = _DEGREES.setdefault(self.integrator.plan, {})
        if (key := (self.integrator.options, variables, grade)) not in known:
            known[key] = Degrees(self.integrator, variables, grade)
        return known[key]

    def carry(
        self, boxes: Boxes, grade: Numbers, degree: Numbers, fineness: Numbers
    ) -> Iterator[Launch]:
        """A point goes by Lohner's method with the finest steps, whatever is asked."""
        integrator, wide = self.integrator, has_width(boxes.lo, boxes.hi)
        thin = ~wide.any(axis=1)
        degree, fineness = np.where(thin, 1, degree), np.where(thin, FINEST, fineness)
        for group in groups(wide, grade, degree, fineness):
            rows = np.arange(len(boxes))[group]
            variables = tuple(np.flatnonzero(wide[rows[0]]).tolist())
            its_grade, its_degree, level = (int(a[rows[0]]) for a in (grade, degree, fineness))
            method = integrator.method(variables, its_grade, its_degree, level)
            chosen, size = boxes[group], self._most_nodes(method, len(rows))
            for first in range(0, len(rows), size):
                nodes = integrator.carry(method, chosen[first : first + size], self.poll)
                yield Launch(rows[first : first + size], nodes, its_grade, level, self._pay(nodes))

    def _most_nodes(self, method: Method, count: int) -> int:
        """With a model for each entry, memory may run out long before the work does."""
        if not self.integrator.problem.traced:
            return count
        plan = self.integrator.plan(method)
        return max(_MOST_ENTRY_NUMBERS // (plan.modelled * plan.model_size * LANES), 1) * LANES

    def _pay(self, nodes: Nodes) -> Floats:
        integrator, count = self.integrator, len(nodes.rows)
        extra_steps = _START_AND_END + _CROSSING * bool(integrator.problem.section)
        work = nodes.work + extra_steps * integrator.step_work(nodes.method)
        if integrator.problem.traced:
            work += entry_work(integrator.tape, nodes.method)
        work += (_LAUNCH_WORK + work.max() * (-count % LANES)) / count
        self.work += float(work.sum())
        return work
