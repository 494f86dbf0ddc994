"""Random conditions on the flow of `twist`, and how far each orbit is from their limit."""

import random

import numpy as np

from twist import SYSTEM

KEYS = ("claims", "always", "eventually")
_TIMES = 2001
_SAMPLING = 3e-3  # No excess changes by more in half the gap between two of those times.
_SIDES = ("x", "y", "t/3", "x*y", "x + y", "y - t/3", "x*x + y*y")


def _condition(rng, depth, negated=False):
    """Its text, and its excess as Python. The parameter `s` is taken from that excess."""
    if depth == 0:
        side, limit = rng.choice(_SIDES), f"{rng.uniform(-1, 1):.3f}"
        sign = rng.choice(["<", "<=", ">", ">="])
        shifted = f"{limit} {'+' if (sign[0] == '<') != negated else '-'} s"
        return f"{side} {sign} {shifted}", f"{'-' * (sign[0] == '>')}({side} - ({shifted}))"
    if rng.random() < 0.25:
        text, excess = _condition(rng, depth, not negated)
        return f"not ({text})", f"-{excess}"
    (a, first), (b, second) = (_condition(rng, rng.randrange(depth), negated) for _ in range(2))
    word, join = rng.choice([("or", "minimum"), ("and", "maximum")])
    return f"({a}) {word} ({b})", f"np.{join}({first}, {second})"


class Question:
    """A job whose condition holds for some orbits from its `side`, and fails for others."""

    def __init__(self, key, seed, section=False):
        self._key, self._section, rng = key, section, random.Random(f"{key}{seed}{section}")
        radius = 0.01 if section and key == "claims" else 0.04  # Then all cross in one step.
        self.side = [1 - radius, 1 + radius]
        while True:
            text, self._excess = _condition(rng, 3)
            self._shift = 0.0
            excess = self.excess(np.linspace(*self.side, 9))
            if np.ptp(excess) > radius and excess.min() + radius / 4 < np.median(excess):
                break
        self._shift = float(excess.min() + excess.max()) / 2
        self.job = {
            "system": SYSTEM | {"parameters": {"s": self._shift}},
            "initial": {"y": 0},
            "until": {"section": "y", "from_section": True, "max_time": 5} if section else 4,
            key: [text],
        }

    def excess(self, starts):
        """For each orbit. It is negative if the claim holds, up to the sampling of the path."""
        a = np.asarray(starts, float)[:, None]
        t = np.linspace(0, 1, _TIMES) * (np.pi / a**2 if self._section else 4 + 0 * a)
        names = {"x": a * np.cos(a * a * t), "y": a * np.sin(a * a * t), "t": t, "s": self._shift}
        path = eval(self._excess, {"np": np}, names)
        return {"claims": path[:, -1], "always": path.max(1), "eventually": path.min(1)}[self._key]

    def assert_true(self, starts, verdict):
        """Of some orbits with the same verdict."""
        if len(starts) and verdict == "proved":
            assert self.excess(starts).max() < (_SAMPLING if self._key == "eventually" else 1e-12)
        if len(starts) and verdict == "refuted":
            assert self.excess(starts).min() > -(_SAMPLING if self._key == "always" else 1e-12)
