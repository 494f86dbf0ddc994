"""Bounds boxes by their nodes' models, in parts where a polynomial is too curved to bound whole."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.results import Floats, Verdict
from flowcert_engine.tree.aim import looseness
from flowcert_engine.tree.arrays import Numbers, shares
from flowcert_engine.tree.cutting import cut
from flowcert_engine.tree.verdicts import Flags, is_open, verdicts
from flowcert_gpu.enclosures import Boxes, Enclosures, Reach
from flowcert_gpu.integrator import Nodes
from flowcert_gpu.work import cell_work

_HALVINGS = 4
_CURVED_WORK = 16.0  # In cells: the kernel searches a curved one for its extremes.


class Bounded(NamedTuple):
    enclosures: Enclosures
    reach: Reach
    verdict: NDArray[np.uint8]
    unsettled: Flags  # Open, or loose beside its own reach.
    work: float


def _cuts_estimate(nodes: Nodes, boxes: Boxes, node: Numbers) -> Numbers:
    ends, estimates = nodes.rows[node] / 2, nodes.estimates
    relative = (boxes.hi / 2 - boxes.lo / 2) / (ends[:, 1:-1:2] - ends[:, 0:-1:2])
    weights = shares(estimates.bend[node]) + shares(estimates.sway[node]) / 4 + 2.0**-8
    weights, cuts = shares(weights * relative), np.zeros(relative.shape, np.intp)
    for _ in range(_HALVINGS):
        chosen = np.arange(len(cuts)), weights.argmax(axis=1)
        cuts[chosen] += 1
        weights[chosen] /= 2
    return cuts


def _in_parts(nodes: Nodes, boxes: Boxes, node: Numbers) -> tuple[Enclosures, Reach]:
    parts, parent, _ = cut(boxes, _cuts_estimate(nodes, boxes, node).astype(np.int8))
    found, reach = nodes.on_cells(parts, node[parent])
    starts = np.searchsorted(parent, np.arange(len(boxes)))
    hull = found[starts]
    hull.lo, hull.excess_lo = (np.minimum.reduceat(a, starts) for a in (found.lo, found.excess_lo))
    hull.hi, hull.excess_hi = (np.maximum.reduceat(a, starts) for a in (found.hi, found.excess_hi))
    return hull, Reach(np.fmin.reduceat(reach.low, starts), np.fmax.reduceat(reach.high, starts))


def _in_parts_but_for_entries(
    nodes: Nodes, boxes: Boxes, node: Numbers
) -> tuple[Enclosures, Reach]:
    """Those are left NaN. They would take nearly all of the work."""
    hull, reach = _in_parts(nodes.without_entries(), boxes, node)
    entries = nodes.integrator.reader.entries
    places = np.full(entries.stop - entries.start, entries.start)
    hull.lo, hull.hi, reach.low, reach.high = (
        np.insert(side, places, np.nan, axis=1)
        for side in (hull.lo, hull.hi, reach.low, reach.high)
    )
    return hull, reach


def _judge(
    nodes: Nodes, enclosures: Enclosures, reach: Reach, floor: Floats, wanted: Floats
) -> tuple[NDArray[np.uint8], Flags, bool]:
    """The verdicts, which boxes a sharper bound of the polynomial may settle, and whether an entry
    is among the reasons."""
    integrator, columns = nodes.integrator, enclosures.lo.shape[1]
    verdict, blunt = verdicts(integrator.problem, enclosures), np.zeros(len(enclosures), bool)
    by_entries = False
    if nodes.method.variables:
        bounds = enclosures.lo, enclosures.hi, reach.low[:, :columns], reach.high[:, :columns]
        loose = looseness(integrator.options, *bounds, floor, wanted) > 1
        blunt[np.flatnonzero(loose) // columns] = True
        by_entries = bool(loose[:, integrator.reader.entries].any())
    if len(rows := np.flatnonzero(verdict == Verdict.UNDECIDED)):
        one_sided = (reach.high[rows, columns:] <= 0).all(axis=1) | (
            reach.low[rows, columns:] >= 0
        ).any(axis=1)
        blunt[rows[one_sided]] = True
    return verdict, blunt, by_entries


def bound(nodes: Nodes, boxes: Boxes, node: Numbers, floor: Floats, wanted: Floats) -> Bounded:
    """`floor` and `wanted` are by box, as `looseness` takes them."""
    enclosures, reach = nodes.on_cells(boxes, node)
    verdict, blunt, by_entries = _judge(nodes, enclosures, reach, floor, wanted)
    work = len(boxes) * cell_work(nodes.method, nodes.models.shape[1])
    if nodes.method.degree > 1 and len(rows := np.flatnonzero(blunt)):
        # Parts gain nothing where the remainder makes up the overestimate.
        gap = np.hstack([enclosures.hi[rows], enclosures.excess_hi[rows]]) - reach.high[rows]
        gap += reach.low[rows] - np.hstack([enclosures.lo[rows], enclosures.excess_lo[rows]])
        remainder = nodes.models[node[rows], :, 1][:, nodes.integrator.reader.upper_models]
        curved, problem = gap > 8 * remainder, nodes.integrator.problem
        if spared := bool(problem.traced) and not by_entries:
            curved[:, nodes.integrator.reader.entries] = False
        if len(rows := rows[curved.any(axis=1)]):
            in_parts = _in_parts_but_for_entries if spared else _in_parts
            hull, further = in_parts(nodes, boxes[rows], node[rows])
            enclosures[rows] = hull.narrowed(enclosures[rows])
            reach[rows] = Reach(
                np.fmin(further.low, reach.low[rows]), np.fmax(further.high, reach.high[rows])
            )
            verdict[rows], blunt[rows], _ = _judge(
                nodes, enclosures[rows], reach[rows], floor[rows], wanted[rows]
            )
            plan = (nodes.integrator.without_entries if spared else nodes.integrator).plan
            each = cell_work(nodes.method, plan(nodes.method).modelled)
            work += _CURVED_WORK * 2**_HALVINGS * len(rows) * each
    return Bounded(enclosures, reach, verdict, blunt | is_open(verdict), work)
