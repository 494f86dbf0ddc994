import threading
from concurrent.futures import Future

import pytest

import flowcert_check
from flowcert_engine.pipeline import pipeline
from flowcert_engine.pipeline.arb_pool import ArbPool


@pytest.fixture
def arb_in_process(monkeypatch):
    """Saves starting workers. Gives the list of calls; its `tamper` may change Arb's answers."""

    class Calls(list):
        tamper = staticmethod(lambda checked: checked)

    calls, one_at_a_time = Calls(), threading.Lock()  # FLINT's precision is global.

    class Pool(ArbPool):
        def submit(self, function, box, /, **keywords):
            calls.append((function, box))
            future = Future()
            with one_at_a_time:
                checked = getattr(flowcert_check, function)(self._problem, box, **keywords)
            future.set_result(calls.tamper(checked))
            return future

    monkeypatch.setattr(pipeline, "ArbPool", Pool)
    return calls
