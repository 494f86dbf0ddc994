"""What holds for a whole job, gathered span by span."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from flowcert_core.certificate.decimals import outward_pairs
from flowcert_core.certificate.layout import Layout
from flowcert_core.certificate.results import Engine, Floats, Limit, Results, Verdict
from flowcert_core.certificate.rows import VERDICTS, unsettled
from flowcert_core.errors import FlowcertError

COUNTS = (
    "boxes",
    *VERDICTS,
    "counterexamples",
    "by_arb",
    "audited",
    "over_arb_budget",
    "over_refine_budget",
)


@dataclass
class Summary:
    layout: Layout
    counts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(COUNTS, 0))
    hull: tuple[Floats, Floats] | None = None
    slack: float = 0.0  # The worst of any box; NaN if one has none.

    def add(self, results: Results) -> None:
        """Count a span, before `keep` drops any of its rows."""
        bounded = results.verdict != Verdict.FAILED
        lo, hi = results.lo, results.hi
        if not bounded.all():
            lo, hi = lo[bounded], hi[bounded]
        if not (np.isfinite(lo).all() and np.isfinite(hi).all() and (lo <= hi).all()):
            raise FlowcertError(
                f"a box from {results.index[0]} to {results.index[-1]} has a verdict but no "
                "finite bounds; this is a fault in flowcert, and no certificate is given"
            )
        limits = results.limit[unsettled(results)]
        more = (
            len(results.index),
            *np.bincount(results.verdict, minlength=len(VERDICTS)),
            len(results.counterexamples),
            np.count_nonzero(results.by == Engine.ARB),
            results.audited,
            np.count_nonzero(limits == Limit.ARB_BUDGET),
            np.count_nonzero((limits == Limit.REFINE_BUDGET) | (limits == Limit.WORK_BUDGET)),
        )
        for name, count in zip(COUNTS, more, strict=True):
            self.counts[name] += int(count)
        self.slack = float(results.slack.max(initial=self.slack))

        # NumPy reduces a contiguous axis several times faster, even after the copy.
        self._widen((lo.T.copy().min(axis=1), hi.T.copy().max(axis=1)) if len(lo) else None)

    def add_settled(self, counts: Sequence[int], hull: tuple[Floats, Floats]) -> None:
        """Counts boxes that have no rows and no slack, by verdict."""
        self.counts["boxes"] += sum(counts)
        for name, count in zip(VERDICTS, counts, strict=False):
            self.counts[name] += count
        self.slack = math.nan
        self._widen(hull)

    def merge(self, other: "Summary") -> None:
        for name in COUNTS:
            self.counts[name] += other.counts[name]
        self.slack = float(np.maximum(self.slack, other.slack))
        self._widen(other.hull)

    def _widen(self, hull: tuple[Floats, Floats] | None) -> None:
        if self.counts["failed"]:
            self.hull = None
        elif self.hull is None:
            self.hull = hull
        elif hull is not None:
            self.hull = np.minimum(hull[0], self.hull[0]), np.maximum(hull[1], self.hull[1])

    @property
    def verdict(self) -> str:
        if self.counts["refuted"] or self.counts["counterexamples"]:
            return "refuted"
        found = (name for name in ("failed", "undecided", "proved") if self.counts[name])
        return next(found, "enclosed")

    def to_json(self) -> str:
        shown = self.layout.has_slack and not math.isnan(self.slack)
        text = json.dumps({**self.counts, "slack": self.slack} if shown else self.counts)
        if self.hull is None:
            return text
        return f'{text[:-1]}, "hull": {{{self.layout.json_members(outward_pairs(*self.hull))}}}}}'

    @classmethod
    def from_dict(cls, layout: Layout, data: Mapping[str, Any]) -> Self:
        counts = {name: whole_number(data[name], f"summary.{name}") for name in COUNTS}
        hull = read_pairs(layout.flatten(data["hull"])) if "hull" in data else None
        return cls(layout, counts, hull, read_slack(layout, data))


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


def read_pairs(pairs: list[Any]) -> tuple[Floats, Floats]:
    """Parsed `[lo, hi]` lists as two arrays."""
    for pair in pairs:
        if type(pair) is not list or len(pair) != 2 or not {*map(type, pair)} <= {int, float}:
            raise ValueError(f"{str(pair)[:60]} is not a pair of numbers")
    array = np.array(pairs, np.float64).reshape(-1, 2)
    return array[:, 0], array[:, 1]
