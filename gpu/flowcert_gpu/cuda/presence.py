"""Whether a GPU may be there, found without the half second that importing CuPy takes."""

import ctypes
from functools import cache
from importlib.util import find_spec


def has_cupy() -> bool:
    return find_spec("cupy") is not None


@cache
def driver_version() -> tuple[int, int] | None:
    """The newest CUDA that the NVIDIA driver runs, or None without a driver."""
    try:
        driver = ctypes.CDLL("libcuda.so.1")
    except OSError:
        return None
    version = ctypes.c_int()
    if driver.cuDriverGetVersion(ctypes.byref(version)) != 0:
        return None
    return version.value // 1000, version.value % 1000 // 10
