"""Clusters boxes by position, so that one node serves many of them."""

from dataclasses import replace
from functools import partial

import numpy as np

from flowcert_core.certificate.results import Floats, Verdict
from flowcert_engine.tree.aim import DEFAULT_SLACK, floors_at, is_strict, relative_width
from flowcert_engine.tree.arrays import Numbers, groups, rough_log2, shares
from flowcert_engine.tree.blocks import Blocks, Members
from flowcert_engine.tree.forecast import Degrees, forecast, improve
from flowcert_engine.tree.mending import expected_steps, finer
from flowcert_engine.tree.tables import Clusters
from flowcert_engine.tree.verdicts import Flags, verdicts
from flowcert_gpu.enclosures import Boxes, Reach
from flowcert_gpu.integrator import Nodes
from flowcert_gpu.method import BITS_PER_FINENESS, FINEST, has_width

FEWEST_MEMBERS = 12
_WIDTH_SHARE = 2.0**-8  # What a shared remainder may add to a box's width.
# Where bounds must get within those of another run, it may take a share of the room that those
# leave, and at least a share of the width.
_TOLERABLE_SLICE = 2.0  # Times its strict floor.
_ROOM_SHARE, _STRICT_SHARE = 0.5, 2.0**-26
_TOLERABLE, _DEAR = 8.0, 1 / 16  # Up to this many times that will do, if better costs this share
# of what the boxes would cost alone.
_LEAST_SAVING = 2.0  # A node is tried if it costs this many times less than its boxes alone.
_CUTS_AFTER_FAILURE, _MOST_CUTS = 3, 8
_SAMPLES = 5
_SHARES_OF_LOHNER = {"d1": 2.0**-9, "d2": 2.0**-3}  # Its derivatives are far wider than the truth.


def members_of(clusters: Clusters, members: Members, rows: Numbers) -> Members:
    """Of some rows, which must be in order."""
    if len(rows) == len(clusters):
        return members
    chosen = np.zeros(len(clusters), bool)
    chosen[rows] = True
    return members.of_runs(clusters.size, chosen)


def alike(members: Members, inputs: int) -> list[Members]:
    """Groups of boxes that have about the same sides, and mean the same crossing."""
    uneven = []
    for axis in range(inputs):
        lo, hi = members.sides(axis)
        if (widths := hi / 2 - lo / 2).max() > 4 * widths.min() and has_width(lo, hi).any():
            uneven.append(axis)
    if not uneven and isinstance(members, Blocks):
        return [members]
    user = members.listed()
    keys = [user.boxes.from_section]
    for lo, hi in map(user.sides, uneven):
        widths, wide = hi / 2 - lo / 2, has_width(lo, hi)
        bits = rough_log2(widths / np.median(widths[wide]))
        keys.append(np.where(wide, np.clip(np.rint(bits / 4), -99, 99), 100).astype(np.int8))
    return [user[rows] for rows in groups(*keys)]


def _work_alone(degrees: Degrees, clusters: Clusters) -> Floats:
    """Of a step of all members."""
    work: Floats = clusters.size * (
        degrees.work[1] + clusters.wide * 2 * degrees.work[degrees.usual]
    )
    return work


def affordable_degree(degrees: Degrees, clusters: Clusters, nodes: Numbers | int) -> Numbers:
    """For that many nodes in place of each cluster's boxes. Below 2, sharing does not pay."""
    return degrees.within(_work_alone(degrees, clusters) / (_LEAST_SAVING * nodes))


def _sample_rows(sizes: Numbers, count: int) -> Numbers:
    places = (np.arange(count) * 0.6180339887 + 0.1) % 1  # Off the lines of a grid.
    rows = (np.cumsum(sizes) - sizes)[:, None] + (sizes[:, None] * places).astype(np.intp)
    return np.ravel(rows)


def samples(members: Members, sizes: Numbers, count: int) -> Boxes:
    """So many of each cluster, one cluster after another."""
    return members.at(_sample_rows(sizes, count)).boxes


def _room(wanted: Floats, reach: Reach, remainder: Floats) -> Floats:
    """By node and column, the least gap between the polynomial and its samples' wanted bounds."""
    count, columns = remainder.shape
    gaps = np.stack(
        [reach.low[:, :columns] - wanted[:, 0], wanted[:, 1] - reach.high[:, :columns]], 1
    )
    room: Floats = np.abs(gaps.reshape(count, -1, columns) - remainder[:, None]).min(axis=1)
    return room


def are_wide(alone: Nodes) -> bool:
    """Whether Lohner's method was too coarse for most of these boxes."""
    coarse = alone.estimates.error_share - alone.estimates.noise_share > DEFAULT_SLACK / 2
    return bool(2 * coarse.sum() > len(coarse))


def harmless_remainders(alone: Nodes) -> Floats:
    """By column, going by what Lohner's method gave some boxes. A model rounds just as much."""
    integrator, estimates = alone.integrator, alone.estimates
    kinds = [column[0] for column in integrator.problem.columns]
    share = np.array([_SHARES_OF_LOHNER.get(kind, 0.0) for kind in kinds])
    rounding = (estimates.rounding_share / estimates.error_share)[:, None] * (share > 0)
    remainders = alone.models[:, integrator.reader.upper_models[: len(kinds)], 1]
    harmless: Floats = np.nan_to_num(np.fmin.reduce(remainders * (share + np.fmin(rounding, 1.0))))
    return harmless


def first_fineness(hull: Boxes, member: Boxes) -> int:
    """The smaller a box is beside its node, the finer the steps must be."""
    wide = has_width(member.lo, member.hi)
    across = (hull.hi / 2 - hull.lo / 2).sum() / (member.hi / 2 - member.lo / 2)[wide].sum()
    return int(np.clip(np.ceil((rough_log2(across) - 9) / BITS_PER_FINENESS), 0, FINEST))


class Judgement:
    """Whether the nodes of clusters are tight enough for their members, going by a few of each."""

    def __init__(
        self, nodes: Nodes, clusters: Clusters, members: Members, own_entries: bool
    ) -> None:
        """Without `own_entries`, only the hull of the members' entries matters."""
        self._nodes, self._clusters = nodes, clusters
        integrator, count = nodes.integrator, len(clusters)
        self._samples = samples(members, clusters.size, _SAMPLES)
        enclosures, reach = nodes.on_cells(self._samples, np.repeat(np.arange(count), _SAMPLES))
        columns = enclosures.lo.shape[1]
        reader, remainders = integrator.reader, nodes.models[:, :, 1]
        self._remainder = np.maximum(
            remainders[:, reader.upper_models], remainders[:, reader.lower_models]
        )
        remainder = self._remainder[:, :columns]
        widths = (enclosures.hi - enclosures.lo).reshape(count, _SAMPLES, columns).mean(axis=1)
        ended = widths[:, reader.entries] < 0
        widths = np.fmax(widths - 2 * remainder, 0.0)

        slack = integrator.options.slack
        self.floor = floors_at(nodes, widths, is_strict(integrator.options, members.wanted))
        # A quantity that hardly varies is held to a share of what the others do.
        typical = nodes.estimates.size[:, :columns] * relative_width(nodes, widths) * 2.0**-12
        typical[:, reader.derivatives] *= 2.0**9
        allowed = min(_WIDTH_SHARE, (slack or 1) / 32) / 2 * np.fmax(widths, typical)
        if members.wanted.shape[2]:
            wanted = members.wanted[_sample_rows(clusters.size, _SAMPLES)]
            allowed = _room(wanted, reach, remainder) * _ROOM_SHARE
            allowed = np.fmax(allowed, _STRICT_SHARE * widths)
        least = floors_at(nodes, widths, True)
        allowed += least / 6
        if not is_strict(integrator.options, members.wanted):
            allowed = np.fmax(allowed, clusters.harmless)
        if not own_entries:
            self.floor[:, reader.entries] = least[:, reader.entries] = np.inf
        # What a slice's model loses to the node's size is real, unlike much of its looseness.
        least[:, reader.slices] *= _TOLERABLE_SLICE
        entries, enough = allowed[:, reader.entries], self.floor / 2
        enough[:, reader.slices] = np.fmin(enough, least)[:, reader.slices]
        entries[:] = np.fmax(_TOLERABLE * entries, enough[:, reader.entries])
        entries[ended] = np.inf
        # A link that is blurred on many members, and not just crossed by them, needs a better node.
        crossed = (reach.low[:, columns:] < 0) & (reach.high[:, columns:] > 0)
        undecided = (verdicts(integrator.problem, enclosures) == Verdict.UNDECIDED)[:, None]
        blurred = undecided & (enclosures.excess_hi >= 0) & ~crossed
        blurred = blurred.reshape(count, _SAMPLES, -1).sum(axis=1) >= 2
        blurred &= self._remainder[:, columns:] > 8 * nodes.estimates.rounding[:, columns:]
        self._ratios = np.hstack([np.nan_to_num(remainder / allowed), 8.0 * blurred])
        self.tight: Flags = (self._ratios <= 1).all(axis=1) & ~nodes.enclosures.failed

    def mend(
        self, node: Numbers, fineness: int, degrees: Degrees
    ) -> tuple[Clusters, Numbers, Flags]:
        """How these nodes' parts would be carried, the cuts by input, and where that is worth it.

        Degree 1 means alone.
        """
        nodes, clusters = self._nodes, self._clusters[node]
        failed, steps = nodes.enclosures.failed[node], expected_steps(nodes, node)
        column = self._ratios[node].argmax(axis=1)
        needed = np.where(failed, 60.0, rough_log2(self._ratios[node, column]) + 1)
        estimates, remainder = nodes.estimates, self._remainder[node, column]
        truncation = (estimates.noise - estimates.rounding)[node, column] / remainder
        refine_steps = ~failed & (truncation > 0.3)
        refine_steps &= fineness < FINEST and nodes.integrator.options.tolerance is None
        new_fineness = np.where(refine_steps, finer(fineness, needed), fineness)
        needed += rough_log2(1 - np.where(refine_steps, truncation, 0.0))

        ends = nodes.rows[node] / 2
        extent = ends[:, 1:-1:2] - ends[:, 0:-1:2]
        sides = (self._samples.hi / 2 - self._samples.lo / 2).reshape(
            len(self._clusters), _SAMPLES, -1
        )
        across = extent / np.fmax(sides[node].max(axis=1), extent * 2.0**-40)
        free_cuts = np.floor(rough_log2(across) + 0.4).clip(0).astype(np.intp)
        free_cuts *= has_width(ends[:, 0:-1:2], ends[:, 1:-1:2])
        outlook = forecast(nodes, node, column, shares(free_cuts.astype(float)))
        outlook.weights = shares(outlook.weights + 2.0**-40)
        degree = np.full(len(node), nodes.method.degree)
        ceiling = np.where(failed, degree, degrees.ceiling(steps))
        most_cuts = np.where(failed, _CUTS_AFTER_FAILURE, 30)
        cuts, degree = improve(outlook, degrees, degree, ceiling, needed, free_cuts, most_cuts, 30)

        most = affordable_degree(degrees, clusters, 2 ** cuts.sum(axis=1))
        new = cuts.any(axis=1) | (degree > nodes.method.degree) | refine_steps
        degree = np.where(new & ((degree <= most) | failed), np.minimum(degree, most), 1)
        dear = 2 ** cuts.sum(axis=1) * degrees.work[degree] > _DEAR * _work_alone(degrees, clusters)
        worth_it = failed | (self._ratios[node, column] > _TOLERABLE) | ~dear & (degree > 1)
        # A wide box's own node would be held to no more than this one is, box by box.
        worth_it &= failed | (degree > 1) | ~clusters.wide
        cuts[degree == 1] = 0
        # A forecast over many cuts is rough, so look again half way.
        cuts = np.where((cuts.sum(axis=1) > _MOST_CUTS)[:, None], (cuts + 1) // 2, cuts)
        work = steps * degrees.work[degree]
        return replace(clusters, degree=degree, fineness=new_fineness, work=work), cuts, worth_it


def _places(
    cluster: Numbers, start: Floats, scale: Floats, lo: Floats, hi: Floats, rows: Numbers | slice
) -> Numbers:
    place: Floats = (lo / 4 + hi / 4 - start[cluster[rows]]) * scale[cluster[rows]]
    place[~np.isfinite(place)] = 0  # The scale of a subnormal hull overflows.
    return place.astype(np.intp)


def divide(
    clusters: Clusters, members: Members, hull: Boxes, cuts: Numbers
) -> tuple[Clusters, Members]:
    """Cuts each cluster's hull into equal parts. A member goes to the one that holds its centre."""
    parts, cluster = 2 ** cuts.sum(axis=1), members.owners(clusters.size)
    key = (np.cumsum(parts) - parts)[cluster]
    stride = np.ones(len(clusters), np.intp)
    for axis in np.flatnonzero(cuts.any(axis=0)).tolist():
        lo, hi, count = hull.lo[:, axis] / 2, hull.hi[:, axis] / 2, 2 ** cuts[:, axis]
        scale = np.where(count > 1, count * (1 - 2.0**-30) / (hi - lo), 0.0)
        members, rows, place = members.sliced(axis, partial(_places, cluster, lo, scale))
        cluster = cluster[rows]
        key = key[rows] + place * stride[cluster]
        stride *= count
    sizes = np.bincount(key, members.sizes, parts.sum()).astype(np.intp)
    children = clusters[np.repeat(np.arange(len(clusters)), parts)]
    # A cluster that did not fall apart would be cut for ever.
    children.degree[(sizes == children.size) & (np.repeat(parts, parts) > 1)] = 1
    children.size = sizes
    order = np.argsort(key.astype(np.min_scalar_type(parts.sum())), kind="stable")
    return children[sizes > 0], members.take(order, 0)
