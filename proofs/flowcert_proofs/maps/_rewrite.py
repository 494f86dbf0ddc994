"""Writes affine changes of coordinates into a job.

A slanted set that is handed over as a box loses its shape. Written into the job, it keeps it.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from flowcert_proofs.intervals import Floats


@dataclass(frozen=True)
class Rewritten:
    job: dict[str, Any]
    inputs: list[str | None]  # None for a local coordinate that moves nothing.
    constants: dict[str, Floats]  # Further inputs: entries that differ from box to box.


def in_frame(
    job: Mapping[str, Any], inputs: Sequence[str], centre: Floats, axes: Floats
) -> Rewritten:
    """`job` has its system written out. `centre` and `axes` have a row for each box."""
    prefix = _unused_prefix([job, inputs])
    local = [f"{prefix}u{k}" if axes[:, :, k].any() else None for k in range(axes.shape[-1])]
    constants: dict[str, Floats] = {}

    def entry(name: str, values: Floats) -> str:
        if (values == values[0]).all():
            return _number(values[0])
        constants[prefix + name] = values
        return prefix + name

    system = job["system"]
    initial, parameters = dict(job.get("initial", {})), dict(system.get("parameters", {}))
    for i, name in enumerate(inputs):
        terms = [
            f"{entry(f'a{i}_{k}', axes[:, i, k])}*{coordinate}"
            for k, coordinate in enumerate(local)
            if axes[:, i, k].any()
        ]
        formula = entry(f"c{i}", centre[:, i]) + (f" + ({' + '.join(terms)})" if terms else "")
        (initial if name in system["equations"] else parameters)[name] = formula
    order = {key: names for key, names in job.get("order", {}).items() if key != "inputs"}
    changes = {"system": {**system, "parameters": parameters}, "initial": initial, "order": order}
    return Rewritten({**job, **changes}, local, constants)


def affine_outputs(
    job: Mapping[str, Any],
    inputs: Sequence[str],
    outputs: Sequence[str],
    origin: Floats,
    matrix: Floats,
) -> dict[str, str]:
    """Outputs for `matrix` (old outputs - `origin`)."""
    prefix = _unused_prefix([job, inputs])
    shifted = [f"({name} - {_number(c)})" for name, c in zip(outputs, origin, strict=True)]
    return {f"{prefix}w{k}": _combination(row, shifted) for k, row in enumerate(matrix)}


def _combination(factors: Iterable[float], terms: Iterable[str]) -> str:
    pairs = zip(factors, terms, strict=True)
    return " + ".join(f"{_number(factor)}*{term}" for factor, term in pairs if factor) or "0"


def _number(value: float) -> str:
    return f"({float(value).hex()})"


def _unused_prefix(taken: object) -> str:
    text, prefix = json.dumps(taken, default=str), "local_"
    while prefix in text:
        prefix += "_"
    return prefix
