"""The record of a proof: its statement, its hypotheses with their bounds, and what it rests on."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict
from decimal import Decimal
from types import TracebackType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from flowcert_proofs.intervals import Interval, IntervalLike
from flowcert_proofs.record._layout import latex, text
from flowcert_proofs.record._step import Step as Step
from flowcert_proofs.runner import JobNote


class HypothesisFailed(Exception):
    """A hypothesis was not verified. That does not make it false."""


class Proof:
    """The record of an argument. Use it in a `with` block, which ends at the first failed step.

    Only verified steps lead to "proved". That they imply the statement is the author's to show.
    `str(proof)` gives the record as text.

    Attributes:
        steps: Each hypothesis so far, with its `bounds` and whether it was `verified`.
        remarks: The same for each remark.
        bounds: The results, by name.
        data: Yours to set: further JSON for the record.
        spans: The names of those bounds that `span` stated.
        jobs: Yours to set, to `Runner.jobs`.
        guesses_sha256: The digest of the file of guesses, once the proof is saved.
        draw: Yours to set: a function that draws on a matplotlib figure.
    """

    def __init__(self, name: str, statement: str = "") -> None:
        self.name = name
        self.statement = statement
        self.parameters: dict[str, str] = {}
        self.steps: list[Step] = []
        self.remarks: list[Step] = []
        self.bounds: dict[str, Interval] = {}
        self.data: dict[str, Any] = {}
        self.rests_on: list[str] = []
        self.assumptions: list[str] = []
        self.spans: set[str] = set()
        self.jobs: list[JobNote] = []
        self.guesses_sha256: str | None = None
        self.draw: Callable[[Any], None] | None = None
        self._complete = False

    def __enter__(self) -> Self:
        self._complete = False
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> bool:
        self._complete = error is None
        return isinstance(error, HypothesisFailed) and self.failed_step is not None

    def require(
        self, hypothesis: str, holds: ArrayLike, why_not: str = "", /, **bounds: IntervalLike
    ) -> None:
        """Records a step, and raises HypothesisFailed unless all of `holds` is True.

        The hull of each of `bounds` is shown beside it, and `why_not` if it fails.
        """
        self.steps.append(step := _checked(hypothesis, holds, why_not, bounds))
        if not step.verified:
            raise HypothesisFailed(hypothesis)

    def remark(
        self, words: str, holds: ArrayLike, why_not: str = "", /, **bounds: IntervalLike
    ) -> None:
        """As `require`, for what the statement does not need. It cannot fail the proof."""
        self.remarks.append(_checked(words, holds, why_not, bounds))

    def bound(self, name: str, value: IntervalLike) -> None:
        """States the hull of `value` as a result. An unknown one fails the proof."""
        hull = Interval(value).hull()
        if np.isnan(hull.lo) or np.isnan(hull.hi):
            self.require(f"There is a bound on {name}", False)
        self.bounds[name] = hull

    def span(self, name: str, value: IntervalLike) -> None:
        """As `bound`, for a range of which all is claimed: there a wider one says more."""
        self.bound(name, value)
        self.spans.add(name)

    def cite(self, theorem: str) -> None:
        """Names a published theorem that the argument uses."""
        if theorem not in self.rests_on:
            self.rests_on.append(theorem)

    def assume(self, assumption: str) -> None:
        """Names something that is taken without a computed check. Say why it holds."""
        if assumption not in self.assumptions:
            self.assumptions.append(assumption)

    @property
    def failed_step(self) -> Step | None:
        """The first step that was not verified, if there is one."""
        return next((step for step in self.steps if not step.verified), None)

    @property
    def ok(self) -> bool:
        """Whether the block ran to its end, with at least one step, and verified every step."""
        return self._complete and bool(self.steps) and self.failed_step is None

    @property
    def verdict(self) -> str:
        """Either "proved" or "failed"."""
        return "proved" if self.ok else "failed"

    def to_json(self) -> str:
        """The record as JSON.

        Its keys are `name`, `statement`, `verdict`, `parameters`, `steps`, `bounds`, `rests_on`,
        `assumptions`, `data`, `jobs` and `guesses_sha256`, and `remarks` if there are any. A bound
        is `[lo, hi]`, and encloses both as decimals and as doubles. An infinite or unknown end is
        `null`.
        """
        record = {
            "name": self.name,
            "statement": self.statement,
            "verdict": self.verdict,
            "parameters": self.parameters,
            "steps": [_entry("hypothesis", step) for step in self.steps],
            "bounds": _pairs(self.bounds),
            "rests_on": self.rests_on,
            "assumptions": self.assumptions,
            "data": self.data,
            "jobs": [asdict(job) for job in self.jobs],
            "guesses_sha256": self.guesses_sha256,
        }
        if self.remarks:
            record["remarks"] = [_entry("remark", step) for step in self.remarks]
        return json.dumps(record, allow_nan=False)

    def to_latex(self) -> str:
        """The record as a LaTeX fragment, with all text escaped.

        Letters beyond ASCII stay as they are, so load fontenc with T1.
        """
        return latex(self)

    def __str__(self) -> str:
        return text(self)


def _checked(
    words: str, holds: ArrayLike, why_not: str, bounds: Mapping[str, IntervalLike]
) -> Step:
    checks = np.asarray(holds)
    if checks.dtype != np.bool_ or not checks.size:
        raise TypeError(f"{words!r} needs one or more booleans, to say whether it holds")
    verified, detail = bool(checks.all()), ""
    if not verified:
        count = f"{np.sum(~checks):,} of {checks.size:,} checks failed" * (checks.size > 1)
        detail = ": ".join(filter(None, [count, why_not]))
    hulls = {name: Interval(value).hull() for name, value in bounds.items()}
    return Step(words, verified, hulls, detail)


def _entry(key: str, step: Step) -> dict[str, Any]:
    entry = {key: step.hypothesis, "verified": step.verified, "bounds": _pairs(step.bounds)}
    return entry | ({"detail": step.detail} if step.detail else {})


def _pairs(bounds: Mapping[str, Interval]) -> dict[str, list[float | None]]:
    hulls = {name: value.hull() for name, value in bounds.items()}
    return {
        name: [_end(float(hull.lo), -math.inf), _end(float(hull.hi), math.inf)]
        for name, hull in hulls.items()
    }


def _end(value: float, outward: float) -> float | None:
    """A bound both as a double, and as the shortest decimal that JSON prints for it."""
    if math.isfinite(value):
        printed, exact = Decimal(repr(value)), Decimal(value)
        if printed > exact if outward < 0 else printed < exact:
            value = math.nextafter(value, outward)
    return value + 0.0 if math.isfinite(value) else None
