"""SymPy's expressions as formulas. They are walked, and never printed or evaluated."""

from fractions import Fraction
from functools import partial, reduce
from typing import Any

from flowcert._models.forms import NUMPY, SYMPY
from flowcert._models.formulas import Formulas
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.parser import check_name
from flowcert_core.messages import quote

_MANY_OPERANDS = ("Add", "Mul", "Min", "Max", "And", "Or")
_FARTHEST_EXPONENT = 4_000  # In bits. Beyond it, a Fraction would only take time to be refused.


class Reader:
    def __init__(self, sympy: Any, formulas: Formulas) -> None:
        self._sympy, self._formulas = sympy, formulas
        # By identity: comparing two equal expressions that share their parts may never end.
        self._nodes: dict[int, tuple[int, Any]] = {}

    def name(self, key: Any, is_state: bool) -> str:
        """Of a symbol x or a function x(t), and for a state also of its derivative."""
        if is_state and isinstance(key, self._sympy.Derivative):
            if [(str(symbol), count) for symbol, count in key.variable_count] != [("t", 1)]:
                raise InvalidJob("an equation gives the first derivative of a state by t")
            key = key.expr
        if (name := self._name(key)) is None:
            raise InvalidJob(f"expected a symbol, not SymPy's {type(key).__name__}")
        return name

    def node(self, root: Any) -> int:
        pending = [(root, False)]
        while pending:
            expression, is_ready = pending.pop()
            if id(expression) in self._nodes:
                continue
            operands = self._operands(expression)
            if is_ready:
                nodes = [self._nodes[id(operand)][0] for operand in operands]
                self._nodes[id(expression)] = self._built(expression, nodes), expression
            else:
                pending += [(expression, True), *((operand, False) for operand in operands)]
        return self._nodes[id(root)][0]

    def _kind(self, expression: Any) -> str:
        """Anyone may name a class `sin`."""
        name = type(expression).__name__
        return name if type(expression) is getattr(self._sympy, name, None) else ""

    def _name(self, expression: Any) -> str | None:
        if self._kind(expression) == "Symbol":
            return "t" if expression.name == "t" else check_name(expression.name)
        if isinstance(expression, self._sympy.core.function.AppliedUndef):
            if [self._kind(part) == "Symbol" and part.name for part in expression.args] != ["t"]:
                raise InvalidJob(f"unknown function {quote(expression.name)}; a state is x(t) or x")
            return check_name(expression.name)
        return None

    def _operands(self, expression: Any) -> list[Any]:
        if (kind := self._kind(expression)) != "Piecewise":
            return list(expression.args) if kind in SYMPY else []
        *parts, otherwise = (part for pair in expression.args for part in pair.args)
        if otherwise is not self._sympy.true:
            raise InvalidJob("a Piecewise must end in (value, True), so that it is always defined")
        return parts

    def _built(self, expression: Any, nodes: list[int]) -> int:
        formulas, kind = self._formulas, self._kind(expression)
        if kind == "Piecewise":
            node = nodes.pop()
            while nodes:
                node = formulas.apply(NUMPY["where"], nodes.pop(), nodes.pop(), node)
            return node
        if kind not in SYMPY:
            return self._leaf(expression)
        if kind in _MANY_OPERANDS:
            return reduce(partial(formulas.apply, SYMPY[kind]), nodes)
        if kind == "Pow" and expression.exp is self._sympy.S.Half:
            return formulas.apply(NUMPY["sqrt"], nodes[0])  # Unlike a power, it is defined at 0.
        if kind == "log" and len(nodes) == 2:
            return formulas.apply(NUMPY["divide"], *(formulas.apply(SYMPY[kind], n) for n in nodes))
        if len(nodes) != len(SYMPY[kind].needs):
            raise InvalidJob(f"SymPy's {kind} has {len(nodes)} arguments")
        return formulas.apply(SYMPY[kind], *nodes)

    def _leaf(self, expression: Any) -> int:
        sympy, formulas = self._sympy, self._formulas
        if (name := self._name(expression)) is not None:
            return formulas.name(name)
        if expression is sympy.pi:
            return formulas.name("pi")
        if expression is sympy.E:
            return formulas.apply(NUMPY["exp"], formulas.number(1))
        if isinstance(expression, sympy.Rational):
            return formulas.number(expression)
        if isinstance(expression, sympy.Float):
            negative, digits, exponent, _ = expression._mpf_
            if abs(exponent) > _FARTHEST_EXPONENT:
                raise InvalidJob("a number is outside the range of doubles")
            exact = (-1) ** negative * int(digits) * Fraction(2) ** int(exponent)
            return formulas.number(float(expression) if float(expression) == exact else exact)
        if expression is sympy.true or expression is sympy.false:
            raise InvalidJob(f"SymPy has already decided this condition to be {expression}")
        raise InvalidJob(f"flowcert has nothing for SymPy's {type(expression).__name__}")
