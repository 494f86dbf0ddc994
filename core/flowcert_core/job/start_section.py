"""Whether the user's exact box meets the section at the start.

With the first values put in, the section is a function g of the inputs. A box misses the
section if an enclosure of g leaves out 0. It meets it if g is exactly 0 at one of its points, or
is continuous on it and takes both signs.
"""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from flowcert_core.boxes.source import BoxSource, ExactBox, Grid, Indices
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.folding import Folder
from flowcert_core.expressions.graph import Graph, Op
from flowcert_core.expressions.polynomials import multiplied_out
from flowcert_core.expressions.rational_intervals import PRECISIONS, Evaluator, Interval
from flowcert_core.job.problem import Problem, once_for_each_problem
from flowcert_core.numbers.exact import Exact, between, enclosure, node_of
from flowcert_core.numbers.rounding import Floats

MEETS, MISSES, UNKNOWN = 1, 0, -1

_MAX_PIECES = 32
_ROUNDING_ULPS = 4  # An exact end lies no further than this inside its rounding.
_HALF = Fraction(1, 2)


def _copy(graph: Graph, root: int, folder: Folder, leaves: Mapping[tuple[Op, object], int]) -> int:
    """Copies an expression into a folder, with some leaves replaced by nodes of that folder."""
    copies: dict[int, int] = {}
    for number in graph.needed_for([root]):
        op, args, value = graph.nodes[number]
        copies[number] = leaves.get((op, value), -1)
        if copies[number] < 0:
            copies[number] = folder.apply(op, *(copies[a] for a in args), value=value)
    return copies[root]


class _StartValue:
    """The function g. Its arguments are the inputs listed in `inputs`, in that order."""

    def __init__(self, problem: Problem, section: int) -> None:
        folder, graph = Folder(), problem.graph
        leaves: dict[tuple[Op, object], int] = {
            (Op.TIME, 0): _copy(graph, problem.start, folder, {})
        }
        for position, node in enumerate(problem.initial):
            leaves[Op.STATE, position] = _copy(graph, node, folder, {})
        self._graph = folder.graph
        self._written = _copy(graph, section, folder, leaves)
        self._expanded = multiplied_out(self._graph, self._written)
        read = self._graph.needed_for([self._written])
        self._leaves = [n for n in read if self._graph.nodes[n].op is Op.INPUT]
        self.inputs = [int(self._graph.nodes[leaf].value) for leaf in self._leaves]

    def over(self, box: Sequence[Interval], bits: int = PRECISIONS[0]) -> Interval | None:
        """An enclosure, which also proves g continuous on the box."""
        evaluator = Evaluator(self._graph, bits, dict(zip(self._leaves, box, strict=True)))
        if (written := evaluator.enclose(self._written)) is None:
            return None
        expanded = evaluator.enclose(self._expanded) or written
        return Interval(max(written.lo, expanded.lo), min(written.hi, expanded.hi))

    def over_exact(self, box: ExactBox, bits: int = PRECISIONS[0]) -> Interval | None:
        return self.over(
            [Interval(enclosure(lo, bits).lo, enclosure(hi, bits).hi) for lo, hi in box], bits
        )

    def over_doubles(self, lo: Floats, hi: Floats) -> Interval | None:
        ends = zip(lo.tolist(), hi.tolist(), strict=True)
        return self.over([Interval(Fraction(a), Fraction(b)) for a, b in ends])

    def near(self, point: Sequence[Exact]) -> Interval | None:
        return self.over_exact(tuple((x, x) for x in point))

    def sign_at(self, point: Sequence[Exact]) -> int | None:
        if (value := self.near(point)) and value.sign is not None:
            return value.sign
        folder = Folder()
        try:
            leaves: dict[tuple[Op, object], int] = {
                (Op.INPUT, position): node_of(folder, x)
                for position, x in zip(self.inputs, point, strict=True)
            }
            node = _copy(self._graph, self._written, folder, leaves)
        except InvalidJob:
            return None
        expanded = Evaluator(folder.graph, PRECISIONS[0]).enclose(
            multiplied_out(folder.graph, node)
        )
        return 0 if expanded and expanded.sign == 0 else folder.sign(node)

    def rises(self, box: ExactBox) -> list[bool]:
        """A guess, for each input, whether g grows with it."""
        centre = [between(lo, hi, _HALF) for lo, hi in box]
        guesses = []
        for axis, ends in enumerate(box):
            low, high = (self.near([*centre[:axis], end, *centre[axis + 1 :]]) for end in ends)
            guesses.append(low is None or high is None or low.lo <= high.lo)
        return guesses


def _likely_points(g: _StartValue, box: ExactBox) -> Iterator[list[Exact]]:
    """The corners where g seems least and greatest, and the centre."""
    rises = g.rises(box)
    for greatest in (False, True):
        yield [ends[rising == greatest] for ends, rising in zip(box, rises, strict=True)]
    yield [between(lo, hi, _HALF) for lo, hi in box]


@lru_cache(maxsize=64)  # A search on a section changes other inputs from job to job.
def _decide_box(g: _StartValue, box: ExactBox) -> int:
    wide = [axis for axis, (lo, hi) in enumerate(box) if lo != hi]
    if not wide:
        sign = g.sign_at([lo for lo, _ in box])
        return UNKNOWN if sign is None else MISSES if sign else MEETS
    pieces = deque([(box, 0)])
    for _ in range(_MAX_PIECES):
        piece, depth = pieces.popleft()
        value = g.over_exact(piece)
        if value is None or not value.sign:
            signs: set[int | None] = set()
            for point in _likely_points(g, piece):
                signs.add(g.sign_at(point))
                if 0 in signs or (value and {-1, 1} <= signs):
                    return MEETS
            if signs == {None}:
                return UNKNOWN
            if depth == 0 and (value := g.over_exact(box, PRECISIONS[-1])) and value.sign:
                return MISSES
            axis = wide[depth % len(wide)]
            lo, hi = piece[axis]
            middle = between(lo, hi, _HALF)
            for half in ((lo, middle), (middle, hi)):
                pieces.append(((*piece[:axis], half, *piece[axis + 1 :]), depth + 1))
        if not pieces:
            return MISSES
    return UNKNOWN


def _decide_group(g: _StartValue, lo: Floats, hi: Floats) -> int:
    """One answer for many rounded boxes at once, if there is one that is quick to show."""
    least, most = lo.min(axis=0), hi.max(axis=0)
    value = g.over_doubles(least, most)
    if value is None or value.sign is not None:
        return UNKNOWN if value is None else MISSES if value.sign else MEETS
    inner_lo, inner_hi = lo.max(axis=0), hi.min(axis=0)
    for _ in range(_ROUNDING_ULPS):
        inner_lo, inner_hi = np.nextafter(inner_lo, most), np.nextafter(inner_hi, least)
    if not (inner_lo < inner_hi).any():
        return UNKNOWN
    # Every box has its exact lower ends in [least, inner_lo], and its upper in [inner_hi, most].
    rises = np.array(g.rises(tuple(zip(map(Fraction, least), map(Fraction, most), strict=True))))
    low, high = (
        g.over_doubles(np.where(lower, least, inner_hi), np.where(lower, inner_lo, most))
        for lower in (rises, ~rises)
    )
    return MEETS if low and high and low.hi <= 0 <= high.lo else UNKNOWN


def _decide_distinct(g: _StartValue, boxes: BoxSource, indices: Indices) -> NDArray[np.int8]:
    """Halves the set of boxes until a part has one answer, so only those near g = 0 cost much."""
    lo, hi = (ends[:, g.inputs] for ends in boxes.bounds_at(indices))
    centres = lo / 4 + hi / 4  # Halved once more, so that their differences cannot overflow.
    spread = np.ptp(centres, axis=0)
    spread[spread == 0] = 1
    answers = np.empty(len(indices), np.int8)
    groups = [np.arange(len(indices))]
    while groups:
        rows = groups.pop()
        if len(rows) == 1:
            answers[rows] = _decide_box(g, boxes.exact_sides(int(indices[rows[0]]), g.inputs))
        elif (answer := _decide_group(g, lo[rows], hi[rows])) != UNKNOWN:
            answers[rows] = answer
        else:
            axis = np.argmax(np.ptp(centres[rows], axis=0) / spread)
            groups += np.array_split(rows[np.argsort(centres[rows, axis], kind="stable")], 2)
    return answers


@once_for_each_problem
def _start_value(problem: Problem) -> _StartValue | int:
    """The function g, or the answer itself if that is the same for all boxes."""
    assert problem.section
    try:
        g = _StartValue(problem, problem.section.expression)
    except InvalidJob:  # The section is undefined at a first value that all boxes share.
        return UNKNOWN
    return g if g.inputs else _decide_box(g, ())


def grid_meets_section(problem: Problem, grid: Grid) -> int:
    """What `meets_section` gives for all cells alike, if that is quick to show; or else -1."""
    g = _start_value(problem)
    if isinstance(g, int):
        return g
    axes = [grid.axes[position] for position in g.inputs]
    whole = tuple((axis.lo, axis.hi) for axis in axes)
    if all(axis.cells == 1 for axis in axes):
        return _decide_box(g, whole)
    return MISSES if (value := g.over_exact(whole)) and value.sign else UNKNOWN


def meets_section(problem: Problem, boxes: BoxSource, indices: Indices) -> NDArray[np.int8]:
    """For each box: 1 if it provably meets the section, 0 if it provably does not, else -1."""
    if problem.section is None:
        raise ValueError("the problem has no section")
    g = _start_value(problem)
    if isinstance(g, int):
        return np.full(len(indices), g, np.int8)
    if len(indices) <= 1:
        sides = (boxes.exact_sides(index, g.inputs) for index in indices.tolist())
        return np.array([_decide_box(g, box) for box in sides], np.int8)
    labels = boxes.labels(indices, g.inputs)
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return _decide_distinct(g, boxes, indices[first])[inverse]
