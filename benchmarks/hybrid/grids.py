"""Times grids of hybrid systems with shared Taylor models, and box by box, in one process.

The figures are CPU seconds of `flowcert.run` on one thread: the least of three runs.
"""

import time
import timeit
from functools import partial
from typing import Any

import flowcert

JOBS: dict[str, dict[str, Any]] = {
    "bouncing ball": {
        "system": {
            "equations": {"h": "v", "v": "-9.81"},
            "jumps": [{"when": "h", "direction": "down", "reset": {"v": "-0.75*v"}}],
        },
        "grid": {
            "h": {"range": [10, "10.2"], "cells": 300},
            "v": {"range": [0, "0.1"], "cells": 300},
        },
        "until": "6.8",
    },
    "sampled pendulum": {
        "system": {
            "equations": {"q": "p", "p": "sin(q) + u", "u": "0", "clock": "1"},
            "jumps": [
                {"when": "clock - 0.1", "direction": "up", "reset": {"u": "-3*q - 2*p", "clock": 0}}
            ],
        },
        "initial": {"u": 0, "clock": 0},
        "grid": {
            "q": {"range": ["0.4", "0.6"], "cells": 200},
            "p": {"range": ["-0.1", "0.1"], "cells": 200},
        },
        "until": "3.05",
    },
    "oscillator at a wall": {
        "system": {
            "equations": {"x": "v", "v": "(1 - x^2)*v - x"},
            "jumps": [{"when": "x - 1", "direction": "up", "reset": {"v": "-0.7*v"}}],
        },
        "grid": {
            "x": {"range": ["-0.1", "0.1"], "cells": 200},
            "v": {"range": ["-2.9", "-2.6"], "cells": 200},
        },
        "until": 10,
    },
}


def seconds(job: dict[str, Any]) -> float:
    run = partial(flowcert.run, job, threads=1, backend="cpu")
    if not run().ok:
        raise SystemExit("some boxes failed")
    return min(timeit.repeat(run, timer=time.process_time, number=1, repeat=3))


def main() -> None:
    for name, job in JOBS.items():
        shared, alone = seconds(job), seconds(job | {"options": {"method": "lohner"}})
        print(f"{name}: {shared:.3f} s, box by box {alone:.3f} s, {alone / shared:.0f} times")


if __name__ == "__main__":
    main()
