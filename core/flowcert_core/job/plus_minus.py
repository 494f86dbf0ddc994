"""In a box, "1.5 +- 0.1" is an interval. Nowhere in a job may it pass for the sum 1.4."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.interval_text import PLUS_MINUS, interval_ends
from flowcert_core.job.shape import Json
from flowcert_core.messages import at, quote

_CONSTANT_PLACES = (
    *("boxes", "grid", "system.parameters"),
    *("start", "until.time", "until.max_time", "times"),
)
_NUMBER = r"(?:[0-9.]++(?:[eE][+-]?[0-9]++)?|pi|sqrt\([0-9.]++\))"
_PRODUCT = rf"[-−]?{_NUMBER}(?:\s*+[*/^]++\s*+-?{_NUMBER})*+"
_SIGN = rf"(?:{PLUS_MINUS.pattern})"
_LOGIC = r"(?<![^\W\d])(?:and|or|not)\b"
# A program that pastes a negative number after a plus writes x+-0.3*y, and means the sum.
_SPACED_OR_ALONE = re.compile(
    rf"[±∓]|\+/-|\s{_SIGN}|{_SIGN}\s|(?:^|[(<>=≤≥]|{_LOGIC})\s*+"
    rf"{_PRODUCT}{_SIGN}{_PRODUCT}\s*+(?:$|[)<>≤≥]|{_LOGIC})"
)
_NAME_AND_RADIUS = re.compile(rf"-?\w++{_SIGN}{_PRODUCT}")


def _expanded(value: object) -> object:
    if isinstance(value, str):
        return interval_ends(value) or value
    if isinstance(value, dict) and isinstance(value.get("range"), str):
        return {**value, "range": _expanded(value["range"])}
    return value


def _expanded_box(box: object, place: str) -> object:
    if not isinstance(box, Mapping):
        return box
    expanded = {}
    for name, value in box.items():
        try:
            expanded[name] = _expanded(value)
        except InvalidJob:
            with at(f"{place}.{name}"):
                raise
    return expanded


def with_intervals(source: Mapping[str, Any], has_formulas: bool) -> Mapping[str, Any]:
    """The job with each interval of its boxes as [lo, hi]. A wrong shape is left to `normalise`.

    A list of boxes needs no second look unless it `has_formulas`.
    """
    if has_formulas:
        boxes = [_expanded_box(box, f"boxes[{n}]") for n, box in enumerate(source["boxes"])]
        return {**source, "boxes": boxes}
    if isinstance(source, Mapping) and "grid" in source:
        return {**source, "grid": _expanded_box(source["grid"], "grid")}
    return source


def _may_have_sign(values: list[object]) -> bool:
    text = str(values)
    return any(sign in text for sign in "+±∓\\") and bool(PLUS_MINUS.search(text))


def _texts_with_sign(value: object, place: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _texts_with_sign(item, f"{place}.{key}" if place else key)
    elif isinstance(value, list) and _may_have_sign(value):
        for number, item in enumerate(value):
            yield from _texts_with_sign(item, f"{place}[{number}]")
    elif isinstance(value, str) and PLUS_MINUS.search(value):
        yield place, value


def first_plus_minus(job: Json) -> tuple[str, str] | None:
    """The place and text, in a normalised job, of a sum that reads like an interval."""
    for place, text in _texts_with_sign(job, ""):
        if (
            place.startswith(_CONSTANT_PLACES)
            or _SPACED_OR_ALONE.search(text)
            or (place.startswith("initial") and _NAME_AND_RADIUS.fullmatch(text))
        ):
            return place, text
    return None


def refuse_plus_minus(job: Json) -> None:
    if found := first_plus_minus(job):
        place, text = found
        sign = PLUS_MINUS.search(text)
        raise InvalidJob(
            f"{place}: {quote(text, sign.start() if sign else 0)} reads like an interval, but one "
            'value belongs here. Make an uncertain value an input, as "k": "1.5 +- 0.1" in '
            '"boxes" or "grid"; write a difference as a - b'
        )
