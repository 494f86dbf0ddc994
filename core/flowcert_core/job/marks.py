"""Where a problem's times, and the edges of its slices, lie."""

from fractions import Fraction
from typing import NamedTuple

from flowcert_core.expressions.rational_intervals import PRECISIONS, Interval
from flowcert_core.job.problem import Problem
from flowcert_core.numbers.exact import enclosure, exact_of


class Marks(NamedTuple):
    """Rational bounds, which meet for a rational number."""

    times: list[Interval]
    edges: list[Interval]  # From the start to the end; none without slices.


def _ends(problem: Problem) -> tuple[Interval, Interval, int]:
    """The start and the end, with bits enough to tell the marks apart."""
    ends = [exact_of(problem.graph, node) for node in (problem.start, problem.end)]
    for bits in PRECISIONS:
        start, end = (enclosure(value, bits) for value in ends)
        if (start.hi - start.lo + end.hi - end.lo) * 2**80 <= abs(end.lo - start.lo):
            break
    return start, end, bits


def _shares(problem: Problem) -> list[Fraction]:
    count = problem.slices
    return [Fraction(k, count) for k in range(count + 1)] if count else []


def marks(problem: Problem) -> Marks:
    """As values of t."""
    start, end, bits = _ends(problem)
    edges = [
        Interval(start.lo + share * (end.lo - start.lo), start.hi + share * (end.hi - start.hi))
        for share in _shares(problem)
    ]
    return Marks([enclosure(time, bits) for time in problem.times], edges)


def elapsed_marks(problem: Problem) -> Marks:
    """As distances from the start."""
    start, end, bits = _ends(problem)
    zero, exact_start = Fraction(0), exact_of(problem.graph, problem.start)

    def elapsed(time: Interval) -> Interval:
        lo, hi = sorted(problem.time_sign * d for d in (time.lo - start.hi, time.hi - start.lo))
        return Interval(max(lo, zero), hi)

    times = [
        Interval(zero, zero) if time == exact_start else elapsed(enclosure(time, bits))
        for time in problem.times
    ]
    whole = elapsed(end)
    return Marks(times, [Interval(s * whole.lo, s * whole.hi) for s in _shares(problem)])
