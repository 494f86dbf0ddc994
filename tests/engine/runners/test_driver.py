import random
import threading
import tracemalloc
from dataclasses import replace

import pytest

import flowcert
import scripted
from flowcert_core.errors import Cancelled, FlowcertError
from flowcert_core.job.job import load_job
from flowcert_engine import pipeline
from flowcert_engine.runners.driver import Driver, WorkLimit
from flowcert_engine.runners.orders import Room, WorkerLost
from scripted import ENDLESS_BOX, hard_job
from serving import assert_same, spans_of_length


@pytest.fixture(autouse=True)
def script(monkeypatch):
    monkeypatch.setattr(pipeline, "rounds", scripted.rounds)
    monkeypatch.setattr(pipeline, "spans_of", spans_of_length(2))
    monkeypatch.setattr(scripted, "before_step", lambda unit, poll: None)


class Shuffling:
    """An executor that ends its units in any order, and loses some."""

    notes = ()

    def __init__(self, job, seed, room, lose=lambda unit: False):
        self.room, self.held, self.lose = room, [], lose
        self._random, self._pipeline = random.Random(seed), pipeline.Pipeline(job, "cpu", 1)

    def start(self, order, alone):
        self.held.append(order)
        assert len(self.held) <= self.room.units

    def tend(self):
        if self.held:
            order = self.held.pop(self._random.randrange(len(self.held)))
            answer = self._pipeline.perform(order.unit, lambda _: None)
            order.deliver(order, WorkerLost("lost") if self.lose(order.unit) else answer)


def bounds(outcomes):
    return [(outcome.start, outcome.kept.hi.tobytes()) for outcome in outcomes]


def ignore(progress):
    pass


@pytest.mark.parametrize("seed", range(10))
def test_no_order_of_answers_and_no_loss_changes_a_bit(seed):
    job, seen, lost = load_job(hard_job(4, 5, cells=9)), [], set()

    def lose_once(unit):
        return unit.task.place == seed % 5 and unit not in lost and not lost.add(unit)

    expected = bounds(Driver(job, Shuffling(job, 0, Room(1, 1)), ignore).outcomes())
    executor = Shuffling(job, seed, Room(2 + seed, 1 + seed % 4), lose_once)
    assert bounds(Driver(job, executor, seen.append).outcomes()) == expected
    assert [start for start, _ in expected] == [0, 2, 4, 6, 8] and len(lost) == 20
    done = [progress.done for progress in seen]
    assert done == sorted(done) and (done[-1], seen[-1].work) == (9, 100)


def test_a_unit_that_is_lost_three_times_ends_the_run():
    job = load_job(hard_job(2, cells=4))
    executor = Shuffling(job, 0, Room(1, 1), lambda unit: unit.span[0] == 2)
    with pytest.raises(WorkerLost, match="3 times in a row at box 2"):
        list(Driver(job, executor, ignore).outcomes())


def test_few_spans_are_open_behind_an_endless_one(monkeypatch):
    job, opened = load_job(hard_job(1, cells=1000)), []

    def rounds(job, span):
        opened.append(span)
        return scripted.rounds(job if span[0] else load_job(hard_job(10**9)), span)

    monkeypatch.setattr(pipeline, "rounds", rounds)
    with pytest.raises(WorkLimit):
        next(Driver(job, Shuffling(job, 0, Room(8, 3)), ignore, most_work=200).outcomes())
    assert len(opened) == 3


def test_memory_does_not_grow_with_the_rounds():
    job, sizes = load_job(ENDLESS_BOX), {}

    def measure(progress):
        if progress.work in (400, 4000):
            sizes[progress.work] = tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        with pytest.raises(WorkLimit):
            next(Driver(job, Shuffling(job, 0, Room(4, 4)), measure, most_work=4001).outcomes())
    finally:
        tracemalloc.stop()
    assert sizes[4000] - sizes[400] < 50_000  # Each answer has 4,096 bytes.


@pytest.mark.parametrize(
    "spoil",
    [
        lambda outcome: replace(outcome, start=1),
        lambda outcome: outcome.summary.counts.update(boxes=1) or outcome,
        lambda outcome: replace(outcome, kept=replace(outcome.kept, index=outcome.kept.index[:1])),
        lambda outcome: replace(outcome, kept=replace(outcome.kept, index=outcome.kept.index + 1)),
    ],
)
def test_an_outcome_that_does_not_cover_its_span_is_refused(monkeypatch, spoil):
    def rounds(job, span):
        return spoil((yield from scripted.rounds(job, span)))

    monkeypatch.setattr(pipeline, "rounds", rounds)
    with pytest.raises(FlowcertError, match="do not cover"):
        flowcert.run(hard_job(1, cells=2))


@pytest.mark.parametrize("spans", [[], [(0, 2)], [(0, 2), (3, 4)]])
def test_spans_that_do_not_cover_the_job_are_refused(monkeypatch, spans):
    monkeypatch.setattr(pipeline, "spans_of", lambda job, start: iter(spans))
    with pytest.raises(FlowcertError, match="do not cover"):
        flowcert.run(hard_job(1, cells=4))


def test_one_box_uses_every_thread_and_gives_the_same_bits(monkeypatch):
    expected, together = flowcert.run(hard_job(3, 6), threads=1), threading.Barrier(3)
    monkeypatch.setattr(scripted, "before_step", lambda unit, poll: together.wait(60))
    assert_same(flowcert.run(hard_job(3, 6), threads=3), expected)


def test_a_lone_unit_runs_on_the_calling_thread(monkeypatch):
    threads = []
    monkeypatch.setattr(scripted, "before_step", lambda *_: threads.append(threading.get_ident()))
    flowcert.run(hard_job(3), threads=4)
    assert threads == [threading.get_ident()] * 3


def test_a_progress_function_gets_whole_boxes_and_can_stop_all_threads(monkeypatch):
    before, seen = set(threading.enumerate()), []

    def spin(unit, poll):
        while unit.task.round == 5:
            poll(0)

    def stop_soon(done, total):
        seen.append((type(done), done, total))
        if len(seen) == 45:
            raise Cancelled

    monkeypatch.setattr(scripted, "before_step", spin)
    with pytest.raises(Cancelled):
        flowcert.run(hard_job(10, 8), threads=2, progress=stop_soon)
    assert set(seen) == {(int, 0, 1)} and set(threading.enumerate()) <= before
