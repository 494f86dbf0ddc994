"""The kinds of value that a job's keys take. Each is a reader together with its JSON Schema.

They are not pydantic's: it takes longer to import than a small job takes to run, and it would
round a JSON number to a double.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from flowcert_core import limits
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.literals import canonical_text, describe, read_literal
from flowcert_core.expressions.parser import check_name
from flowcert_core.messages import at, quote, suggestion

Json = dict[str, Any]


class Kind(NamedTuple):
    read: Callable[[Any, str], Any]
    """From a value and its place in the job to its canonical spelling. Raises InvalidJob."""
    schema: Json
    parse: Callable[[Any], Any] = str
    """From the canonical spelling of an option to its value in Python."""
    values: str = ""
    """The range or the choices, in words."""


class Key(NamedTuple):
    kind: Kind
    description: str
    default: object = None
    needed: bool = False

    def schema(self) -> Json:
        schema = self.kind.schema if self.needed else any_of(self.kind.schema, {"type": "null"})
        values = f" Values: {self.kind.values}." if self.kind.values else ""
        default = {} if self.default is None else {"default": self.default}
        return schema | {"description": self.description + values} | default


class Record:
    """An object with fixed keys. A null counts as left out.

    The canonical form leaves a default out, so that a new key does not change the hash of an old
    job, unless the record `writes_defaults`. It lists the keys as they are declared, unless the
    record `keeps_order`.
    """

    def __init__(
        self, keys: Mapping[str, Key], *, writes_defaults: bool = False, keeps_order: bool = False
    ) -> None:
        self.keys = keys
        self._needed = [name for name, key in keys.items() if key.needed]
        self._writes_defaults, self._keeps_order = writes_defaults, keeps_order
        self._defaults = {
            name: key.kind.read(key.default, name)
            for name, key in keys.items()
            if key.default is not None
        }
        schema = {
            "type": "object",
            "properties": {name: key.schema() for name, key in keys.items()},
            "required": self._needed,
            "additionalProperties": False,
        }
        self.kind = Kind(self.read, schema)

    def given(self, value: object, place: str) -> Json:
        """The keys that are set, with their values as they were written."""
        given = known_keys(value, place, self.keys)
        for name in self._needed:
            if name not in given:
                raise InvalidJob(f"{place}: the key {quote(name)} is missing")
        return given

    def spell(self, given: Json, prefix: str) -> Json:
        spelt = {}
        for name in given if self._keeps_order else self.keys:
            if name in given:
                part = self.keys[name].kind.read(given[name], prefix + name)
                if self._writes_defaults or part != self._defaults.get(name):
                    spelt[name] = part
            elif self._writes_defaults and name in self._defaults:
                spelt[name] = self._defaults[name]
        return spelt

    def read(self, value: object, place: str) -> Json:
        return self.spell(self.given(value, place), f"{place}.")


def any_of(*schemas: Json) -> Json:
    return {"anyOf": [one for schema in schemas for one in schema.get("anyOf", [schema])]}


def object_of(values: Json, most: int) -> Json:
    return {"type": "object", "additionalProperties": values, "maxProperties": most}


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def as_list(value: Any, place: str) -> Sequence[Any]:
    if not is_list(value):
        raise InvalidJob(f"{place}: expected a list, not {describe(value)}")
    return list(value)


def as_mapping(value: object, place: str) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise InvalidJob(f"{place}: expected an object, not {describe(value)}")
    return value


def known_keys(value: object, place: str, known: Collection[str]) -> Json:
    for key in (given := as_mapping(value, place)):
        if key not in known:
            hint = suggestion(str(key), known) or f"; the keys are {', '.join(known)}"
            raise InvalidJob(f"{place}: unknown key {quote(key)}{hint}")
    return {key: item for key, item in given.items() if item is not None}


def named(value: object, place: str, most: int, what: str) -> Mapping[str, Any]:
    """An object whose keys are names that the user chose."""
    given = as_mapping(value, place)
    if len(given) > most:
        raise InvalidJob(f"{place}: {len(given):,} {what}, and the limit is {most:,}")
    with at(place):
        return {check_name(name): item for name, item in given.items()}


def whole_number(least: int, most: int) -> Kind:
    values = f"{least} to {most:,}"

    def read(value: object, place: str) -> str:
        found = read_literal(_text(value, place))
        if found is None or found.denominator != 1 or not least <= found <= most:
            raise InvalidJob(
                f"{place}: expected a whole number from {values}, not {describe(value)}"
            )
        return str(found)

    as_text = {"type": "string", "pattern": "^[0-9]+$"}  # As the canonical form writes it.
    schema = any_of({"type": "integer", "minimum": least, "maximum": most}, as_text)
    return Kind(read, schema, int, values)


def rounded_number(least: float, most: float) -> Kind:
    """A number that only steers the work, and so may be rounded to a double."""
    values = f"{least:g} to {most:g}"

    def read(value: object, place: str) -> str:
        found = read_literal(_text(value, place))
        if found is None or not least <= float(found) <= most:
            raise InvalidJob(f"{place}: expected a number from {values}, not {describe(value)}")
        return repr(float(found))

    schema = any_of({"type": "number", "minimum": least, "maximum": most}, {"type": "string"})
    return Kind(read, schema, float, values)


def choice(*choices: str) -> Kind:
    values = ", ".join(choices)

    def read(value: object, place: str) -> str:
        if not isinstance(value, str) or value.strip().lower() not in choices:
            raise InvalidJob(f"{place}: expected one of {values}, not {describe(value)}")
        return value.strip().lower()

    return Kind(read, {"type": "string", "enum": list(choices)}, str, values)


def _text(value: object, place: str) -> str:
    with at(place):
        return canonical_text(value)


def _flag(value: object, place: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InvalidJob(f"{place}: expected true or false, not {describe(value)}")
    return bool(value)


def _expressions(value: object, place: str) -> dict[str, str]:
    given = named(value, place, limits.MAX_OPERATIONS, "names")
    return {name: _text(item, f"{place}.{name}") for name, item in given.items()}


def _inequalities(value: object, place: str) -> list[str]:
    given = [value] if isinstance(value, str) else as_list(value, place)
    if len(given) > limits.MAX_OPERATIONS:
        raise InvalidJob(f"{place}: more than {limits.MAX_OPERATIONS:,} operations")
    for number, item in enumerate(given):
        if not isinstance(item, str):
            raise InvalidJob(f"{place}[{number}]: expected an inequality, not {describe(item)}")
    return [item.strip() for item in given]


def _names(value: object, place: str) -> list[str]:
    given = as_list(value, place)
    with at(place):
        return [check_name(name) for name in given]


_STRINGS = {"type": "array", "items": {"type": "string"}}

VALUE = Kind(_text, any_of({"type": "string"}, {"type": "number"}))
FLAG = Kind(_flag, {"type": "boolean"}, bool)
EXPRESSIONS = Kind(_expressions, object_of(VALUE.schema, limits.MAX_OPERATIONS))
INEQUALITIES = Kind(_inequalities, any_of(_STRINGS, {"type": "string"}))
NAMES = Kind(_names, _STRINGS)
