"""The localization intervals on the section g = 0, from those at the aphelia.

A point of the section is (f, L). An arc leads from it to the aphelion at f = pi. Those with f < 0
are mirror images, whose arcs lead back to the aphelion before.
"""

from collections.abc import Mapping

import numpy as np

from flowcert_proofs import Interval, Map, Proof, Runner
from flowcert_proofs.intervals import Floats, concatenate, stack, subdivide, where
from flowcert_proofs.theorems._comet import _elements as elements
from flowcert_proofs.theorems._comet._revolutions import Localization

_F, _L, _APHELION, _RISE = range(4)
_FIRST_CELLS, _FIRST_HEIGHT = 32, 0.02
_ASPECT = 8  # A side in L blurs the rise about as much as one in f that is this many times as long.
_MOST_ROUNDS, _MOST_ARCS = 14, 100_000
_BLUR = 4e-4
_SHARPNESS = "0.001"


def localize(
    proof: Proof, runner: Runner, mu: str, found: Mapping[int, Localization]
) -> dict[int, Interval]:
    """For each n, L on the section for the orbits whose aphelia and paths are as in `found`."""
    aphelia = stack([each.aphelion for each in found.values()])[:, None]
    paths = stack([each.path for each in found.values()])
    rows = _cover(runner, mu, paths.hull(), aphelia)
    proof.require(
        "Every arc from the section g = 0 with L in one of the paths' intervals reaches its "
        "aphelion, and L is then lower by rise",
        rows.bounded.all(-1),
        rise=rows[:, _RISE],
    )
    each = _on_section(rows, aphelia)
    intervals = stack([row[row.bounded].hull() for row in each]) & paths
    ends = np.stack([np.nanargmin(each.lo, -1), np.nanargmax(each.hi, -1)], -1)
    _remark_on_sharpness(proof, runner, mu, list(found), intervals, rows[:, _F].mid[ends])
    return dict(zip(found, intervals, strict=True))


def _on_section(rows: Interval, aphelia: Interval) -> Interval:
    """For each interval and cell, the L of the arcs that end in it. It is unknown if none does."""
    return ((aphelia & rows[:, _APHELION]) + rows[:, _RISE]) & rows[:, _L]


def _cover(runner: Runner, mu: str, span: Interval, aphelia: Interval) -> Interval:
    """Rows (f, L, L at the aphelion, rise). Cells are halved while they blur an interval's end."""
    layers = 1 + int(span.width / _FIRST_HEIGHT)
    cells = subdivide(Interval([elements.PI | 0, span]), [_FIRST_CELLS, layers]).reshape(-1, 2)
    rows, spent = Interval(np.zeros((0, 4))), 0
    for _ in range(_MOST_ROUNDS):
        image = _flow(runner, mu, "pi", {"aphelion": "L", "rise": "start(L) - L"}, cells)
        rows, spent = concatenate([rows, concatenate([cells, image], -1)]), spent + len(cells)
        each, rise, reach = _on_section(rows, aphelia), rows[:, _RISE], rows[:, _APHELION]
        least = aphelia.lo + np.where(reach.contains(aphelia.lo), rise.hi, 1).min(-1, keepdims=True)
        most = aphelia.hi + np.where(reach.contains(aphelia.hi), rise.lo, -1).max(-1, keepdims=True)
        blurred = ((each.lo < least - _BLUR) | (each.hi > most + _BLUR)).any(0)
        blurred |= ~rows.bounded.all(-1)
        if not blurred.any() or spent + 2 * blurred.sum() > _MOST_ARCS:
            return rows
        whole, rows, cells = rows, rows[~blurred], rows[blurred, :_APHELION]
        cells = elements.halve(cells, cells.width * [1, _ASPECT])
    return whole


def _remark_on_sharpness(
    proof: Proof, runner: Runner, mu: str, periods: list[int], intervals: Interval, f: Floats
) -> None:
    """`f` guesses where on the section each end is nearly reached."""
    near = Interval(_SHARPNESS)
    L = np.stack([(intervals.lo + near).lo, (intervals.hi - near).hi], -1)
    points = stack([f, L], axis=-1).reshape(-1, 2)
    before, after = (_flow(runner, mu, end, {"angle": "g"}, points) for end in ("0", "2*pi"))
    extra = ((before - after) / (2 * elements.PI)).reshape(-1, 2) - np.array(periods)[:, None]
    proof.remark(
        f"The intervals on the section are sharp to {_SHARPNESS}: so near to each end, the section "
        "is met by a revolution of n to n + 1 turns",
        (extra > 0) & (extra < 1),
        turns_less_n=extra,
    )


def _flow(
    runner: Runner, mu: str, end: str, outputs: Mapping[str, str], cells: Interval
) -> Interval:
    """From cells (f, L) of the section to the anomaly `end`, which each reaches at t = 1."""
    system = elements.system(mu)
    job = {
        "system": {
            **system,
            "equations": {x: f"({end} - f0)*({rate})" for x, rate in system["equations"].items()},
            "define": {**system["define"], "f": f"f0 + ({end} - f0)*t"},
        },
        "initial": {**elements.ON_SURFACE, "g": 0},
        "until": {"time": 1},
        "outputs": dict(outputs),
        "options": {"method": "lohner", "order": 6, "tolerance": "1e-6", "recheck": "none"},
    }
    f, L = cells.T
    d = elements.on_surface(runner, mu, f, stack([0, L], axis=-1))[:, -1]
    image = Map(runner, job, ["f0", "L", "d"], list(outputs))(stack([f, L, d], axis=-1))
    return where(image.ok[:, None], image.value, np.nan)
