"""Settles a statement about one box that a single enclosure did not confirm.

It is confirmed once pieces that cover the box each confirm it. It is wrong once any part of the
box contradicts it. Which points are tried, and which pieces are cut, is only a guess.
"""

import heapq
import itertools
import json
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from flowcert_core.boxes.source import ExactBox
from flowcert_core.certificate.courses import CourseKeys, is_smooth
from flowcert_core.certificate.results import Verdict
from flowcert_core.job.problem import ENTRY_GROUPS, Problem
from flowcert_core.numbers.exact import Exact, between, outward
from flowcert_core.verdicts import Course
from flowcert_engine.verify.enclosers import Encloser, Question, is_reached
from flowcert_engine.verify.statement import Finding, Statement, Wrong, outward_text

Part = tuple[tuple[Fraction, Fraction], ...]
"""A part of the box, as shares from 0 to 1 of each side that has a width."""

_ZERO, _HALF, _ONE = Fraction(0), Fraction(1, 2), Fraction(1)
_THINNEST = Fraction(1, 2**60)
_ALL_CORNERS_UP_TO = 4  # Sides.
_MOST_GUESSED_CORNERS = 16
_MOST_SLICES_SAMPLED = 4
_FAILED_WEIGHT = 1e6
_SPARE_BITS = 64  # Beyond those of the bound that is to be decided.


class Doubt(NamedTuple):
    place: str
    reason: str


class _Piece(NamedTuple):
    rank: tuple[float, int]  # The worst first, and among equals the oldest.
    part: Part
    finding: Finding


def _point(shares: Sequence[Fraction]) -> Part:
    return tuple((share, share) for share in shares)


class Search:
    def __init__(
        self, problem: Problem, question: Question, statement: Statement, known: Finding
    ) -> None:
        """`known` holds for the whole box."""
        self._problem, self._statement, self._known = problem, statement, known
        self._box, self._from_section = question
        self._wide = [axis for axis, (lo, hi) in enumerate(self._box) if lo != hi]
        self._whole: Part = ((_ZERO, _ONE),) * len(self._wide)
        self._order = itertools.count()
        self._tried: set[tuple[str, Part]] = set()

    def settle(self, enclosers: Sequence[Encloser], pieces: int | None) -> Doubt | None:
        """None if the statement is confirmed. Raises Wrong.

        `pieces` is how many the certificate says it needed. With None, the box is not cut.
        """
        if self._statement.follows_from(self._known):
            return None
        self._contradict(self._whole, self._known)
        if not self._wide:
            self._try_points([self._whole], enclosers)
            if pieces is not None:
                self._try_more_bits(enclosers[-1])
            return None if self._statement.follows_from(self._known) else self._doubt(self._known)
        points = self._try_likely_points(enclosers)
        worst: Finding | None = self._known
        # Where a disturbance or a switch keeps even a point too wide, no piece would do.
        if not is_smooth(self._problem) and not all(map(self._statement.follows_from, points)):
            enclosers = enclosers[:-1]  # Arb is too slow for a long shot.
            inside = (point for point in points if not self._statement.overhangs(point))
            worst = next((p for p in inside if not self._statement.course_follows(p)), worst)
        for encloser in enclosers if pieces is not None else ():
            if (worst := self._cut(encloser, pieces or 1)) is None:
                return None
        return self._doubt(worst) if worst else None

    def _exact(self, part: Part) -> ExactBox:
        box = list(self._box)
        for axis, (first, last) in zip(self._wide, part, strict=True):
            lo = between(*self._box[axis], first)
            box[axis] = lo, (lo if first == last else between(*self._box[axis], last))
        return tuple(box)

    def _enclose(self, encloser: Encloser, parts: Sequence[Part]) -> list[Finding]:
        findings = encloser.enclose([(self._exact(part), self._from_section) for part in parts])
        for part, finding in zip(parts, findings, strict=True):
            self._contradict(part, finding)
        return findings

    def _may_refute(self, part: Part) -> bool:
        """Unless the box's `from_section` is known, a part may count crossings differently."""
        known = self._problem.section is None or self._from_section is not None
        return known or part == self._whole

    def _contradict(self, part: Part, finding: Finding) -> None:
        statement = self._statement
        if not self._may_refute(part):
            return
        if {statement.verdict, finding.verdict} == {Verdict.PROVED, Verdict.REFUTED}:
            truth = "are false" if finding.verdict is Verdict.REFUTED else "hold"
            said = f"it counts as {statement.verdict.name.lower()}"
            raise Wrong(statement.place, f"{said}, but the claims {truth} {self._where(part)}")
        self._contradict_course(part, finding.course)
        reached = is_reached(self._problem, finding)
        for column, side in statement.overhangs(finding):
            (lo, hi), end = finding.bounds[column], statement.tightest[column][side]
            if reached[column] and (lo > end if side else hi < end):
                digits = 20 if abs(float(lo) - float(end)) > 1e-17 * abs(float(end)) else 60
                truth = f"the value lies in {outward_text(lo, hi, digits)}"
                raise self._wrong_bound(column, side, f"{truth} {self._where(part)}")

    def _contradict_course(self, part: Part, own: Course) -> None:
        """Nothing here can show that solutions do branch."""
        common, keys = own & self._statement.course, CourseKeys.of(self._problem)
        if keys.modes and not common.modes:
            truth = f"the orbit ends in {' or '.join(keys.mode_names(own.modes))}"
            raise Wrong(f"{self._statement.place}, modes", f"{truth} {self._where(part)}")
        if common.least_jumps > common.most_jumps:
            truth = f"the orbit makes {own.least_jumps} to {own.most_jumps} jumps"
            raise Wrong(f"{self._statement.place}, jumps", f"{truth} {self._where(part)}")

    def _wrong_bound(self, column: int, side: int, truth: str) -> Wrong:
        end = self._statement.tightest[column][side]
        text = repr(float(end)) if end == end.from_float(float(end)) else str(end).lower()[:80]
        said = f"its {('lower', 'upper')[side]} end is {text}"
        said = said if end.is_finite() else "it is null"
        return Wrong(self._place(column, side), f"{said}, but {truth}")

    def _place(self, column: int, side: int) -> str:
        return self._statement.place_of(column, side, ".".join(self._problem.columns[column]))

    def _where(self, part: Part) -> str:
        sides = zip(self._problem.inputs, self._exact(part), strict=True)
        words = (
            f"{name} = {_text(lo)}" if lo == hi else f"{name} in [{_text(lo)}, {_text(hi)}]"
            for name, (lo, hi) in sides
        )
        return f"for {', '.join(words) or 'the one orbit'}"

    def _doubt(self, finding: Finding) -> Doubt:
        statement = self._statement
        if not statement.verdict_follows(finding):
            found = finding.verdict.name.lower()
            return Doubt(statement.place, f"on all or part of it, our own verdict is {found}")
        if not statement.overhangs(finding):
            if finding.course.may_branch > statement.course.may_branch:
                return Doubt(statement.place, "we could not show that its solutions are unique")
            own_course = json.dumps(CourseKeys.of(self._problem).members(finding.course))
            return Doubt(statement.place, f"our own {own_course} allows more than it does")
        column, side = statement.overhangs(finding)[0]
        own = outward_text(*finding.bounds[column])
        reason = f"our own bound {own} only overlaps it"
        is_judged = statement.verdict in (Verdict.PROVED, Verdict.REFUTED)
        if is_judged and not is_smooth(self._problem) and statement.verdict_follows(self._known):
            reason += f", though we too find the box {statement.verdict.name.lower()}"
        return Doubt(self._place(column, side), reason)

    def _try_points(self, points: Sequence[Part], enclosers: Sequence[Encloser]) -> list[Finding]:
        """A point goes on to the next encloser if it is neither inside nor outside."""
        best = dict.fromkeys(points, self._known)
        for encloser in enclosers:
            unsure = [
                point
                for point, finding in best.items()
                if not self._statement.follows_from(finding)
                and (encloser.name, point) not in self._tried
            ]
            self._tried.update((encloser.name, point) for point in unsure)
            for point, finding in zip(unsure, self._enclose(encloser, unsure), strict=True):
                best[point] = finding.within(best[point])
                self._try_ranges(point, best[point], encloser)
        self._known = best.get(self._whole, self._known)
        return [best[point] for point in points]

    def _try_more_bits(self, encloser: Encloser) -> None:
        """A point, to as many digits as its open bounds have. A range gains nothing from that."""
        lengths = [
            len(self._statement.tightest[column][side].as_tuple().digits)
            for column, side in self._statement.overhangs(self._known)
            if self._problem.columns[column][0] not in ("range", *ENTRY_GROUPS)
        ]
        if lengths and self._known.verdict is not Verdict.FAILED:
            bits = math.ceil(max(lengths) * math.log2(10)) + _SPARE_BITS
            [finding] = encloser.enclose([(self._box, self._from_section)], bits)
            self._contradict(self._whole, finding)
            self._known = finding.within(self._known)

    def _try_ranges(self, point: Part, finding: Finding, encloser: Encloser) -> None:
        if not self._may_refute(point):
            return
        self._try_slices(point, finding, encloser)
        for column, side in self._statement.overhangs(finding):
            group, name = self._problem.columns[column][0], self._problem.columns[column][-1]
            question = self._exact(point), self._from_section
            end = self._statement.tightest[column][side]
            if group != "range" or finding.verdict is Verdict.FAILED:
                continue
            if encloser.passes(question, name, side, end):
                raise self._wrong_bound(column, side, f"the path passes it {self._where(point)}")

    def _try_slices(self, point: Part, finding: Finding, encloser: Encloser) -> None:
        """As with a range, it takes a value that is really reached to show a tube wrong."""
        columns, said = self._problem.columns, self._statement.tightest
        doubted = [
            (abs(finding.bounds[column][side] - said[column][side]), column, side)
            for column, side in self._statement.overhangs(finding)
            if columns[column][0] == "tube" and finding.bounds[column][side].is_finite()
        ]
        for _, column, side in heapq.nlargest(_MOST_SLICES_SAMPLED, doubted):
            (_, name, number), end = columns[column], said[column][side]
            samples = encloser.samples((self._exact(point), self._from_section), name, int(number))
            if any(lo > end if side else hi < end for lo, hi in samples):
                raise self._wrong_bound(column, side, f"the path passes it {self._where(point)}")

    def _try_likely_points(self, enclosers: Sequence[Encloser]) -> list[Finding]:
        sides = len(self._wide)
        points = [_point([_HALF] * sides)]
        if sides <= _ALL_CORNERS_UP_TO:
            points += map(_point, itertools.product((_ZERO, _ONE), repeat=sides))
        else:
            points += itertools.islice(self._guessed_corners(enclosers[0]), _MOST_GUESSED_CORNERS)
        return self._try_points(points, enclosers)

    def _guessed_corners(self, encloser: Encloser) -> Iterator[Part]:
        """Those that the slopes between the centres of opposite faces point to."""
        sides = range(len(self._wide))
        faces = [
            _point([end if side == moved else _HALF for side in sides])
            for moved in sides
            for end in (_ZERO, _ONE)
        ]
        found = self._enclose(encloser, faces)
        every_end = itertools.product(range(len(self._problem.columns)), (0, 1))
        corners = (
            _point(
                [
                    _ONE if (high.bounds[column] > low.bounds[column]) == bool(side) else _ZERO
                    for low, high in zip(found[::2], found[1::2], strict=True)
                ]
            )
            for column, side in self._statement.overhangs(self._known) or every_end
        )
        return iter(dict.fromkeys(corners))

    def _badness(self, finding: Finding) -> float:
        """Zero only if the finding confirms the statement."""
        if finding.verdict is Verdict.FAILED and self._statement.verdict is not Verdict.FAILED:
            return _FAILED_WEIGHT
        total = 0.0 if self._statement.verdict_follows(finding) else 1.0
        total += not self._statement.course_follows(finding)
        for column, side in self._statement.overhangs(finding):
            said = [float(end) for end in self._statement.tightest[column]]
            scale = max(said[1] - said[0], math.ulp(said[side]))
            share = abs(float(finding.bounds[column][side]) - said[side]) / scale
            total += min(share, _FAILED_WEIGHT) + 1e-300 if share >= 0 else _FAILED_WEIGHT
        return total

    def _cut(self, encloser: Encloser, expected: int) -> Finding | None:
        """None if pieces that cover the box confirm the statement; else the worst finding."""
        pending = [_Piece((0.0, next(self._order)), self._whole, self._known)]
        stuck: Finding | None = None
        budget = (encloser.budget + 4 * len(self._wide) * expected) / encloser.cost
        if budget < 2 * len(self._wide):  # Not even for the first cut.
            return self._known
        while 0 < len(pending) < encloser.most_open + expected and budget > 0:
            count = min(len(pending), encloser.pieces_at_once)
            pieces = [heapq.heappop(pending) for _ in range(count)]
            self._try_points([_outermost_point(pieces[0].part)], [encloser])
            cuts = [list(_cuts(piece.part)) for piece in pieces]
            halves = [half for choices in cuts for cut in choices for half in cut]
            found = dict(zip(halves, self._enclose(encloser, halves), strict=True))
            budget -= len(halves) + 1
            for piece, choices in zip(pieces, cuts, strict=True):
                if not choices:
                    stuck = stuck or piece.finding
                    continue
                outcomes = ([self._piece(h, found[h], piece) for h in cut] for cut in choices)
                # The cut that leaves the least to do; among equals, that of the widest side.
                for half in max(outcomes, key=lambda pair: pair[0].rank[0] + pair[1].rank[0]):
                    if not self._statement.follows_from(half.finding):
                        heapq.heappush(pending, half)
        return pending[0].finding if pending else stuck

    def _piece(self, part: Part, finding: Finding, parent: _Piece) -> _Piece:
        finding = finding.within(parent.finding)
        return _Piece((-self._badness(finding), next(self._order)), part, finding)


def _cuts(part: Part) -> Iterator[tuple[Part, Part]]:
    """The halves across each side, the widest side first."""
    for side in sorted(range(len(part)), key=lambda side: part[side][0] - part[side][1]):
        lo, hi = part[side]
        if hi - lo > _THINNEST:
            before, middle, after = part[:side], (lo + hi) / 2, part[side + 1 :]
            yield (*before, (lo, middle), *after), (*before, (middle, hi), *after)


def _outermost_point(part: Part) -> Part:
    """A piece's centre, moved onto the faces of the box that it touches, where extremes lie."""
    return _point(
        [(lo + hi) / 2 if (lo == 0) == (hi == 1) else hi if lo else lo for lo, hi in part]
    )


def _text(value: Exact) -> str:
    lo, hi = outward(value)
    short = next((repr(end) for end in (lo, hi) if Fraction(repr(end)) == value), None)
    return short or f"about {lo!r}"
