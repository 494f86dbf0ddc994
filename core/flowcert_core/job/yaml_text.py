"""A job's YAML text.

It is built from the parser's events, since YAML's own types would round 0.1 and turn a state
called y or n into a boolean. Scalars stay text, which a job reads exactly.
"""

import re
from collections.abc import Iterator
from typing import Any

import yaml

from flowcert_core.errors import InvalidJob
from flowcert_core.limits import MAX_JOB_BYTES
from flowcert_core.messages import quote

_MAX_DEPTH = 20
_MAX_ALIASED_SIZE = MAX_JOB_BYTES // 16  # Characters, and one more for each value.
_NULLS = ("", "~", "null", "Null", "NULL")
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_TAGS = (None, "!", *(f"tag:yaml.org,2002:{t}" for t in ("str", "int", "float", "map", "seq")))
_GROUPED_NUMBER = re.compile(r"[+-]?[0-9][0-9_]*+(\.[0-9_]*+)?([eE][+-]?[0-9]+)?")


def _fault(event: yaml.Event, cause: str) -> InvalidJob:
    line = event.start_mark.line + 1 if event.start_mark else 0
    return InvalidJob(f"line {line} of the job: {cause}")


class _Builder:
    def __init__(self, events: Iterator[yaml.Event]) -> None:
        self._events = events
        self._anchors: dict[str | None, tuple[Any, int]] = {}
        self._size = 0
        self._aliased_size = 0

    def documents(self) -> Iterator[Any]:
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                yield self._value(next(self._events), 0)

    def _value(self, event: yaml.Event, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        assert isinstance(event, yaml.ScalarEvent | yaml.CollectionStartEvent)
        if depth > _MAX_DEPTH:
            raise _fault(event, "nested too deeply")
        if event.tag not in _TAGS:
            raise _fault(event, f"the tag {quote(event.tag)} is not supported")
        size_before = self._size
        self._size += 1
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            self._size += len(event.value)
            value = _scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._children()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._size - size_before
        return value

    def _children(self) -> Iterator[yaml.Event]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _alias(self, event: yaml.AliasEvent) -> Any:
        if event.anchor not in self._anchors:
            raise _fault(event, f"the alias {quote(event.anchor)} has no complete anchor before it")
        value, size = self._anchors[event.anchor]
        self._size += size
        self._aliased_size += size
        if self._aliased_size > _MAX_ALIASED_SIZE:
            raise _fault(event, f"aliases repeat more than {_MAX_ALIASED_SIZE >> 20} MiB")
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for event in self._children():
            if not isinstance(event, yaml.ScalarEvent):
                raise _fault(event, "a key must be plain text")
            key = event.value
            if key in own:
                raise _fault(event, f"the key {quote(key)} is repeated")
            self._size += len(key)
            own[key] = value = self._value(next(self._events), depth)
            if key == "from_section" and isinstance(value, str):
                own[key] = _BOOLEANS.get(value.lower(), value)
            if key == "<<":
                own[key] = value if isinstance(value, list) else [value]
                if not all(isinstance(base, dict) for base in own[key]):
                    raise _fault(event, "only mappings can be merged with <<")
        merged: dict[str, Any] = {}
        for base in own.pop("<<", []):
            merged |= {key: value for key, value in base.items() if key not in merged}
        return merged | own


def _scalar(event: yaml.ScalarEvent) -> str | None:
    text: str = event.value
    if event.style:
        return text
    if "_" in text and _GROUPED_NUMBER.fullmatch(text):
        return text.replace("_", "")
    return None if text in _NULLS else text


def parse_yaml(text: str) -> Any:
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    try:
        documents = [d for d in _Builder(yaml.parse(text, loader)).documents() if d is not None]
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        where = f" at line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        lines = text.splitlines()[mark.line : mark.line + 1] if mark else []
        shown = f", in {quote(lines[0], mark.column)}" if mark and lines else ""
        raise InvalidJob(f"the job is not valid YAML{where}: {error.problem}{shown}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InvalidJob(f"the job is not valid YAML: {str(error).splitlines()[0]}") from None
    if len(documents) > 1:
        raise InvalidJob(f"the file has {len(documents)} YAML documents; a job is one")
    return documents[0] if documents else None
