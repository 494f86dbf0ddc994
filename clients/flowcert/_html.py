"""A certificate's summary as a table, for Jupyter."""

from html import escape

from flowcert._report import FURTHER_COUNTS, Report, first_bounds
from flowcert_core.certificate.head import Head
from flowcert_core.certificate.rows import VERDICTS
from flowcert_engine.picture.drawing import COLOURS

_LEFT = 'style="text-align: left"'
_CONDITIONS = {
    "claims": "claimed at the end",
    "always": "claimed at all times",
    "eventually": "claimed at some time",
}


def summary_table(head: Head, report: Report) -> str:
    counts = head.summary.counts
    kinds = {name: name for name in VERDICTS} | FURTHER_COUNTS
    found = ", ".join(f"{counts[key]:,} {words}" for key, words in kinds.items() if counts[key])
    swatch = f'<span style="color: {COLOURS[head.verdict]}">&#9632;</span>'
    rows = [_row("verdict", f"{swatch} <b>{escape(head.verdict)}</b>"), _row("boxes", found)]
    for key, words in _CONDITIONS.items():
        rows += [_row(words, _code(claim)) for claim in head.job.get(key, ())]
    if bounds := first_bounds(head):
        title = "Bounds" if counts["boxes"] == 1 else "Bounds over all boxes"
        rows.append(f'<tr><th colspan="2" {_LEFT}>{title}</th></tr>')
        rows += [_row(name, _code(pair)) for name, pair in bounds]
        if more := len(head.layout.names) - len(bounds):
            rows.append(_row("", f"and {more:,} more in the certificate"))
    remarks = "\n".join([*report.notes, *report.remarks(head)]).strip()
    below = f'<pre style="white-space: pre-wrap">{escape(remarks)}</pre>' if remarks else ""
    # The classes keep MathJax from reading a user's text.
    return f'<div class="tex2jax_ignore mathjax_ignore"><table>{"".join(rows)}</table>{below}</div>'


def _code(text: object) -> str:
    return f"<code>{escape(str(text))}</code>"


def _row(name: str, markup: str) -> str:
    return f"<tr><td {_LEFT}>{escape(name)}</td><td {_LEFT}>{markup}</td></tr>"
