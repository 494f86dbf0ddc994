import threading

import pytest

import scripted
from flowcert_engine import pipeline
from flowcert_engine.pipeline import Answer, Pipeline, Round, Unit
from flowcert_engine.runners import process_link, process_main
from serving import spans_of_length


class WorkerThread(threading.Thread):
    """Runs a worker process's program where a test's patches reach it."""

    def __init__(self, far_end):
        super().__init__(target=process_main.serve, args=(far_end,), daemon=True)
        self.start()

    def poll(self):
        return None if self.is_alive() else 0

    def wait(self, timeout=None):
        self.join()
        return 0

    def kill(self):
        pass


class Control:
    """Makes each span short and one unit, and lets a test step in before it."""

    def __init__(self):
        self.span = 100
        self.started = []
        self.before = lambda job, start, poll: None
        self.gate = threading.Event()

    def hold(self, poll):
        while not self.gate.wait(0.01):
            poll(0)


@pytest.fixture
def workers_here(monkeypatch):
    monkeypatch.setattr(process_link, "launch", WorkerThread)


@pytest.fixture
def script(monkeypatch):
    monkeypatch.setattr(pipeline, "rounds", scripted.rounds)


@pytest.fixture
def control(monkeypatch, workers_here):
    control, rounds, perform, jobs = Control(), pipeline.rounds, Pipeline.perform, {}

    def one_round(job, span):
        jobs[job.sha256] = job
        [answer] = yield Round([Unit(span, True, job.sha256)], 0)
        return answer.content

    def whole_span(self, unit, poll):
        job, answers = jobs[unit.task], None
        control.started.append((job.boxes.count, unit.span[0]))
        control.before(job, unit.span[0], poll)
        coordinator = rounds(job, unit.span)
        try:
            while True:
                answers = [perform(self, one, poll) for one in coordinator.send(answers).units]
        except StopIteration as end:
            return Answer(1.0, end.value, end.value.backend, [])

    monkeypatch.setattr(pipeline, "rounds", one_round)
    monkeypatch.setattr(Pipeline, "perform", whole_span)
    monkeypatch.setattr(pipeline, "spans_of", lambda *given: spans_of_length(control.span)(*given))
    return control
