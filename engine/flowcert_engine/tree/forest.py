"""All that is left to do for some boxes, and what is done. It can be stored, or dealt out."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from flowcert_core.certificate.results import Results, Verdict
from flowcert_engine.tree.arrays import Numbers
from flowcert_engine.tree.blocks import Members
from flowcert_engine.tree.owners import Owners
from flowcert_engine.tree.tables import Clusters, Leaves, UserBoxes
from flowcert_gpu.enclosures import Table
from flowcert_gpu.settling import KEEP_ALL, Keep, Tally

UNIT = 1.0  # The work after which a forest is handed back.
MOST_LEAVES = 2**15  # Past this, the deepest go first, so that memory stays bounded.
_MOST_HANDS = 128
_LEAVES_FOR_A_HAND = 4
_FIRST_TIER = 64.0  # A box may cost this many times its first node before others go first.


@dataclass
class Forest:
    """A table that has no rows may be None."""

    credit: float  # The work that may still go into leaves.
    singles: UserBoxes | None = None  # Not carried yet, and each to be a node of its own.
    single_work: float = 0.0  # What one of those takes, once that is known.
    single_fineness: int = 1  # For Lohner's method.
    clusters: Clusters | None = None
    members: Members | None = None  # Cluster after cluster.
    owners: Owners | None = None
    leaves: Leaves | None = None
    resting: Leaves | None = None  # Borderline, and waiting for Arb.
    most_leaves: int = MOST_LEAVES
    done: list[Results] = field(default_factory=list)
    keep: Keep = KEEP_ALL  # A settled box that it leaves out may be only counted, in `tallies`.
    tallies: tuple[Tally, ...] = ()
    ends: int = 0  # The columns before the entries.
    hull_of_entries: bool = False  # Whether that is all that a grid's settled cells need of them.

    def add(self, name: str, rows: Table | Members | None) -> None:
        if rows:
            known = getattr(self, name)
            setattr(self, name, known.joined([known, rows]) if known else rows)

    @property
    def has_work(self) -> bool:
        return bool(self.singles or self.clusters or self.leaves)

    @property
    def has_failures(self) -> bool:
        """So far: a leaf may yet be mended."""
        verdicts = [part.verdict for part in self.done]
        verdicts += [leaves.verdict for leaves in (self.leaves, self.resting) if leaves]
        return any((verdict == Verdict.FAILED).any() for verdict in verdicts)

    @property
    def boxes_done(self) -> float:
        """With the shares of boxes whose leaves are final."""
        partly = float(self.owners.volume.sum()) if self.owners else 0.0
        counted = sum(tally.boxes for tally in self.tallies)
        return sum(len(part.index) for part in self.done) + counted + partly

    def by_urgency(self) -> Numbers:
        """The leaves' rows. Boxes take turns as their cost doubles; the worst leaves go first."""
        assert self.leaves and self.owners
        if len(self.leaves) > self.most_leaves:
            return np.argsort(-self.leaves.depth, kind="stable")
        cost = self.owners.spent / (_FIRST_TIER * self.owners.first_work)
        tier = np.frexp(np.fmax(cost, 0.5))[1][self.owners.rows_of(self.leaves.index)]
        return np.lexsort((-self.leaves.urgency, self.leaves.index, tier))

    def deal(self) -> "list[Forest]":
        """Takes out forests that can grow apart. `absorb` takes them back."""
        if self.clusters:
            hands = self._deal_clusters(self.clusters)
        elif self.singles:
            size = max(int(UNIT / self.single_work), 1) if self.single_work else len(self.singles)
            taken = min(len(self.singles), _MOST_HANDS * size)
            size = -(-taken // -(-taken // size))
            hands = [
                Forest(0, self.singles[i : min(i + size, taken)]) for i in range(0, taken, size)
            ]
            self.singles = self.singles[taken:]
        else:
            hands = self._deal_leaves()
        for hand in hands:
            hand.credit, hand.single_work = self.credit / len(hands), self.single_work
            hand.single_fineness, hand.keep = self.single_fineness, self.keep
            hand.ends, hand.hull_of_entries = self.ends, self.hull_of_entries
            hand.most_leaves = max(MOST_LEAVES // len(hands), 256)
        self.credit = 0.0
        return hands

    def _deal_clusters(self, clusters: Clusters) -> "list[Forest]":
        assert self.members
        count = min(math.ceil(clusters.work.sum() / UNIT) + 1, len(clusters), _MOST_HANDS)
        edges = len(clusters) * np.arange(count + 1) // count
        starts = np.concatenate([[0], np.cumsum(clusters.size)])[edges]
        members, self.clusters, self.members = self.members, None, None
        return [
            Forest(
                0,
                clusters=clusters[slice(*edges[i : i + 2])],
                members=members[slice(*starts[i : i + 2])],
            )
            for i in range(count)
        ]

    def _deal_leaves(self) -> "list[Forest]":
        assert self.leaves and self.owners
        leaves, owners = self.leaves[self.by_urgency()], self.owners
        count = min(len(leaves) // _LEAVES_FOR_A_HAND, self.credit / UNIT + 1, _MOST_HANDS)
        count = max(int(count) // 2 * 2, 1)
        owner = owners.rows_of(leaves.index)
        # A box stays in one hand unless it has more than a hand's share of the leaves.
        spread = np.bincount(owner, minlength=len(owners)) * (2 * count) > len(leaves)
        turn = np.cumsum(np.bincount(owner, minlength=len(owners)) > 0)[owner]
        hand = np.where(spread[owner], np.arange(len(leaves)), turn) % count
        held = np.zeros((count, len(owners)), bool)
        held[hand, owner] = True
        hands, rank = held.sum(axis=0), np.cumsum(held, axis=0) - 1
        forests = [
            Forest(
                0,
                leaves=leaves[hand == i],
                owners=owners[rows].shared_out(hands[rows], rank[i, rows]),
            )
            for i, rows in enumerate(held)
            if rows.any()
        ]
        if self.resting:  # Their boxes must wait for Arb.
            for forest in forests:
                assert forest.owners
                forest.owners.whole &= ~np.isin(forest.owners.user.index, self.resting.index)
        self.leaves, self.owners = None, owners[hands == 0]
        return forests

    def absorb(self, hands: "list[Forest]") -> None:
        forests = [self, *hands]
        for name in ("singles", "clusters", "members", "leaves", "resting"):
            tables = [table for forest in forests if (table := getattr(forest, name))]
            setattr(self, name, tables[0].joined(tables) if tables else None)
        owners = [forest.owners for forest in forests if forest.owners]
        self.owners = Owners.merged(owners) if owners else None
        self.credit = sum(forest.credit for forest in forests)
        self.single_work = max(hand.single_work for hand in hands)
        self.done += [part for hand in hands for part in hand.done]
        self.tallies += tuple(tally for hand in hands for tally in hand.tallies)

    def copy(self) -> Self:
        """One that can grow while this stays as it is. Only owners are changed in place."""
        owners = self.owners[np.arange(len(self.owners))] if self.owners else None
        return replace(self, owners=owners, done=list(self.done))
