"""A proof's progress, on standard error. A proof does not know how many jobs it will need."""

import sys
import time

_SECONDS_BETWEEN_LINES = 5.0
_SECONDS_BETWEEN_REDRAWS = 0.5
_CLEAR_LINE = "\r\x1b[K"


class Progress:
    """A terminal gets one line that is redrawn, and a log gets lines that thin out."""

    def __init__(self, shown: bool) -> None:
        self._stream = sys.stderr if shown else None
        self._redraws = self._stream is not None and self._stream.isatty()
        self._started = time.monotonic()
        self._next = self._pause(0)
        self._drawn = False
        self._jobs = self._reused = self._boxes = 0

    def finished(self, boxes: int, reused: bool) -> None:
        self._jobs += 1
        self._reused += reused
        self._boxes += boxes
        self._show(self._totals())

    def running(self, done: int, total: int) -> None:
        self._show(f"{self._totals()}; this job: {done:,} of {total:,}")

    def checking(self, done: int, total: int) -> None:
        self._show(f"verified {done:,} of {total:,} boxes")

    def close(self) -> None:
        if self._drawn:
            print(_CLEAR_LINE, end="", file=self._stream, flush=True)
        self._stream, self._drawn = None, False

    def _pause(self, elapsed: float) -> float:
        if self._redraws:
            return _SECONDS_BETWEEN_REDRAWS
        return max(_SECONDS_BETWEEN_LINES, elapsed / 20)

    def _totals(self) -> str:
        reused = f" ({self._reused:,} reused)" if self._reused else ""
        return f"jobs {self._jobs:,}{reused}, boxes {self._boxes:,}"

    def _show(self, state: str) -> None:
        elapsed = time.monotonic() - self._started
        if self._stream is None or elapsed < self._next:
            return
        self._next = elapsed + self._pause(elapsed)
        line = f"{elapsed:.0f} s: {state}"
        self._drawn = self._redraws
        text = _CLEAR_LINE + line if self._redraws else line + "\n"
        print(text, end="", file=self._stream, flush=True)
