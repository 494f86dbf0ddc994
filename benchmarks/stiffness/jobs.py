"""Stiff systems, and sparse ones of any size."""

from typing import Any

Job = dict[str, Any]


def job_of(equations: dict[str, str], box: dict[str, Any], end: float) -> Job:
    return {"system": {"equations": equations}, "boxes": [box], "until": {"time": end}}


# Each has the fast rate k.
FAMILIES = {
    "follower": job_of({"x": "-k*(x - cos(t))"}, {"x": [0, 2]}, 10),
    "van der pol": job_of({"x": "y", "y": "k*((1 - x^2)*y - x)"}, {"x": 2, "y": 0}, 0.7),
    "dimer": job_of({"a": "-k*(a^2 - b)", "b": "k*(a^2 - b) - b"}, {"a": 1, "b": 0}, 5),
    "servo": job_of(
        {"x": "v", "v": "u - sin(x)", "u": "w", "w": "-k^2*(x + v/5 + u) - k*w"},
        {"x": 1, "v": 0, "u": 0, "w": 0},
        20,
    ),
    "three lags": job_of(
        {"x": "k*(y - x)", "y": "k*(z - y)", "z": "k*(s - z)", "s": "cos(t) - x^3"},
        {"x": 0, "y": 0, "z": 0, "s": 1},
        10,
    ),
    "turning": job_of(
        {"x": "-k*cos(t)*(cos(t)*x + sin(t)*y)", "y": "-k*sin(t)*(cos(t)*x + sin(t)*y)"},
        {"x": 1, "y": 1},
        2,
    ),
}


def heat_rod(n: int) -> Job:
    u = ["0", *(f"u{i}" for i in range(n)), "0"]
    rates = {
        u[i]: f"400*({u[i - 1]} - 2*{u[i]} + {u[i + 1]}) + {u[i]} - {u[i]}^3"
        for i in range(1, n + 1)
    }
    box: dict[str, Any] = {u[i]: f"sin({i}*pi/{n + 1})" for i in range(1, n + 1)}
    box[u[n // 2]] = [box[u[n // 2]] + sign for sign in ("- 0.01", "+ 0.01")]
    return job_of(rates, box, 1)


def lorenz_96(n: int) -> Job:
    rates = {
        f"x{i}": f"(x{(i + 1) % n} - x{(i - 2) % n})*x{(i - 1) % n} - x{i} + 8" for i in range(n)
    }
    return job_of(rates, dict.fromkeys(rates, 8) | {"x0": ["8.01 - 1e-6", "8.01 + 1e-6"]}, 2)


REACTOR = {
    "n": "(-2e-5*(T - 675) - 0.0067)/1e-5*n + 670*C",
    "C": "0.08*(n - C)",
    "T": "7.7*(n - 1) - 0.15*(T - 675)",
}
ROBERTSON = {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
COMMANDS = {
    "reactor": job_of(REACTOR, {"n": 1, "C": 1, "T": [670, 680]}, 200),
    "follower": job_of({"x": "-1e7*(x - cos(t))"}, {"x": [0, 2]}, 10),
    "robertson": job_of(ROBERTSON, {"a": [0.9, 1], "b": 0, "c": 0}, 1e11),
    "lorenz 96, 40": lorenz_96(40),
    "lorenz 96, 200": lorenz_96(200),
    "heat rod, 200": heat_rod(200),
}
