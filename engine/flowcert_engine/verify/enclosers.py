"""The two integrators behind one face: exact boxes in, findings out."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import numpy as np

from flowcert_core.boxes.source import ExactBox
from flowcert_core.certificate.entries import lasts_until
from flowcert_core.certificate.results import Verdict
from flowcert_core.expressions.graph import Op
from flowcert_core.job.job import Job
from flowcert_core.job.problem import Inequality, Problem
from flowcert_core.limits import MIN_DECIMAL_EXPONENT
from flowcert_core.numbers.exact import between, exact_of, outward
from flowcert_engine.pipeline.arb_pool import ArbPool
from flowcert_engine.tree.growth import enclose
from flowcert_engine.tree.tables import UserBoxes
from flowcert_engine.verify.document import Pairs
from flowcert_engine.verify.statement import Finding, double_beyond, exactly, with_digits
from flowcert_gpu.enclosures import Boxes
from flowcert_gpu.integrator import Integrator
from flowcert_gpu.launcher import Launcher

_SAMPLES = 64  # Across a slice whose bound is in doubt.
_STEPS_OF_A_SET = 128  # With jumps, Arb counts a set that takes more as several.

Question = tuple[ExactBox, bool | None]
"""A set, and `from_section` of the job's box that it lies in."""


def start_of(choice: int) -> bool | None:
    return None if choice < 0 else bool(choice)


def _is_wide(box: ExactBox) -> bool:
    return any(lo != hi for lo, hi in box)


def _staying_within(problem: Problem, name: str, side: int) -> Problem:
    """Claims that a range's expression never passes a limit, which is one more input."""
    graph = copy.deepcopy(problem.graph)
    limit, value = graph.add(Op.INPUT, value=len(problem.inputs)), problem.ranges[name]
    excess = graph.add(Op.SUB, value, limit) if side else graph.add(Op.SUB, limit, value)
    return replace(
        problem.without_entries().without_conditions(),
        graph=graph,
        inputs=(*problem.inputs, "the limit"),
        always=(Inequality(excess, False, f"range.{name}"),),
        ranges={},
        derivatives=0,
    )


def _sampling(problem: Problem, number: int) -> Problem:
    """Has times across one slice, and no other question."""
    start, end = (exact_of(problem.graph, node) for node in (problem.start, problem.end))
    shares = ((number + Fraction(i, _SAMPLES)) / problem.slices for i in range(_SAMPLES + 1))
    times = tuple(between(start, end, share) for share in shares)
    return replace(problem.without_conditions(), times=times, slices=0, ranges={}, derivatives=0)


def is_reached(problem: Problem, finding: Finding) -> list[bool]:
    """By column, whether the bounds are shown to hold any orbit: all may end before an entry."""
    lo, hi = finding.bounds[0]
    ends = double_beyond(lo, -np.inf), double_beyond(hi, np.inf)
    entries: list[bool] = lasts_until(problem, *ends).tolist() if problem.traced else []
    return [True] * len(problem.end_columns) + entries


class Encloser(ABC):
    name: str
    budget: int  # The sets that the search of one box may enclose,
    most_open: int  # the pieces that it may have open,
    pieces_at_once: int  # and those that it cuts in one round.
    cost = 1.0  # What one set takes of the budget.

    def __init__(self, job: Job, poll: Callable[[], None]) -> None:
        self._job, self._poll = job, poll
        self._range_problems: dict[tuple[str, int], Problem] = {}
        self._slice_problems: dict[int, Problem] = {}

    @abstractmethod
    def _enclose(
        self, problem: Problem, questions: Sequence[Question], bits: int
    ) -> list[Finding]: ...

    def enclose(self, questions: Sequence[Question], bits: int = 0) -> list[Finding]:
        """`bits` is the least precision to use, where there is a choice."""
        return self._enclose(self._job.problem, questions, bits) if questions else []

    def passes(self, question: Question, name: str, side: int, limit: Decimal) -> bool:
        """Whether each orbit is shown to take a range's expression past the limit.

        An enclosure of the range cannot show that: it needs a value that is really taken.
        """
        if limit and limit.adjusted() < MIN_DECIMAL_EXPONENT:
            return False
        if (name, side) not in self._range_problems:
            self._range_problems[name, side] = _staying_within(self._job.problem, name, side)
        (box, from_section), end = question, Fraction(limit)
        asked = (*box, (end, end)), from_section
        [finding] = self._enclose(self._range_problems[name, side], [asked], 0)
        return finding.verdict is Verdict.REFUTED

    def samples(self, question: Question, name: str, number: int) -> Pairs:
        """Enclosures of values that each orbit really takes, at some times within a slice."""
        if number not in self._slice_problems:
            self._slice_problems[number] = _sampling(self._job.problem, number)
        problem = self._slice_problems[number]
        [finding] = self._enclose(problem, [question], 0)
        entries = zip(problem.columns, finding.bounds, is_reached(problem, finding), strict=True)
        return [bounds for path, bounds, reached in entries if path[:2] == ("at", name) and reached]


class Kernel(Encloser):
    name = "the kernel"
    budget = 16_384
    most_open = 2048
    pieces_at_once = 16

    def __init__(self, job: Job, poll: Callable[[], None], launcher: Launcher) -> None:
        super().__init__(job, poll)
        self._launcher = launcher
        self._integrators: dict[int, Integrator] = {}

    def _enclose(self, problem: Problem, questions: Sequence[Question], bits: int) -> list[Finding]:
        if id(problem) not in self._integrators:
            options = replace(self._job.options, order=None, tolerance=None, refine=0, slack=None)
            self._integrators[id(problem)] = Integrator(problem, options, self._launcher)
        ends = np.array(
            [[(outward(lo)[0], outward(hi)[1]) for lo, hi in box] for box, _ in questions]
        ).reshape(len(questions), len(problem.inputs), 2)
        starts = np.array([-1 if start is None else start for _, start in questions], np.int8)
        boxes = Boxes(ends[:, :, 0].copy(), ends[:, :, 1].copy(), starts)
        user = UserBoxes(np.arange(len(boxes)), boxes, np.empty((len(boxes), 2, 0)))
        found = enclose(self._integrators[id(problem)], user, np.inf, lambda _: self._poll())
        return [
            Finding.of(verdict, exactly(found.lo[row], found.hi[row]), found.course[row])
            for row, verdict in enumerate(found.verdict)
        ]


class Arb(Encloser):
    name = "Arb"
    budget = 512
    most_open = 24
    pieces_at_once = 1

    def __init__(self, job: Job, poll: Callable[[], None], workers: int, stack: ExitStack) -> None:
        """`stack` ends the worker processes."""
        super().__init__(job, poll)
        self._workers, self._stack = workers, stack
        self._pools: dict[int, ArbPool] = {}

    def _enclose(self, problem: Problem, questions: Sequence[Question], bits: int) -> list[Finding]:
        if id(problem) not in self._pools:
            self._pools[id(problem)] = ArbPool(problem, self._workers)
            self._stack.callback(self._pools[id(problem)].close)
        pool, options = self._pools[id(problem)], self._job.options
        effort = {"min_bits": bits, "max_bits": options.bits, "max_steps": options.arb_steps}
        futures = [pool.submit("check_box", box, from_section=s, **effort) for box, s in questions]
        findings = []
        for future, (box, _) in zip(futures, questions, strict=True):
            checked = pool.result(future, self._poll)
            if problem.jumps and checked.verdict is not Verdict.FAILED and _is_wide(box):
                self.cost = max(self.cost, checked.steps / _STEPS_OF_A_SET)
            bounds = exactly(np.array(checked.lo), np.array(checked.hi))
            if checked.verdict is not Verdict.FAILED:
                digits = [(Decimal(lo), Decimal(hi)) for lo, hi in checked.digits]
                bounds = with_digits(bounds, digits)
            findings.append(Finding.of(checked.verdict, bounds, checked.course))
        return findings
