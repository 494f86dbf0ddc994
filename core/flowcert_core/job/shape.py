"""Checks the shape of a job, and spells it in the canonical way.

models.py describes the same shape for OpenAPI. The check does not go through those models,
since importing pydantic takes longer than running a small job.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from flowcert_core import limits
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.literals import canonical_text, describe, read_literal
from flowcert_core.expressions.parser import check_name
from flowcert_core.job.options import CHOICES, INTEGER_RANGES, TOLERANCE_RANGE, Options
from flowcert_core.job.systems import SYSTEMS
from flowcert_core.messages import at, quote, suggestion

Json = dict[str, Any]

JOB_KEYS = (
    *("system", "boxes", "grid", "initial", "start", "until", "outputs", "derivatives"),
    *("claims", "always", "ranges", "options", "order"),
)
SYSTEM_KEYS = ("name", "equations", "parameters", "define")
UNTIL_KEYS = ("time", "section", "direction", "crossing", "max_time", "from_section")
ORDER_KEYS = ("states", "inputs", "outputs", "ranges")


def _mapping(value: object, place: str) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise InvalidJob(f"{place}: expected an object, not {describe(value)}")
    return value


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _list(value: Any, place: str) -> Sequence[Any]:
    if not _is_list(value):
        raise InvalidJob(f"{place}: expected a list, not {describe(value)}")
    return list(value)


def _fields(
    value: object, place: str, known: Collection[str], needed: Collection[str] = ()
) -> Json:
    """An object with fixed keys. A null counts as left out."""
    for key in (given := _mapping(value, place)):
        if key not in known:
            hint = suggestion(str(key), known) or f"; the keys are {', '.join(known)}"
            raise InvalidJob(f"{place}: unknown key {quote(key)}{hint}")
    for key in needed:
        if given.get(key) is None:
            raise InvalidJob(f"{place}: the key {quote(key)} is missing")
    return {key: item for key, item in given.items() if item is not None}


def _text(value: object, place: str) -> str:
    with at(place):
        return canonical_text(value)


def _integer(value: object, place: str, least: int, most: int) -> str:
    text = _text(value, place)
    number = read_literal(text)
    if number is None or number.denominator != 1 or not least <= number <= most:
        raise InvalidJob(
            f"{place}: expected a whole number from {least} to {most:,}, not {describe(value)}"
        )
    return str(number)


def _choice(value: object, place: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value.strip().lower() not in choices:
        raise InvalidJob(f"{place}: expected one of {', '.join(choices)}, not {describe(value)}")
    return value.strip().lower()


def _names(value: object, place: str, most: int, what: str) -> Mapping[str, Any]:
    given = _mapping(value, place)
    if len(given) > most:
        raise InvalidJob(f"{place}: {len(given):,} {what}, and the limit is {most:,}")
    with at(place):
        return {check_name(name): item for name, item in given.items()}


def _expressions(value: object, place: str) -> dict[str, str]:
    given = _names(value, place, limits.MAX_OPERATIONS, "names")
    return {name: _text(item, f"{place}.{name}") for name, item in given.items()}


def _inequalities(value: object, place: str) -> list[str]:
    given = [value] if isinstance(value, str) else _list(value, place)
    if len(given) > limits.MAX_OPERATIONS:
        raise InvalidJob(f"{place}: more than {limits.MAX_OPERATIONS:,} operations")
    for number, item in enumerate(given):
        if not isinstance(item, str):
            raise InvalidJob(f"{place}[{number}]: expected an inequality, not {describe(item)}")
    return [item.strip() for item in given]


def _system(value: object) -> Json:
    given = {"name": value} if isinstance(value, str) else _fields(value, "system", SYSTEM_KEYS)
    if ("name" in given) == ("equations" in given):
        raise InvalidJob('system: give either "equations" or the "name" of a built-in system')
    system = {key: _expressions(given.get(key, {}), f"system.{key}") for key in SYSTEM_KEYS[1:]}
    if "name" in given:
        built_in = SYSTEMS[_choice(_system_name(given["name"]), "system", SYSTEMS)]
        _fields(system["parameters"], "system.parameters", built_in.parameters)
        if clashes := sorted(system["define"].keys() & built_in.define.keys()):
            raise InvalidJob(f"system.define: the built-in system defines {quote(clashes[0])}")
        system = {key: getattr(built_in, key) | part for key, part in system.items()}
    if not 0 < (states := len(system["equations"])) <= limits.MAX_STATES:
        raise InvalidJob(f"system.equations: {states} states; give 1 to {limits.MAX_STATES}")
    return {key: part for key, part in system.items() if part}


def _system_name(name: object) -> object:
    """Lets "Rössler" and "van der Pol" through."""
    if not isinstance(name, str):
        return name
    plain = name.strip().lower().replace("ö", "o").replace("_", "-").replace(" ", "-")
    return plain if plain in SYSTEMS else name


def span(value: Any) -> str | list[str]:
    """One value, or [lo, hi] if the two differ."""
    if not _is_list(value):
        return canonical_text(value)
    if len(value) != 2:
        raise InvalidJob(f"expected a value or [lo, hi], not a list of {len(value)}")
    lo, hi = canonical_text(value[0]), canonical_text(value[1])
    return lo if lo == hi else [lo, hi]


def _boxes(value: object) -> list[Json] | Json:
    if isinstance(value, Mapping) and "sha256" in value:
        table = _fields(value, "boxes", ("sha256", "count"), ("sha256", "count"))
        if not isinstance(table["sha256"], str):
            raise InvalidJob(f"boxes.sha256: expected a hash, not {describe(table['sha256'])}")
        return table | {"count": _integer(table["count"], "boxes.count", 1, limits.MAX_CELLS)}
    given = _list(value, "boxes")
    if not given:
        raise InvalidJob("boxes: the list is empty, so nothing would be proved")
    names = _names(given[0], "boxes[0]", limits.MAX_INPUTS, "inputs").keys()
    boxes = []
    for number, box in enumerate(given):
        if _mapping(box, f"boxes[{number}]").keys() != names:
            odd = min(map(str, box.keys() ^ names))
            raise InvalidJob(
                f"boxes[{number}]: every box needs the same inputs, but {quote(odd)} is in only "
                "one of this box and the first"
            )
        spelt = {}
        for name in names:
            try:
                spelt[name] = span(box[name])
            except InvalidJob as error:
                raise InvalidJob(f"boxes[{number}].{name}: {error}") from None
        boxes.append(spelt)
    return boxes


def _axis(value: object, place: str) -> str | list[str] | Json:
    if not isinstance(value, Mapping):
        with at(place):
            return span(value)
    given = _fields(value, place, ("range", "cells"), ("range", "cells"))
    cells = _integer(given["cells"], f"{place}.cells", 1, limits.MAX_CELLS)
    if len(ends := _list(given["range"], f"{place}.range")) != 2:
        raise InvalidJob(f"{place}.range: expected [lo, hi], not a list of {len(ends)}")
    texts = [_text(end, f"{place}.range") for end in ends]
    return span(texts) if cells == "1" else {"range": texts, "cells": cells}


def _grid(value: object) -> Json:
    given = _names(value, "grid", limits.MAX_INPUTS, "inputs")
    grid = {name: _axis(axis, f"grid.{name}") for name, axis in given.items()}
    cells = math.prod(int(axis["cells"]) for axis in grid.values() if isinstance(axis, dict))
    if cells > limits.MAX_CELLS:
        raise InvalidJob(f"grid: {cells:,} cells, and the limit is {limits.MAX_CELLS:,}")
    return grid


def _until(value: object) -> Json:
    given = _fields(value, "until", UNTIL_KEYS)
    if ("time" in given) == ("section" in given):
        raise InvalidJob('until: give either "time", or "section" and "max_time"')
    if "time" in given:
        if extra := [key for key in given if key != "time"]:
            raise InvalidJob(f'until: {quote(extra[0])} goes with "section", not with "time"')
        return {"time": _text(given["time"], "until.time")}
    _fields(given, "until", UNTIL_KEYS, needed=["max_time"])
    until: Json = {
        "section": _text(given["section"], "until.section"),
        "direction": _choice(
            given.get("direction", "any"), "until.direction", ("up", "down", "any")
        ),
        "crossing": _integer(given.get("crossing", 1), "until.crossing", 1, limits.MAX_CROSSING),
        "max_time": _text(given["max_time"], "until.max_time"),
    }
    if (choice := given.get("from_section")) is not None:
        if not isinstance(choice, bool | np.bool_):
            raise InvalidJob(f"until.from_section: expected true or false, not {describe(choice)}")
        until["from_section"] = bool(choice)
    return until


def _tolerance(value: object) -> str:
    number = read_literal(_text(value, "options.tolerance"))
    least, most = TOLERANCE_RANGE
    if number is None or not least <= float(number) <= most:
        raise InvalidJob(
            f"options.tolerance: expected a number from {least} to {most:g}, not {describe(value)}"
        )
    return repr(float(number))


def _options(value: object) -> dict[str, str]:
    """Defaults are left out, so that a new option will not change the hash of an old job."""
    defaults = asdict(Options())
    options = {}
    for key, item in _fields(value, "options", defaults).items():
        if key in CHOICES:
            options[key] = _choice(item, f"options.{key}", CHOICES[key])
        elif key in INTEGER_RANGES:
            options[key] = _integer(item, f"options.{key}", *INTEGER_RANGES[key])
        else:
            options[key] = _tolerance(item)
    return {key: text for key, text in options.items() if text != str(defaults[key])}


def _order(value: object) -> dict[str, list[str]]:
    order = {}
    for key, names in _fields(value, "order", ORDER_KEYS).items():
        given = _list(names, f"order.{key}")
        with at(f"order.{key}"):
            order[key] = [check_name(name) for name in given]
    return order


def in_order(names: Collection[str], job: Json, key: str) -> list[str]:
    """The names that `order` lists, and then the others as they were written."""
    listed = job.get("order", {}).get(key, [])
    remaining = dict.fromkeys(names)
    for name in listed:
        if name not in remaining:
            raise InvalidJob(f"order.{key}: {quote(name)} is repeated, or is not one of the {key}")
        del remaining[name]
    return [*listed, *remaining]


def normalise(source: object) -> Json:
    """The job with numbers as strings, a built-in system written out, and nothing empty."""
    given = _fields(source, "the job", JOB_KEYS, needed=("system", "until"))
    if "boxes" in given and "grid" in given:
        raise InvalidJob('the job has both "boxes" and "grid"; give one of them')
    job: Json = {"system": _system(given["system"])}
    if "boxes" in given:
        job["boxes"] = _boxes(given["boxes"])
    if "grid" in given:
        job["grid"] = _grid(given["grid"])
    rest = {
        "initial": _expressions(given.get("initial", {}), "initial"),
        "start": _text(given.get("start", 0), "start"),
        "until": _until(given["until"]),
        "outputs": _expressions(given.get("outputs", {}), "outputs"),
        "derivatives": _integer(given.get("derivatives", 0), "derivatives", 0, 2),
        "claims": _inequalities(given.get("claims", []), "claims"),
        "always": _inequalities(given.get("always", []), "always"),
        "ranges": _expressions(given.get("ranges", {}), "ranges"),
        "options": _options(given.get("options", {})),
        "order": _order(given.get("order", {})),
    }
    return job | {key: part for key, part in rest.items() if part not in ({}, [], "0")}


def options_of(job: Json) -> Options:
    values: Json = {
        key: text if key in CHOICES else int(text) if key in INTEGER_RANGES else float(text)
        for key, text in job.get("options", {}).items()
    }
    return Options(**values)
