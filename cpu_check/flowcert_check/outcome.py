"""What an attempt has found, and the verdict that follows from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from flowcert_check import claims
from flowcert_check.arithmetic.interval import Interval
from flowcert_check.cloud import Cloud
from flowcert_check.path import PathWatch
from flowcert_check.sizes import size
from flowcert_core.job.problem import Column, Problem
from flowcert_core.verdicts import SMOOTH_COURSE, Course, Reason, Verdict


@dataclass
class Outcome:
    verdict: Verdict
    time: float  # Roughly where the attempt ended.
    reason: Reason = Reason.NONE
    bounds: dict[Column, Interval] = field(default_factory=dict)
    entries: dict[Column, Interval | None] = field(default_factory=dict)  # None is empty.
    course: Course = SMOOTH_COURSE
    # These two only guide the choice of precision, and are sizes.
    doubts: list[float] = field(default_factory=list)  # For each claim; infinite if it is proved.
    blur: float = -math.inf


def blur_of(cloud: Cloud) -> float:
    """The size of the set's error against its distance from the origin."""
    scale = max(0.0, *(size(part.lo) for part in cloud.centre))
    return max(size(error) for error in cloud.error.entries()) - scale


def judge(
    problem: Problem, excesses: list[list[Interval | None]], watches: Sequence[PathWatch]
) -> tuple[Verdict, list[float]]:
    """Lemma 12. `excesses` are by ending and then by claim, and the watches cover every path.

    An orbit's end is on its path, so `always` can be refuted there, and `eventually` proved.
    """
    if not problem.conditions:
        return Verdict.ENCLOSED, []
    every_claim = (*problem.claims, *problem.always)
    always = list(zip(*(watch.always for watch in watches), strict=True))
    misses = list(zip(*(watch.misses for watch in watches), strict=True))
    if (
        any(part.refuted for claim in always for part in claim)
        or any(all(part.proved for part in miss) for miss in misses)
        or all(any(map(claims.fails, every_claim, row)) for row in excesses)
    ):
        return Verdict.REFUTED, []
    unproved = [
        [row[i] for row in excesses if not claims.holds(claim, row[i])]
        for i, claim in enumerate(problem.claims)
    ]
    met = [
        any(part.refuted for part in parts) or all(claims.fails(miss, row[i]) for row in excesses)
        for i, (miss, parts) in enumerate(
            zip(problem.misses, misses, strict=True), len(every_claim)
        )
    ]
    if not any(unproved) and all(met) and all(part.proved for claim in always for part in claim):
        return Verdict.PROVED, []
    doubts = [max(map(claims.doubt, open_), default=math.inf) for open_ in unproved]
    doubts += [max(part.doubt for part in claim) for claim in always]
    doubts += [
        math.inf if done else max(part.doubt for part in miss)
        for miss, done in zip(misses, met, strict=True)
    ]
    return Verdict.UNDECIDED, doubts
