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
    """The minimum of a map with one output, over the box with the exact corners `low` and `high`.

    Corners of shape (..., n) make a batch of problems. The search starts from `cells` pieces along
    each input. It aims at a value no wider than `tolerance` times max(1, |value|), and at pieces no
    wider than `width`. It starts no later generation that it expects to take it past `max_boxes`.

    The inputs named in `each` are parameters: the result holds for each of their values.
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
    """As `minimize`."""
    found = Search(function, -1, low, high, each).run(tolerance, width, cells, max_boxes)
    return replace(found, value=-found.value)
