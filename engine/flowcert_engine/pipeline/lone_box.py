"""A job of one box, which its first node settles: Newton's method makes thousands of them.

The tree would give the same bits, but its tables and the driver cost more than most such orbits.
"""

import numpy as np

from flowcert_core.certificate.results import Results
from flowcert_core.job.job import Job
from flowcert_engine.pipeline.conclusion import finished
from flowcert_engine.pipeline.section_start import boxes_of
from flowcert_engine.pipeline.tasks import Finished
from flowcert_engine.tree.aim import DEFAULT_SLACK, any_width_will_do, floors
from flowcert_engine.tree.launches import variables_of
from flowcert_gpu.integrator import Integrator
from flowcert_gpu.launcher import Poll
from flowcert_gpu.method import FINEST, grades
from flowcert_gpu.reports import NO_FLOATS
from flowcert_gpu.settling import KEEP_ALL, Runs

_ONE_RUN = Runs(np.array([0]), np.array([1]))


def is_lone_box(job: Job) -> bool:
    options = job.options
    plain = options.slack is None and options.recheck != "all" and options.method != "taylor-model"
    return plain and job.boxes.count == 1 and not job.problem.traced


def settle_lone_box(job: Job, integrator: Integrator, poll: Poll) -> Finished | None:
    """None if the box needs more. The tree then finds the node with the integrator."""
    user = boxes_of(job, integrator, (0, 1), poll).listed()
    boxes = user.boxes
    with np.errstate(all="ignore"):
        variables, [grade] = variables_of(boxes), grades(boxes.lo, boxes.hi).tolist()
        method = integrator.method(variables, grade, 1, 1 if variables else FINEST)
        nodes = integrator.carry(method, boxes, poll)
        aims = variables and not any_width_will_do(job.options, user.wanted)
        floor = floors(nodes, user.wanted, first=True) if aims else NO_FLOATS
    [found] = nodes.settle(user.cells, _ONE_RUN, floor, DEFAULT_SLACK / 2, KEEP_ALL, lambda: None)
    if len(found.open_places):
        integrator.known = nodes
        return None
    results = Results.settled(*found[1:5], boxes.from_section, nodes.courses)
    return finished(job, results, (), {})
