"""Keeps an executor busy with the current rounds of a few spans, and gives their outcomes in order.

It only chooses what runs when. The coordinators get the same answers in the same order whatever it
chooses, so no bit depends on it.
"""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from queue import Empty, SimpleQueue

from flowcert_core.errors import FlowcertError
from flowcert_core.job.job import Job
from flowcert_engine import pipeline
from flowcert_engine.pipeline import Answer, Outcome, Span
from flowcert_engine.runners.orders import POLL_SECONDS, Executor, Order, WorkerLost
from flowcert_engine.runners.spans import Journal, OpenSpan, uncovered

ATTEMPTS = 3
_MOST_BOUNDS_HELD = 2**24  # In the kept rows of the open spans: 256 MiB.


class WorkLimit(FlowcertError):
    """The job has had all the work that it may have."""


@dataclass(frozen=True)
class Progress:
    done: float  # Boxes, with fractions of a box.
    work: float
    obstacle: str | None = None


@dataclass(frozen=True)
class _Attempt:
    span: OpenSpan
    place: int
    number: int = 1


class Driver:
    def __init__(
        self,
        job: Job,
        executor: Executor,
        poll: Callable[[Progress], object],
        *,
        start: int = 0,
        work: float = 0.0,
        most_work: float = math.inf,
        journal_of: Callable[[Span], Journal | None] = lambda span: None,
        on_loss: Callable[[WorkerLost], object] = lambda error: None,
    ) -> None:
        """`work` is that of the boxes before `start`. `poll` stops the run by raising."""
        self.given_work = work  # Of the outcomes given so far.
        self._given = start
        self._job, self._executor, self._poll = job, executor, poll
        self._most_work, self._journal_of, self._on_loss = most_work, journal_of, on_loss
        self._spans = pipeline.spans_of(job, start)
        self._open: deque[OpenSpan] = deque()
        self._orders: dict[Order, _Attempt] = {}
        self._ended: SimpleQueue[tuple[Order, Answer | BaseException]] = SimpleQueue()
        self._furthest = float(start)

    def outcomes(self) -> Iterator[Outcome]:
        """The caller closes the executor, which stops whatever is under way."""
        while self._given < self._job.boxes.count:
            self._start_units()
            if not self._open or self._open[0].span[0] != self._given:
                raise uncovered(self._given)
            self._collect()
            self._report()
            if outcome := self._open[0].outcome:
                first = self._open.popleft()
                self._given, self.given_work = first.span[1], self.given_work + first.work
                yield replace(outcome, notes=[*outcome.notes, *self._executor.notes])

    def progress(self) -> Progress:
        running: Counter[OpenSpan] = Counter()
        for order, attempt in self._orders.items():
            running[attempt.span] += order.boxes_done
        done = float(self._given)
        for span in self._open:
            # Only the coordinator can tell that a span's last box is done.
            told = min(span.round.done + span.boxes_done + running[span], span.length - 1)
            done += max(span.round.done, told)
        self._furthest = max(self._furthest, done)
        return Progress(self._furthest, self.work(), self._executor.tend())

    def _report(self) -> None:
        self._poll(self.progress())

    def work(self) -> float:
        return self.given_work + sum(span.work for span in self._open)

    def _start_units(self) -> None:
        """Earlier spans come first. A span is opened only when those before have no unit left."""
        room, chosen = self._executor.room, list[_Attempt]()
        while len(self._orders) + len(chosen) < room.units:
            span = next((span for span in self._open if span.unstarted), None)
            if self._open and self.work() >= self._most_work:
                break
            if span:
                chosen.append(_Attempt(span, span.unstarted.popleft()))
            elif len(self._open) >= room.spans or not self._open_span():
                break
        idle = not self._orders and bool(self._open) and self._open[0].outcome is None
        if idle and not chosen:
            raise WorkLimit(f"the job has had {self.work():,.1f} s of counted work")
        for attempt in chosen:
            self._start(attempt, alone=idle and len(chosen) == 1)
        self._executor.tend()

    def _open_span(self) -> bool:
        if sum(map(self._bounds_held, self._open)) >= _MOST_BOUNDS_HELD:
            return False
        if span := next(self._spans, None):
            self._open.append(OpenSpan(self._job, span, self._journal_of(span)))
            self._open[-1].catch_up(self._report)
        return span is not None

    def _bounds_held(self, span: OpenSpan) -> int:
        if span.outcome:
            return span.outcome.kept.lo.size
        return span.length * len(self._job.problem.columns) * (self._job.options.keep == "all")

    def _start(self, attempt: _Attempt, *, alone: bool = False) -> None:
        order = Order(attempt.span.round.units[attempt.place], self._deliver)
        self._orders[order] = attempt
        self._executor.start(order, self._report if alone else None)

    def _deliver(self, order: Order, result: Answer | BaseException) -> None:
        self._ended.put((order, result))

    def _collect(self) -> None:
        """Takes one result at most, so that its place is filled before the next is stored."""
        try:
            order, result = self._ended.get(self._open[0].outcome is None, POLL_SECONDS)
        except Empty:
            return
        attempt = self._orders.pop(order)
        if isinstance(result, WorkerLost):
            self._on_loss(result)
            if attempt.number == ATTEMPTS:
                place = f"{ATTEMPTS} times in a row at box {attempt.span.span[0]:,}"
                raise WorkerLost(f"{result}, {place}") from result
            self._start(replace(attempt, number=attempt.number + 1))
        elif isinstance(result, BaseException):
            raise result
        else:
            attempt.span.boxes_done += order.boxes_done
            attempt.span.accept(attempt.place, result, self._report)
