"""The modes and jumps of `solve_ivp`, whose parts may be functions of (t, y)."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from flowcert._models.spelling import Node
from flowcert._models.tracing import Model
from flowcert_core.errors import InvalidJob
from flowcert_core.job.kinds import as_list, as_mapping

_DIRECTIONS = {1: "up", -1: "down"}


def hybrid_keys(
    model: Model,
    states: Sequence[str],
    args: Sequence[Any],
    modes: Any,
    jumps: Any,
    spell: Callable[[str, str], str],
) -> dict[str, Any]:
    """Those of the job's `system`. `spell` takes a place and text, and names y's entries in it."""

    def by_state(given: Any, place: str) -> dict[str, Any]:
        if callable(given):
            nodes = model.numbers(place, given, args, len(states))
            return dict(zip(states, map(Node, nodes), strict=True))
        named = as_mapping({} if given is None else given, place)
        return {name: number(item, f"{place}.{name}") for name, item in named.items()}

    def number(given: Any, place: str) -> Any:
        if callable(given) and not hasattr(given, "evalf"):
            return Node(model.numbers(place, given, args, 1)[0])
        return spell(place, given) if isinstance(given, str) else given

    def jump(given: Any, place: str) -> dict[str, Any]:
        keys = dict(as_mapping(given, place))
        if "when" in keys:
            keys["when"] = number(keys["when"], f"{place}.when")
        if isinstance(direction := keys.get("direction"), int | float):
            if direction not in _DIRECTIONS:
                raise InvalidJob(f'{place}.direction: give "up" or 1, or "down" or -1')
            keys["direction"] = _DIRECTIONS[int(direction)]
        return keys | {"reset": by_state(keys.get("reset"), f"{place}.reset")}

    listed = [jumps] if isinstance(jumps, Mapping) else as_list(jumps or (), "jumps")
    return {
        "modes": {
            name: by_state(item, f"modes.{name}")
            for name, item in as_mapping(modes or {}, "modes").items()
        },
        "jumps": [jump(item, f"jumps[{n}]") for n, item in enumerate(listed)],
    }
