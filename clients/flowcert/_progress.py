"""Progress and notes on standard error. A quick run shows no progress, and never loads rich."""

import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Protocol

from flowcert_gpu.environment import in_default_environment

if TYPE_CHECKING:
    from rich.progress import Progress

OnProgress = Callable[[int, int], object]
"""Is told how many boxes are done, and how many there are."""

_LIBRARY = ("flowcert", "flowcert._models", "flowcert_gpu")
_SECONDS_BEFORE_BAR = 0.5
_SECONDS_BETWEEN_LINES = 5.0


class Report(Protocol):
    def __call__(self, done: float, total: int, work: float = 0.0, /) -> object:
        """`done` counts fractions of a box too. `work` is counted, in seconds of one core."""


@contextmanager
def reporting(progress: bool | OnProgress) -> Iterator[Report]:
    if callable(progress):
        shielded = in_default_environment(progress)  # Modes that it sets must not outlast it.
        yield lambda done, total, work=0.0: shielded(int(done), total)
    elif not progress or sys.stderr is None:
        yield lambda done, total, work=0.0: None
    elif (notebook := _in_notebook()) or sys.stderr.isatty():
        bar = _NotebookBar() if notebook else _Bar()
        try:
            yield bar.report
        finally:
            bar.close()
    else:
        yield _Lines().report


def warn_of(notes: Iterable[str]) -> None:
    """Each warning names the first line of the call stack that is not in the library."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__package__") in _LIBRARY:
        level, frame = level + 1, frame.f_back
    for note in notes:
        warnings.warn(note, RuntimeWarning, stacklevel=level)


def _in_notebook() -> bool:
    get_shell = getattr(sys.modules.get("IPython"), "get_ipython", None)
    return get_shell is not None and hasattr(get_shell(), "kernel")


def _text(done: float, total: int, work: float) -> str:
    thousandths = int(done % 1 * 1000)
    text = f"{int(done):,}{f'.{thousandths:03}' if thousandths else ''} of {total:,} boxes"
    return f"{text} ({int(work):,} s of work)" if work >= 1 else text


class _Lines:
    """For a log file."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._next = _SECONDS_BETWEEN_LINES

    def report(self, done: float, total: int, work: float = 0.0) -> None:
        elapsed = time.monotonic() - self._started
        if elapsed >= self._next:
            # Lines thin out, so that a week's log stays short.
            self._next = elapsed + max(_SECONDS_BETWEEN_LINES, elapsed / 20)
            line = f"{_text(done, total, work)} after {elapsed:.0f} s"
            print(line, file=sys.stderr, flush=True)


class _Bar:
    def __init__(self) -> None:
        self._next = time.monotonic() + _SECONDS_BEFORE_BAR
        self._display: Progress | None = None

    def report(self, done: float, total: int, work: float = 0.0) -> None:
        if time.monotonic() < self._next:
            return
        self._next = time.monotonic() + 0.1
        if self._display is None:
            self._display = _new_display()
            self._display.add_task("", total=total, completed=int(done))
            self._display.start()
        [task], text = self._display.task_ids, _text(done, total, work)
        self._display.update(task, completed=done, description=text, refresh=True)

    def close(self) -> None:
        if self._display is not None:
            self._display.stop()


class _NotebookBar:
    """One output that is updated in place. rich's bar would need ipywidgets."""

    def __init__(self) -> None:
        self._next = time.monotonic() + _SECONDS_BEFORE_BAR
        self._output: Any = None

    def report(self, done: float, total: int, work: float = 0.0) -> None:
        if time.monotonic() < self._next:
            return
        self._next = time.monotonic() + 0.25
        text = _text(done, total, work)
        html = f'<progress value="{done:.15g}" max="{total:d}"></progress> {text}'
        forms = {"text/plain": text, "text/html": html}
        if self._output is None:
            display = sys.modules["IPython"].display.display
            self._output = display(forms, raw=True, display_id=True)
        else:
            self._output.update(forms, raw=True)

    def close(self) -> None:
        if self._output is not None:
            self._output.update({"text/plain": "", "text/html": ""}, raw=True)


def _new_display() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

    return Progress(
        BarColumn(),
        TextColumn("{task.description}"),
        TimeRemainingColumn(),
        console=Console(stderr=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
    )
