import sys
from itertools import count
from types import SimpleNamespace

import pytest

from flowcert import _progress


@pytest.fixture(autouse=True)
def a_second_passes_at_each_look(monkeypatch):
    monkeypatch.setattr(_progress, "time", SimpleNamespace(monotonic=count().__next__))


def ipython(shell, shown):
    def display(forms, raw, display_id):
        shown.append(("new", forms))
        return SimpleNamespace(update=lambda forms, raw: shown.append(("update", forms)))

    return SimpleNamespace(get_ipython=lambda: shell, display=SimpleNamespace(display=display))


def test_a_notebook_gets_one_bar_that_is_updated_and_then_cleared(monkeypatch, capsys):
    shown = []
    monkeypatch.setitem(sys.modules, "IPython", ipython(SimpleNamespace(kernel=object()), shown))
    with _progress.reporting(True) as report:
        report(1, 2000)
        report(1500, 2000)
    assert [(kind, forms["text/plain"]) for kind, forms in shown] == [
        ("new", "1 of 2,000 boxes"),
        ("update", "1,500 of 2,000 boxes"),
        ("update", ""),
    ]
    assert '<progress value="1500" max="2000">' in shown[1][1]["text/html"]
    assert capsys.readouterr() == ("", "")


def test_a_log_gets_lines_that_thin_out_even_with_ipython_loaded(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "IPython", ipython(None, []))
    with _progress.reporting(True) as report:
        for done in range(10_000):
            report(done, 10_000)
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == "4 of 10,000 boxes after 5 s" and 50 < len(lines) < 150


def test_a_hard_box_shows_its_part_and_the_work(capsys):
    with _progress.reporting(True) as report:
        for _ in range(5):
            report(0.3759, 1, 1234.5)
    assert capsys.readouterr().err == "0.375 of 1 boxes (1,234 s of work) after 5 s\n"
