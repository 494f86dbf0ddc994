"""A job that holds a Python function or SymPy's objects, spelt with text alone."""

import re
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from flowcert._models.formulas import Formulas
from flowcert._models.symbolic import Reader
from flowcert._models.tracing import Model, Named, parameters_of
from flowcert_core.errors import InvalidJob
from flowcert_core.job.kinds import NAMES, as_mapping
from flowcert_core.messages import at, quote

_ALL_MUST_HOLD = ("claims", "always")
_DEEPEST = 8  # No job nests deeper, and one that holds itself must not hang.


class Node(int):
    """A formula's number, where its text is to stand."""


class _Speller:
    """Turns SymPy's objects into nodes, and notes all other text."""

    def __init__(self, formulas: Formulas) -> None:
        self._formulas, self._sympy = formulas, sys.modules.get("sympy")
        self._reader = Reader(self._sympy, formulas)
        self.texts: set[str] = set()
        self.slots: list[tuple[Any, Any]] = []  # Each list or dictionary with a node, and its key.

    def walk(self, item: Any, place: str, depth: int = 0) -> Any:
        sympy = self._sympy
        if isinstance(item, str):
            self.texts.add(item)
        if isinstance(item, str | int | float) or depth > _DEEPEST:
            return item
        if sympy and isinstance(item, sympy.Interval):
            item = [item.start, item.end]
        if isinstance(item, Mapping):
            found = {}
            for key, part in item.items():
                if (name := self._key(key, place)) in found:
                    raise InvalidJob(f"{place}: {quote(name)} is given twice")
                found[name] = self.walk(part, f"{place}.{name}" if place else str(name), depth + 1)
            return self._noted(found, found)
        if place in _ALL_MUST_HOLD and sympy and isinstance(item, sympy.Basic):
            item = [item]
        if isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.ndim):
            parts = [self.walk(part, f"{place}[{n}]", depth + 1) for n, part in enumerate(item)]
            if place in _ALL_MUST_HOLD:
                parts = [one for part in parts for one in self._conjuncts(part)]
            return self._noted(parts, range(len(parts)))
        if sympy and isinstance(item, sympy.Basic):
            with at(place):
                return Node(self._reader.node(item))
        return item

    def _key(self, key: Any, place: str) -> Any:
        if self._sympy and isinstance(key, self._sympy.Basic):
            with at(place):
                key = self._reader.name(key, place == "system.equations")
        self.texts.add(str(key))
        return key

    def _conjuncts(self, part: Any) -> list[Any]:
        return [*map(Node, self._formulas.conjuncts(part))] if isinstance(part, Node) else [part]

    def _noted(self, holder: Any, keys: Collection[Any]) -> Any:
        self.slots += [(holder, key) for key in keys if isinstance(holder[key], Node)]
        return holder


def as_text(job: Mapping[str, Any], formulas: Formulas | None = None) -> dict[str, Any]:
    """A copy in which SymPy's objects, and the nodes of `formulas`, are written out."""
    speller = _Speller(formulas := formulas or Formulas())
    spelt: dict[str, Any] = speller.walk(job, "")
    outputs = spelt.get("outputs")
    texts, definitions = formulas.write(
        [holder[key] for holder, key in speller.slots],
        speller.texts,
        outputs if isinstance(outputs, dict) else (),
    )
    for (holder, key), text in zip(speller.slots, texts, strict=True):
        holder[key] = text
    if definitions and spelt.get("system") is not None:
        system = spelt["system"]
        system = {"name": system} if isinstance(system, str) else as_mapping(system, "system")
        defined = as_mapping(system.get("define") or {}, "system.define")
        spelt["system"] = {**system, "define": {**defined, **definitions}}
    return spelt


def with_traced_system(
    job: dict[str, Any], inputs_of_table: Callable[[Collection[str]], Sequence[str]]
) -> dict[str, Any]:
    """For a job in text whose `system.equations` is a function f(t, y, ...).

    Its further arguments are the job's parameters, disturbances or inputs, by name. The entries of
    y are `order.states`, or else the other inputs in their order.
    """
    system = job["system"]
    function, declared = system["equations"], _part(system, "parameters")
    further = [p for p in parameters_of(function)[2:] if p.kind is not p.VAR_POSITIONAL]
    names = [parameter.name for parameter in further]
    order = _part(job, "order")
    states = NAMES.read(order.get("states") or [], "order.states")
    inputs = _own_inputs(job)
    if inputs is None:
        inputs = NAMES.read(order.get("inputs") or [], "order.inputs")
        inputs = inputs or list(inputs_of_table([*names, *states]))
    if not states:
        if _part(job, "initial"):
            raise InvalidJob('with "initial", name the entries of y, as "order": {"states": [...]}')
        states = [name for name in inputs if name not in names and name not in declared]
    known = {*inputs, *declared, *_part(system, "define"), *_part(system, "disturbances")}
    known -= {*states}
    for parameter in further:
        is_needed = parameter.default is parameter.empty
        if (
            is_needed
            and parameter.kind is not parameter.VAR_KEYWORD
            and parameter.name not in known
        ):
            raise InvalidJob(
                f"the function takes {quote(parameter.name)}; give it in system.parameters, "
                "or in the boxes"
            )
    with at("system"):
        model = Model(states)
    if unread := [name for name in declared if name not in names and not _is_read(name, job)]:
        raise InvalidJob(f"system.parameters: the function takes no argument {quote(unread[0])}")
    nodes = model.field(function, (), {name: Named(name) for name in names if name in known})
    equations = dict(zip(states, map(Node, nodes), strict=True))
    return as_text(job | {"system": system | {"equations": equations}}, model.formulas)


def _part(holder: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    return as_mapping(holder.get(key) or {}, key)


def _own_inputs(job: Mapping[str, Any]) -> list[str] | None:
    if isinstance(boxes := job.get("boxes"), list) and boxes:
        return list(as_mapping(boxes[0], "boxes[0]"))
    return None if job.get("grid") is None else list(_part(job, "grid"))


def _is_read(name: str, item: Any, depth: int = 0) -> bool:
    """Whether any text of the job may use the name."""
    if isinstance(item, dict | list) and depth <= _DEEPEST:
        parts = item.values() if isinstance(item, dict) else item
        return any(_is_read(name, part, depth + 1) for part in parts)
    return isinstance(item, str) and bool(re.search(rf"(?<!\w){re.escape(str(name))}(?!\w)", item))
