"""What a certificate says of one box, and what was found for a part of that box."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Self

from flowcert_core.certificate.results import Floats, Verdict
from flowcert_core.verdicts import ANY_COURSE, Course
from flowcert_engine.verify.document import ANYTHING, Pairs


class Wrong(Exception):
    """The certificate is shown to be wrong at this place."""

    def __init__(self, place: str, reason: str) -> None:
        super().__init__(f"{place}: {reason}")
        self.place, self.reason = place, reason


def exactly(lo: Floats, hi: Floats) -> Pairs:
    """NaN stands for no bound."""
    exact, pairs = Decimal.from_float, zip(lo.tolist(), hi.tolist(), strict=True)
    return [ANYTHING if math.isnan(a) else (exact(a), exact(b)) for a, b in pairs]


def unbounded(columns: int) -> Pairs:
    return [ANYTHING] * columns


def with_digits(bounds: Pairs, digits: Pairs) -> Pairs:
    """Digits are for the columns before the entries."""
    return intersection(bounds[: len(digits)], digits) + bounds[len(digits) :]


def intersection(first: Pairs, second: Pairs) -> Pairs:
    return [(max(a, c), min(b, d)) for (a, b), (c, d) in zip(first, second, strict=True)]


def outward_text(lo: Decimal, hi: Decimal, digits: int = 20) -> str:
    ends = Context(digits, ROUND_FLOOR).plus(lo), Context(digits, ROUND_CEILING).plus(hi)
    return "[{}, {}]".format(*ends).lower()


@dataclass(frozen=True)
class Finding:
    """Our own result for a set. If it failed, only some of its entries may be bounded."""

    verdict: Verdict
    bounds: Pairs
    course: Course

    @classmethod
    def of(cls, verdict: int, bounds: Pairs, course: Iterable[int]) -> Self:
        known = ANY_COURSE if verdict == Verdict.FAILED else Course(*map(int, course))
        return cls(Verdict(verdict), bounds, known)

    def within(self, whole: Self) -> Self:
        """Improved by what is known of a set that holds this one."""
        verdict = min(self.verdict, whole.verdict)
        return type(self)(
            verdict, intersection(self.bounds, whole.bounds), self.course & whole.course
        )


@dataclass(frozen=True)
class Statement:
    """All that is said of every point of a box. `undecided` says that each orbit is enclosed.

    `failed` says nothing, but a failed box's entries do.
    """

    place: str
    verdict: Verdict
    bounds: dict[str, Pairs]  # By what leads their place in the file, such as "summary.hull.".
    tightest: Pairs
    course: Course

    @classmethod
    def of(
        cls,
        place: str,
        verdict: Verdict,
        bounds: dict[str, Pairs],
        columns: int,
        course: Course = ANY_COURSE,
    ) -> Self:
        tightest = unbounded(columns)
        for pairs in bounds.values():
            tightest = intersection(tightest, pairs)
        return cls(place, verdict, bounds, tightest, course)

    def verdict_follows(self, finding: Finding) -> bool:
        if self.verdict is Verdict.FAILED:
            return True
        if self.verdict is Verdict.UNDECIDED:
            return finding.verdict is not Verdict.FAILED
        return finding.verdict is self.verdict

    def course_follows(self, finding: Finding) -> bool:
        return finding.course | self.course == self.course

    def overhangs(self, finding: Finding) -> list[tuple[int, int]]:
        """Each (column, side) at which the finding reaches past the statement; 1 is the upper."""
        found = []
        for column, (own, said) in enumerate(zip(finding.bounds, self.tightest, strict=True)):
            if own[0] < said[0]:
                found.append((column, 0))
            if own[1] > said[1]:
                found.append((column, 1))
        return found

    def follows_from(self, finding: Finding) -> bool:
        words_follow = self.verdict_follows(finding) and self.course_follows(finding)
        return words_follow and not self.overhangs(finding)

    def place_of(self, column: int, side: int, name: str) -> str:
        """Where the file gives this end of the tightest bound."""
        end = self.tightest[column][side]
        lead = next(lead for lead, pairs in self.bounds.items() if pairs[column][side] == end)
        return lead + name


def double_beyond(value: Decimal, towards: float) -> float:
    nearest = float(value)
    exact = Decimal.from_float(nearest)
    inward = exact < value if towards > 0 else exact > value
    return math.nextafter(nearest, towards) if inward else nearest
