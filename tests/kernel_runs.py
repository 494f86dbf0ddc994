"""Runs the kernels alone, by one method, with no second try that could hide a fault."""

from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np

from flowcert_core.job.job import load_job
from flowcert_gpu.cpu import CpuLauncher
from flowcert_gpu.enclosures import Boxes
from flowcert_gpu.integrator import Integrator
from flowcert_gpu.method import grades, has_width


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

    def carry(self, degree=1, boxes=None, **settings):
        """By Lohner's method, or by Taylor models of a higher degree."""
        boxes = self.boxes if boxes is None else boxes
        with self.integrator(**settings) as integrator:
            return integrator.carry(self._method(integrator, boxes, degree), boxes, ignore)

    def enclose(self, degree=1, boxes=None, **settings):
        return self.carry(degree, boxes, **settings).enclosures

    def enclose_cells(self, degree, cells, **settings):
        """From the Taylor model of the job's first box, which must hold them."""
        return self.reach_cells(degree, cells, **settings)[0]

    def reach_cells(self, degree, cells, **settings):
        return self.carry(degree, self.boxes[:1], **settings).on_cells(
            cells, np.zeros(len(cells), np.intp)
        )

    def _method(self, integrator, boxes, degree):
        wide = has_width(boxes.lo, boxes.hi).any(axis=0) | (degree > 1)
        grade = int(grades(boxes.lo, boxes.hi).max())
        return integrator.method(tuple(np.flatnonzero(wide).tolist()), grade, degree)

    def bounds(self, enclosures, path):
        """(lo, hi) of a column such as "values.x", for each box."""
        column = self.columns.index(tuple(path.split(".")))
        return np.column_stack([enclosures.lo[:, column], enclosures.hi[:, column]]).tolist()
