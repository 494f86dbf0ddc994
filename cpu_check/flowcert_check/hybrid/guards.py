"""Whether, and where, a guard may fire within a stretch of a step (Lemma 18)."""

from enum import Flag, auto
from typing import NamedTuple

from flint import arb

from flowcert_check.arithmetic.interval import ZERO, Interval, Undefined
from flowcert_check.observable import Observable
from flowcert_check.section import crossing_window, finest_stretch, rate_over
from flowcert_check.step import Step
from flowcert_check.system import System


class Stance(Flag):
    """What is known of a level G at one instant, for every orbit that is still in the set."""

    UNKNOWN = 0
    ABOVE = auto()  # G >= 0.
    BELOW = auto()  # G <= 0.
    ARMED = auto()  # G <= 0, and the orbit leaves before G is positive.
    RISING = auto()  # G' >= 0.
    SPENT = auto()  # G >= 0 or G' <= 0.
    LEAVING = auto()  # In the passage through the section that `from_section` leaves out.


ON = Stance.ABOVE | Stance.BELOW


class Passage(NamedTuple):
    after: Stance
    throughout: Stance  # Of ABOVE, BELOW and ARMED.
    window: Interval | None = None  # The part of the step in which it may fire.
    transversal: bool = True
    last: arb | None = None  # By then every orbit has left.


def stance_at(side: int) -> Stance:
    return (Stance.UNKNOWN, Stance.ABOVE, Stance.ARMED)[side]


def clear_of(side: int, stance: Stance, a: arb) -> Passage:
    """For a level that keeps one strict sign from `a` on."""
    gone = side > 0 and Stance.ARMED in stance
    return Passage(stance_at(side), stance_at(side), last=a if gone else None)


def examine(
    system: System, level: Observable, stance: Stance, step: Step, a: arb, b: arb
) -> Passage:
    """For a level that may be 0 in [a, b]. Raises Undefined unless it is smooth there."""
    rate, side = rate_over(level, step, a, b), level.on(step.at(b)).sign()
    armed = stance & Stance.ARMED
    after = armed or stance_at(side)
    # For derivatives, the orbits around the box must do the same, so only strict signs count.
    lenient = not system.problem.derivatives
    rises = rate.lo > ZERO or (lenient and rate.lo >= ZERO)
    if Stance.LEAVING in stance:
        after = Stance.ABOVE if side > 0 else stance
        return Passage(after, Stance.UNKNOWN, transversal=rate.lo > ZERO)
    last = b if armed and side > 0 else None
    if rate.hi < ZERO or (lenient and rate.hi <= ZERO):
        below = stance & Stance.BELOW
        if below and rate.hi < ZERO:
            after = Stance.ARMED
        return Passage(after | below | Stance.SPENT, armed | below, last=last)
    if rises and side < 0:
        return Passage(after, Stance.ARMED)
    if rises and Stance.ABOVE in stance:
        return Passage(Stance.ABOVE | Stance.RISING, Stance.ABOVE)
    if lenient and stance & (Stance.ABOVE | Stance.SPENT):
        bend = _bend(system, level, step, a, b)
        if bend < 0:
            return Passage(after | Stance.SPENT, armed, last=last)
        if bend > 0 and Stance.ABOVE | Stance.RISING in stance:
            return Passage(Stance.ABOVE | Stance.RISING, Stance.ABOVE)
    if not rate.lo > ZERO:
        return Passage(after, armed, Interval(a, b), False, last)
    window = crossing_window(level, step, Interval(a, b), rate, finest_stretch(system))
    if last is not None:
        last = window.hi if window else a
    return Passage(after, armed, window, True, last)


def _bend(system: System, level: Observable, step: Step, a: arb, b: arb) -> int:
    """The strict sign of G'', or 0."""
    try:
        return 0 if system.problem.disturbed else rate_over(level.rate, step, a, b).sign()
    except Undefined:
        return 0


def is_blurred(level: Observable, step: Step, s: arb) -> bool:
    """Whether an instant alone leaves the level and its rate without a sign."""
    try:
        return not level.on(step.at(s)).sign() and not level.rate.on(step.at(s)).sign()
    except Undefined:
        return True
