"""What an enclosure of a claim's excess shows."""

import math
from collections.abc import Callable
from functools import partial

from flint import arb

from flowcert_check.arithmetic.interval import ONE, ZERO, Interval
from flowcert_check.sizes import size
from flowcert_core.expressions.conditions import fold
from flowcert_core.job.problem import Condition, Inequality

_TRUE, _FALSE = Interval(-ONE, -ONE), Interval(ONE, ONE)
_TINY = arb((1, -100_000))


def holds(claim: Condition, excess: Interval | None) -> bool:
    """None stands for an excess that may be undefined."""
    return excess is not None and (excess.hi < ZERO if claim.strict else excess.hi <= ZERO)


def fails(claim: Condition, excess: Interval | None) -> bool:
    return excess is not None and (excess.lo >= ZERO if claim.strict else excess.lo > ZERO)


def excess_of(claim: Condition, enclose: Callable[[int], Interval | None]) -> Interval | None:
    """From its links', by node. Of a compound's, only the signs are bounds (Lemma 14)."""
    if isinstance(claim, Inequality):
        return enclose(claim.excess)
    votes = [_vote(link, enclose(link.excess)) for link in claim.links]
    either, both = partial(_joined, min, _TRUE, _FALSE), partial(_joined, max, _FALSE, _TRUE)
    return fold(claim.gates, votes, either, both)


def _vote(link: Inequality, excess: Interval | None) -> Interval | None:
    """An open link has a positive upper end, and a lower end that is not."""
    if holds(link, excess):
        return _TRUE
    if fails(link, excess):
        return _FALSE
    return None if excess is None else Interval(excess.lo, max(excess.hi, _TINY))


def _joined(
    choose: Callable[[arb, arb], arb],
    decisive: Interval,
    neutral: Interval,
    a: Interval | None,
    b: Interval | None,
) -> Interval | None:
    if a is decisive or b is neutral:
        return a
    if b is decisive or a is neutral:
        return b
    return None if a is None or b is None else Interval(choose(a.lo, b.lo), choose(a.hi, b.hi))


def doubt(excess: Interval | None) -> float:
    """The size of the least change to an enclosure that would decide its claim."""
    return math.inf if excess is None else min(size(excess.lo), size(excess.hi))
