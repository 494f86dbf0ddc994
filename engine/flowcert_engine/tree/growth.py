"""Grows a forest, batch by batch."""

import numpy as np

from flowcert_core.certificate.results import Results
from flowcert_core.certificate.rows import placed
from flowcert_engine.tree.blocks import Members
from flowcert_engine.tree.closing import close_owners, close_resting, give_up
from flowcert_engine.tree.first_visits import FirstVisits
from flowcert_engine.tree.forest import Forest
from flowcert_engine.tree.launches import Launches
from flowcert_engine.tree.subdivision import subdivide
from flowcert_engine.tree.tables import UserBoxes
from flowcert_gpu.integrator import Integrator
from flowcert_gpu.launcher import Poll


def grow(
    integrator: Integrator,
    forest: Forest,
    most_work: float,
    poll: Poll,
    new: Members | None = None,
) -> float:
    """Plants `new`, and goes on until `most_work` is passed or nothing can be done.

    Gives the work done. What it does depends on nothing but the job and the forest.
    """
    launches = Launches(integrator, poll)
    visits = FirstVisits(launches, forest)
    with np.errstate(all="ignore"):  # Widths may overflow, and failed rows are NaN.
        if new:
            visits.plant(new)
        while launches.work < most_work:
            if forest.clusters:
                visits.visit_clusters(most_work - launches.work)
            elif forest.singles:
                visits.visit_singles(min(most_work - launches.work, 1.0))
            elif not (forest.leaves and forest.credit > 0 and subdivide(launches, forest)):
                break
            close_owners(forest, integrator.options)
            launches.boxes_done = int(forest.boxes_done)
            launches.poll()
    return launches.work


def enclose(integrator: Integrator, user: UserBoxes, credit: float, poll: Poll) -> Results:
    """Grows a tree to its end in one go, with no Arb. The indices must count from 0."""
    forest = Forest(credit)
    grow(integrator, forest, np.inf, poll, user)
    give_up(forest, integrator.options)
    close_resting(forest, integrator.options)
    return placed(forest.done, 0, len(user), len(integrator.problem.columns))
