"""Text to postfix programs, by the shunting-yard method: no recursion, and nothing is run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.graph import Op
from flowcert_core.expressions.literals import read_literal
from flowcert_core.limits import MAX_NAME_LENGTH, MAX_NESTING, MAX_OPERATIONS, MAX_TOKENS
from flowcert_core.messages import quote

FUNCTIONS = {
    op.value: op for op in (Op.SQRT, Op.EXP, Op.LOG, Op.SIN, Op.COS, Op.TAN, Op.ATAN, Op.TANH)
}
RESERVED = frozenset({"t", "pi", "start", *FUNCTIONS})

_BINARY = {"+": Op.ADD, "-": Op.SUB, "*": Op.MUL, "/": Op.DIV, "^": Op.POW}
_PRECEDENCE = {Op.ADD: 1, Op.SUB: 1, Op.MUL: 2, Op.DIV: 2, Op.NEG: 3, Op.POW: 4}
_COMPARISONS = ("<", "<=", ">", ">=")
_SYNONYMS = {"**": "^", "−": "-", "×": "*", "≤": "<=", "≥": ">="}
_FUNCTION_SYNONYMS = {"arctan": "atan"}
_WORD = r"[^\s\x00-/:-@\[-^`{-\x7f−×≤≥]"
# Python's `np.sin(x)` and `math.pi`. Before any other name, `np.` stays an error.
_MODULE = rf"(?:(?:np|numpy|math|sp|sympy)\.(?=pi(?!{_WORD})|[a-z][a-z0-9]*+\s*+\())"
_TOKEN = re.compile(
    r"\s*+(?:(?P<number>0[xX](?=\.?[0-9a-fA-F])[0-9a-fA-F]*+\.?[0-9a-fA-F]*+(?:[pP][+-]?[0-9]++)?"
    r"|(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?)"
    rf"|{_MODULE}?(?P<word>{_WORD}++)(?P<call>\s*+\()?"
    r"|(?P<symbol>\*\*|[<>=!]=|\S))"
)


class Name(NamedTuple):
    text: str
    at_start: bool  # It stands inside start(...).


class Step(NamedTuple):
    """Pushes a number or a name, or applies an operation to the top of the stack."""

    action: Fraction | Name | Op
    position: int


class Expression(NamedTuple):
    text: str
    steps: list[Step]


class Link(NamedTuple):
    """`smaller < larger` if strict, else `smaller <= larger`."""

    smaller: Expression
    larger: Expression
    strict: bool
    text: str


@dataclass
class Budget:
    """Counts text as it is read, so that too much of it is refused before it costs time."""

    operations: int = 0
    tokens: int = 0


class _Token(NamedTuple):
    kind: str  # number, word, call, symbol or end
    text: str
    position: int


def check_name(name: object) -> str:
    """A name that a job may give to something."""
    if not isinstance(name, str) or not name.isidentifier():
        raise InvalidJob(f"{quote(name)} is not a name: use letters, digits and _, a letter first")
    if len(name) > MAX_NAME_LENGTH:
        raise InvalidJob(f"the name {quote(name)} is longer than {MAX_NAME_LENGTH} characters")
    if name in RESERVED:
        raise InvalidJob(f"the name {quote(name)} is reserved; choose another")
    return str(name)


def fault(text: str, position: int, cause: str) -> InvalidJob:
    where = f"at character {position + 1} of" if position < len(text) else "at the end of"
    return InvalidJob(f"{where} {quote(text, position)}: {cause}")


def _tokens(text: str, budget: Budget) -> Iterator[_Token]:
    position = 0
    while match := _TOKEN.match(text, position):
        position = match.end()
        budget.tokens += 1
        if budget.tokens > MAX_TOKENS:
            raise InvalidJob(f"the expressions have more than {MAX_TOKENS:,} symbols")
        kind = match.lastgroup or ""
        group = "word" if kind == "call" else kind
        spellings = _FUNCTION_SYNONYMS if kind == "call" else _SYNONYMS
        yield _Token(kind, spellings.get(match[group], match[group]), match.start(group))
    yield _Token("end", "", len(text))


class _Parser:
    def __init__(self, text: str, budget: Budget) -> None:
        self._text = text
        self._budget = budget
        self._tokens = _tokens(text, budget)
        self._steps: list[Step] = []
        self._waiting: list[Step | _Token] = []  # Operators, and the tokens that opened brackets.
        self._depth = 0
        self._open_starts = 0

    def side(self) -> tuple[Expression, _Token]:
        """One expression, and the comparison or the end that follows it."""
        self._steps = []
        while True:
            self._operand()
            while (token := next(self._tokens)).text == ")":
                self._close(token)
            if token.text not in _BINARY:
                break
            op = _BINARY[token.text]
            self._flush(_PRECEDENCE[op] + (op is Op.POW))  # Powers group from the right.
            self._waiting.append(self._counted(op, token))
        if token.kind != "end" and token.text not in _COMPARISONS:
            raise self._unexpected(token)
        self._flush(0)
        if self._waiting and token.kind != "end":
            raise self._fault(token, "a comparison cannot stand inside brackets")
        if self._waiting:
            raise self._fault(self._waiting[-1], "this bracket is never closed")
        return Expression(self._text, self._steps), token

    def _operand(self) -> None:
        for token in self._tokens:
            if token.kind in ("number", "word"):
                self._steps.append(Step(self._leaf(token), token.position))
                return
            if token.kind == "call" or token.text == "(":
                self._open(token)
            elif token.text == "-":
                self._waiting.append(self._counted(Op.NEG, token))
            elif token.text != "+":
                found = f", not {quote(token.text)}" if token.text else ""
                raise self._fault(token, f"expected a number, a name or a bracket{found}")

    def _leaf(self, token: _Token) -> Fraction | Name:
        if token.kind == "number" and (value := read_literal(token.text)) is not None:
            return value
        if token.text in FUNCTIONS or token.text == "start":
            raise self._fault(token, f"{token.text} is a function: write {token.text}(...)")
        if not token.text.isidentifier():
            raise self._fault(token, f"{quote(token.text)} is neither a number nor a name")
        return Name(token.text, self._open_starts > 0)

    def _open(self, token: _Token) -> None:
        if token.kind == "call" and token.text not in FUNCTIONS and token.text != "start":
            raise self._fault(
                token,
                f"unknown function {quote(token.text)}; there are {', '.join(FUNCTIONS)} "
                "and start, and a product needs *",
            )
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise self._fault(token, f"brackets are nested more than {MAX_NESTING} deep")
        self._open_starts += token.text == "start"
        self._waiting.append(token)

    def _close(self, token: _Token) -> None:
        self._flush(0)
        opener = self._waiting.pop() if self._waiting else None
        if not isinstance(opener, _Token):
            raise self._fault(token, "this bracket was never opened")
        self._depth -= 1
        self._open_starts -= opener.text == "start"
        if opener.text in FUNCTIONS:
            self._steps.append(self._counted(FUNCTIONS[opener.text], opener))

    def _flush(self, precedence: int) -> None:
        while self._waiting and isinstance(top := self._waiting[-1], Step):
            if isinstance(top.action, Op) and _PRECEDENCE[top.action] < precedence:
                return
            self._steps.append(top)
            self._waiting.pop()

    def _counted(self, op: Op, token: _Token) -> Step:
        self._budget.operations += 1
        if self._budget.operations > MAX_OPERATIONS:
            raise InvalidJob(f"the expressions have more than {MAX_OPERATIONS:,} operations")
        return Step(op, token.position)

    def _unexpected(self, token: _Token) -> InvalidJob:
        found = quote(token.text)
        if token.text in ("=", "==", "!="):
            return self._fault(token, f"an enclosure cannot decide {found}; use <, <=, > or >=")
        if token.text == ",":
            return self._fault(
                token, 'unexpected ","; a decimal has a point, and a function has one argument'
            )
        if token.kind != "symbol" or token.text == "(":
            return self._fault(token, f"an operator such as * is missing before {found}")
        return self._fault(token, f"unexpected {found}")

    def _fault(self, where: _Token | Step, cause: str) -> InvalidJob:
        return fault(self._text, where.position, cause)


def parse_expression(text: str, budget: Budget) -> Expression:
    expression, after = _Parser(text, budget).side()
    if after.kind != "end":
        raise fault(text, after.position, "a comparison belongs in claims or always")
    return expression


def parse_chain(text: str, budget: Budget) -> list[Link]:
    """The links of `a < b <= c`."""
    parser = _Parser(text, budget)
    left, comparison = parser.side()
    if comparison.kind == "end":
        raise InvalidJob(f"{quote(text)} is not an inequality: it has no <, <=, > or >=")
    links, begin = [], 0
    while comparison.kind != "end":
        budget.operations += 1
        if budget.operations > MAX_OPERATIONS:
            raise InvalidJob(f"the expressions have more than {MAX_OPERATIONS:,} operations")
        right, following = parser.side()
        sides = (left, right) if comparison.text[0] == "<" else (right, left)
        written = text[begin : following.position].lstrip("=").strip()
        links.append(Link(*sides, strict=len(comparison.text) == 1, text=written))
        left, comparison, begin = right, following, comparison.position + 1
    return links
