"""What an enclosure of a claim's excess shows."""

import math

from flowcert_check.arithmetic.interval import ZERO, Interval
from flowcert_check.sizes import size
from flowcert_core.job.problem import Inequality


def holds(claim: Inequality, excess: Interval | None) -> bool:
    """None stands for an excess that may be undefined."""
    return excess is not None and (excess.hi < ZERO if claim.strict else excess.hi <= ZERO)


def fails(claim: Inequality, excess: Interval | None) -> bool:
    return excess is not None and (excess.lo >= ZERO if claim.strict else excess.lo > ZERO)


def doubt(excess: Interval | None) -> float:
    """The size of the least change to an enclosure that would decide its claim."""
    return math.inf if excess is None else min(size(excess.lo), size(excess.hi))
