"""What holds for a whole job, gathered span by span."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from flowcert_core.certificate.courses import MAY_BRANCH, NO_ORBIT, hull_of_courses
from flowcert_core.certificate.decimals import outward_pairs
from flowcert_core.certificate.entries import (
    Hull,
    are_in_form,
    hull_of,
    joined,
    read_entries,
    read_pairs,
)
from flowcert_core.certificate.layout import END_GROUPS, Layout, json_members
from flowcert_core.certificate.results import Engine, Floats, Limit, Results, Verdict
from flowcert_core.certificate.rows import VERDICTS, unsettled
from flowcert_core.errors import FlowcertError
from flowcert_core.verdicts import ANY_COURSE, Course

COUNTS = (
    "boxes",
    *VERDICTS,
    "counterexamples",
    "by_arb",
    "audited",
    "over_arb_budget",
    "over_refine_budget",
)
_FOLDED_ROWS = 64


@dataclass
class Summary:
    layout: Layout
    counts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(COUNTS, 0))
    hull: Hull | None = None  # Of the columns before the entries. None once a box has failed.
    slack: float = 0.0  # The worst of any box; NaN if one has none.
    entry_hull: Hull | None = None  # NaN where some box has no bound.
    not_unique: int = 0
    course: Course = NO_ORBIT  # The hull of the boxes that did not fail.

    def add(self, results: Results) -> None:
        """Count a span, before `keep` drops any of its rows."""
        ends, lo, hi = self.layout.ends, results.lo, results.hi
        by_verdict = np.bincount(results.verdict, minlength=len(VERDICTS)).tolist()
        in_form, hull = True, None
        if ends < lo.shape[1]:
            in_form = are_in_form(lo[:, ends:], hi[:, ends:], results.verdict == Verdict.FAILED)
            self.entry_hull = joined(self.entry_hull, hull_of(lo[:, ends:], hi[:, ends:]))
            lo, hi = lo[:, :ends], hi[:, :ends]
        if by_verdict[Verdict.FAILED]:
            bounded = results.verdict != Verdict.FAILED
            lo, hi = lo[bounded], hi[bounded]
        if len(lo):
            hull = _by_column(np.minimum, lo), _by_column(np.maximum, hi)
            in_form &= all(map(math.isfinite, hull[0].tolist() + hull[1].tolist()))
        if not in_form or np.count_nonzero(lo > hi):
            raise FlowcertError(
                f"a box from {results.index[0]} to {results.index[-1]} has a verdict but no "
                "finite bounds; this is a fault in flowcert, and no certificate is given"
            )
        by_limit = [0] * len(Limit)
        if any(by_verdict[Verdict.UNDECIDED :]):
            by_limit = np.bincount(results.limit[unsettled(results)], minlength=len(Limit)).tolist()
        more = (
            len(results.index),
            *by_verdict,
            len(results.counterexamples),
            np.count_nonzero(results.by != Engine.KERNEL.value),
            results.audited,
            by_limit[Limit.ARB_BUDGET],
            by_limit[Limit.REFINE_BUDGET] + by_limit[Limit.WORK_BUDGET],
        )
        for name, count in zip(COUNTS, more, strict=True):
            self.counts[name] += int(count)
        self.slack = float(np.maximum.reduce(results.slack, initial=self.slack))
        self._widen(hull)
        if self.layout.course_keys:
            courses = results.course[results.verdict != Verdict.FAILED]
            self.add_courses(int(courses[:, MAY_BRANCH].sum()), hull_of_courses(courses))

    def add_courses(self, not_unique: int, hull: Course) -> None:
        self.not_unique += not_unique
        self.course |= hull

    def add_settled(self, counts: Sequence[int], hull: Hull) -> None:
        """Counts boxes that have no rows and no slack, by verdict."""
        self.counts["boxes"] += sum(counts)
        for name, count in zip(VERDICTS, counts, strict=False):
            self.counts[name] += count
        self.slack = math.nan
        (lo, hi), ends = hull, self.layout.ends
        self._widen((lo[:ends], hi[:ends]))
        self.entry_hull = joined(self.entry_hull, hull_of(lo[None, ends:], hi[None, ends:]))

    def merge(self, other: "Summary") -> None:
        for name in COUNTS:
            self.counts[name] += other.counts[name]
        self.slack = float(np.maximum(self.slack, other.slack))
        self._widen(other.hull)
        self.add_courses(other.not_unique, other.course)
        self.entry_hull = joined(self.entry_hull, other.entry_hull)

    def _widen(self, hull: Hull | None) -> None:
        self.hull = None if self.counts["failed"] else joined(self.hull, hull)

    @property
    def verdict(self) -> str:
        if self.counts["refuted"] or self.counts["counterexamples"]:
            return "refuted"
        found = (name for name in ("failed", "undecided", "proved") if self.counts[name])
        return next(found, "enclosed")

    def to_json(self) -> str:
        shown = self.layout.has_slack and not math.isnan(self.slack)
        plain: dict[str, Any] = dict(self.counts)
        if (keys := self.layout.course_keys).unique:
            plain["not_unique"] = self.not_unique
        if self.hull:
            plain |= keys.members(self.course._replace(may_branch=0))
        text = json.dumps(plain | {"slack": self.slack} if shown else plain, ensure_ascii=False)
        members = []
        if self.hull:
            members.append(json_members(self.layout.json_gaps, outward_pairs(*self.hull)))
        if self.entry_hull:
            members.append(json_members(self.layout.entry_gaps, _pairs_or_nulls(self.entry_hull)))
        return f'{text[:-1]}, "hull": {{{", ".join(members)}}}}}' if members else text

    @classmethod
    def from_dict(cls, layout: Layout, data: Mapping[str, Any]) -> Self:
        counts = {name: whole_number(data[name], f"summary.{name}") for name in COUNTS}
        summary = cls(layout, counts, slack=read_slack(layout, data))
        if keys := layout.course_keys:
            summary.not_unique = whole_number(data.get("not_unique", 0), "summary.not_unique")
            is_given = any(key in data for key in ("modes", "jumps") if key in keys.names)
            course = keys.read(data) if is_given else ANY_COURSE
            summary.course = course._replace(may_branch=int(summary.not_unique > 0))
        if "hull" in data:
            tree, failed = data["hull"], counts["failed"] > 0
            if entries := layout.flatten_entries(tree):
                summary.entry_hull = read_entries(entries, failed)
            if not (entries and failed) or any(group in tree for group in END_GROUPS):
                summary.hull = read_pairs(layout.flatten(tree))
        return summary


def _by_column(extreme: np.ufunc, bounds: Floats) -> Floats:
    """NaN spreads. Rows are first folded side by side, since NumPy is slow on short ones."""
    if len(bounds) > _FOLDED_ROWS:
        whole, columns = len(bounds) // _FOLDED_ROWS * _FOLDED_ROWS, bounds.shape[1]
        folded = extreme.reduce(bounds[:whole].reshape(-1, _FOLDED_ROWS * columns))
        bounds = np.concatenate([folded.reshape(-1, columns), bounds[whole:]])
    return np.asarray(extreme.reduce(bounds))


def _pairs_or_nulls(hull: Hull) -> list[str]:
    bounded = np.isfinite(hull[0]) & np.isfinite(hull[1])
    pairs = outward_pairs(*np.where(bounded, hull, 0.0))
    return [pair if there else "null" for pair, there in zip(pairs, bounded, strict=True)]


def read_slack(layout: Layout, holder: Mapping[str, Any]) -> float:
    """That of a parsed box or summary, or NaN if it has none."""
    if not layout.has_slack or "slack" not in holder:
        return math.nan
    if type(slack := holder["slack"]) not in (int, float) or math.isnan(slack):
        raise ValueError(f"the slack {str(slack)[:60]} is not a number")
    return float(slack)


def whole_number(value: object, place: str) -> int:
    """Some JSON tools save 3 as 3.0, so that is taken too."""
    if type(value) is int or (type(value) is float and value.is_integer()):
        return int(value)
    raise ValueError(f"{place} is not a whole number")
