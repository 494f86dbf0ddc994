"""One span under way: its coordinator, and the answers that its current round has had."""

import pickle
from collections import deque
from collections.abc import Callable
from typing import Protocol

import numpy as np

from flowcert_core.errors import FlowcertError
from flowcert_core.job.job import Job
from flowcert_engine import pipeline
from flowcert_engine.pipeline import Answer, Outcome, Round, Span


class Journal(Protocol):
    """The answers of one span. The coordinator is deterministic, so they restore its state."""

    def read(self, round_number: int, units: int) -> dict[int, Answer]:
        """By the unit's place in the round. Rounds are asked for in order, each once."""

    def write(self, round_number: int, place: int, work: float, pickled: bytes) -> None: ...


class OpenSpan:
    def __init__(self, job: Job, span: Span, journal: Journal | None) -> None:
        self.span = span
        self.work = 0.0
        self.round = Round([], 0.0)
        self.unstarted: deque[int] = deque()  # Places in the round.
        self.boxes_done = 0  # By the units of this round that have ended.
        self.outcome: Outcome | None = None
        self._keeps_all = job.options.keep == "all"
        self._journal = journal
        self._coordinator = pipeline.rounds(job, span)
        self._round_number = -1
        self._answers: dict[int, Answer] = {}

    @property
    def length(self) -> int:
        return self.span[1] - self.span[0]

    def catch_up(self, poll: Callable[[], None]) -> None:
        """Goes on to a round that lacks an answer, or to the end."""
        while self._round_is_answered():
            self._next_round()
            if self._journal and self.outcome is None:
                self._answers = self._journal.read(self._round_number, len(self.round.units))
                self.work += sum(answer.work for answer in self._answers.values())
                self.unstarted = deque(p for p in self.unstarted if p not in self._answers)
                poll()

    def accept(self, place: int, answer: Answer, poll: Callable[[], None]) -> None:
        # Before the coordinator has it, which may change it.
        pickled = pickle.dumps(answer, pickle.HIGHEST_PROTOCOL) if self._journal else b""
        round_number, work = self._round_number, answer.work
        self._answers[place] = answer
        self.work += work
        self.catch_up(poll)
        if self._journal and self.outcome is None:
            self._journal.write(round_number, place, work, pickled)

    def _round_is_answered(self) -> bool:
        return self.outcome is None and len(self._answers) == len(self.round.units)

    def _next_round(self) -> None:
        answers = [self._answers.pop(place) for place in range(len(self.round.units))]
        self._round_number += 1
        try:
            coordinator = self._coordinator
            self.round = coordinator.send(answers) if self._round_number else next(coordinator)
        except StopIteration as end:
            self.outcome, self.round = self._checked(end.value), Round([], self.length)
        self.unstarted, self.boxes_done = deque(range(len(self.round.units))), 0

    def _checked(self, outcome: Outcome) -> Outcome:
        (start, stop), index = self.span, outcome.kept.index
        counted = (outcome.start, outcome.summary.counts["boxes"]) == (start, self.length)
        in_order = (np.diff(np.concatenate(([start - 1], index, [stop]))) > 0).all()
        if not counted or not in_order or (self._keeps_all and len(index) != self.length):
            raise uncovered(start)
        return outcome


def uncovered(start: int) -> FlowcertError:
    return FlowcertError(
        f"the results from box {start} on do not cover the job; this is a fault in flowcert"
    )
