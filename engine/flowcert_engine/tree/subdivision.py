"""Takes the most urgent leaves, and puts in their place what their remedies make of them."""

import numpy as np

from flowcert_core.certificate.results import Reason, Verdict
from flowcert_engine.tree.aim import floors
from flowcert_engine.tree.arrays import first_of_each
from flowcert_engine.tree.bounding import bound
from flowcert_engine.tree.closing import is_wanted, retire
from flowcert_engine.tree.cutting import centres, cut
from flowcert_engine.tree.filing import file_leaves, leaves_of
from flowcert_engine.tree.forest import UNIT, Forest
from flowcert_engine.tree.launches import Launches
from flowcert_engine.tree.mending import Pieces
from flowcert_engine.tree.owners import Failures, Owners
from flowcert_engine.tree.tables import Leaves
from flowcert_engine.tree.verdicts import verdicts
from flowcert_gpu.method import grades
from flowcert_gpu.work import LANES

_KEEPING_WORK = 1e-6  # The host's, for each leaf that waits through a batch.
# A batch is short at first, since what it shows to be reached spares other leaves their work.
_LEAST_BATCH, _BATCH_SHARE, _MOST_BATCH = 0.02, 1 / 16, UNIT / 4
_WORK_PER_OWNER = 0.002  # Leaves of different boxes spare one another nothing.
_WORK_BETWEEN_PROBES = 12.0  # In probes.


def subdivide(launches: Launches, forest: Forest) -> bool:
    """One batch. False if no leaf has room for more pieces."""
    owners, options, before = forest.owners, launches.integrator.options, launches.work
    assert forest.leaves and owners
    launches.work += _KEEPING_WORK * len(forest.leaves)
    if not (leaves := _take_batch(forest, forest.leaves, owners)):
        return False
    _probe(launches, owners, leaves)
    wanted, final = leaves.split(is_wanted(owners, leaves, options))
    retire(forest, final, options)
    if wanted and (ready := _within_room(forest, owners, wanted)):
        file_leaves(forest, _apply_remedies(launches, owners, ready), options)
    forest.credit -= launches.work - before
    return True


def _take_batch(forest: Forest, leaves: Leaves, owners: Owners) -> Leaves:
    order, halvings = forest.by_urgency(), leaves.remedy.cuts.sum(axis=1)
    order = order[((halvings == 0) | (owners.room[owners.rows_of(leaves.index)] > 0))[order]]
    most = max(_LEAST_BATCH, _BATCH_SHARE * owners.spent.sum(), 8 * _KEEPING_WORK * len(leaves))
    most = max(most, _WORK_PER_OWNER * len(owners))
    most, parts = min(most, forest.credit, _MOST_BATCH), np.ldexp(1.0, halvings[order])
    count = max(
        np.searchsorted(np.cumsum(leaves.remedy.work[order] * parts), most),
        np.searchsorted(np.cumsum(parts), LANES) + 1,
    )
    taken = np.zeros(len(leaves), bool)
    taken[order[:count]] = True
    forest.leaves = None if taken.all() else leaves[~taken]
    return leaves[order[:count]]


def _probe(launches: Launches, owners: Owners, leaves: Leaves) -> None:
    """Follows one point of each box that has no bounds, or no value of a claim.

    If that point has none either, no subdivision can help.
    """
    integrator = launches.integrator
    blank = leaves.enclosures.failed | np.isnan(leaves.enclosures.excess_hi).any(axis=1)
    blank &= (owners.spent >= owners.next_probe)[owners.rows_of(leaves.index)]
    if not blank.any():
        return
    rows = np.flatnonzero(blank & is_wanted(owners, leaves, integrator.options))
    if not len(rows := rows[first_of_each(leaves.index[rows])]):
        return
    zeros = np.zeros(len(rows), np.intp)
    for launch in launches.carry(centres(leaves.boxes[rows]), zeros, zeros, zeros):
        owner, found = owners.rows_of(leaves.index[rows[launch.rows]]), launch.nodes.enclosures
        owners.spent[owner] += launch.work
        owners.next_probe[owner] = owners.spent[owner] + _WORK_BETWEEN_PROBES * launch.work
        # No piece gets further on a budget of steps.
        clock = np.where(found.reason == Reason.STEP_BUDGET, 0.0, found.clock)
        owners.doom.add(
            owner[found.failed], Failures(found.reason, clock, found.time)[found.failed]
        )
        undecided = verdicts(integrator.problem, found) == Verdict.UNDECIDED
        owners.undefined_somewhere[owner] |= undecided & np.isnan(found.excess_hi).any(axis=1)


def _within_room(forest: Forest, owners: Owners, leaves: Leaves) -> Leaves | None:
    """Takes cuts from remedies that would make too many pieces. Leaves with no room go back."""
    rows, cuts = owners.rows_of(leaves.index), leaves.remedy.cuts
    asked = np.bincount(rows, 2.0 ** cuts.sum(axis=1) - 1, len(owners))
    room, waits = owners.room.copy(), np.zeros(len(leaves), bool)
    for leaf in np.flatnonzero((asked > room)[rows] & cuts.any(axis=1)):
        if not room[rows[leaf]]:
            waits[leaf] = True
            continue
        while (added := 2 ** int(cuts[leaf].sum()) - 1) > room[rows[leaf]]:
            cuts[leaf, cuts[leaf].argmax()] -= 1
        room[rows[leaf]] -= added
    waiting, ready = leaves.split(waits)
    forest.add("leaves", waiting)
    return ready


def _apply_remedies(launches: Launches, owners: Owners, leaves: Leaves) -> Leaves:
    boxes, parent, depth = cut(leaves.boxes, leaves.remedy.cuts)
    owner, remedy = owners.rows_of(leaves.index), leaves.remedy[parent]
    added = np.bincount(owner[parent], minlength=len(owners))
    added -= np.bincount(owner, minlength=len(owners))
    owners.pieces += added
    owners.room -= added
    children = []
    for launch in launches.carry(boxes, grades(boxes.lo, boxes.hi), remedy.degree, remedy.fineness):
        parts, node, up = boxes[launch.rows], np.arange(len(launch.rows)), parent[launch.rows]
        np.add.at(owners.spent, owner[up], launch.work)
        floor = floors(launch.nodes, owners.user.wanted)
        found = bound(launch.nodes, parts, node, floor, owners.user.wanted[owner[up]])
        launches.work += found.work
        enclosures = found.enclosures.narrowed(leaves.enclosures[up])
        pieces = Pieces(
            *(leaves.index[up], parts, leaves.depth[up] + depth[launch.rows], node),
            *(enclosures, found.reach, verdicts(launches.integrator.problem, enclosures)),
        )
        children.append(leaves_of(launches, owners, launch, pieces, floor))
    return Leaves.joined(children)
