"""Runs the kernels alone, by one method, with no second try that could hide a fault."""

from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np

from flowcert_core.job.job import load_job
from flowcert_gpu.cpu import CpuLauncher
from flowcert_gpu.enclosures import Boxes
from flowcert_gpu.integrator import Integrator
from flowcert_gpu.method import grades


def ignore(_done):
    pass


class Kernel:
    def __init__(self, source):
        self.job = load_job(source)
        self.columns = self.job.problem.columns
        count, section = self.job.boxes.count, self.job.problem.section
        start = -1 if section is None or section.from_section is None else section.from_section
        self.boxes = Boxes(*self.job.boxes.bounds(0, count), np.full(count, start, np.int8))

    @contextmanager
    def integrator(self, threads=1, target=None, **options):
        with closing(CpuLauncher(threads, target)) as launcher:
            yield Integrator(self.job.problem, replace(self.job.options, **options), launcher)

    def enclose(self, degree=1, boxes=None, **settings):
        """By Lohner's method, or by Taylor models of a higher degree."""
        boxes = self.boxes if boxes is None else boxes
        with self.integrator(**settings) as integrator:
            if degree == 1:
                return integrator.enclose(boxes, ignore)
            return integrator.run(self._models(integrator, degree), boxes, ignore)[0]

    def enclose_cells(self, degree, cells, **settings):
        """From the Taylor model of the job's first box, which must hold them."""
        with self.integrator(**settings) as integrator:
            shared = integrator.share(self._models(integrator, degree), self.boxes[:1], ignore)
            return shared.on_cells(cells, np.zeros(len(cells), np.intp))

    def _models(self, integrator, degree):
        variables = tuple(range(len(self.job.problem.inputs)))
        grade = int(grades(self.boxes.lo, self.boxes.hi).max())
        return integrator.method(variables, grade, degree)

    def bounds(self, enclosures, path):
        """(lo, hi) of a column such as "values.x", for each box."""
        column = self.columns.index(tuple(path.split(".")))
        return np.column_stack([enclosures.lo[:, column], enclosures.hi[:, column]]).tolist()
