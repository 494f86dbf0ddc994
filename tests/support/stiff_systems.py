"""Stiff systems with closed forms. Each takes its fast rate, and gives its orbits in Arb."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

from flint import arb, arb_mat, ctx


class System(NamedTuple):
    source: dict
    start: tuple
    solution: Callable  # Of the time and the first values.

    def job(self, time, width=0.0, **keys):
        sides = zip(self.source["equations"], self.start, strict=True)
        box = {name: [value, value + width] for name, value in sides}
        return {"system": self.source, "boxes": [box], "until": {"time": time}, **keys}

    def orbits(self, time, width=0.0):
        """The states at a time, from the box's corners and its middle."""
        shares = [*product((0, 1), repeat=len(self.start)), (0.5,) * len(self.start)]
        points = {
            tuple(x + s * width for x, s in zip(self.start, row, strict=True)) for row in shares
        }
        with ctx.workprec(200):
            return [self.solution(arb(time), *map(arb, point)) for point in points]


def follower(rate):
    """Prothero and Robinson's problem."""

    def solution(t, x):
        return [t.cos() + (x - 1) * (-rate * t).exp()]

    return System({"equations": {"x": f"-{rate}*(x - cos(t)) - sin(t)"}}, (0.25,), solution)


def parabola(rate):
    """Orbits fall onto y = x^2, seen in coordinates that mix the slow and the fast one."""

    def solution(t, a, b):
        x0, y0 = (a + b) / 2, (a - b) / 2
        x = x0 / (1 + x0 * t)
        y = x**2 + (y0 - x0**2) * (-rate * t).exp()
        return [x + y, x - y]

    define = {"x": "(a + b)/2", "y": "(a - b)/2", "fall": f"-2*x^3 - {rate}*(y - x^2)"}
    equations = {"a": "-x^2 + fall", "b": "-x^2 - fall"}
    return System({"equations": equations, "define": define}, (1.5, 0.75), solution)


def slowing(rate):
    """The fast rate changes with the slow state, and what the fast one loses, a third one gains."""

    def solution(t, x, y, z):
        left = y * (1 + x * t) ** -rate
        return [x / (1 + x * t), left, z + y - left]

    equations = {"x": "-x^2", "y": f"-{rate}*x*y", "z": f"{rate}*x*y"}
    return System({"equations": equations}, (1, 0.5, 0), solution)


def linear(rows, start):
    names = [f"x{i}" for i in range(len(rows))]
    equations = {
        name: " + ".join(f"({a})*{x}" for a, x in zip(row, names, strict=True) if a)
        for name, row in zip(names, rows, strict=True)
    }

    def solution(t, *first):
        return ((arb_mat(rows) * t).exp() * arb_mat([[x] for x in first])).entries()

    return System({"equations": equations}, start, solution)


def servo(rate):
    """An oscillator behind an actuator of second order, whose fast modes are complex."""
    rows = [
        [0, 1, 0, 0],
        [-1, 0, 1, 0],
        [0, 0, 0, 1],
        [-(rate**2), -(rate**2) // 4, -(rate**2), -rate],
    ]
    return linear(rows, (1, 0, 0, 0))


def lags(rate):
    """The fast modes make a Jordan block."""
    return linear([[-1, 0, -1], [rate, -rate, 0], [0, rate, -rate]], (1, 0, 0.5))


def rod(rate, points):
    """Heat flows along a ring, and towards its first point."""
    rows = [[0] * points for _ in range(points)]
    for i, row in enumerate(rows):
        row[i - 1], row[i], row[(i + 1) % points] = rate, -3 * rate - 1, 2 * rate
    return linear(rows, tuple(i % 3 / 2 for i in range(points)))


SYSTEMS = (follower, parabola, slowing, servo, lags)
