from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int32]

class SavedEnvironment:
    def restore(self) -> None: ...

def enter_default_environment() -> SavedEnvironment: ...
def targets() -> list[str]: ...
def lanes(target: str, /) -> int: ...
def workspace_size(plan: _Ints, settings: _Floats, /) -> int: ...
def cell_workspace_size(plan: _Ints, /) -> int: ...
def run_batch(
    target: str,
    plan: _Ints,
    settings: _Floats,
    boxes: _Floats,
    reports: _Floats,
    models: _Floats,
    counters: NDArray[np.ulonglong],
    memory: _Floats,
    seconds: float,
    /,
) -> bool: ...
def bound_cells(
    target: str,
    plan: _Ints,
    nodes: _Floats,
    models: _Floats,
    cells: _Floats,
    bounds: _Floats,
    memory: _Floats,
    /,
) -> None: ...
def settle_cells(target: str, plan: _Ints, memory: _Floats, /, *arguments: Any) -> None: ...
def read_gauges(reading: _Ints, reports: _Floats, models: _Floats, gauges: _Floats, /) -> None: ...
def find_floors(
    reading: _Ints,
    reports: _Floats,
    widths: _Floats,
    negligible: bool,
    thinness: bool,
    floors: _Floats,
    /,
) -> None: ...
def probe(
    target: str, op: int, exponent: int, fewer: int, arguments: _Floats, results: _Floats, /
) -> None: ...
