"""A proof's record as text and as LaTeX."""

import os
import textwrap
from collections.abc import Iterable, Mapping
from typing import Protocol

from flowcert_proofs.intervals import Interval
from flowcert_proofs.record._step import Step
from flowcert_proofs.runner import JobNote

_WIDTH = 100
_REMARKS = "Remarks, which the statement does not need"
_LATEX = str.maketrans(
    {
        **{sign: f"\\{sign}" for sign in "#$%&_{}"},
        **{sign: f"${sign}$" for sign in "<>|"},
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "±": r"$\pm$",
        "×": r"$\times$",
        "≤": r"$\le$",
        "≥": r"$\ge$",
    }
)


class Record(Protocol):
    """What is shown of a proof."""

    name: str
    statement: str
    parameters: dict[str, str]
    steps: list[Step]
    remarks: list[Step]
    bounds: dict[str, Interval]
    rests_on: list[str]
    assumptions: list[str]
    jobs: list[JobNote]

    @property
    def ok(self) -> bool: ...


def text(proof: Record) -> str:
    lines = [_printable(_title(proof)), "", _wrap(proof.statement, ""), "", "Hypotheses"]
    lines += _text_steps(proof.steps, "FAILED")
    bounds = [f"{name} in {value}" for name, value in proof.bounds.items()]
    for heading, items in [("Bounds", bounds), *_lists(proof)]:
        lines += ["", heading, *(_wrap(item, "  - ") for item in items)] if items else []
    if proof.remarks:
        lines += ["", _REMARKS, *_text_steps(proof.remarks, "unproved")]
    if proof.jobs:
        line = f"Jobs: {len(proof.jobs):,}, with {sum(job.boxes for job in proof.jobs):,} boxes."
        if folders := {os.path.dirname(job.file) or "." for job in proof.jobs if job.file}:
            line += f" Their certificates are in {', '.join(sorted(folders))}"
        lines += ["", line]
    return "\n".join([*lines, "", _conclusion(proof)])


def latex(proof: Record) -> str:
    lines = [rf"\paragraph{{{_escape(_title(proof))}}}", _escape(proof.statement)]
    lines += _environment("Hypotheses", "enumerate", _latex_steps(proof.steps, "Failed"))
    lines += _environment("Bounds", "itemize", _formulas(proof.bounds))
    for heading, items in _lists(proof):
        lines += _environment(heading, "itemize", map(_escape, items))
    lines += _environment(_REMARKS, "enumerate", _latex_steps(proof.remarks, "Unproved"))
    return "\n".join([*lines, "", rf"\noindent\textbf{{{_escape(_conclusion(proof))}}}"])


def _text_steps(steps: list[Step], failed: str) -> list[str]:
    lines = []
    for number, step in enumerate(steps, 1):
        label = f"{number:3}. {'verified' if step.verified else failed:8}  "
        indent = " " * len(label)
        lines.append(_wrap(step.hypothesis, label))
        lines += [f"{indent}{_printable(name)} in {value}" for name, value in step.bounds.items()]
        lines += [_wrap(step.detail, indent)] if step.detail else []
    return lines


def _latex_steps(steps: list[Step], failed: str) -> list[str]:
    return [
        " ".join(
            [
                _escape(step.hypothesis.rstrip(".")) + ".",
                r"\emph{Verified.}" if step.verified else rf"\textbf{{{failed}.}}",
                *filter(None, [", ".join(_formulas(step.bounds)), _escape(step.detail)]),
            ]
        )
        for step in steps
    ]


def _title(proof: Record) -> str:
    settings = ", ".join(f"{name} = {value}" for name, value in proof.parameters.items())
    return f"{proof.name} ({settings})" if settings else proof.name


def _lists(proof: Record) -> list[tuple[str, list[str]]]:
    return [("Rests on", proof.rests_on), ("Assumes", proof.assumptions)]


def _conclusion(proof: Record) -> str:
    if proof.ok:
        return "Proved."
    for number, step in enumerate(proof.steps, 1):
        if not step.verified:
            return f"Not proved: step {number} failed."
    return "Not proved: the argument is not complete."


def _wrap(words: str, label: str) -> str:
    return textwrap.fill(
        _printable(words),
        _WIDTH,
        initial_indent=label,
        subsequent_indent=" " * len(label),
        break_on_hyphens=False,
    )


def _escape(words: str) -> str:
    return _printable(words).translate(_LATEX)


def _printable(words: str) -> str:
    """On one line, and with nothing that a terminal or TeX would take for a command."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in " ".join(words.split()))


def _environment(heading: str, kind: str, items: Iterable[str]) -> list[str]:
    # The braces keep an item that starts with [ from being read as its label.
    lines = [rf"\item{{}} {item}" for item in items]
    opening = ["", rf"\noindent\textbf{{{heading}}}", rf"\begin{{{kind}}}"]
    return [*opening, *lines, rf"\end{{{kind}}}"] if lines else []


def _formulas(bounds: Mapping[str, Interval]) -> list[str]:
    return [
        rf"\texttt{{{_escape(name)}}} $\in [{', '.join(map(_number, value.decimals()))}]$"
        for name, value in bounds.items()
    ]


def _number(decimal: str) -> str:
    digits, _, exponent = decimal.partition("e")
    if exponent:
        return rf"{digits} \cdot 10^{{{int(exponent)}}}"
    return digits.replace("inf", r"\infty").replace("nan", "?")
