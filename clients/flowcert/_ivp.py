"""SciPy's `solve_ivp`, for boxes of initial values and with bounds that hold."""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from flowcert._certificate import Bounds, Certificate
from flowcert._jobs import table_of
from flowcert._local import run
from flowcert._models.hybrid import hybrid_keys
from flowcert._models.spelling import Node, as_text
from flowcert._models.tracing import Model, Named, parameters_of
from flowcert._progress import OnProgress
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.literals import canonical_text
from flowcert_core.expressions.parser import RESERVED
from flowcert_core.job.kinds import as_list, as_mapping, is_list
from flowcert_core.limits import MAX_STATES
from flowcert_core.messages import at, quote
from flowcert_core.numbers.exact import outward
from flowcert_core.numbers.scope import Scope
from flowcert_gpu.environment import in_default_environment

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SLICES, _TIMES = 200, 51  # Enough for a smooth picture.
_MOST_BOUNDS = 250_000  # Of either kind, unless more are asked for.
_MANY = "many boxes are an array of the shape (boxes, states, 2), or a data frame"
_ENTRY = re.compile(r"(?<![\w.])y\s*\[\s*(-?[0-9]{1,9})\s*\](?![\w.])")


class _Runner(Protocol):
    @property
    def run(self) -> Callable[..., Certificate]: ...


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """What `solve_ivp` found. `print` gives a summary, and Jupyter shows a table."""

    t: NDArray[np.float64]
    """The times, as doubles. The bounds are for the exact times that were given."""
    y: Bounds
    """Every solution lies from `y.lo` to `y.hi`, which have the shape (states, times), as in SciPy.

    For many boxes, or with `options.keep`, it is (kept boxes, states, times). Both are NaN from
    where a box failed.
    """
    certificate: Certificate
    """The whole result, to save or verify. Its `job` has the equations that were traced."""

    @property
    def success(self) -> bool:
        """Whether every box is enclosed to the end, with all claims proved."""
        return self.certificate.ok

    @property
    def message(self) -> str:
        """The verdict, the bounds at the end, and the reason for any failure."""
        return str(self.certificate)

    def plot(self, **choices: Any) -> "Figure":
        """Draws the tube, as `Certificate.plot` does."""
        return self.certificate.plot(**choices)

    def __repr__(self) -> str:
        return f"<Solution {self.certificate.verdict}, y: {self.y.lo.shape}>"

    def __str__(self) -> str:
        return self.message

    def _repr_html_(self) -> str:
        return self.certificate._repr_html_()


@in_default_environment
def solve_ivp(
    fun: Callable[..., Any],
    t_span: Sequence[Any],
    y0: Any,
    *,
    t_eval: Any = None,
    args: Sequence[Any] | None = None,
    disturbances: Mapping[str, Any] | None = None,
    names: Sequence[str] | None = None,
    jumps: Any = (),
    modes: Mapping[str, Any] | None = None,
    mode: str | None = None,
    claims: Any = (),
    always: Any = (),
    eventually: Any = (),
    slices: int | None = None,
    options: Mapping[str, Any] | None = None,
    client: _Runner | None = None,
    backend: str = "auto",
    threads: int | None = None,
    progress: bool | OnProgress = False,
) -> Solution:
    """Encloses every solution of y' = fun(t, y, *args) that starts in `y0`.

    `fun` is called once, on values that record what it does, and becomes an ordinary job. The
    bounds hold for that formula in exact arithmetic, in which a Python float is that double.
    docs/how-to/python-models.md says what the function may use.

    Args:
        fun: As for SciPy. It returns a list or an array.
        t_span: The first and the last time.
        y0: For each state a value, or a pair (lo, hi). Many boxes are an array of the shape
            (boxes, states, 2), or a data frame, which may also have columns for `args`.
        t_eval: The times of `Solution.y`. The default is 51 from the first to the last.
        args: Further arguments of `fun`. A tuple or a list of two numbers is an interval, in which
            the argument is unknown but constant. Anything else is passed as it is.
        disturbances: `{name: (lo, hi)}` for arguments of `fun` that may vary with time in any way
            within those bounds. Leave them out of `args`.
        names: Of the states. The default is y0, y1 and so on, or a data frame's columns in order.
        jumps: A list of dicts, as `system.jumps` of a job. `when` may be a function of (t, y),
            `reset` one that returns the new y, and `direction` 1 or -1 as for SciPy's events.
        modes: For each mode's name, a function in place of `fun`, or None to keep that.
        mode: The first mode.
        claims: What must hold at the end: text such as `"y[0] < 1"`, which may also use `names`
            and the names of `args`; a function of (t, y) that returns conditions; or a list of
            these.
        always: Likewise, what must hold at every time.
        eventually: Likewise, what each orbit must meet at some time.
        slices: Of the tube, or 0 for none. The default is 200. This default and that of `t_eval`
            shrink where all boxes together would have more than 250,000 such bounds.
        options: Those of a job, as in docs/job-format.md.
        client: A `Client`, whose server then runs the job. The function is traced here.
        backend: As for `run`, and so are `threads` and `progress`.

    Raises:
        InvalidJob: The input is wrong, or `fun` does what cannot be traced, such as `math.sin` or
            `if` on a state. The message says what to write.

    Example:
        >>> found = solve_ivp(lambda t, y, k: -k * y, (0, 1), [1], args=((1, 2),))
        >>> found.success, found.y.lo.shape
        (True, (1, 51))
        >>> bool(found.y.lo[0, -1] <= math.exp(-2) < math.exp(-1) <= found.y.hi[0, -1])
        True
    """
    if not callable(fun):
        raise InvalidJob("fun must be a function f(t, y); for equations as text, use flowcert.run")
    if len(span := _items(t_span, "t_span")) != 2:
        raise InvalidJob(f"t_span: expected the first and the last time, not {len(span)} values")
    if args is not None and not isinstance(args, tuple | list):
        raise InvalidJob("args must be a tuple, such as (k,), or ((lo, hi),) for an interval")
    varying = {
        str(name): ends for name, ends in as_mapping(disturbances or {}, "disturbances").items()
    }
    positional = [p.name for p in parameters_of(fun)[2:] if p.kind < p.VAR_POSITIONAL]
    written = [name for name in positional if name not in varying]
    states, box, count, columns = _start(y0, names, written)
    passed, parameters = _arguments(written, args or (), states, columns)
    model = Model(states)
    rates = model.field(fun, *_with_disturbances(fun, positional, passed, varying))
    equations = dict(zip(states, map(Node, rates), strict=True))
    room = _MOST_BOUNDS // max(count * len(states), 1)
    if slices is None:
        slices = min(_SLICES, room)
    times = _spread(span, min(_TIMES, room)) if t_eval is None else _items(t_eval, "t_eval")
    if not times:
        raise InvalidJob("t_eval is empty; give some times, or leave it out")
    job: dict[str, Any] = {
        "system": {
            "equations": equations,
            "parameters": parameters,
            "disturbances": varying or None,
        },
        "mode": mode,
        "boxes": None if box is None else [box],
        "start": span[0],
        "until": {"time": span[1]},
        "times": times,
        "slices": slices or None,
        "claims": _conditions(model, "claims", claims, passed, states),
        "always": _conditions(model, "always", always, passed, states),
        "eventually": _conditions(model, "eventually", eventually, passed, states),
        "options": options,
    }
    job["system"] |= hybrid_keys(model, states, passed, modes, jumps, partial(_named, states))
    certificate = (run if client is None else client.run)(
        as_text(job, model.formulas),
        y0 if box is None else None,
        backend=backend,
        threads=threads,
        progress=progress,
    )
    entries = certificate.at
    lo, hi = (np.stack([entries[name][side] for name in states], axis=1) for side in (0, 1))
    is_single = box is not None and "keep" not in certificate.job.get("options", {})
    bounds = Bounds(lo[0], hi[0]) if is_single else Bounds(lo, hi)
    return Solution(certificate.times.nearest, bounds, certificate)


def _spread(span: Sequence[Any], count: int) -> list[Any]:
    """The two ends, and doubles between them, so that `Solution.t` has the times themselves."""
    with at("t_span"):
        texts = as_text({"ends": list(span)})["ends"]
        ends = [
            outward(Scope({}).value(end if isinstance(end, str) else canonical_text(end)))
            for end in texts
        ]
    (_, lowest), (highest, _) = sorted(ends)
    between = np.linspace(ends[0][0], ends[1][0], max(count, 2))[1:-1]
    return [span[0], *between[(lowest < between) & (between < highest)].tolist(), span[1]]


def _plain(item: Any) -> Any:
    is_scalar = isinstance(item, np.ndarray) and not item.ndim and not np.ma.is_masked(item)
    return item[()] if is_scalar else item


def _items(given: Any, place: str) -> list[Any]:
    if isinstance(given, range) or (hasattr(given, "__array__") and not is_list(given)):
        given = np.asarray(given)
    return list(map(_plain, as_list(given, place)))


def _start(
    y0: Any, names: Sequence[str] | None, arguments: Sequence[str]
) -> tuple[list[str], dict[str, Any] | None, int, Sequence[str]]:
    """The states, the box if there is just one, the number of boxes, and a data frame's inputs."""
    if names is not None:
        names = _items(names, "names")
    if hasattr(y0, "columns"):
        # With no name at all to look for, the frame's row labels would count as a state.
        table = table_of(y0, [*(names or ["y0"]), *arguments])
        found = [name for name in table.names if name not in arguments]
        return found if names is None else list(names), None, table.count, table.names
    if is_list(y0) and not len(y0):
        raise InvalidJob("y0 is empty")
    first = y0[0] if is_list(y0) else None
    is_many = first is not None and is_list(first) and len(first) and is_list(first[0])
    sides = _items(first if is_many else y0, "y0")
    states = [f"y{number}" for number in range(len(sides))] if names is None else list(names)
    if len(states) != len(sides):
        raise InvalidJob(f"y0 has {len(sides)} states, but there are {len(states)} names")
    if is_many:
        return states, None, len(y0), ()
    if len(sides) > MAX_STATES:
        raise InvalidJob(f"y0 has {len(sides):,} states, and the limit is {MAX_STATES}; {_MANY}")
    if any(is_list(side) and len(side) != 2 for side in sides):
        raise InvalidJob(f"y0: expected a value or a pair (lo, hi) for each state; {_MANY}")
    sides = [_items(side, "y0") if is_list(side) else side for side in sides]
    return states, dict(zip(states, sides, strict=True)), 1, ()


def _is_number(item: Any) -> bool:
    return isinstance(item, Real | Decimal) and not isinstance(item, bool)


def _is_pair(item: Any) -> bool:
    if not isinstance(item, tuple | list) or len(item) != 2 or hasattr(item, "_fields"):
        return False
    ends = map(_plain, item)
    return all(_is_number(end) or isinstance(end, str) or hasattr(end, "evalf") for end in ends)


def _arguments(
    written: Sequence[str], args: Sequence[Any], states: Sequence[str], columns: Collection[str]
) -> tuple[list[Any], dict[str, Any]]:
    """What the function is given, and the job's parameters, which claims may name."""
    passed, parameters = [], dict[str, Any]()
    given = [place for place, name in enumerate(written) if name in {*columns} - {*states}]
    if given and not {*range(len(args), given[-1])} <= {*given}:
        raise InvalidJob(f"args: give the arguments that come before {quote(written[given[-1]])}")
    args = [*args, *[None] * (max(given, default=-1) + 1 - len(args))]
    for place, item in enumerate(args):
        name = written[place] if place < len(written) else f"arg{place}"
        while name in RESERVED or name in states or name in parameters:
            name += "_"
        if place in given:
            item = Named(written[place])
        elif _is_pair(item):
            parameters[name] = list(map(_plain, item))
            item = Named(name, from_list=isinstance(item, list))
        elif _is_number(item) and math.isfinite(item):
            parameters[name] = item
        passed.append(item)
    return passed, parameters


def _with_disturbances(
    fun: Callable[..., Any],
    positional: Sequence[str],
    passed: Sequence[Any],
    names: Collection[str],
) -> tuple[list[Any], dict[str, Any]]:
    """The function's arguments, by position and by name."""
    taken = {p.name if p.kind is not p.VAR_KEYWORD else "**" for p in parameters_of(fun)[2:]}
    if "**" not in taken and (unknown := sorted({*names} - taken)):
        raise InvalidJob(f"disturbances: the function takes no argument {quote(unknown[0])}")
    args, by_name = list(passed), {name: Named(name) for name in names}
    for place, name in enumerate(positional):
        if name in by_name and place <= len(args):
            args.insert(place, by_name.pop(name))
    return args, by_name


def _named(states: Sequence[str], place: str, text: str) -> str:
    """With the states' names for `y[0]` and the like."""

    def state(entry: re.Match[str]) -> str:
        if not -len(states) <= int(entry[1]) < len(states):
            raise InvalidJob(f"{place}: {quote(entry[0])}, but y has {len(states)} entries")
        return states[int(entry[1])]

    return _ENTRY.sub(state, text)


def _conditions(
    model: Model, place: str, given: Any, args: Sequence[Any], states: Sequence[str]
) -> list[Any]:
    found: list[Any] = []
    for item in given if is_list(given) else [] if given is None else [given]:
        if isinstance(item, str):
            found.append(_named(states, place, item))
        elif callable(item):
            found += map(Node, model.conditions(place, item, args))
        else:
            found.append(item)
    return found
