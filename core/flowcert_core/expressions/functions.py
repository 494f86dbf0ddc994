"""The functions that a job may call. Some are operations of the graph; others are made of them."""

from collections.abc import Callable, Sequence
from enum import Enum
from fractions import Fraction
from functools import partial, reduce
from typing import NamedTuple

from flowcert_core.expressions.folding import Folder
from flowcert_core.expressions.graph import Op

RESERVED_FUNCTIONS = ("sqrt", "exp", "log", "sin", "cos", "tan", "atan", "tanh")
"""The other functions' names are free for variables too."""

SPELLINGS = {
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    **{"ln": "log", "power": "pow", "fabs": "abs", "absolute": "abs"},
    **{"minimum": "min", "maximum": "max"},
}


class Logic(Enum):
    AND = "and"
    OR = "or"
    NOT = "not"


class Call(NamedTuple):
    """For `where`, the first arguments are the margins of its inequalities, and `condition` is a
    postfix list in which each of those stands as whether it is strict."""

    name: str
    arguments: int
    condition: tuple[bool | Logic, ...] = ()


class Function(NamedTuple):
    build: Callable[..., int]
    usage: str = "x"  # Its arguments, with "..." if there may be more.

    def takes(self, count: int) -> bool:
        names = self.usage.split(", ")
        return count >= len(names) - 1 if names[-1] == "..." else count == len(names)


def _operation(op: Op, folder: Folder, *args: int) -> int:
    return folder.apply(op, *args)


def _times(folder: Folder, factor: Fraction | int, node: int) -> int:
    return folder.apply(Op.MUL, folder.constant(factor), node)


def _asin(folder: Folder, x: int) -> int:
    if (end := folder.rational(x)) is not None and abs(end) == 1:
        return _times(folder, end / 2, folder.apply(Op.PI))
    return folder.apply(Op.ASIN, x)


def _acos(folder: Folder, x: int) -> int:
    right_angle = _times(folder, Fraction(1, 2), folder.apply(Op.PI))
    return folder.apply(Op.SUB, right_angle, _asin(folder, x))


def _log10(folder: Folder, x: int) -> int:
    return folder.apply(Op.DIV, folder.apply(Op.LOG, x), folder.apply(Op.LOG, folder.constant(10)))


def _cbrt(folder: Folder, x: int) -> int:
    if folder.rational(x) == 0:
        return x
    root = folder.apply(Op.POW, folder.apply(Op.ABS, x), folder.constant(Fraction(1, 3)))
    return folder.apply(Op.MUL, folder.apply(Op.SIGN, x), root)


def _atan2(folder: Folder, y: int, x: int) -> int:
    """Twice the half angle, but within 60 degrees of the cut, where that would cancel."""
    apply = folder.apply
    squares = (apply(Op.POWI, side, value=2) for side in (x, y))
    radius = apply(Op.SQRT, apply(Op.ADD, *squares))

    def ahead() -> int:
        return _times(folder, 2, apply(Op.ATAN, apply(Op.DIV, y, apply(Op.ADD, radius, x))))

    def behind() -> int:
        half_turn = apply(Op.WHERE, y, apply(Op.PI), apply(Op.NEG, apply(Op.PI)), value=1)
        return apply(Op.ADD, half_turn, apply(Op.ATAN, apply(Op.DIV, y, x)))

    level = apply(Op.ADD, radius, _times(folder, 2, x))
    if folder.is_constant(level):  # Near the seam, both forms are defined.
        return behind() if folder.sign(level) == -1 else ahead()
    if folder.rational(x) == 0:
        return ahead()
    return apply(Op.WHERE, level, ahead(), behind())


def _max(folder: Folder, *args: int) -> int:
    return reduce(partial(folder.apply, Op.MAX), args)


def _min(folder: Folder, *args: int) -> int:
    return folder.apply(Op.NEG, _max(folder, *(folder.apply(Op.NEG, a) for a in args)))


def _where(folder: Folder, condition: Sequence[bool | Logic], args: Sequence[int]) -> int:
    """One choice for each inequality. `None` stands for the choice that was made last."""
    *margins, made, otherwise = args
    pending: list[tuple[int | None, int | None]] = [(made, otherwise)]
    for term in reversed(condition):
        yes, no = (made if branch is None else branch for branch in pending.pop())
        if term is Logic.NOT:
            pending.append((no, yes))
        elif isinstance(term, Logic):
            pending += [(None, no) if term is Logic.AND else (yes, None), (yes, no)]
        else:
            made = folder.apply(Op.WHERE, margins.pop(), yes, no, value=int(not term))
    return made


_OWN = (*RESERVED_FUNCTIONS, "sinh", "cosh", "asinh", "acosh", "atanh", "erf", "abs", "sign")
FUNCTIONS = {name: Function(partial(_operation, Op(name))) for name in _OWN} | {
    "asin": Function(_asin),
    "acos": Function(_acos),
    "atan2": Function(_atan2, "y, x"),
    "log10": Function(_log10),
    "cbrt": Function(_cbrt),
    "pow": Function(partial(_operation, Op.POW), "x, y"),
    "min": Function(_min, "a, b, ..."),
    "max": Function(_max, "a, b, ..."),
    "where": Function(_where, "condition, a, b"),
}


def build_call(folder: Folder, call: Call, args: Sequence[int]) -> int:
    if call.condition:
        return _where(folder, call.condition, args)
    return FUNCTIONS[call.name].build(folder, *args)
