"""Trims the top of a localization interval, where the ordering condition alone cannot.

Close to a resonance some revolutions obey that condition with L a little too high at the aphelion.
Each has a neighbour that does not, or lies near a stable periodic orbit, which minimizes nothing.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from flowcert_proofs import Interval, Map, Proof, Runner
from flowcert_proofs.intervals import Bools, stack, subdivide
from flowcert_proofs.theorems._comet import _elements as elements

_G, _L, _D = range(3)
_FIRST_ANGLES = 128
# A side in L moves the angle of the perihelion about this many times as far.
_ASPECT = 80
_MOST_ROUNDS = 10
_MOST_CELLS = 2000


def require_none_above(proof: Proof, runner: Runner, mu: str, n: int, strip: Interval) -> None:
    """No Aubry-Mather set for n has an aphelion in `strip`, given that none has one above it."""
    tests = (_bad_neighbour, _too_slow, _conjugate_point)
    left = sift(runner, mu, strip, [partial(test, runner, mu, n, strip) for test in tests])
    proof.require(
        f"Through each aphelion with L in a strip at the top of n{n}, the revolution takes more "
        f"than {n + 1} turns, or has a neighbour above the strip, or its orbit has two "
        "conjugate points",
        not left,
        f"{left:,} cells are left",
        strip=strip,
    )
    proof.cite("Jacobi's condition: an orbit that minimizes the action has no conjugate points")


def sift(
    runner: Runner, mu: str, strip: Interval, tests: Sequence[Callable[[Interval], Bools]]
) -> int:
    """Covers the aphelia with L in `strip` by cells (g, L, d). Counts those that pass no test."""
    cells = subdivide(Interval([elements.PI | -elements.PI, strip]), [_FIRST_ANGLES, 1])[:, 0]
    for _ in range(_MOST_ROUNDS):
        starts = elements.on_surface(runner, mu, elements.PI, cells, rounds=2)
        for test in tests:
            if len(starts):
                starts = starts[~test(starts)]
        if not 0 < len(starts) <= _MOST_CELLS:
            break
        cells = elements.halve(starts[:, :_D], starts[:, :_D].width * [1, _ASPECT])
    return len(starts)


def from_aphelion(runner: Runner, mu: str, until: Mapping[str, Any], output: str) -> Map:
    job: dict[str, Any] = {
        "system": elements.system(mu),
        "initial": elements.ON_SURFACE,
        "start": "pi",
        "until": until,
        "outputs": {"result": output},
        "options": {"method": "lohner", "order": 8, "tolerance": "1e-9", "recheck": "none"},
    }
    return Map(runner, job, ["g", "L", "d"], ["result"])


def _at_anomaly(runner: Runner, mu: str, anomaly: str, output: str) -> Map:
    return from_aphelion(runner, mu, {"time": anomaly}, output)


def _bad_neighbour(runner: Runner, mu: str, n: int, strip: Interval, starts: Interval) -> Bools:
    before, after = (_at_anomaly(runner, mu, f, "L")(starts).value for f in ("-pi", "3*pi"))
    return (before[:, 0] > strip) | (after[:, 0] > strip)


def _too_slow(runner: Runner, mu: str, n: int, strip: Interval, starts: Interval) -> Bools:
    before = _at_anomaly(runner, mu, "0", "(g - start(g))/(2*pi) - start(L)^3/2")(starts)
    after = _at_anomaly(runner, mu, "2*pi", "(start(g) - g)/(2*pi) - start(L)^3/2")(starts)
    return starts[:, _L] ** 3 + before.value[:, 0] + after.value[:, 0] > n + 1


def _conjugate_point(runner: Runner, mu: str, n: int, strip: Interval, starts: Interval) -> Bools:
    """A variation that keeps g at one perihelion moves it opposite ways at the next two."""
    points = stack([elements.PI, *starts.T], axis=-1)
    by = elements.at_points(runner, mu, dH="dH")(points, 1).d1[:, 0, 1:]
    d_slope = by[:, :_D] / (1 - by[:, _D:])

    def gradient(anomaly: str) -> Interval:
        slopes = _at_anomaly(runner, mu, anomaly, "g")(starts, 1).d1[:, 0]
        return slopes[:, :_D] + slopes[:, _D:] * d_slope

    fixed = gradient("0")
    variation = stack([-fixed[:, _L], fixed[:, _G]], axis=-1)
    first, second = ((gradient(f) * variation).sum() for f in ("2*pi", "4*pi"))
    return np.asarray(first * second < 0)
