"""Lets a traced function write `dy = np.zeros(n); dy[0] = y[1]`, and `np.asarray(y, float)`.

NumPy has no hook for a call that gets no traced array, so these few functions are wrapped during
the trace. The wrappers change nothing for other threads, or for the code of libraries. Where they
do not apply, an array of floats refuses a traced value.
"""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from types import FrameType
from typing import Any

import numpy as np

from flowcert._models.values import Array, is_float, values_in

_FROM_SHAPE = ("zeros", "ones", "empty")
_FROM_VALUES = ("array", "asarray")
_one_at_a_time = threading.RLock()


def _package(module: object) -> str:
    return str(module).partition(".")[0]


def _wrapped(real: Any, from_shape: bool, applies: Callable[[FrameType], bool]) -> Any:
    @wraps(real)
    def make(*args: Any, **how: Any) -> Any:
        dtype = args[1] if len(args) > 1 else how.get("dtype")
        if not (args and applies(sys._getframe(1)) and is_float(dtype)):
            return real(*args, **how)
        if not (from_shape or isinstance(args[0], Array) or any(1 for _ in values_in(args[0]))):
            return real(*args, **how)
        how.pop("dtype", None)
        made = real(args[0], object, *args[2:], **how)
        if from_shape and real.__name__ != "empty":
            made[...] = made.astype(float)
        return made.view(Array)

    return make


@contextmanager
def work_arrays(function: object) -> Iterator[None]:
    thread = threading.get_ident()
    home = _package(getattr(getattr(function, "func", function), "__module__", None))

    def applies(caller: FrameType) -> bool:
        package, code = _package(caller.f_globals.get("__name__")), caller.f_code
        is_library = "-packages" in code.co_filename and package != home
        is_ours = package in ("flowcert", "numpy") or code.co_name == "<module>"
        return threading.get_ident() == thread and not is_library and not is_ours

    with _one_at_a_time:
        reals = {name: getattr(np, name) for name in (*_FROM_SHAPE, *_FROM_VALUES)}
        try:
            for name, real in reals.items():
                setattr(np, name, _wrapped(real, name in _FROM_SHAPE, applies))
            yield
        finally:
            thread = 0  # Someone may have kept a wrapper.
            for name, real in reals.items():
                setattr(np, name, real)
