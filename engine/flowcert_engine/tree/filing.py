"""Turns pieces that have just been bounded into leaves, and files them."""

import numpy as np

from flowcert_core.certificate.results import Floats, Verdict
from flowcert_core.job.options import Options
from flowcert_engine.tree.aim import looseness
from flowcert_engine.tree.closing import is_wanted, retire
from flowcert_engine.tree.forest import Forest
from flowcert_engine.tree.launches import Launch, Launches
from flowcert_engine.tree.mending import Pieces, choose_remedies, find_faults
from flowcert_engine.tree.owners import Owners
from flowcert_engine.tree.tables import Leaves, Remedies
from flowcert_engine.tree.verdicts import is_open
from flowcert_engine.tree.witnesses import witnesses

_FILING_WORK, _LEAF_WORK = 2e-3, 1e-5  # The host's, for a call and for each leaf.
_NEAR_FLOOR = 2.0**10


def leaves_of(
    launches: Launches,
    owners: Owners,
    launch: Launch,
    pieces: Pieces,
    floor: Floats,
    work_alone: Floats | None = None,
) -> Leaves:
    """Tells the owners what the pieces show, and gives each piece its remedy.

    `floor` is by node, and so is `work_alone`, which is given if the nodes were shared.
    """
    nodes, options, count = launch.nodes, launches.integrator.options, len(pieces)
    rows, enclosures = owners.rows_of(pieces.index), pieces.enclosures
    columns = enclosures.lo.shape[1]
    launches.work += _FILING_WORK + _LEAF_WORK * count
    low, high = pieces.reach.low[:, :columns], pieces.reach.high[:, :columns]
    floor = floor[pieces.node]
    if options.slack is not None:  # A floor grows with its node's overestimate, and outlives it.
        over = (low - enclosures.lo) + (enclosures.hi - high)
        floor = np.where(over <= _NEAR_FLOOR * floor, floor, 0.0)
    owners.reaches(rows, low, high, floor)
    owners.sees(rows, pieces.boxes, pieces.verdict)
    loose = looseness(options, enclosures.lo, enclosures.hi, *owners.aims(rows))
    # What is reached only grows, so these pieces will stay tight enough.
    if not owners.user.wanted.shape[2] and _are_final(pieces, loose):
        return _final_leaves(pieces)
    faults = find_faults(nodes, launch.fineness, pieces, loose, owners.has_counterexample[rows])

    undecided = (pieces.verdict == Verdict.UNDECIDED) & ~nodes.enclosures.failed[pieces.node]
    if nodes.method.variables and undecided.any():
        question = pieces.node[undecided], pieces.boxes[undecided], faults.quantity[undecided]
        for parts, verdict in witnesses(nodes, *question):
            owners.sees(rows[undecided], parts, verdict)

    if work_alone is None:
        degrees = launches.degrees(nodes.method.variables, launch.grade)
        whole = owners.user.boxes[rows]
        remedy, curable, limit = choose_remedies(
            nodes, launch.fineness, degrees, pieces, faults, whole
        )
    else:  # Each gets a node of its own.
        cuts, ones = np.zeros(pieces.boxes.lo.shape, np.int8), np.ones(count, np.intp)
        remedy = Remedies(ones, ones - 1, cuts, work_alone[pieces.node])
        curable, limit = np.ones(count, bool), np.zeros(count, np.uint8)
    return Leaves(
        *(pieces.index, pieces.boxes, pieces.depth, enclosures, pieces.verdict),
        *(remedy, curable, limit, faults.borderline, faults.urgency),
    )


def _are_final(pieces: Pieces, loose: Floats) -> bool:
    reached = np.isfinite(pieces.reach.high - pieces.reach.low).all()
    return bool(reached and loose.max() <= 1 and not is_open(pieces.verdict).any())


def _final_leaves(pieces: Pieces) -> Leaves:
    count = len(pieces)
    ones, no, zeros = np.ones(count, np.intp), np.zeros(count, bool), np.zeros(count)
    remedy = Remedies(ones, ones, np.zeros(pieces.boxes.lo.shape, np.int8), zeros)
    return Leaves(
        *(pieces.index, pieces.boxes, pieces.depth, pieces.enclosures, pieces.verdict),
        *(remedy, no, np.zeros(count, np.uint8), no, zeros),
    )


def file_leaves(forest: Forest, leaves: Leaves, options: Options) -> None:
    assert forest.owners
    pending = leaves.curable & is_wanted(forest.owners, leaves, options)
    waiting, final = leaves.split(pending)
    forest.add("leaves", waiting)
    retire(forest, final, options)
