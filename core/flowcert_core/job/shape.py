"""A job's keys, declared once. The reader, the schemas and the manual's tables follow from them.

Reading checks the shape, and spells the job in the canonical way. resolve.py gives it a meaning.
"""

import math
from collections.abc import Collection, Mapping
from typing import Any

from flowcert_core import limits
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.literals import canonical_text, describe
from flowcert_core.expressions.parser import check_name
from flowcert_core.job.kinds import (
    EXPRESSIONS,
    FLAG,
    INEQUALITIES,
    NAMES,
    VALUE,
    Json,
    Key,
    Kind,
    Record,
    any_of,
    as_list,
    as_mapping,
    choice,
    is_list,
    known_keys,
    named,
    object_of,
    whole_number,
)
from flowcert_core.job.options import OPTIONS
from flowcert_core.job.systems import SYSTEMS
from flowcert_core.messages import at, quote

__all__ = ["BOX_KEYS", "JOB", "Json", "in_order", "job_schema", "normalise", "normalise_boxes"]

BOX_KEYS = ("boxes", "grid")


def _system(value: object, place: str) -> Json:
    given = {"name": value} if isinstance(value, str) else SYSTEM.given(value, place)
    if ("name" in given) == ("equations" in given):
        raise InvalidJob('system: give either "equations" or the "name" of a built-in system')
    system: Json = {key: {} for key in SYSTEM.keys if key != "name"} | SYSTEM.read(given, place)
    if "name" in system:
        built_in = SYSTEMS[_BUILT_IN.read(system.pop("name"), place)]
        known_keys(system["parameters"], "system.parameters", built_in.parameters)
        if clashes := sorted(system["define"].keys() & built_in.define.keys()):
            raise InvalidJob(f"system.define: the built-in system defines {quote(clashes[0])}")
        system = {
            key: getattr(built_in, key) | part if hasattr(built_in, key) else part
            for key, part in system.items()
        }
    if not 0 < (states := len(system["equations"])) <= limits.MAX_STATES:
        raise InvalidJob(f"system.equations: {states} states; give 1 to {limits.MAX_STATES}")
    return {key: part for key, part in system.items() if part}


def _system_name(name: object, place: str) -> object:
    """Lets "Rössler" and "van der Pol" through."""
    if not isinstance(name, str):
        return name
    plain = name.strip().lower().replace("ö", "o").replace("_", "-").replace(" ", "-")
    return plain if plain in SYSTEMS else name


def _interval(value: Any) -> str | list[str]:
    """One value, or [lo, hi] if the two differ."""
    if not is_list(value):
        return canonical_text(value)
    if len(value) != 2:
        raise InvalidJob(f"expected a value or [lo, hi], not a list of {len(value)}")
    lo, hi = canonical_text(value[0]), canonical_text(value[1])
    return lo if lo == hi else [lo, hi]


def _hash(value: object, place: str) -> str:
    if not isinstance(value, str):
        raise InvalidJob(f"{place}: expected a hash, not {describe(value)}")
    return value


def _boxes(value: object, place: str) -> list[Json] | Json:
    if isinstance(value, Mapping) and "sha256" in value:
        return TABLE.read(value, place)
    given = as_list(value, place)
    if not given:
        raise InvalidJob("boxes: the list is empty, so nothing would be proved")
    names = named(given[0], "boxes[0]", limits.MAX_INPUTS, "inputs").keys()
    boxes = []
    for number, box in enumerate(given):
        if as_mapping(box, f"boxes[{number}]").keys() != names:
            odd = min(map(str, box.keys() ^ names))
            raise InvalidJob(
                f"boxes[{number}]: every box needs the same inputs, but {quote(odd)} is in only "
                "one of this box and the first"
            )
        spelt = {}
        for name in names:
            try:
                spelt[name] = _interval(box[name])
            except InvalidJob as error:
                raise InvalidJob(f"boxes[{number}].{name}: {error}") from None
        boxes.append(spelt)
    return boxes


def _ends(value: object, place: str) -> list[str]:
    if len(ends := as_list(value, place)) != 2:
        raise InvalidJob(f"{place}: expected [lo, hi], not a list of {len(ends)}")
    return [VALUE.read(end, place) for end in ends]


def _axis(value: object, place: str) -> str | list[str] | Json:
    if not isinstance(value, Mapping):
        with at(place):
            return _interval(value)
    axis = AXIS.read(value, place)
    return _interval(axis["range"]) if axis["cells"] == "1" else axis


def _grid(value: object, place: str) -> Json:
    given = named(value, place, limits.MAX_INPUTS, "inputs")
    grid = {name: _axis(axis, f"grid.{name}") for name, axis in given.items()}
    cells = math.prod(int(axis["cells"]) for axis in grid.values() if isinstance(axis, dict))
    if cells > limits.MAX_CELLS:
        raise InvalidJob(f"grid: {cells:,} cells, and the limit is {limits.MAX_CELLS:,}")
    return grid


def _parameters(value: object, place: str) -> Json:
    parameters = {}
    for name, item in named(value, place, limits.MAX_OPERATIONS, "names").items():
        with at(f"{place}.{name}"):
            parameters[name] = _interval(item)
    return parameters


def _disturbances(value: object, place: str) -> Json:
    disturbances = {}
    for name, item in named(value, place, limits.MAX_INPUTS, "names").items():
        with at(f"{place}.{name}"):
            if not is_list(item) or len(item) != 2:
                raise InvalidJob(f"expected [lo, hi], not {describe(item)}")
            disturbances[name] = [canonical_text(end) for end in item]
    return disturbances


def _name(value: object, place: str) -> str:
    with at(place):
        return check_name(value)


def _modes(value: object, place: str) -> Json:
    given = named(value, place, limits.MAX_MODES, "modes")
    return {
        name: EXPRESSIONS.read({} if item is None else item, f"{place}.{name}")
        for name, item in given.items()
    }


def _jumps(value: object, place: str) -> list[Json]:
    if len(given := as_list(value, place)) > limits.MAX_JUMPS:
        raise InvalidJob(f"{place}: {len(given):,} jumps, and the limit is {limits.MAX_JUMPS}")
    return [JUMP.read(item, f"{place}[{number}]") for number, item in enumerate(given)]


def _until(value: object, place: str) -> Json:
    if not isinstance(value, Mapping):
        return {"time": VALUE.read(value, place)}
    given = known_keys(value, place, [*UNTIL_TIME.keys, *UNTIL_SECTION.keys])
    if ("time" in given) == ("section" in given):
        raise InvalidJob('until: give either "time", or "section" and "max_time"')
    if "section" in given:
        return UNTIL_SECTION.read(given, place)
    if extra := [key for key in given if key not in UNTIL_TIME.keys]:
        raise InvalidJob(f'until: {quote(extra[0])} goes with "section", not with "time"')
    return UNTIL_TIME.read(given, place)


def _times(value: object, place: str) -> list[str]:
    given = as_list(value, place)
    if len(given) > limits.MAX_TIMES:
        raise InvalidJob(f"{place}: {len(given):,} times, and the limit is {limits.MAX_TIMES:,}")
    return [VALUE.read(time, f"{place}[{number}]") for number, time in enumerate(given)]


_BUILT_IN = choice(*SYSTEMS)
_COUNT = whole_number(1, limits.MAX_CELLS)
_PAIR = {"type": "array", "items": VALUE.schema, "minItems": 2, "maxItems": 2}
_INTERVAL = any_of(VALUE.schema, _PAIR)
_BOX = object_of(_INTERVAL, limits.MAX_INPUTS)

_NAME = Kind(_name, {"type": "string"})

JUMP = Record(
    {
        "when": Key(VALUE, "An expression. An orbit jumps as soon as this reaches 0.", needed=True),
        "direction": Key(choice("up", "down"), "From below, or from above.", needed=True),
        "reset": Key(EXPRESSIONS, "`{state: its new value}`, from the states before the jump.", {}),
        "from": Key(_NAME, "The mode in which it applies. Without one, it does in all."),
        "to": Key(_NAME, "The mode after it. Without one, the mode stays."),
    }
)
SYSTEM = Record(
    {
        "name": Key(
            Kind(_system_name, _BUILT_IN.schema), "A built-in system, in place of `equations`."
        ),
        "equations": Key(EXPRESSIONS, "`{state: its derivative}`, in the order of the states."),
        "parameters": Key(
            Kind(_parameters, object_of(_INTERVAL, limits.MAX_OPERATIONS)),
            "Named constants. They replace a built-in system's defaults. One that is `[lo, hi]` "
            "becomes an input of every box.",
            {},
        ),
        "define": Key(EXPRESSIONS, "Named subexpressions, in any order.", {}),
        "modes": Key(
            Kind(_modes, object_of(EXPRESSIONS.schema, limits.MAX_MODES)),
            "`{mode: {state: its derivative}}`. A mode replaces those equations, and keeps the "
            "others.",
            {},
        ),
        "jumps": Key(
            Kind(
                _jumps, {"type": "array", "items": JUMP.kind.schema, "maxItems": limits.MAX_JUMPS}
            ),
            "A list of jumps, each an object with the keys below.",
            [],
        ),
        "disturbances": Key(
            Kind(_disturbances, object_of(_PAIR, limits.MAX_INPUTS)),
            "`{name: [lo, hi]}`: inputs of the equations that may vary in any way with time, "
            "within those constants.",
            {},
        ),
    }
)
TABLE = Record(
    {
        "sha256": Key(
            Kind(_hash, {"type": "string"}),
            "The hash of a table of boxes that travels beside the job.",
            needed=True,
        ),
        "count": Key(_COUNT, "The number of its rows.", needed=True),
    }
)
AXIS = Record(
    {
        "range": Key(Kind(_ends, _PAIR), "`[lo, hi]`.", needed=True),
        "cells": Key(_COUNT, "The number of equal cells.", needed=True),
    }
)
UNTIL_TIME = Record(
    {"time": Key(VALUE, "The last value of `t`. It may lie before `start`.", needed=True)}
)
UNTIL_SECTION = Record(
    {
        "section": Key(VALUE, "The orbit ends where this expression crosses 0.", needed=True),
        "direction": Key(choice("up", "down", "any"), "As `t` increases.", "any"),
        "crossing": Key(
            whole_number(1, limits.MAX_CROSSING),
            "Which crossing in that direction. All up to it must be transversal for the whole box.",
            1,
        ),
        "max_time": Key(
            VALUE, "An orbit that has not crossed by this value of `t` fails.", needed=True
        ),
        "from_section": Key(
            FLAG,
            "`true` leaves out the passage at the start: the first crossing of each orbit that "
            "starts on the section or heads for it.",
        ),
    },
    writes_defaults=True,
)
ORDER = Record(
    {key: Key(NAMES, f"The {key}, in order.") for key in ("states", "inputs", "outputs", "ranges")},
    keeps_order=True,
)
JOB = Record(
    {
        "system": Key(
            Kind(_system, any_of(SYSTEM.kind.schema, _BUILT_IN.schema)),
            "The equations, or the name of a built-in system.",
            needed=True,
        ),
        "boxes": Key(
            Kind(
                _boxes, any_of({"type": "array", "items": _BOX, "minItems": 1}, TABLE.kind.schema)
            ),
            "A list of `{input: value or [lo, hi]}`. All boxes have the same inputs; the first "
            "gives their order.",
        ),
        "grid": Key(
            Kind(_grid, object_of(any_of(_INTERVAL, AXIS.kind.schema), limits.MAX_INPUTS)),
            'In place of `boxes`: `{input: value, [lo, hi] or {"range": [lo, hi], "cells": n}}`. '
            "The last axis varies fastest. The cells cover the exact range with no gap.",
        ),
        "initial": Key(
            EXPRESSIONS,
            "`{state: expression}` for states that are not inputs. The set keeps its shape: it is "
            "not wrapped in a box.",
            {},
        ),
        "start": Key(VALUE, "The first time.", 0),
        "mode": Key(_NAME, "The first mode, if the system has modes."),
        "until": Key(
            Kind(_until, any_of(VALUE.schema, UNTIL_TIME.kind.schema, UNTIL_SECTION.kind.schema)),
            "Where an orbit ends: at a time, or on a section. A value alone is a time.",
            needed=True,
        ),
        "outputs": Key(EXPRESSIONS, "`{name: expression}`, enclosed at the end.", {}),
        "derivatives": Key(
            whole_number(0, 2),
            "The order of the derivatives of the end state, the outputs and a crossing's time, "
            "with respect to the inputs.",
            0,
        ),
        "claims": Key(
            INEQUALITIES,
            "Conditions that must all hold at the end: inequalities (`<`, `<=`, `>`, `>=`) or "
            "chains of them, with `and`, `or`, `not` and brackets.",
            [],
        ),
        "always": Key(
            INEQUALITIES, "Conditions that must hold at every time from the start to the end.", []
        ),
        "eventually": Key(
            INEQUALITIES,
            "Conditions that each orbit must meet, each at some time from the start to the end.",
            [],
        ),
        "ranges": Key(EXPRESSIONS, "`{name: expression}`, each enclosed over the whole path.", {}),
        "times": Key(
            Kind(_times, {"type": "array", "items": VALUE.schema, "maxItems": limits.MAX_TIMES}),
            "Values of `t` from the start to the end, in any order. The states and outputs are "
            "enclosed at each.",
            [],
        ),
        "slices": Key(
            whole_number(1, limits.MAX_SLICES),
            "Cuts the time from `start` to `until.time` or `max_time` into so many equal slices. "
            "The states and outputs are enclosed over each.",
        ),
        "options": Key(OPTIONS.kind, "Effort and storage. None can make a result unsound.", {}),
        "order": Key(
            ORDER.kind,
            "Lists of `states`, `inputs`, `outputs` and `ranges`, which fix their order if a tool "
            "sorts the keys. Names left out come last.",
            {},
        ),
    }
)

_EXAMPLE = {
    "system": {"equations": {"x": "v", "v": "-k*x"}, "parameters": {"k": "2"}},
    "grid": {"x": {"range": ["0.9", "1.1"], "cells": 10}, "v": "0"},
    "until": {"time": "1"},
    "claims": ["0.1 < x < 0.2"],
}


def job_schema() -> Json:
    """The shape of a job as a JSON Schema. Only `load_job` checks the expressions in it."""
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Job",
        "description": "A question about every solution of an ODE that starts in some boxes. "
        "Numbers are exact: 0.1 is one tenth. An expression may stand for one.",
        **JOB.kind.schema,
        "examples": [_EXAMPLE],
    }


def normalise(source: object) -> Json:
    """The job with numbers as strings, a built-in system written out, and no default."""
    return _spelt(JOB.given(source, "the job"))


def normalise_boxes(source: Mapping[str, Any]) -> Json:
    """The same for its `boxes` or `grid` alone."""
    return _spelt({key: source[key] for key in BOX_KEYS if source.get(key) is not None})


def _spelt(given: Json) -> Json:
    if "boxes" in given and "grid" in given:
        raise InvalidJob('the job has both "boxes" and "grid"; give one of them')
    return JOB.spell(given, "")


def in_order(names: Collection[str], job: Json, key: str) -> list[str]:
    """The names that `order` lists, and then the others as they were written."""
    listed = job.get("order", {}).get(key, [])
    remaining = dict.fromkeys(names)
    for name in listed:
        if name not in remaining:
            raise InvalidJob(f"order.{key}: {quote(name)} is repeated, or is not one of the {key}")
        del remaining[name]
    return [*listed, *remaining]
