"""Calls a SciPy-style function once, on values that record what it does."""

import gc
import inspect
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from flowcert._models.values import Array, ListedInterval, Trace, Value
from flowcert._models.work_arrays import work_arrays
from flowcert._progress import warn_of
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.literals import describe
from flowcert_core.expressions.parser import check_name
from flowcert_core.limits import MAX_STATES
from flowcert_core.messages import at, quote

Function = Callable[..., Any]

_ONCE = "It is called once, and the bounds are for what it computed in that call."
_PAIRS = "; a pair in args is one interval, so pass a vector of two numbers as np.array([a, b])"


class Named(NamedTuple):
    """An argument that stands for a name of the job."""

    name: str
    from_list: bool = False


def parameters_of(function: Function) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return []


class Model:
    """The functions of one job, traced into one graph."""

    def __init__(self, states: Sequence[str]) -> None:
        if not 0 < len(states) <= MAX_STATES:
            raise InvalidJob(f"there are {len(states):,} states; give 1 to {MAX_STATES}")
        self._states = [check_name(name) for name in states]
        if len(set(states)) != len(states):
            raise InvalidJob("a state is named twice")
        self._trace = Trace()
        self.formulas = self._trace.formulas
        self._trace.states = set(map(self.formulas.name, states))

    def field(
        self, function: Function, args: Sequence[Any], by_name: Mapping[str, Any]
    ) -> list[int]:
        """The node of each state's derivative."""
        nodes = self._call("the function", function, args, by_name)
        if len(nodes) != len(self._states):
            raise InvalidJob(
                f"the function must return one derivative for each of {', '.join(self._states)}, "
                f"but it returns {len(nodes)}"
            )
        if any(map(self.formulas.is_condition, nodes)):
            raise InvalidJob("the function returns a condition; write flowcert.where(it, 1, 0)")
        return nodes

    def conditions(self, place: str, function: Function, args: Sequence[Any]) -> list[int]:
        nodes = self._call_with_or_without(place, function, args)
        if not nodes or not all(map(self.formulas.is_condition, nodes)):
            raise InvalidJob(f"{place} must return a condition on the orbit, such as y[0] < 1")
        if place == "eventually":  # The parts of an `and` must be met at the same time.
            return nodes
        return [part for node in nodes for part in self.formulas.conjuncts(node)]

    def numbers(self, place: str, function: Function, args: Sequence[Any], count: int) -> list[int]:
        nodes = self._call_with_or_without(place, function, args)
        if len(nodes) != count or any(map(self.formulas.is_condition, nodes)):
            wanted = "one number" if count == 1 else f"{count} numbers, one for each state"
            raise InvalidJob(f"{place} must return {wanted}")
        return nodes

    def _call_with_or_without(
        self, place: str, function: Function, args: Sequence[Any]
    ) -> list[int]:
        """The function may leave out `args`."""
        kinds = [parameter.kind for parameter in parameters_of(function)]
        is_short = len(kinds) == 2 and inspect.Parameter.VAR_POSITIONAL not in kinds
        return self._call(place, function, () if is_short else args, {})

    def _call(
        self, place: str, function: Function, args: Sequence[Any], by_name: Mapping[str, Any]
    ) -> list[int]:
        if [parameter.name for parameter in parameters_of(function)[1:2]] == ["t"]:
            raise InvalidJob(f"{place} has t second, as odeint does; write it as f(t, y)")
        trace, drawn = self._trace, _random_states()
        try:
            with work_arrays(function):
                returned = function(
                    self._value(Named("t")),
                    np.array([*map(self._value, map(Named, self._states))], object).view(Array),
                    *map(self._value, args),
                    **{key: self._value(item) for key, item in by_name.items()},
                )
        except Exception as error:
            cause = trace.refusal or f"{type(error).__name__}: {error}"
            if not trace.refusal and any(isinstance(item, Named) for item in args):
                cause += _PAIRS
            raise InvalidJob(f"{place}{_line(error)}: {cause}") from error
        with at(place):
            if trace.refusal:
                raise InvalidJob(trace.refusal)
            nodes = list(map(trace.node, _entries(returned)))
        del returned
        if drawn != _random_states():
            warn_of([f"Random numbers were drawn while {place} ran. {_ONCE}"])
        if self._values_outlive_the_call():
            warn_of([f"A value that was given to {place} is kept beyond its call. {_ONCE}"])
        return nodes

    def _value(self, item: Any) -> Any:
        if not isinstance(item, Named):
            return item
        kind = ListedInterval if item.from_list else Value
        return kind(self._trace, self.formulas.name(item.name))

    def _values_outlive_the_call(self) -> bool:
        values, self._trace.values = self._trace.values, []
        if any(value() is not None for value in values):
            gc.collect()
        return any(value() is not None for value in values)


def _entries(returned: Any) -> list[Any]:
    if isinstance(returned, np.ndarray):
        if sum(length != 1 for length in returned.shape) > 1:
            raise InvalidJob(f"it returns the shape {returned.shape}, and not a vector")
        return list(returned.flat)
    if returned is None or isinstance(returned, str | Mapping):
        raise InvalidJob(f"it must return a list or an array, not {describe(returned)}")
    return list(returned) if isinstance(returned, list | tuple) else [returned]


def _random_states() -> list[object]:
    """Of the global generators."""
    standard, numpy = sys.modules.get("random"), sys.modules.get("numpy.random")
    return [
        standard and standard.getstate(),
        numpy and repr(numpy.get_state(legacy=False)["state"]),
    ]


def _line(error: Exception) -> str:
    """The last line of the user's own code."""
    for frame, number in reversed(list(traceback.walk_tb(error.__traceback__))):
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package not in ("flowcert", "flowcert_core", "numpy", "fractions"):
            return f", at line {number} of {quote(Path(frame.f_code.co_filename).name)}"
    return ""
