"""When the work on a leaf, and on a box, ends."""

import numpy as np

from flowcert_core.certificate.results import Limit, Results, Verdict
from flowcert_core.job.options import Options
from flowcert_engine.tree.aim import achieved_slack, looseness
from flowcert_engine.tree.forest import Forest
from flowcert_engine.tree.owners import Owners
from flowcert_engine.tree.tables import Leaves
from flowcert_engine.tree.verdicts import Flags, is_open

_NEAR_DOOM = 1 - 2.0**-6  # A box that must fail is followed this far towards that moment.
_REFUND = 2.0  # A box that is settled earns its work back this many times.


def is_wanted(owners: Owners, leaves: Leaves, options: Options) -> Flags:
    """Whether better bounds for a leaf could change its box's result."""
    rows, enclosures = owners.rows_of(leaves.index), leaves.enclosures
    wanted = (looseness(options, enclosures.lo, enclosures.hi, *owners.aims(rows)) > 1).any(axis=1)
    wanted |= (leaves.verdict == Verdict.UNDECIDED) & ~owners.undecidable[rows]
    doom = np.minimum(owners.doom.clock, owners.failure.clock)[rows]
    flags: Flags = np.where(
        enclosures.failed, enclosures.clock < doom * _NEAR_DOOM, wanted & np.isinf(doom)
    )
    return flags


def retire(forest: Forest, leaves: Leaves | None, options: Options) -> None:
    """Makes leaves final, but for those that Arb may yet settle."""
    owners = forest.owners
    if not leaves or not owners:
        return
    resting = leaves.borderline & is_open(leaves.verdict) & (options.recheck != "none")
    for_arb, final = leaves.split(resting)
    if final:
        owners.tally(final)
    if not for_arb:
        return
    forest.add("resting", for_arb)
    assert forest.resting
    # Arb cannot help a box that stays open elsewhere, or has more pieces for it than any budget.
    rows = owners.rows_of(forest.resting.index)
    lost = (owners.seen[:, Verdict.UNDECIDED :].any(axis=1) | owners.undecidable)[rows]
    too_many = (np.bincount(rows) > options.arb_boxes)[rows] & ~lost
    owners.limit[rows[too_many]] = Limit.ARB_BUDGET
    owners.tally(forest.resting[lost | too_many])
    forest.resting = forest.resting[~(lost | too_many)]


def results_of(owners: Owners, options: Options, ends: int) -> Results:
    results = owners.results(with_counterexamples=options.refine != 0)
    if options.slack is not None:
        bounds = owners.lo, owners.hi, owners.low, owners.high, owners.floor
        results.slack = achieved_slack(options, owners.user.boxes, *(b[:, :ends] for b in bounds))
    return results


def close_owners(forest: Forest, options: Options) -> None:
    """Gives the boxes that have no leaves left their results."""
    if not (owners := forest.owners):
        return
    closed = owners.whole.copy()
    for leaves in (forest.leaves, forest.resting):
        if leaves:
            closed[owners.rows_of(leaves.index)] = False
    if closed.any():
        forest.owners, owners = owners[~closed], owners[closed]
        forest.done.append(results := results_of(owners, options, forest.ends))
        forest.credit += _REFUND * float(owners.spent[~is_open(results.verdict)].sum())


def give_up(forest: Forest, options: Options) -> None:
    """Retires the leaves that no budget is left for. The forest must hold all of its span."""
    with np.errstate(all="ignore"):
        if (leaves := forest.leaves) and forest.owners:
            cramped = forest.owners.room[forest.owners.rows_of(leaves.index)] == 0
            cramped &= leaves.remedy.cuts.any(axis=1)
            spent = forest.credit <= 0 and not (forest.singles or forest.clusters)
            forest.leaves, lost = leaves[~(cramped | spent)], leaves[cramped | spent]
            lost.limit = np.where(cramped, Limit.REFINE_BUDGET, Limit.WORK_BUDGET)[
                cramped | spent
            ].astype(np.uint8)
            lost.borderline[:] = False
            retire(forest, lost, options)
        close_owners(forest, options)


def close_resting(forest: Forest, options: Options) -> None:
    """Takes the leaves that waited for Arb as they now are."""
    if forest.resting and forest.owners:
        with np.errstate(all="ignore"):
            forest.owners.tally(forest.resting)
            forest.resting = None
            close_owners(forest, options)
