"""The body of a submission as OpenAPI describes it. The tests run every example."""

import json
from typing import Any

_JOBS = {
    "decay": {
        "summary": "Enclose x(1) for x' = -x and every x(0) in [1, 2]",
        "value": {
            "system": {"equations": {"x": "-x"}},
            "boxes": [{"x": [1, 2]}],
            "until": {"time": 1},
        },
    },
    "pendulum": {
        "summary": "Prove that a pendulum with uncertain damping loses energy, on a grid",
        "value": {
            "system": {
                "equations": {"angle": "speed", "speed": "-sin(angle) - damping*speed"},
                "define": {"energy": "speed^2/2 + 1 - cos(angle)"},
            },
            "grid": {
                "angle": {"range": ["0.9", "1.1"], "cells": 20},
                "speed": 0,
                "damping": {"range": ["0.4", "0.5"], "cells": 10},
            },
            "until": {"time": 3},
            "claims": ["energy < 0.2"],
        },
    },
    "return-map": {
        "summary": "Enclose a Poincaré map of the Rössler system, with its derivative",
        "value": {
            "system": {
                "equations": {"x": "-(y + z)", "y": "x + b*y", "z": "b + z*(x - a)"},
                "parameters": {"a": "5.7", "b": "0.2"},
            },
            "initial": {"x": 0},
            "boxes": [{"y": ["-8.381", "-8.3809"], "z": ["0.02959", "0.0296"]}],
            "until": {"section": "x", "direction": "up", "max_time": 20},
            "derivatives": 1,
        },
    },
}

_UPLOAD = {
    "summary": "Boxes from a CSV file",
    "value": {
        "job": json.dumps({"system": {"equations": {"x": "-x"}}, "until": {"time": 1}}),
        "boxes": "x_lo,x_hi\n1,1.5\n1.5,2\n",
    },
}

REQUEST_BODY: dict[str, Any] = {
    "required": True,
    "content": {
        "application/json": {
            "schema": {"$ref": "#/components/schemas/Job"},
            "examples": _JOBS,
        },
        "multipart/form-data": {
            "schema": {
                "type": "object",
                "required": ["job"],
                "properties": {
                    "job": {"type": "string", "description": "The job, as text or as a file."},
                    "boxes": {
                        "type": "string",
                        "format": "binary",
                        "description": "A table with columns `x`, or `x_lo` and `x_hi`.",
                    },
                },
            },
            "examples": {"upload": _UPLOAD},
        },
    },
}
