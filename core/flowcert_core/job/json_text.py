"""A job's JSON text, read with exact numbers and no repeated key."""

import json
import re
from typing import Any

from flowcert_core.errors import InvalidJob
from flowcert_core.limits import MAX_JOB_BYTES
from flowcert_core.messages import quote
from flowcert_core.text_encoding import detect_encoding

_DAMAGED_LINE = re.compile("^[^#\n\ufffd]*+\ufffd", re.MULTILINE)


def job_text(data: str | bytes) -> str:
    """Bytes of some other encoding are let through in a # comment, where they mean nothing."""
    size = len(data)
    if isinstance(data, str) and size <= MAX_JOB_BYTES and not data.isascii():
        size = len(data.encode(errors="replace"))
    if size > MAX_JOB_BYTES:
        raise InvalidJob(
            f"the job is larger than {MAX_JOB_BYTES >> 20} MiB; give the boxes as a grid or a file"
        )
    if isinstance(data, str):
        return data.lstrip("\ufeff")
    encoding = detect_encoding(data)
    text = data.decode(encoding, "replace").lstrip("\ufeff")
    if "\ufffd" in text and (damage := _DAMAGED_LINE.search(text)):
        line = text.count("\n", 0, damage.start()) + 1
        raise InvalidJob(f"line {line} of the job is not valid Unicode text; save it as UTF-8")
    return text


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = dict(pairs)
    if len(result) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                keys = quote(", ".join(result))
                raise InvalidJob(
                    f"the key {quote(key)} is repeated, in the object with keys {keys}"
                )
            seen.add(key)
    return result


def _integer(text: str) -> int | str:
    return int(text) if len(text) < 16 else text


def parse_json(text: str) -> Any:
    """Any number but a short integer becomes its own text, which a job reads exactly."""
    try:
        return json.loads(
            text,
            parse_float=str,
            parse_int=_integer,
            parse_constant=str,
            object_pairs_hook=_without_repeats,
        )
    except json.JSONDecodeError as error:
        raise InvalidJob(
            f"the job is not valid JSON at line {error.lineno}, column {error.colno}: "
            f"{error.msg}, near {quote(text[max(0, error.pos - 20) : error.pos + 20])}"
        ) from None
    except RecursionError:
        raise InvalidJob("the job's JSON is nested too deeply") from None
