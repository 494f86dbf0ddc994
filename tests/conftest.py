import signal

import pytest


@pytest.fixture
def own_folder_and_signals(tmp_path, monkeypatch):
    """For tests that call the command line's `main` in this process."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FLOWCERT_DEBUG", raising=False)
    handler = signal.getsignal(signal.SIGTERM)
    yield
    signal.signal(signal.SIGTERM, handler)
