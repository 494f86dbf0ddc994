"""Joins the pieces of boxes into one result for each box (Lemma 18)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.courses import NO_ORBIT, Courses, join_at
from flowcert_core.certificate.results import Floats, Limit, Reason, Results, Verdict
from flowcert_engine.tree.arrays import Numbers, first_of_each
from flowcert_engine.tree.tables import Leaves, UserBoxes
from flowcert_engine.tree.verdicts import Flags, is_open
from flowcert_gpu.enclosures import Boxes, Enclosures, Table


@dataclass
class Failures(Table):
    """The earliest of some failures."""

    reason: NDArray[np.uint8]
    clock: Floats
    time: Floats  # The same moment as a value of t.

    @classmethod
    def none(cls, count: int) -> Self:
        return cls(np.zeros(count, np.uint8), np.full(count, np.inf), np.zeros(count))

    @classmethod
    def of(cls, enclosures: Enclosures) -> Self:
        return cls(enclosures.reason, enclosures.clock, enclosures.time)

    def add(self, rows: Numbers, failures: "Failures") -> None:
        order = np.argsort(failures.clock, kind="stable")
        earliest = order[first_of_each(rows[order])]
        earlier = earliest[failures.clock[earliest] < self.clock[rows[earliest]]]
        self[rows[earlier]] = failures[earlier]


@dataclass
class Owners(Table):
    """What is known of the boxes that have leaves, in order of their indices."""

    user: UserBoxes
    # From the pieces that are final:
    lo: Floats
    hi: Floats
    course: Courses
    seen: Flags  # By verdict.
    failure: Failures
    limit: NDArray[np.uint8]
    volume: Floats  # Their share of the box.
    # From any part of the box:
    counterexample: Floats  # [box, lower or upper, input], or NaN.
    holds_somewhere: Flags
    undefined_somewhere: Flags  # A claim is, at a single point.
    doom: Failures  # Of single points, which no subdivision can cure.
    low: Floats  # As in `Reach`, by column.
    high: Floats
    floor: Floats  # The overestimate that is not worth any work.
    # The account. While a box's leaves are in several hands, each has a part of it.
    whole: Flags
    pieces: NDArray[np.int64]
    room: NDArray[np.int64]  # For more pieces.
    spent: Floats
    next_probe: Floats  # When so much is spent, a single point is tried.
    first_work: Floats  # What its first node cost.

    @classmethod
    def of(cls, user: UserBoxes, columns: int, max_pieces: int, work: Floats) -> Self:
        count, inputs = user.boxes.lo.shape
        return cls(
            user,
            lo=np.full((count, columns), np.inf),
            hi=np.full((count, columns), -np.inf),
            course=np.full((count, len(NO_ORBIT)), NO_ORBIT, np.uint32),
            seen=np.zeros((count, len(Verdict)), bool),
            failure=Failures.none(count),
            limit=np.zeros(count, np.uint8),
            volume=np.zeros(count),
            counterexample=np.full((count, 2, inputs), np.nan),
            holds_somewhere=np.zeros(count, bool),
            undefined_somewhere=np.zeros(count, bool),
            doom=Failures.none(count),
            low=np.full((count, columns), np.nan),
            high=np.full((count, columns), np.nan),
            floor=np.zeros((count, columns)),
            whole=np.ones(count, bool),
            pieces=np.ones(count, np.int64),
            room=np.full(count, max_pieces - 1),
            spent=np.zeros(count),
            next_probe=np.zeros(count),
            first_work=work,
        )

    def rows_of(self, index: NDArray[np.int64]) -> Numbers:
        return np.searchsorted(self.user.index, index)

    @property
    def has_counterexample(self) -> Flags:
        return np.asarray(~np.isnan(self.counterexample).all(axis=(1, 2)))

    @property
    def undecidable(self) -> Flags:
        """Whether the claims are shown to be neither true nor false on the whole box."""
        return self.has_counterexample & self.holds_somewhere | self.undefined_somewhere

    def aims(self, rows: Numbers) -> tuple[Floats, Floats, Floats, Floats]:
        """As `looseness` takes them."""
        return self.low[rows], self.high[rows], self.floor[rows], self.user.wanted[rows]

    def reaches(self, rows: Numbers, low: Floats, high: Floats, floor: Floats) -> None:
        np.fmin.at(self.low, rows, low)
        np.fmax.at(self.high, rows, high)
        np.fmax.at(self.floor, rows, floor)

    def sees(self, rows: Numbers, parts: Boxes, verdict: NDArray[np.uint8]) -> None:
        """Notes parts that are proved or refuted. Each must meet the user's exact box."""
        self.holds_somewhere[rows[verdict == Verdict.PROVED]] = True
        if (refuted := verdict == Verdict.REFUTED).any():
            self._keep_counterexamples(rows[refuted], np.stack([parts.lo, parts.hi], 1)[refuted])

    def _keep_counterexamples(self, rows: Numbers, ends: Floats) -> None:
        first = first_of_each(rows)
        first = first[~self.has_counterexample[rows[first]]]
        self.counterexample[rows[first]] = ends[first]

    def tally(self, leaves: Leaves) -> None:
        """Takes in leaves that are final."""
        if not len(leaves):
            return
        rows, enclosures = self.rows_of(leaves.index), leaves.enclosures
        self.seen[rows, leaves.verdict] = True
        np.minimum.at(self.lo, rows, enclosures.lo)  # A failed piece's NaN spreads.
        np.maximum.at(self.hi, rows, enclosures.hi)
        join_at(self.course, rows, enclosures.course)
        np.add.at(self.volume, rows, np.ldexp(1.0, -leaves.depth))
        np.maximum.at(self.limit, rows, np.where(is_open(leaves.verdict), leaves.limit, 0))
        if (failed := enclosures.failed).any():
            self.failure.add(rows[failed], Failures.of(enclosures)[failed])

    def shared_out(self, hands: Numbers, hand: Numbers) -> Self:
        """The copy for one hand, given how many hold each box, and this one's rank among them."""
        copy = self[np.arange(len(self))]
        copy.whole = hands == 1
        copy.room = self.room // hands + (hand < self.room % hands)
        for counted in (copy.pieces, copy.spent, copy.next_probe, copy.volume):
            counted[hand > 0] = 0
        return copy

    @classmethod
    def merged(cls, copies: "list[Owners]") -> "Owners":
        every = cls.joined(copies)
        first = first_of_each(every.user.index)
        owners, others = every[first], every[np.setdiff1d(np.arange(len(every)), first)]
        rows = owners.rows_of(others.user.index)
        joins = {
            np.minimum: ("lo",),
            np.maximum: ("hi", "limit"),
            np.logical_or: ("seen", "holds_somewhere", "undefined_somewhere"),
            np.add: ("volume", "pieces", "room", "spent", "next_probe"),
        }
        for join, names in joins.items():
            for name in names:
                join.at(getattr(owners, name), rows, getattr(others, name))
        join_at(owners.course, rows, others.course)
        owners.failure.add(rows, others.failure)
        owners.doom.add(rows, others.doom)
        owners.reaches(rows, others.low, others.high, others.floor)
        found = others.has_counterexample
        owners._keep_counterexamples(rows[found], others.counterexample[found])
        owners.whole[:] = True
        return owners

    def results(self, with_counterexamples: bool) -> Results:
        """For boxes whose leaves have all been tallied."""
        seen = self.seen
        verdict = np.where(seen.sum(axis=1) == 1, seen.argmax(axis=1), Verdict.UNDECIDED)
        verdict[seen[:, Verdict.FAILED]] = Verdict.FAILED
        results = Results.blank(self.user.index, 0)
        results.verdict, results.lo, results.hi = verdict.astype(np.uint8), self.lo, self.hi
        results.pieces, results.from_section = self.pieces, self.user.boxes.from_section

        failed = seen[:, Verdict.FAILED]
        results.course = self.course * ~failed[:, None]
        doomed = failed & (self.doom.reason != Reason.NONE)
        mixed = ~failed & self.undecidable
        results.reason = np.where(doomed, self.doom.reason, self.failure.reason)
        results.reason_time = self.failure.time
        hopeful = is_open(results.verdict) & ~doomed & ~mixed
        results.limit = np.where(hopeful, self.limit, np.uint8(Limit.NONE))
        if with_counterexamples:  # A refuted box is its own.
            for row in np.flatnonzero(self.has_counterexample & (verdict != Verdict.REFUTED)):
                piece = [(lo, hi) for lo, hi in self.counterexample[row].T.tolist()]
                results.counterexamples[int(self.user.index[row])] = piece
        return results
