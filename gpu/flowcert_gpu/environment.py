"""Shields Python's own arithmetic from the caller's floating-point modes."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from flowcert_gpu import _native

_P = ParamSpec("_P")
_T = TypeVar("_T")


def in_default_environment(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Runs a function with rounding to nearest and with subnormal numbers, then restores the modes.

    Other interval libraries leave the rounding upward, and one built with fast math makes every
    comparison take a subnormal for zero. Threads inherit the modes of the one that starts them.
    """

    @wraps(function)
    def shielded(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        saved = _native.enter_default_environment()
        try:
            return function(*args, **kwargs)
        finally:
            saved.restore()

    return shielded
