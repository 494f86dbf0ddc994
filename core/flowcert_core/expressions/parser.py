"""Text to postfix programs, by the shunting-yard method: no recursion, and nothing is run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.functions import (
    FUNCTIONS,
    RESERVED_FUNCTIONS,
    SPELLINGS,
    Call,
    Logic,
)
from flowcert_core.expressions.graph import Op
from flowcert_core.expressions.literals import read_literal
from flowcert_core.limits import MAX_NAME_LENGTH, MAX_NESTING, MAX_OPERATIONS, MAX_TOKENS
from flowcert_core.messages import quote

RESERVED = frozenset({"t", "pi", "start", *RESERVED_FUNCTIONS})

_BINARY = {"+": Op.ADD, "-": Op.SUB, "*": Op.MUL, "/": Op.DIV, "^": Op.POW}
_COMPARISONS = ("<", "<=", ">", ">=")
_INFIX = {"or": 1, "and": 2, **dict.fromkeys(_COMPARISONS, 4)}  # Precedences.
_INFIX |= {"+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_PREFIX = {"not": 3, "-": 7}
_OTHER_LOGIC = {"&": "and", "∧": "and", "|": "or", "∨": "or", "!": "not", "~": "not", "¬": "not"}
_OTHER_LOGIC |= {spell(w): w for w in ("and", "or", "not") for spell in (str.upper, str.title)}
_SYNONYMS = {"**": "^", "−": "-", "×": "*", "≤": "<=", "≥": ">="}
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


class Mode(NamedTuple):
    """1 in this mode, and else 0."""

    name: str


class Step(NamedTuple):
    """Pushes a number or a name, or applies an operation to the top of the stack."""

    action: Fraction | Name | Mode | Op | Call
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


Term = Link | Logic
"""A condition is a postfix list of these."""


@dataclass
class Budget:
    """Counts text as it is read, so that too much of it is refused before it costs time."""

    operations: int = 0
    tokens: int = 0


class _Token(NamedTuple):
    kind: str  # number, word, call, symbol or end
    text: str
    position: int


class _Operator(NamedTuple):
    token: _Token
    precedence: int
    is_prefix: bool


class _Operand(NamedTuple):
    """A value or a condition that has been read. It has the parser's last steps, or last terms."""

    first: int  # Of those steps or terms.
    position: int
    is_condition: bool = False
    chain_end: tuple[Expression, int] | None = None  # With its position, if the chain may go on.


class _Bracket(NamedTuple):
    """One that is open, and how many steps and operands came before it."""

    steps: int
    operands: int
    condition: list[bool | Logic]  # Of `where`, as in `Call`.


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
        if kind == "call" and match[group] in ("and", "or", "not"):
            kind, position = group, match.end(group)
        spellings = SPELLINGS if kind == "call" else _SYNONYMS
        yield _Token(kind, spellings.get(match[group], match[group]), match.start(group))
    yield _Token("end", "", len(text))


class _Parser:
    def __init__(self, text: str, budget: Budget, not_is_name: bool = True) -> None:
        self._text = text
        self._budget = budget
        self._not_is_name = not_is_name
        self._tokens = _tokens(text, budget)
        self.steps: list[Step] = []
        self.terms: list[Term] = []
        self._operands: list[_Operand] = []
        self._waiting: list[_Operator | _Token] = []  # A token has opened a bracket.
        self._brackets: list[_Bracket] = []
        self._open_starts = 0
        self.last_comparison = 0  # Its position.

    def read(self) -> _Operand:
        """The whole text."""
        while True:
            self._operand()
            while (token := next(self._tokens)).text == ")":
                self._close(token)
            if token.text == "," and self._takes_another(token):
                continue
            if token.text not in _INFIX:
                break
            precedence = _INFIX[token.text]
            self._flush(precedence + (token.text == "^"), token)  # Powers group from the right.
            self._wait(_Operator(token, precedence, False))
        if token.kind != "end":
            raise self._unexpected(token)
        self._flush(0, token)
        if self._waiting and isinstance(opener := self._waiting[-1], _Token):
            raise self._fault(opener, "this bracket is never closed")
        return self._operands[0]

    def _operand(self) -> None:
        for token in self._tokens:
            if token.text == "-" or (token.text == "not" and self._negates(token)):
                self._wait(_Operator(token, _PREFIX[token.text], True))
            elif token.kind in ("number", "word"):
                self._operands.append(_Operand(len(self.steps), token.position))
                self.steps.append(Step(self._leaf(token), token.position))
                return
            elif token.kind == "call" and token.text == "mode":
                self._mode(token)
                return
            elif token.kind == "call" or token.text == "(":
                self._open(token)
            elif token.text != "+":
                found = f", not {quote(token.text)}" if token.text else ""
                hint = "; write not" if _OTHER_LOGIC.get(token.text) == "not" else ""
                raise self._fault(token, f"expected a number, a name or a bracket{found}{hint}")

    def _mode(self, call: _Token) -> None:
        name = next(self._tokens)
        if name.kind != "word" or next(self._tokens).text != ")":
            raise self._fault(call, "write mode(NAME), with the name of a mode")
        if self._open_starts:
            raise self._fault(call, "mode(...) cannot stand inside start(...)")
        self._count()
        half = Expression(self._text, [Step(Fraction(1, 2), call.position)])
        flag = Expression(self._text, [Step(Mode(name.text), name.position)])
        self._operands.append(_Operand(len(self.terms), call.position, True))
        self.terms.append(Link(half, flag, True, f"mode({name.text})"))
        self.last_comparison = call.position

    def _negates(self, token: _Token) -> bool:
        """Whether this `not` is the operator. It may be a name too."""
        before = self._waiting[-1] if self._waiting else None
        if isinstance(before, _Operator) and before.precedence > _PREFIX["not"]:
            return False
        if not (after := _TOKEN.match(self._text, token.position + len(token.text))):
            return False
        if after["symbol"] in ("+", "-", "−"):
            return not self._not_is_name
        return after["symbol"] in (None, "(")

    def _leaf(self, token: _Token) -> Fraction | Name:
        if token.kind == "number" and (value := read_literal(token.text)) is not None:
            return value
        if token.text in RESERVED_FUNCTIONS or token.text == "start":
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
        self._brackets.append(_Bracket(len(self.steps), len(self._operands), []))
        if len(self._brackets) > MAX_NESTING:
            raise self._fault(token, f"brackets are nested more than {MAX_NESTING} deep")
        self._open_starts += token.text == "start"
        self._waiting.append(token)

    def _close(self, token: _Token) -> None:
        self._flush(0, token)
        opener = self._waiting.pop() if self._waiting else None
        if not isinstance(opener, _Token):
            raise self._fault(token, "this bracket was never opened")
        self._open_starts -= opener.text == "start"
        bracket = self._brackets.pop()
        if opener.text in FUNCTIONS:
            self._call(opener, bracket)
            return
        inside = self._take_value(opener) if opener.kind == "call" else self._operands.pop()
        self._operands.append(_Operand(inside.first, opener.position, inside.is_condition))

    def _takes_another(self, comma: _Token) -> bool:
        """Ends an argument, if the innermost bracket is that of a function with several."""
        self._flush(0, comma)
        opener = self._waiting[-1] if self._waiting else None
        function = FUNCTIONS.get(opener.text) if isinstance(opener, _Token) else None
        if not isinstance(opener, _Token) or not function or function.takes(1):
            return False
        bracket = self._brackets[-1]
        if opener.text == "where" and not bracket.condition:
            first = self._take_condition(opener).first
            terms, self.terms[first:] = self.terms[first:], []
            for term in terms:
                bracket.condition.append(term.strict if isinstance(term, Link) else term)
                if isinstance(term, Link):
                    self.steps += [*term.larger.steps, *term.smaller.steps]
                    self.steps.append(Step(Op.SUB, opener.position))
            self._operands.append(_Operand(bracket.steps, opener.position))
        return True

    def _call(self, opener: _Token, bracket: _Bracket) -> None:
        count, function = len(self._operands) - bracket.operands, FUNCTIONS[opener.text]
        if not function.takes(count):
            raise self._fault(opener, f"write {opener.text}({function.usage})")
        for _ in range(count):
            self._take_value(opener)
            self._count()
        if bracket.condition:
            count += sum(isinstance(term, bool) for term in bracket.condition) - 1
        self._operands.append(_Operand(bracket.steps, opener.position))
        self.steps.append(Step(Call(opener.text, count, tuple(bracket.condition)), opener.position))

    def _wait(self, operator: _Operator) -> None:
        self._count()
        self._waiting.append(operator)

    def _flush(self, precedence: int, following: _Token) -> None:
        while self._waiting and isinstance(top := self._waiting[-1], _Operator):
            if top.precedence < precedence:
                return
            self._waiting.pop()
            if top.token.text in _COMPARISONS:
                self._compare(top.token, following)
            else:
                self._apply(top)

    def _apply(self, operator: _Operator) -> None:
        token, is_logic = operator.token, operator.precedence <= _PREFIX["not"]
        take = self._take_condition if is_logic else self._take_value
        last = take(token)
        result = last._replace(position=token.position) if operator.is_prefix else take(token)
        self._operands.append(_Operand(result.first, result.position, is_logic))
        if is_logic:
            self.terms.append(Logic(token.text))
        else:
            op = Op.NEG if operator.is_prefix else _BINARY[token.text]
            self.steps.append(Step(op, token.position))

    def _compare(self, token: _Token, following: _Token) -> None:
        """`a < b < c` becomes `a < b and b < c`."""
        right, middle = self._take_expression(token)
        chain = self._operands.pop() if self._operands[-1].chain_end else None
        left, begin = (chain and chain.chain_end) or self._take_expression(token)
        whole = chain or _Operand(len(self.terms), begin, True)
        sides = (left, right) if token.text[0] == "<" else (right, left)
        written = self._text[begin : following.position].strip()
        self.terms.append(Link(*sides, strict=len(token.text) == 1, text=written))
        self.terms += [Logic.AND] if chain else []
        self._operands.append(whole._replace(chain_end=(right, middle)))
        self.last_comparison = token.position

    def _take_value(self, user: _Token) -> _Operand:
        if self._operands[-1].is_condition:
            raise self._fault(user, f"{quote(user.text)} needs a number, not a condition")
        return self._operands.pop()

    def _take_expression(self, user: _Token) -> tuple[Expression, int]:
        """A value with its steps, and its position."""
        first, position, *_ = self._take_value(user)
        steps, self.steps[first:] = self.steps[first:], []
        return Expression(self._text, steps), position

    def _take_condition(self, user: _Token) -> _Operand:
        if not self._operands[-1].is_condition:
            raise self._fault(
                user, f"{quote(user.text)} needs a whole condition, such as x < 1, not a number"
            )
        return self._operands.pop()

    def _count(self) -> None:
        self._budget.operations += 1
        if self._budget.operations > MAX_OPERATIONS:
            raise InvalidJob(f"the expressions have more than {MAX_OPERATIONS:,} operations")

    def _unexpected(self, token: _Token) -> InvalidJob:
        found = quote(token.text)
        if token.text in ("=", "==", "!="):
            return self._fault(token, f"an enclosure cannot decide {found}; use <, <=, > or >=")
        if token.text == ",":
            return self._fault(
                token, 'unexpected ","; a decimal has a point, and most functions have one argument'
            )
        if (word := _OTHER_LOGIC.get(token.text)) in ("and", "or"):
            return self._fault(token, f"unexpected {found}; between conditions, write {word}")
        if token.kind != "symbol" or token.text == "(":
            return self._fault(token, f"an operator such as * is missing before {found}")
        return self._fault(token, f"unexpected {found}")

    def _fault(self, where: _Token, cause: str) -> InvalidJob:
        return fault(self._text, where.position, cause)


def parse_expression(text: str, budget: Budget) -> Expression:
    parser = _Parser(text, budget)
    if parser.read().is_condition:
        cause = "a comparison belongs in claims, always or eventually"
        raise fault(text, parser.last_comparison, cause)
    return Expression(text, parser.steps)


def parse_condition(text: str, budget: Budget, not_is_name: bool) -> list[Term]:
    """`not - x < 1` is a difference if `not_is_name`, and else the opposite of `-x < 1`."""
    parser = _Parser(text, budget, not_is_name)
    if not parser.read().is_condition:
        raise InvalidJob(f"{quote(text)} is not an inequality: it has no <, <=, > or >=")
    return parser.terms
