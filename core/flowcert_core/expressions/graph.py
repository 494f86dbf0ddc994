"""Expressions as one shared graph, exactly as the user wrote them.

Nothing here simplifies, so an expression is defined exactly where each of its nodes is, but for
the branch that a `where` does not take.
"""

from collections.abc import Iterable
from enum import Enum
from fractions import Fraction
from typing import NamedTuple


class Op(Enum):
    CONST = "const"  # value: a Fraction
    PI = "pi"
    TIME = "t"
    STATE = "state"  # value: the state's position
    INPUT = "input"  # value: the input's position
    ADD = "+"
    SUB = "-"
    MUL = "*"
    DIV = "/"
    NEG = "neg"
    POWI = "powi"  # value: the integer exponent; any base, but not 0 under a negative one
    POW = "pow"  # args: the base and the exponent; the base is positive, or 0 under a positive one
    SQRT = "sqrt"
    EXP = "exp"
    LOG = "log"
    SIN = "sin"
    COS = "cos"
    TAN = "tan"
    ATAN = "atan"
    TANH = "tanh"
    SINH = "sinh"
    COSH = "cosh"
    ASIN = "asin"
    ASINH = "asinh"
    ACOSH = "acosh"
    ATANH = "atanh"
    ERF = "erf"
    ABS = "abs"
    MAX = "max"
    SIGN = "sign"
    # args: a level, the value where it is positive, and where it is negative. Only the one that
    # holds must be defined. value: 1 if the first also holds at a level of 0.
    WHERE = "where"
    # Its argument, which only then must be defined, in some modes, and else 0. value: their bits.
    IN_MODES = "in_modes"
    DISTURBANCE = "disturbance"  # args: its least and greatest value. value: its position.


class Node(NamedTuple):
    op: Op
    args: tuple[int, ...] = ()
    value: Fraction | int = 0


class Graph:
    """Nodes by number. Equal nodes share a number, and arguments come before their users."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._numbers: dict[Node, int] = {}

    def add(self, op: Op, *args: int, value: Fraction | int = 0) -> int:
        node = Node(op, args, value)
        number = self._numbers.setdefault(node, len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append(node)
        return number

    def constant(self, value: Fraction | int) -> int:
        return self.add(Op.CONST, value=Fraction(value))

    def needed_for(self, roots: Iterable[int]) -> list[int]:
        """The roots and all that they read, in an order fit for evaluation."""
        seen = set(roots)
        pending = list(seen)
        while pending:
            for argument in self.nodes[pending.pop()].args:
                if argument not in seen:
                    seen.add(argument)
                    pending.append(argument)
        return sorted(seen)
