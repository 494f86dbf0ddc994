"""The values on which a Python function is called: they record what is done with them.

Whatever would need a number or a truth value from one is refused, since the record would then
hold for some orbits only.
"""

import sys
import weakref
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import partial
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from flowcert._models import linear
from flowcert._models.forms import NUMPY, SUM
from flowcert._models.formulas import Formulas
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.literals import describe

_VARYING = "a value that varies (a state, the time or an interval)"
_BRANCH = (
    f"Python branches on {_VARYING}, in if, while, and, or, not, a < b < c, min or max. "
    "Write flowcert.where(condition, a, b), np.minimum or np.maximum, and join conditions as "
    "(a < b) & (b < c)"
)
_FLOAT = (
    f"{_VARYING} is turned into a plain number. Write np.sin(x) for math.sin(x), and likewise "
    "for other functions; leave out float(x); and in place of an array of floats to fill, "
    "take np.zeros_like(y) or return a list"
)
_EQUALITY = f"{_VARYING} is compared with == or !=. Write flowcert.where with <, <=, > or >="
_LISTED = (
    "a list of two numbers in args is used as if it were a vector. Write np.array([a, b]) for a "
    "vector, and the tuple (lo, hi) for an interval"
)
_LINEAR: dict[object, Callable[..., Any]] = {
    np.linalg.det: linear.det,
    np.linalg.inv: linear.inv,
    np.linalg.solve: linear.solve,
}
_PRODUCTS = ("matmul", "vecdot", "matvec", "vecmat")


class Trace:
    def __init__(self) -> None:
        self.formulas = Formulas()
        self.states: set[int] = set()
        self.refusal: str | None = None  # The first, which the function may have caught.
        self.values: list[weakref.ref[Value]] = []

    def refuse(self, cause: str) -> NoReturn:
        self.refusal = self.refusal or cause
        raise InvalidJob(cause)

    def node(self, item: Any) -> int:
        item = single(item)
        if isinstance(item, Value):
            if item.trace is not self:
                self.refuse("it uses a value that it kept from an earlier call")
            return item.node
        if isinstance(item, bool | np.bool_):
            return self.formulas.number(int(item))
        if not isinstance(item, Real | Decimal):
            found = "an entry that was never set" if item is None else describe(item)
            self.refuse(f"expected a real number, not {found}")
        return self.formulas.number(item)

    def apply(self, name: str, *operands: Any) -> Any:
        """NumPy's function of this name, on single values."""
        operands = tuple(map(single, operands))
        if name == "where" and not isinstance(operands[0], Value):
            return operands[1] if operands[0] else operands[2]
        if name.endswith(("_and", "_or")):
            for known, other in (operands, operands[::-1]):
                if isinstance(known, bool | np.bool_):
                    return other if known == name.endswith("_and") else known
        if name not in NUMPY:
            unknown = f"flowcert has no function {name} for {_VARYING}"
            self.refuse(_EQUALITY if name in ("equal", "not_equal") else unknown)
        try:
            return Value(self, self._applied(name, list(map(self.node, operands))))
        except InvalidJob as error:
            self.refuse(str(error))

    def _applied(self, name: str, nodes: list[int]) -> int:
        formulas, form = self.formulas, NUMPY[name]
        # A condition among numbers is 1 or 0. Between two of them NumPy's + would mean `or`.
        if name == "multiply" or not all(map(formulas.is_condition, nodes)):
            for place, need in enumerate(form.needs):
                if need >= SUM and formulas.is_condition(nodes[place]):
                    branches = formulas.number(1), formulas.number(0)
                    nodes[place] = formulas.apply(NUMPY["where"], nodes[place], *branches)
        # A matrix is mostly 0 and 1. Only a state may vanish: anything else might be undefined.
        if name == "subtract" and formulas.leaf_text(nodes[1]) == "0":
            return nodes[0]
        for known, other in (nodes, nodes[::-1]) if name in ("add", "multiply") else ():
            text = formulas.leaf_text(known)
            if text == ("0" if name == "add" else "1"):
                return other
            if text == "0" and other in self.states:
                return known
        return formulas.apply(form, *nodes)


def single(item: Any) -> Any:
    """What an array of one entry holds."""
    while isinstance(item, np.ndarray) and item.size == 1 and not np.ma.is_masked(item):
        item = item.item()
    return item


def values_in(item: Any) -> Iterator["Value"]:
    if isinstance(item, Value):
        yield item
    elif isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.dtype == object):
        for part in item.flat if isinstance(item, np.ndarray) else item:
            yield from values_in(part)


def is_float(dtype: Any) -> bool:
    """Whether an array of this type can give way to one of objects."""
    return dtype is None or np.dtype(dtype) in (np.float64, object)


def _objects(item: Any) -> NDArray[Any]:
    if np.ma.is_masked(item):
        raise InvalidJob("a value is masked")
    if isinstance(item, Value):
        holder = np.empty((), object)
        holder.flat[0] = Value(item.trace, item.node)
        return holder
    return np.asarray(item, object)


def _plain(item: Any) -> Any:
    return np.asarray(item, float) if isinstance(item, Array) else item


def _traced(found: Any) -> Any:
    """So that the result can take traced values in its turn."""
    if type(found) is np.ndarray and is_float(found.dtype):
        return found.astype(object, copy=False).view(Array)
    return found


def _elementwise(name: str, operands: tuple[Any, ...], method: str = "__call__", **how: Any) -> Any:
    first = next(values_in((operands, how.get("out"))))
    listed = any(isinstance(operand, ListedInterval) for operand in operands)
    if listed and any(_objects(operand).shape[-1:] == (2,) for operand in operands):
        first.trace.refuse(_LISTED)
    count = len(NUMPY[name].needs) if name in NUMPY else len(operands)
    function = np.frompyfunc(partial(first.trace.apply, name), count, 1, identity=None)
    if is_float(how.get("dtype")):
        how.pop("dtype", None)
    has_indices = method in ("at", "reduceat")
    arrays = (a if has_indices and n == 1 else _objects(a) for n, a in enumerate(operands))
    return _traced(getattr(function, method)(*arrays, **how))


def _array_ufunc(_: object, ufunc: np.ufunc, method: str, *operands: Any, **how: Any) -> Any:
    name, first = ufunc.__name__, next(values_in(operands), None)
    (out,) = how.pop("out", (None,))
    if out is not None and "where" in how:
        raise InvalidJob("a ufunc's out= and where= are not traced together; write flowcert.where")
    if first is None and method == "at":
        return ufunc.at(*(np.asarray(operand) for operand in operands[:1]), *operands[1:])
    if first is None:
        found = _traced(getattr(ufunc, method)(*map(_plain, operands), **how))
    elif name in _PRODUCTS:
        found = _traced(ufunc(*map(_objects, operands), **how))
    else:
        # Anyone can compile a ufunc, and give it any name.
        homes = map(sys.modules.get, ("numpy", "numpy._core.umath", "scipy.special"))
        known = any(getattr(home, name, None) is ufunc for home in homes)
        found = _elementwise(name if known else repr(ufunc), operands, method, **how)
    if out is None:
        return found
    out[...] = found
    return out


def _array_function(_: object, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
    first = next(values_in([*args, *kwargs.values()]), None)
    if first is None and func.__module__ != "numpy":  # Such as np.linalg, which needs floats.
        return _traced(func(*map(_plain, args), **kwargs))
    if first is not None and func is np.where and len(args) == 3:
        return _elementwise("where", args)
    if first is not None and func in _LINEAR:
        trace = first.trace
        exact = np.frompyfunc(lambda item: Value(trace, trace.node(item)), 1, 1)
        return _traced(_LINEAR[func](*(_traced(exact(_objects(a))) for a in args), **kwargs))
    if func.__name__.endswith("_like") and is_float(kwargs.get("dtype")):
        kwargs = kwargs | {"dtype": object}
    args = [_objects(a).view(Array) if isinstance(a, Value) else a for a in args]
    found = np.empty(0).__array_function__(func, (np.ndarray,), tuple(args), kwargs)
    if type(found) is np.ndarray and found.dtype == object:
        return found.view(Array)
    return found


def _operator(name: str, *, reflected: bool = False) -> Callable[..., Any]:
    def operate(*operands: Any) -> Any:
        self = operands[0]
        # `Fraction.__pow__` hands over its base as a float.
        if reflected and sys._getframe(1).f_globals.get("__name__") == "fractions":
            self.trace.refuse("Python rounds the Fraction in a ** x; write np.power(a, x)")
        operands = operands[::-1] if reflected else operands
        if any(isinstance(operand, np.ndarray | list | tuple) for operand in operands):
            return _elementwise(name, operands)
        return self.trace.apply(name, *operands)

    return operate


def _refusing(cause: str) -> Callable[..., NoReturn]:
    def refuse(self: "Value", *_: object) -> NoReturn:
        self.trace.refuse(cause)

    return refuse


class Value:
    """A number or a condition that depends on the orbit."""

    shape, ndim, size = (), 0, 1

    def __init__(self, trace: Trace, node: int) -> None:
        self.trace, self.node = trace, node
        trace.values.append(weakref.ref(self))

    def __repr__(self) -> str:
        return "<a value that flowcert traces>"

    def __copy__(self, *_: object) -> "Value":
        return self

    copy = item = __deepcopy__ = __copy__
    __array_ufunc__, __array_function__ = _array_ufunc, _array_function
    __bool__ = _refusing(_BRANCH)
    __eq__ = __ne__ = _refusing(_EQUALITY)
    __float__ = __int__ = __index__ = __complex__ = __hash__ = _refusing(_FLOAT)
    __round__ = __floor__ = __ceil__ = __trunc__ = _refusing(f"{_VARYING} cannot be rounded")


_REFLECTED = {
    **{"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "power"},
    **{"mod": "remainder", "floordiv": "floor_divide", "and": "logical_and", "or": "logical_or"},
}
_UNREFLECTED = {
    **{"neg": "negative", "pos": "positive", "abs": "absolute", "invert": "logical_not"},
    **{"lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal"},
}
for _method, _name in (_REFLECTED | _UNREFLECTED).items():
    setattr(Value, f"__{_method}__", _operator(_name))
for _method, _name in _REFLECTED.items():
    setattr(Value, f"__r{_method}__", _operator(_name, reflected=True))
# On a plain array of objects, NumPy calls the method of each entry that has the function's name.
for _name in NUMPY.keys() - {"where", "clip"}:
    setattr(Value, _name, _operator(_name))


class ListedInterval(Value):
    """From `[a, b]`, which the user may have meant as a vector."""

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NoReturn:
        self.trace.refuse(_LISTED)


class Array(np.ndarray[Any, np.dtype[np.object_]]):
    """Traced values and plain numbers. Without it, NumPy would ask each comparison for a bool."""

    __array_ufunc__, __array_function__ = _array_ufunc, _array_function

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(_fixed(key))

    def __setitem__(self, key: Any, item: Any) -> None:
        super().__setitem__(_fixed(key), item)

    def astype(self, dtype: Any, *args: Any, **how: Any) -> Any:
        return super().astype(object if is_float(dtype) else dtype, *args, **how)


def _fixed(key: Any) -> Any:
    for value in values_in(key):
        value.trace.refuse(_BRANCH)
    return key


def where(condition: Any, a: Any, b: Any) -> Any:
    """`a` where the condition holds, and `b` elsewhere: the `if` of a function that is traced.

    On plain numbers it is `numpy.where`, so the same function also runs under SciPy.
    """
    if any(True for _ in values_in((condition, a, b))):
        return _elementwise("where", (condition, a, b))
    return np.where(condition, a, b)[()]
