import threading

import pytest
from flowcert_service.pipeline import Pipeline

from flowcert_service import running, turn


class Control:
    """Gives the real pipeline short spans, and lets a test step in before each."""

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
    control = Control()

    class Controlled(Pipeline):
        def __init__(self, job, **options):
            super().__init__(job, **options)
            self.controlled_job = job

        def spans(self, start=0):
            count = self.controlled_job.boxes.count
            return ((n, min(n + control.span, count)) for n in range(start, count, control.span))

        def run(self, start, stop, poll):
            control.started.append((self.controlled_job.boxes.count, start))
            control.before(self.controlled_job, start, poll)
            return super().run(start, stop, poll)

    monkeypatch.setattr(turn, "Pipeline", Controlled)
    monkeypatch.setattr(running, "Pipeline", Controlled)
    return control
