"""Words for a box that failed or stayed undecided: what happened, when, and what to try."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from flowcert_core.certificate.results import Limit, Reason, Results, Verdict
from flowcert_core.certificate.rows import CAUSES, LIMITS, unsettled

# The time is the furthest up to which the whole box was enclosed. Advice on subdivision comes with
# the limit that ended it, since only then can more of it help.

_HAPPENED = {
    Reason.NONE: "No enclosure was found. Try a smaller box.",
    Reason.INITIAL_UNDEFINED: (
        "A first value may be undefined on this box{when}. Check `initial` for a division by "
        "zero, or a root or logarithm at or below zero, and try boxes that keep clear of it."
    ),
    Reason.SINGULAR: (
        "The set comes too near a singularity of the equations{when}: a collision, a blow-up, "
        "a division by zero (0/0 too), or a root, fractional power or logarithm at or below zero. "
        "Try an earlier end, a start that keeps clear of it, or regularised coordinates."
    ),
    Reason.BLOW_UP: (
        "The enclosure grows without bound{when}, so a solution may blow up. Try an earlier end."
    ),
    Reason.TOO_WIDE: (
        "The set grew too wide to follow{when}. Try an earlier end, or smaller boxes if they are "
        "not points."
    ),
    Reason.STEP_BUDGET: (
        "The budget of steps ran out{when}; the system may be stiff, or near a collision. "
        "Try a larger options.max_steps (options.arb_steps for Arb), or an earlier end."
    ),
    Reason.OUTPUT_UNDEFINED: (
        "An output may be undefined or too large for a double on the end set{when}. Check "
        "`outputs` for a division by zero, or a root or logarithm below zero, and try boxes "
        "that keep clear of it."
    ),
    Reason.TANGENCY: (
        "The flow may be tangent to the section{when}, so the crossing was not shown to be "
        "transversal. Try a section that the flow cuts more steeply, or a box that leaves out "
        "the orbits that only touch it."
    ),
    Reason.NO_CROSSING: (
        "No crossing of the section was shown for the whole box before until.max_time was "
        "reached{when}. Try a later until.max_time, and check until.direction and until.crossing."
    ),
    Reason.START_AMBIGUOUS: (
        "It could not be shown whether this box meets the section at the start{when}. Set "
        "until.from_section to true to leave out the passage at the start, or to false to count it."
    ),
    Reason.SECTION_UNDEFINED: (
        "The section's expression may be undefined on the set{when}. "
        "Try to write until.section without a division, root or logarithm."
    ),
    Reason.RANGE_UNDEFINED: (
        "An expression in `ranges` may be undefined on the set{when}. Check it for a division "
        "by zero, or a root or logarithm below zero, and try boxes "
        "that keep clear of it."
    ),
    Reason.PATH_UNDEFINED: (
        "An output may be undefined or too large for a double{when}, at one of `times` or in a "
        "slice. Check `outputs` for a division by zero, or a root or logarithm below zero, on "
        "the way to the end, and try boxes that keep clear of it."
    ),
    Reason.ZENO: (
        "Jumps may pile up without end{when}: Zeno behaviour, as of a ball that comes to rest, or "
        "jumps too close to tell apart. Try an earlier end, or a mode for the state of rest."
    ),
    Reason.JUMP_UNDEFINED: (
        "A jump's `when` or `reset` may be undefined on the set{when}. Check them for a division "
        "by zero, or a root or logarithm below zero, and try boxes that keep clear of it."
    ),
    Reason.DERIVATIVE_UNDEFINED: (
        "A derivative may be undefined or too large for a double{when}, as that of a root is "
        "at zero. Try a lower `derivatives`."
    ),
}

# The kernels do not tell these two from other obstacles, so they are named if the job allows them.
_AT_A_SWITCH = (
    "This also happens where an orbit meets a kink or a jump of the equations, since no derivative "
    "is given across one: try without `derivatives`."
)
_AT_AN_EDGE = (
    "This also happens where a root's argument comes to rest at 0, as in x' = -sqrt(x): write "
    "sqrt(max(x, 0)) to follow it there."
)
_SWITCH = re.compile(r"\b(f?abs|absolute|min|minimum|max|maximum|sign|where)\s*\(")
_BARE_ROOT = re.compile(r"\bsqrt\s*\((?!\s*(max|abs)\s*\()|(\^|\*\*)\s*\(?\s*(0?\.\d|1\s*/)")

_UNDECIDED = (
    "The solutions are enclosed, but the claims were shown neither to hold nor to fail on the "
    "whole box. A claim may hold on a part of it only, be undefined on a part, or be tight."
)

_COUNTEREXAMPLE = "The claims are false on a piece of this box: see its counterexample."

_STOPPED = {
    Limit.NONE: "",
    Limit.REFINE_DEPTH: (
        "Bisection stopped at the depth that options.refine allows: raise it, or leave it out."
    ),
    Limit.REFINE_BUDGET: "Bisection stopped at its budget of pieces: raise options.max_pieces.",
    Limit.ARB_BUDGET: (
        "Higher precision may settle it, but the budget of the re-check left it out: raise "
        'options.arb_boxes, or set options.recheck to "all".'
    ),
    Limit.ARB_STEPS: "The re-check at higher precision needs more than options.arb_steps.",
    Limit.WORK_BUDGET: (
        "Subdivision stopped at the job's budget. A smaller box, or a larger options.work, "
        "gets further."
    ),
}


class Explanation(NamedTuple):
    """A box's fields of the same names. None stands for a field that is left out."""

    reason: str
    cause: str | None
    cause_time: float | None
    limit: str | None


def advice_for(job: Mapping[str, Any], may_branch: bool) -> str:
    """On a set that cannot be followed. It goes by the job's text, which a reader has too."""
    has_derivatives = "derivatives" in job
    text = json.dumps(job.get("system")) if has_derivatives or may_branch else ""
    if has_derivatives and _SWITCH.search(text):
        return _AT_A_SWITCH
    return _AT_AN_EDGE if may_branch and _BARE_ROOT.search(text) else ""


def explanations(results: Results, advice: str = "") -> Iterator[tuple[int, Explanation]]:
    """Each row that needs one, with its explanation."""
    rows = np.flatnonzero(unsettled(results))
    columns = (results.index, results.verdict, results.reason, results.reason_time, results.limit)
    for row, index, verdict, reason, time, limit in zip(
        rows.tolist(), *(column[rows].tolist() for column in columns), strict=True
    ):
        time = time + 0.0 if reason and math.isfinite(time) else None
        words = _words(verdict, reason, limit, index in results.counterexamples, advice)
        text = words.replace("{when}", "" if time is None else f" near t = {time:.6g}")
        cause = CAUSES[reason] if reason else None
        yield row, Explanation(text, cause, time, LIMITS[limit] if limit else None)


@lru_cache(maxsize=256)
def _words(verdict: int, reason: int, limit: int, has_counterexample: bool, advice: str) -> str:
    sentences = []
    if verdict == Verdict.UNDECIDED and not has_counterexample:
        sentences.append(_UNDECIDED)
    if verdict == Verdict.FAILED or reason:
        sentences.append(_HAPPENED[Reason(reason)])
    if reason in (Reason.SINGULAR, Reason.TOO_WIDE):
        sentences.append(advice)
    sentences.append(_COUNTEREXAMPLE if has_counterexample else _STOPPED[Limit(limit)])
    return " ".join(filter(None, sentences))
