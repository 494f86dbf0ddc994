"""The global minimum or maximum of a formula, or of a job's output, over a box."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from flowcert_proofs.intervals import IntervalLike
from flowcert_proofs.maps import Map
from flowcert_proofs.optimize._branch_and_bound import Optimum, Search
from flowcert_proofs.runner import Runner

__all__ = ["Optimum", "expression", "maximize", "minimize"]


def expression(
    runner: Runner, formula: str, inputs: Sequence[str], define: Mapping[str, str] = {}
) -> Map:
    """A formula of the job language as a map. `define` names constants and subexpressions."""
    taken, suffix = " ".join([formula, *inputs, *define, *define.values()]), ""
    while f"value{suffix}" in taken or f"idle{suffix}" in taken:
        suffix += "_"
    job = {
        "system": {"equations": {f"idle{suffix}": "0"}, "define": dict(define)},
        "initial": {f"idle{suffix}": 0},
        "outputs": {f"value{suffix}": formula},
        "options": {"recheck": "none"},
    }
    return Map(runner, job, inputs, [f"value{suffix}"])


def minimize(
    function: Map,
    low: IntervalLike,
    high: IntervalLike,
    *,
    tolerance: float = 1e-9,
    width: float = math.inf,
    each: Sequence[str] = (),
    cells: Sequence[int] | None = None,
    max_boxes: int = 1_000_000,
) -> Optimum:
    """Encloses the minimum of a map over a box, and every point that attains it.

    The bounds hold whether or not the aims were met. docs/optimization.md has the method.

    Args:
        function: A `Map` with one output.
        low: The low corner. It is exact, so `"0.1"` is one tenth. Corners of shape (..., n) make a
            batch of problems, which share their jobs.
        high: The high corner.
        tolerance: Aims at a value no wider than this times max(1, |value|).
        width: Aims at pieces no wider than this, where they may hold a minimiser.
        each: Names of inputs that are parameters. They are neither optimised nor cut, and the
            result holds for each of their values.
        cells: The number of pieces along each input to start from. It saves work on boxes too wide
            to integrate.
        max_boxes: The budget of evaluations. The first generation of pieces is always evaluated. No
            later one is started that is expected to pass the budget.
    """
    return Search(function, 1, low, high, each).run(tolerance, width, cells, max_boxes)


def maximize(
    function: Map,
    low: IntervalLike,
    high: IntervalLike,
    *,
    tolerance: float = 1e-9,
    width: float = math.inf,
    each: Sequence[str] = (),
    cells: Sequence[int] | None = None,
    max_boxes: int = 1_000_000,
) -> Optimum:
    """As `minimize`, for the maximum."""
    found = Search(function, -1, low, high, each).run(tolerance, width, cells, max_boxes)
    return replace(found, value=-found.value)
