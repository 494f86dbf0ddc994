"""Attempts at rising precision, for as long as more bits may help and the budget lasts."""

import math
from collections.abc import Sequence
from dataclasses import replace

from flowcert_check.checked import Checked, fits_doubles, rounded
from flowcert_check.effort import STEP_WORK, Budget, Effort, precision
from flowcert_check.hybrid.modes import in_mode
from flowcert_check.hybrid.orbit import HybridOrbit
from flowcert_check.orbit import Orbit
from flowcert_check.outcome import Outcome
from flowcert_check.sizes import size
from flowcert_check.system import Box, System
from flowcert_core.job.problem import ENTRY_GROUPS, Column, Problem
from flowcert_core.numbers.exact import Exact, to_arb
from flowcert_core.verdicts import Reason, Verdict

_COST_OF_NEXT = 3  # An attempt takes about this many times the work of the one before.
_LONG_SHOT = 0.08  # The share of the budget for an attempt that is unlikely to change anything.

# All in bits.
_GUARD = 16  # Of the working precision, beyond a step's accuracy.
_WIDE = 24  # A box wider than this, against its distance from the origin, needs short steps.
_BLURRED = -20
_PROGRESS = 8
_LIKELY_TIE = -140
_TIGHT = -40
_AUDIT_TIGHT = -30

# The predictor takes most of a step's time, unless it works in doubles.
_AUDITS = (
    Effort(64, 48, 28, 6, 6, wide=False, predict_in_doubles=True),
    Effort(80, 62, 32, 8, 8, wide=False),
    Effort(128, 112, 40, 16, 12, wide=False),
)


def check_box(
    problem: Problem,
    box: Box,
    *,
    from_section: bool | None,
    max_bits: int,
    max_steps: int,
    min_bits: int = 0,
) -> Checked:
    """Enclose every solution from an exact box, and decide the claims if that can be done.

    `from_section` is the choice made for the user's box; None leaves it to the problem, and then
    fails unless the box is clear of the section. The first attempt has at least `min_bits`, as far
    as `max_bits` allows. flint's precision is global, so calls must not overlap in one process.
    """
    thinness = 0.0 if problem.disturbed else _thinness(box)
    bits = min(max(64 if thinness < _WIDE else 96, min_bits), max(max_bits, 53))
    left = float(max_steps * STEP_WORK)
    allowed = left
    best: tuple[Outcome, int] | None = None
    previous: Outcome | None = None
    while True:
        effort = _effort(problem, bits, thinness)
        outcome, spent = _attempt(problem, box, from_section, effort, allowed)
        if best is None or _improves(outcome, best[0]):
            best = outcome, bits
        left -= spent
        share = _share_deserved(outcome, previous, thinness, effort)
        allowed = min(left, share * max_steps * STEP_WORK)
        if bits >= max_bits or allowed < _COST_OF_NEXT * spent or not share:
            return replace(rounded(problem, *best), steps=max_steps - left / STEP_WORK)
        previous, bits = outcome, min(_next_precision(bits), max_bits)


def audit_point(
    problem: Problem,
    point: Sequence[Exact],
    *,
    from_section: bool | None,
    max_steps: int,
    box: Box | None = None,
) -> Checked:
    """The time and the values of one orbit, as cheaply as rigour allows.

    Derivatives, ranges and entries are NaN. No claim about the path is watched, or proved.
    If the point stands for a thin `box`, it starts with more bits than doubles have.
    """
    bare = replace(problem.without_entries(), derivatives=0, ranges={}, always=(), misses=())
    sides = [(value, value) for value in point]
    effort, *finer = _AUDITS[box is not None and _thinness(box) >= _WIDE :]
    left = float(max_steps * STEP_WORK)
    outcome, spent = _attempt(bare, sides, from_section, effort, left)
    for other in () if problem.disturbed else finer:
        if outcome.reason is Reason.ZENO:
            break
        out_of_range = effort.predict_in_doubles and outcome.verdict is Verdict.FAILED  # Maybe.
        if (outcome.blur <= _AUDIT_TIGHT and not out_of_range) or (left := left - spent) <= 0:
            break
        retried, spent = _attempt(bare, sides, from_section, other, left)
        if _improves(retried, outcome):
            outcome, effort = retried, other
    if (problem.always or problem.misses) and outcome.verdict in (Verdict.ENCLOSED, Verdict.PROVED):
        outcome.verdict = Verdict.UNDECIDED
    return rounded(problem, outcome, effort.bits)


def _attempt(
    problem: Problem, box: Box, from_section: bool | None, effort: Effort, allowed: float
) -> tuple[Outcome, float]:
    if from_section is None and problem.section:
        from_section = problem.section.from_section
    budget = Budget(allowed, effort.bits)
    with precision(effort.bits):
        outcome = _follow(problem, box, from_section, effort, budget)
    entries = {column: e for column, e in outcome.entries.items() if e is None or fits_doubles(e)}
    bounds = outcome.bounds | outcome.entries if outcome.bounds else {}
    outcome.entries = entries
    for column, bound in bounds.items():
        if bound and not fits_doubles(bound):
            reason = Reason.TOO_WIDE if outcome.blur > 0 else _overflow_reason(problem, column)
            failed = Outcome(Verdict.FAILED, outcome.time, reason, {}, entries, blur=outcome.blur)
            return failed, budget.spent
    return outcome, budget.spent


def _follow(
    problem: Problem, box: Box, from_section: bool | None, effort: Effort, budget: Budget
) -> Outcome:
    if problem.jumps and problem.time_sign:
        return HybridOrbit(problem, box, effort, budget, from_section).follow()
    if not problem.is_hybrid:
        return Orbit(System(problem, box, effort, budget), from_section).follow()
    outcome = _follow(in_mode(problem, problem.first_mode), box, from_section, effort, budget)
    outcome.course = outcome.course._replace(modes=bool(problem.modes) << problem.first_mode)
    return outcome


def _overflow_reason(problem: Problem, column: Column) -> Reason:
    if column[0] == "range":
        return Reason.RANGE_UNDEFINED
    if column[0] in ENTRY_GROUPS:
        return Reason.PATH_UNDEFINED
    if column[0] in ("d1", "d2"):
        return Reason.DERIVATIVE_UNDEFINED
    return Reason.OUTPUT_UNDEFINED if column[-1] in problem.outputs else Reason.BLOW_UP


def _next_precision(bits: int) -> int:
    return next((rung for rung in (128, 192, 256) if rung > bits), 2 * bits)


def _thinness(box: Box) -> float:
    """The leading bits that all points of the box share."""
    with precision(256):
        scale = max((size(to_arb(end)) for side in box for end in side), default=0.0)
        widths = [size(to_arb(hi) - to_arb(lo)) for lo, hi in box if lo != hi]
    return min(max(scale, 0.0), scale + 8) - max(widths) if widths else math.inf


def _effort(problem: Problem, bits: int, thinness: float) -> Effort:
    accuracy = bits - _GUARD
    wide = thinness < _WIDE
    order = min(accuracy // 4 + (0 if wide else 4), 40 + accuracy // 12)
    # The linear part acts only on offsets from the centre, so it needs fewer bits.
    linear_accuracy = int(max(10, accuracy - (0 if problem.derivatives else max(thinness, 0))))
    linear_order = min(order, 3 + order * linear_accuracy // accuracy)
    return Effort(bits, accuracy, order, linear_accuracy, linear_order, wide)


def _improves(new: Outcome, old: Outcome) -> bool:
    if new.verdict is Verdict.FAILED:
        return old.verdict is Verdict.FAILED and new.reason is not Reason.STEP_BUDGET
    return new.verdict is not Verdict.UNDECIDED or old.verdict in (Verdict.FAILED, new.verdict)


def _share_deserved(
    outcome: Outcome, previous: Outcome | None, thinness: float, effort: Effort
) -> float:
    """How much of the budget the next precision may have."""
    if outcome.reason in (Reason.STEP_BUDGET, Reason.ZENO):
        return 0.0
    if outcome.verdict not in (Verdict.UNDECIDED, Verdict.FAILED):
        return _LONG_SHOT if thinness == math.inf and _looseness(outcome) > _TIGHT else 0.0
    if previous and not _advanced(outcome, previous):
        return 0.0
    if thinness < effort.accuracy - _GUARD:  # The box's width outweighs the arithmetic's error.
        return 0.0 if previous and outcome.verdict is Verdict.FAILED else _LONG_SHOT
    if outcome.blur > _BLURRED:
        return 1.0
    return 1.0 if _LIKELY_TIE < min(outcome.doubts, default=math.inf) < math.inf else _LONG_SHOT


def _advanced(outcome: Outcome, previous: Outcome) -> bool:
    if outcome.verdict is not previous.verdict:
        return outcome.verdict is not Verdict.FAILED
    if outcome.verdict is Verdict.FAILED:
        overflows = outcome.reason is previous.reason is Reason.BLOW_UP  # At whichever step's end.
        return not overflows and not math.isclose(outcome.time, previous.time, rel_tol=1e-3)
    pairs = zip(outcome.doubts, previous.doubts, strict=True)
    return any(new < old - _PROGRESS for new, old in pairs)


def _looseness(outcome: Outcome) -> float:
    """The widest bound against its own size, or against 1. Ranges are wide by nature."""
    return max(
        size(bound.width()) - max(0.0, size(bound.hi))
        for column, bound in outcome.bounds.items()
        if column[0] != "range"
    )
