"""What each name in an expression stands for, and the node that an expression becomes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from fractions import Fraction
from functools import lru_cache

from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.folding import Folder
from flowcert_core.expressions.functions import FUNCTIONS, Call, build_call
from flowcert_core.expressions.graph import Op
from flowcert_core.expressions.literals import read_literal
from flowcert_core.expressions.parser import Budget, Expression, Mode, Name, fault, parse_expression
from flowcert_core.limits import MAX_FORMULA_NODES
from flowcert_core.messages import quote, suggestion
from flowcert_core.numbers.exact import Exact, Formula, exact_of

_BINARY = (Op.ADD, Op.SUB, Op.MUL, Op.DIV, Op.POW)
_NOT_FINITE = ("nan", "inf", "infinity")


class Kind(Enum):
    TIME = "the time"
    STATE = "a state"
    INPUT = "an input"
    PARAMETER = "a parameter"
    DEFINITION = "a definition"
    OUTPUT = "an output"
    DISTURBANCE = "a disturbance"


@dataclass(frozen=True)
class Source:
    """An expression, and where in the job it stands."""

    place: str
    expression: Expression
    may_read_outputs: bool = False

    def names(self, at_start: bool) -> Iterator[tuple[Name, int]]:
        for action, position in self.expression.steps:
            if isinstance(action, Name):
                yield Name(action.text, at_start or action.at_start), position

    def fault(self, position: int, cause: str) -> InvalidJob:
        error = fault(self.expression.text, position, cause)
        return InvalidJob(f"{self.place}: {error}") if self.place else error


@dataclass(frozen=True)
class Meaning:
    """`source` defines the name; for the time and a state, it gives the first value."""

    kind: Kind
    source: Source | None = None
    state: int = 0
    input: int = 0  # Or the position of a disturbance.
    bounds: tuple[Source, ...] = ()  # Of a disturbance.


def too_many_terms() -> InvalidJob:
    return InvalidJob(
        f"the irrational values have more than {MAX_FORMULA_NODES:,} terms in all; "
        'give numbers, and put the formula in "initial"'
    )


class Scope:
    def __init__(self, meanings: Mapping[str, Meaning], modes: Sequence[str] = ()) -> None:
        self.folder = Folder()
        self._modes = modes
        self._meanings = meanings
        self._nodes: dict[Name, int] = {}
        self._formula_nodes = 0
        self._bounding: set[str] = set()

    def node(self, source: Source, at_start: bool = False) -> int:
        self._resolve_names(source, at_start)
        return self._build(source, at_start)

    def named(self, name: Name) -> int:
        if name not in self._nodes:
            source = self._source_of(name)
            self._nodes[name] = self.node(source, name.at_start) if source else self._leaf(name)
        return self._nodes[name]

    def constant(self, source: Source) -> int:
        node = self.node(source)
        for name, position in source.names(at_start=False):
            if not self.folder.is_constant(self._nodes[name]):
                raise source.fault(position, f"expected a constant, but {quote(name.text)} varies")
        if not self.folder.is_constant(node):
            raise source.fault(0, "expected a constant, but the mode varies")
        return node

    def value(self, text: str) -> Exact:
        """A number or a constant expression."""
        if (number := read_literal(text)) is not None:
            return number
        node = self.constant(Source("", parse_expression(text, Budget())))
        value = exact_of(self.folder.graph, node)
        # Each value gets a copy of the parameters that it reads, so short text can cost a lot.
        self._formula_nodes += len(value.nodes) if isinstance(value, Formula) else 0
        if self._formula_nodes > MAX_FORMULA_NODES:
            raise too_many_terms()
        return value

    def _source_of(self, name: Name) -> Source | None:
        meaning = self._meanings.get(name.text)
        if meaning is None or (meaning.kind in (Kind.TIME, Kind.STATE) and not name.at_start):
            return None
        return meaning.source

    def _leaf(self, name: Name) -> int:
        if name.text == "pi":
            return self.folder.apply(Op.PI)
        meaning = self._meanings[name.text]
        if meaning.kind is Kind.TIME:
            return self.folder.apply(Op.TIME)
        if meaning.kind is Kind.DISTURBANCE:
            if name.at_start:
                raise InvalidJob(f"the disturbance {quote(name.text)} has no value at the start")
            return self._disturbance(name.text, meaning)
        if meaning.kind is Kind.STATE and not name.at_start:
            return self.folder.apply(Op.STATE, value=meaning.state)
        return self.folder.apply(Op.INPUT, value=meaning.input)

    def _disturbance(self, name: str, meaning: Meaning) -> int:
        if name in self._bounding:
            raise InvalidJob(f"system.disturbances.{name}: its bounds must be constants")
        self._bounding.add(name)
        least, greatest = map(self.constant, meaning.bounds)
        self._bounding.remove(name)
        if self.folder.compare(least, greatest) not in (-1, 0):
            raise InvalidJob(f"system.disturbances.{name}: give the lower bound first")
        return self.folder.apply(Op.DISTURBANCE, least, greatest, value=meaning.input)

    def _resolve_names(self, root: Source, at_start: bool) -> None:
        """Depth first on a stack of its own, since a chain of definitions may be long."""
        stack = [(root, root.names(at_start))]
        path: dict[Name, None] = {}  # The name of each entry after the first.
        while stack:
            source, names = stack[-1]
            for name, position in names:
                self._check_use(name.text, source, position)
                if name in path:
                    cycle = [step.text for step in path][list(path).index(name) :]
                    shown = quote(" -> ".join([*cycle, name.text]))
                    raise source.fault(position, f"{quote(name.text)} needs itself: {shown}")
                if name in self._nodes:
                    continue
                if inner := self._source_of(name):
                    path[name] = None
                    stack.append((inner, inner.names(name.at_start)))
                    break
                self._nodes[name] = self._leaf(name)
            else:
                stack.pop()
                if path:
                    name = path.popitem()[0]
                    self._nodes[name] = self._build(source, name.at_start)

    def _check_use(self, name: str, source: Source, position: int) -> None:
        meaning = self._meanings.get(name)
        if meaning is None and name.lower() in _NOT_FINITE:
            raise source.fault(position, f"{quote(name)} is not a finite number")
        if meaning is None and name != "pi":
            hint = {"e": "; write exp(1)", "π": "; write pi"}.get(name)
            if name in FUNCTIONS:
                hint = f"; the function is written {name}({FUNCTIONS[name].usage})"
            hint = hint or suggestion(name, ["pi", *self._meanings])
            raise source.fault(position, f"unknown name {quote(name)}{hint}")
        if meaning and meaning.kind is Kind.OUTPUT and not source.may_read_outputs:
            raise source.fault(
                position, f"the output {quote(name)} cannot be used here; put it in system.define"
            )

    def _mode(self, name: str, source: Source, position: int, at_start: bool) -> int:
        if name not in self._modes:
            hint = suggestion(name, self._modes) or "; system.modes has no such name"
            raise source.fault(position, f"unknown mode {quote(name)}{hint}")
        if at_start:
            raise source.fault(position, "a first value cannot depend on the mode")
        bit = 1 << self._modes.index(name)
        return self.folder.apply(Op.IN_MODES, self.folder.constant(1), value=bit)

    def _build(self, source: Source, at_start: bool) -> int:
        stack: list[int] = []
        for action, position in source.expression.steps:
            if isinstance(action, Name):
                stack.append(self._nodes[Name(action.text, at_start or action.at_start)])
            elif isinstance(action, Mode):
                stack.append(self._mode(action.name, source, position, at_start))
            elif isinstance(action, Fraction):
                stack.append(self.folder.constant(action))
            else:
                try:
                    if isinstance(action, Call):
                        args = stack[-action.arguments :]
                        stack[-action.arguments :] = [build_call(self.folder, action, args)]
                    else:
                        count = 2 if action in _BINARY else 1
                        stack[-count:] = [self.folder.apply(action, *stack[-count:])]
                except InvalidJob as error:
                    raise source.fault(position, str(error)) from None
        return stack[0]


@lru_cache(maxsize=256)
def plain_value(text: str) -> Exact:
    """A number, or a constant expression in which pi is the only name."""
    return Scope({}).value(text)
