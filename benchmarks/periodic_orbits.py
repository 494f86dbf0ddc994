"""Proves 100 distinct periodic orbits of the Lorenz system in one batch, and times it.

The guesses are near returns of chaotic orbits, one for each word in L and R, up to rotation and
mirror image. The orbits are distinct because their least periods are disjoint. The exit status is
1 if one is not proved, two may be the same, or the whole takes over a minute.
"""

import argparse
import time

import numpy as np
from timing import processor

import flowcert
from flowcert_proofs import Runner, periodic_orbits
from flowcert_proofs.intervals import Floats, stack

_STEP, _STEPS, _TRANSIENT, _TRAJECTORIES = 0.01, 5000, 1000, 400
_LONGEST_WORD = 12
_TARGET_SECONDS = 60


def trajectories() -> Floats:
    """By Runge and Kutta's method, of shape (trajectories, steps, 3)."""
    field = flowcert.field_function("lorenz", ["x", "y", "z"])
    path = [np.random.default_rng(0).uniform([-15, -15, 10], [15, 15, 40], (_TRAJECTORIES, 3)).T]
    for _ in range(_STEPS):
        slopes = [np.array(field(path[-1]))]
        for share in (0.5, 0.5, 1):
            slopes.append(np.array(field(path[-1] + share * _STEP * slopes[-1])))
        path.append(path[-1] + _STEP * (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3]) / 6)
    return np.array(path[_TRANSIENT:]).transpose(2, 0, 1)


def guesses(count: int) -> dict[str, Floats]:
    """For the shortest words, the arc between two maxima of z that closes best."""
    best: dict[str, tuple[float, Floats]] = {}
    for path in trajectories():
        z = path[:, 2]
        peaks = 1 + np.flatnonzero((z[1:-1] > z[:-2]) & (z[1:-1] >= z[2:]))
        letters = "".join(np.where(path[peaks, 0] < 0, "L", "R"))
        for length in range(2, _LONGEST_WORD + 1):
            for first, gap in enumerate(abs(z[peaks[length:]] - z[peaks[:-length]])):
                word = letters[first : first + length]
                repeats = (word + word).find(word, 1) < length
                if gap < 1 and letters[first + length] == word[0] and not repeats:
                    name = _first_of_its_kind(word)
                    if name not in best or gap < best[name][0]:
                        best[name] = gap, path[peaks[first] : peaks[first + length]]
    return {word: best[word][1] for word in sorted(best, key=lambda w: (len(w), w))[:count]}


def _first_of_its_kind(word: str) -> str:
    mirror = word.translate(str.maketrans("LR", "RL"))
    return min(text[k:] + text[:k] for text in (word, mirror) for k in range(len(word)))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100, metavar="N")
    parser.add_argument("--threads", type=int, default=2, metavar="N")
    arguments = parser.parse_args()
    wall, cpu = time.perf_counter(), time.process_time()
    arcs = guesses(arguments.count)
    runner = Runner(backend="cpu", threads=arguments.threads)
    periods = [_STEP * len(arc) for arc in arcs.values()]
    orbits = periodic_orbits("lorenz", list(arcs.values()), periods, runner=runner)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu

    for word, orbit in zip(arcs, orbits, strict=True):
        largest = orbit.multipliers.modulus.max()
        print(f"{word:13}", orbit.reason or f"{orbit.period}  {orbit.stability}  {largest}")
    found = stack([orbit.period for orbit in orbits])
    distinct = (found[:, None].disjoint(found) | np.eye(len(orbits), dtype=bool)).all(-1).sum()
    print(f"{processor()}; threads: {arguments.threads}")
    print(
        f"{sum(map(bool, orbits))} proved and {distinct} distinct, in {len(runner.jobs)} jobs; "
        f"{wall:.1f} s wall, {cpu:.1f} s CPU; target {_TARGET_SECONDS} s"
    )
    return 0 if distinct == arguments.count and wall <= _TARGET_SECONDS else 1


if __name__ == "__main__":
    raise SystemExit(main())
