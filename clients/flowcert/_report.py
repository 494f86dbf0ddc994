"""A certificate in a few lines, for people."""

import textwrap
from collections.abc import Sequence

import numpy as np

from flowcert_core.certificate.decimals import exact_text, outward_pairs
from flowcert_core.certificate.head import Head
from flowcert_core.certificate.reasons import explanations
from flowcert_core.certificate.results import Results, Verdict
from flowcert_core.certificate.rows import VERDICTS, take

_MOST_EXAMPLES = 5
_MOST_BOUNDS = 40
_FURTHER_COUNTS = {
    "counterexamples": "with a counterexample",
    "by_arb": "decided by Arb",
    "audited": "audited by Arb",
    "over_arb_budget": "left out of the re-check by its budget",
    "over_refine_budget": "left unsettled by the budget of pieces",
}


class Report:
    """A writer that remembers the first box of each kind of trouble."""

    def __init__(self, notes: Sequence[str] = ()) -> None:
        self._notes = notes
        self._examples: dict[int, Results] = {}
        self.text = ""

    def add(self, results: Results) -> None:
        rows = np.flatnonzero(results.verdict > Verdict.PROVED)
        if not len(rows):
            return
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
        lines += [f"  {counts[k]:,} {words}" for k, words in _FURTHER_COUNTS.items() if counts[k]]
        lines += [textwrap.fill(note, 100, subsequent_indent="  ") for note in self._notes]
        lines += _bounds(head)
        for kind in sorted(self._examples)[:_MOST_EXAMPLES]:
            lines += ["", *_example(head, self._examples[kind])]
        if not head.ok and not self._examples:
            lines += ["", 'No box was kept. To see which and why, set options.keep to "unproved".']
        self.text = "\n".join(lines)


def _bounds(head: Head) -> list[str]:
    if head.summary.hull is None:
        return []
    lo, hi = (side[:_MOST_BOUNDS] for side in head.summary.hull)
    names = [name.removeprefix("values.") for name in head.layout.names[:_MOST_BOUNDS]]
    width = max(map(len, names))
    lines = ["", "Bounds:" if head.summary.counts["boxes"] == 1 else "Bounds over all boxes:"]
    lines += [f"  {n:{width}}  {p}" for n, p in zip(names, outward_pairs(lo, hi), strict=True)]
    if more := len(head.layout.names) - len(names):
        lines.append(f"  and {more:,} more in the certificate")
    return lines


def _example(head: Head, box: Results) -> list[str]:
    index = int(box.index[0])
    words = next((why.reason for _, why in explanations(box)), "A claim is false on all of it.")
    title = f"Box {index}, {VERDICTS[box.verdict[0]]}: {words}"
    piece = zip(head.layout.inputs, box.counterexamples.get(index, ()), strict=False)
    return [
        *textwrap.wrap(title, 100, subsequent_indent="  "),
        *(f"    {name} in [{exact_text(lo)}, {exact_text(hi)}]" for name, (lo, hi) in piece),
    ]
