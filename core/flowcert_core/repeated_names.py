"""Tools differ on which of two equal names counts, so a file that has both has no one meaning."""

import json
from collections import Counter
from collections.abc import Iterable
from typing import Any

from flowcert_core.messages import quote


def require_unique(names: Iterable[str], complaint: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{complaint} twice: {quote(name)}")


def parse_json(text: str | bytes) -> Any:
    return json.loads(text, object_pairs_hook=_object)


def _object(members: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(unique := dict(members)) < len(members):
        require_unique((key for key, _ in members), "an object has the same key")
    return unique
