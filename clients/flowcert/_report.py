"""A certificate in a few lines, for people."""

import math
import textwrap
from collections.abc import Sequence
from decimal import ROUND_CEILING, Context

import numpy as np

from flowcert_core.certificate.decimals import exact_text, outward_pairs
from flowcert_core.certificate.head import Head, reading
from flowcert_core.certificate.reasons import explanations
from flowcert_core.certificate.results import Floats, Results, Verdict
from flowcert_core.certificate.rows import VERDICTS, take
from flowcert_core.job.options import Options, options_of

_MOST_EXAMPLES = 5
_MOST_BOUNDS = 40
_SLACK_ROUNDING = 1 + 2.0**-9  # What is achieved is rounded up to ten bits.
FURTHER_COUNTS = {
    "counterexamples": "with a counterexample",
    "by_arb": "decided by Arb",
    "audited": "audited by Arb",
    "over_arb_budget": "left out of the re-check by its budget",
    "over_refine_budget": "left unsettled by the budget of work or of pieces",
}


class Report:
    """A writer that remembers the first box of each kind of trouble."""

    def __init__(self, notes: Sequence[str] = ()) -> None:
        self.notes = notes
        self._examples: dict[int, Results] = {}
        self._loosest: Results | None = None
        self._failure_times: list[float] = []  # The least and the greatest.
        self.text = ""

    def add(self, results: Results) -> None:
        if len(results.index):
            row = int((looseness := _looseness(results)).argmax())
            if self._loosest is None or looseness[row] > _looseness(self._loosest)[0]:
                self._loosest = take(results, np.array([row]))
        rows = np.flatnonzero(results.verdict > Verdict.PROVED)
        if not len(rows):
            return
        times = results.reason_time[(results.verdict == Verdict.FAILED) & (results.reason > 0)]
        if len(times := np.append(times[np.isfinite(times)], self._failure_times)):
            self._failure_times = [times.min() + 0.0, times.max() + 0.0]
        kinds = results.verdict[rows].astype(np.int64) * 256 + results.reason[rows]
        kinds[np.isin(results.index[rows], list(results.counterexamples))] = -1
        for kind, first in zip(*np.unique(kinds, return_index=True), strict=True):
            if kind not in self._examples:
                self._examples[kind] = take(results, rows[first : first + 1])

    def finish(self, head: Head, table: object = None) -> None:
        counts = head.summary.counts
        boxes = "1 box" if counts["boxes"] == 1 else f"{counts['boxes']:,} boxes"
        lines = [f"{head.verdict}: {boxes}"]
        if not head.ok:
            lines += [f"  {counts[name]:,} {name}" for name in VERDICTS if counts[name]]
        lines += [f"  {counts[k]:,} {words}" for k, words in FURTHER_COUNTS.items() if counts[k]]
        if count := head.summary.not_unique:
            lines += [f"  {count:,} whose solutions may not be unique: the bounds hold them all"]
        if head.summary.hull:
            members = head.layout.course_keys.members(head.summary.course)
            if modes := members.get("modes"):
                lines += [f"  last mode: {' or '.join(modes)}"]
            if jumps := members.get("jumps"):
                lines += [f"  jumps: {' to '.join(map(str, sorted({*jumps})))}"]
        lines += [textwrap.fill(note, 100, subsequent_indent="  ") for note in self.notes]
        self.text = "\n".join([*lines, *_bounds(head), *self.remarks(head)])

    def remarks(self, head: Head) -> list[str]:
        """The lines on slack and on boxes in trouble. Each paragraph starts with an empty one."""
        lines: list[str] = []
        if words := _slack(head, self._loosest):
            lines += ["", *textwrap.wrap(words, 100, subsequent_indent="  ")]
        for kind in sorted(self._examples)[:_MOST_EXAMPLES]:
            lines += ["", *_example(head, self._examples[kind])]
        if len(times := list(dict.fromkeys(f"{time:.6g}" for time in self._failure_times))) > 1:
            lines += ["", "The failed boxes got as far as times from t = {} to {}.".format(*times)]
        if not head.ok and not self._examples:
            lines += ["", 'No box was kept. To see which and why, set options.keep to "unproved".']
        return lines


def needs_boxes(head: Head) -> bool:
    """Whether the report says more if it is given the boxes."""
    return not head.ok or (head.layout.has_slack and not _meets_slack(head))


def _looseness(results: Results) -> Floats:
    """The slack. A box that has bounds and no slack is the worst, and a failed one has no rank."""
    slack = np.nan_to_num(results.slack, nan=np.inf)
    return np.where(results.verdict == Verdict.FAILED, -1.0, slack)


def _options(head: Head) -> Options:
    with reading("the certificate's job"):
        return options_of(head.job)


def _meets_slack(head: Head) -> bool:
    return head.summary.slack <= (_options(head).slack or 0) * _SLACK_ROUNDING


def _slack(head: Head, loosest: Results | None) -> str:
    if not head.layout.has_slack:
        return ""
    options, worst = _options(head), head.summary.slack
    asked, words = f"the {options.slack:g} that was asked for", "Slack"
    found = -1.0 if loosest is None else float(_looseness(loosest)[0])
    if head.summary.counts["failed"]:
        if options.keep != "all" or found < 0:
            return "Slack: none is shown, since a box failed."
        worst, words = found, "Slack of the boxes that did not fail"
    if worst <= (options.slack or 0) * _SLACK_ROUNDING:
        return f"{words}: {_rounded_up(worst)} at worst, within {asked}."

    budget = "options.work" if options.refine is None else "options.refine"
    if loosest is None or found < (worst := math.inf if math.isnan(worst) else worst):
        place, budget = "some box", f"{budget}, or options.max_pieces if that ran out first"
    else:
        place = f"box {loosest.index[0]}"
        budget = "options.max_pieces" if loosest.pieces[0] >= options.max_pieces else budget
    if not math.isfinite(worst):
        return f"{words}: none is shown for {place}, so {asked} is not met. Raise {budget}."
    return f"{words}: {_rounded_up(worst)} in {place}, above {asked}. Raise {budget}."


def _rounded_up(slack: float) -> str:
    return f"{float(Context(3, ROUND_CEILING).create_decimal_from_float(slack)):g}"


def first_bounds(head: Head) -> list[tuple[str, str]]:
    """The first names of the hull, each with its bound as text."""
    if head.summary.hull is None:
        return []
    lo, hi = (side[:_MOST_BOUNDS] for side in head.summary.hull)
    names = [name.removeprefix("values.") for name in head.layout.names[: len(lo)]]
    return list(zip(names, outward_pairs(lo, hi), strict=True))


def _bounds(head: Head) -> list[str]:
    if not (bounds := first_bounds(head)):
        return []
    width = max(len(name) for name, _ in bounds)
    lines = ["", "Bounds:" if head.summary.counts["boxes"] == 1 else "Bounds over all boxes:"]
    lines += [f"  {n:{width}}  {p}" for n, p in bounds]
    if more := len(head.layout.names) - len(bounds):
        lines.append(f"  and {more:,} more in the certificate")
    return lines


def _example(head: Head, box: Results) -> list[str]:
    index = int(box.index[0])
    explained = explanations(box, head.layout.advice)
    words = next((why.reason for _, why in explained), "A claim is false on all of it.")
    title = f"Box {index}, {VERDICTS[box.verdict[0]]}: {words}"
    piece = zip(head.layout.inputs, box.counterexamples.get(index, ()), strict=False)
    return [
        *textwrap.wrap(title, 100, subsequent_indent="  "),
        *(f"    {name} in [{exact_text(lo)}, {exact_text(hi)}]" for name, (lo, hi) in piece),
    ]
