"""The jobs whose certificates are kept here. They stay as they are."""

PENDULUM = {"equations": {"q": "p", "p": "-sin(q) - k*p"}, "parameters": {"k": "0.2"}}
ROTATION = {"equations": {"x": "-y", "y": "x"}}
SQUARE = {"equations": {"x": "x^2"}}  # x(1) = x(0) / (1 - x(0))
DECAY = {"equations": {"x": "-k*x"}, "parameters": {"k": 1}}
EACH_VERDICT = [{"x": "1/4"}, {"x": ["0.49", "0.51"]}, {"x": "3/4"}, {"x": 2}]


def axis(lo, hi, cells):
    return {"range": [lo, hi], "cells": cells}


JOBS = {
    # Blocks of these cells share a Taylor model.
    "grid": {
        "system": PENDULUM,
        "grid": {"q": axis(1, "1.25", 24), "p": axis(0, "0.25", 24)},
        "until": {"time": 3},
        "claims": ["p^2/2 - cos(q) < -0.5"],
    },
    "wide-box": {
        "system": PENDULUM,
        "boxes": [{"q": [1, "1.2"], "p": [0, "0.2"]}],
        "until": {"time": 2},
        "options": {"method": "taylor-model"},
    },
    "list": {
        "system": SQUARE,
        "boxes": EACH_VERDICT,
        "until": {"time": 1},
        "claims": ["x < 1"],
    },
    "refine-0": {
        "system": PENDULUM,
        "boxes": [{"q": [0, 2], "p": [-1, 1]}, {"q": [1, "1.5"], "p": 0}, {"q": 1, "p": 0}],
        "until": {"time": 5},
        "claims": ["p^2/2 - cos(q) < -0.6"],
        "options": {"refine": 0},
    },
    "counterexample": {
        "system": SQUARE,
        "boxes": [{"x": ["0.1", "0.49"]}, {"x": ["0.25", "0.6"]}],
        "until": {"time": 1},
        "claims": ["x < 1"],
        "options": {"refine": 6},
    },
    "budget": {
        "system": DECAY,
        "boxes": [{"x": [1, 2]}],
        "until": {"time": "log(2)"},
        "claims": ["x <= 1"],
        "options": {"refine": 3, "recheck": "none"},
    },
    "section": {
        "system": "rossler",
        "grid": {"x": 0, "y": axis("-8.381", "-8.38", 2), "z": ["0.0295", "0.0296"]},
        "until": {"section": "x", "direction": "up", "max_time": 20},
        "derivatives": 1,
        "claims": ["-10.7 < y < -2.3"],
    },
    "derivatives": {
        "system": PENDULUM,
        "boxes": [{"θ": [1, "1.001"], "k": ["0.2", "0.201"]}, {"θ": "pi/4", "k": "1/3"}],
        "initial": {"q": "θ", "p": "θ/10"},
        "until": {"time": 1},
        "outputs": {"H": "p^2/2 - cos(q)"},
        "derivatives": 2,
    },
    "path": {
        "system": ROTATION,
        "boxes": [{"x": [1, "1.01"], "y": 0}, {"x": 2, "y": 0}],
        "start": 1,
        "until": {"time": "1 + pi"},
        "always": ["y < 1.5"],
        "ranges": {"y": "y", "gap": "(x - start(x))^2"},
    },
    "arb": {
        "system": DECAY,
        "boxes": [{"x": 1}, {"x": "1/2"}],
        "until": {"time": 1},
        "claims": ["x < exp(-1) + 1e-30"],
    },
    "keep-summary": {
        "system": SQUARE,
        "grid": {"x": axis("0.1", "0.7", 100)},
        "until": {"time": 1},
        "claims": ["x < 1"],
        "options": {"keep": "summary"},
    },
    "keep-unproved": {
        "system": SQUARE,
        "grid": {"x": axis("0.1", "0.52", 100)},
        "until": {"time": 1},
        "claims": ["x < 1"],
        "options": {"keep": "unproved"},
    },
}

# This one takes its boxes from table.csv.
FOR_A_TABLE = {"system": DECAY, "until": {"time": 1}, "claims": ["x < 1"]}
TABLE = "x_lo,x_hi,k\n0.1,0.2,1\n1/3,sqrt(2),0.5\n2.5,3,1\n-1e-30,0x1.8p-1,2\n"

# The boxes of the data folder's unfinished upload.
UPLOADED = {"x": [f"{(10_000 - n) * 272}e-6" for n in range(10_001)]}
