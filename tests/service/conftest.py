import threading

import pytest

from flowcert_engine.pipeline import Pipeline
from flowcert_engine.pipeline import pipeline as work
from flowcert_service import turn


class Control:
    """Keeps jobs in this process with short spans, and lets a test step in before each span."""

    def __init__(self):
        self.span = 100
        self.started = []
        self.before = lambda job, start, poll: None
        self.gate = threading.Event()

    def hold(self, poll):
        while not self.gate.wait(0.01):
            poll(0)


@pytest.fixture
def control(monkeypatch):
    control, run = Control(), Pipeline.run

    def controlled_run(pipeline, start, stop, poll):
        control.started.append((pipeline._job.boxes.count, start))
        control.before(pipeline._job, start, poll)
        return run(pipeline, start, stop, poll)

    monkeypatch.setattr(Pipeline, "run", controlled_run)
    monkeypatch.setattr(work, "span_length", lambda job: control.span)
    monkeypatch.setattr(turn, "MOST_BOXES_IN_THE_SERVER", 10**12)
    return control
