"""The limit on irrational values in a list of boxes, judged from their text.

Evaluating them until the limit is reached would take a minute.
"""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import filterfalse

from flowcert_core.boxes.table import BLOCK_ROWS
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.functions import FUNCTIONS
from flowcert_core.limits import MAX_FORMULA_NODES
from flowcert_core.numbers.scope import too_many_terms

_LISTS = (list, tuple)
_MAPPINGS = (dict, Mapping)  # The first is much the quicker to test for.
_PLAIN = re.compile(r"-?[0-9]++\.?[0-9]*+(?:[eE][+-]?[0-9]++)?")
_TERM = re.compile(r"[0-9.]++(?:[eE][+-]?[0-9]++)?|\w++|\*\*|[-+*/^]")
_ROOT = r"(?:\^|\*\*)\s*+(?:[0-9]*+\.|\([0-9]++/)"
_IRRATIONAL = re.compile(rf"\b(?:pi|{'|'.join(FUNCTIONS)})\b|{_ROOT}")
_NAME = re.compile(r"[^\W0-9]\w*")


def _looks_irrational(text: str, names: set[str]) -> bool:
    return bool(_IRRATIONAL.search(text) or (names and not names.isdisjoint(_NAME.findall(text))))


def _irrational_parameters(system: object) -> set[str]:
    parameters = system.get("parameters") if isinstance(system, Mapping) else None
    names: set[str] = set()
    for name, text in parameters.items() if isinstance(parameters, Mapping) else ():
        if isinstance(text, str) and _looks_irrational(text, names):
            names.add(name)
    return names


def _texts(boxes: Sequence[object]) -> set[str]:
    values = [value for box in boxes if isinstance(box, _MAPPINGS) for value in box.values()]
    values += [end for value in values if isinstance(value, _LISTS) for end in value]
    return {value for value in values if isinstance(value, str)}


def check_formulas(source: object) -> bool:
    """Whether the list has any text but plain decimals. A wrong shape is left to `normalise`."""
    if not isinstance(source, Mapping) or not isinstance(boxes := source.get("boxes"), _LISTS):
        return False
    names, terms = None, 0
    seen: set[str] = set()
    for first in range(0, len(boxes), BLOCK_ROWS):
        new = {*filterfalse(_PLAIN.fullmatch, _texts(boxes[first : first + BLOCK_ROWS]))} - seen
        if not new:
            continue
        names = _irrational_parameters(source.get("system")) if names is None else names
        is_irrational = partial(_looks_irrational, names=names) if names else _IRRATIONAL.search
        seen |= new
        terms += _TERM.subn("", " ".join(filter(is_irrational, new)), MAX_FORMULA_NODES + 1)[1]
        if terms > MAX_FORMULA_NODES:
            raise InvalidJob(f"boxes: {too_many_terms()}")
    return bool(seen)
