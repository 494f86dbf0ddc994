"""The versions on which the bits of a result depend."""

import ctypes
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec
from pathlib import Path

from flowcert_core.version import VERSION


def engine(backend: str) -> dict[str, str]:
    return {"version": VERSION, "backend": backend, "flint": flint_version()}


@cache
def flint_version() -> str:
    """Asks the library itself where it can: importing python-flint slows a small run by a third."""
    spec = find_spec("flint")
    folder = Path(spec.origin).parent if spec and spec.origin else None
    for suffix in EXTENSION_SUFFIXES if folder else ():
        try:
            library = ctypes.CDLL(f"{folder}/types/fmpz{suffix}")
            symbol = ctypes.c_char.in_dll(library, "flint_version")
        except (OSError, ValueError):
            continue
        return ctypes.string_at(ctypes.addressof(symbol)).decode()

    import flint

    return str(flint.__FLINT_VERSION__)
