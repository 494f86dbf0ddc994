"""Runs the Arb checker on one box of a job."""

import os
from fractions import Fraction

import numpy as np

from flowcert_check import check_box
from flowcert_core.job.job import load_job
from flowcert_core.job.start_section import meets_section

MULTIPLIER = int(os.environ.get("FLOWCERT_TEST_MULTIPLIER", 1))


def job_of(equations, box, until, **more):
    until = until if isinstance(until, dict) else {"time": until}
    return load_job({"system": {"equations": equations}, "boxes": [box], "until": until, **more})


def from_section(job, index=0):
    section = job.problem.section
    if section is None or section.from_section is not None:
        return None
    meets = meets_section(job.problem, job.boxes, np.array([index]))[0]
    return None if meets < 0 else bool(meets)


def check(job, index=0, max_bits=1024, max_steps=20000):
    return check_box(
        job.problem,
        job.boxes.exact(index),
        from_section=from_section(job, index),
        max_bits=max_bits,
        max_steps=max_steps,
    )


def bound(job, checked, path):
    """The decimal bounds of a column such as "values.x"."""
    lo, hi = checked.digits[job.problem.columns.index(tuple(path.split(".")))]
    return Fraction(lo), Fraction(hi)
