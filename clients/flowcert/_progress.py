"""Progress on standard error. A quick run shows none, and never loads rich."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

OnProgress = Callable[[int, int], object]
"""Is told how many boxes are done, and how many there are."""

_SECONDS_BEFORE_BAR = 0.5
_SECONDS_BETWEEN_LINES = 5.0


@contextmanager
def reporting(progress: bool | OnProgress) -> Iterator[OnProgress]:
    if callable(progress):
        yield progress
    elif not progress or sys.stderr is None:
        yield lambda done, total: None
    elif sys.stderr.isatty() or "ipykernel" in sys.modules:
        bar = _Bar()
        try:
            yield bar.report
        finally:
            bar.close()
    else:
        yield _Lines().report


class _Lines:
    """For a log file."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._next = _SECONDS_BETWEEN_LINES

    def report(self, done: int, total: int) -> None:
        elapsed = time.monotonic() - self._started
        if elapsed >= self._next:
            # Lines thin out, so that a week's log stays short.
            self._next = elapsed + max(_SECONDS_BETWEEN_LINES, elapsed / 20)
            print(f"{done:,} of {total:,} boxes after {elapsed:.0f} s", file=sys.stderr, flush=True)


class _Bar:
    def __init__(self) -> None:
        self._next = time.monotonic() + _SECONDS_BEFORE_BAR
        self._display: Progress | None = None

    def report(self, done: int, total: int) -> None:
        if time.monotonic() < self._next:
            return
        self._next = time.monotonic() + 0.1
        if self._display is None:
            self._display = _new_display()
            self._display.add_task("", total=total, completed=done)
            self._display.start()
        self._display.update(self._display.task_ids[0], completed=done, refresh=True)

    def close(self) -> None:
        if self._display is not None:
            self._display.stop()


def _new_display() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

    return Progress(
        BarColumn(),
        TextColumn("{task.completed:,} of {task.total:,} boxes"),
        TimeRemainingColumn(),
        console=Console(stderr=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
    )
