"""An interval written as one text, such as "[1, 2]" or "1.5 +- 0.1"."""

import re
from collections.abc import Callable

from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.literals import fraction_text, read_literal
from flowcert_core.limits import MAX_NUMBER_LENGTH
from flowcert_core.messages import quote

PLUS_MINUS = re.compile(r"[±∓]|\+/?[-−]|[-−]/?\+|\\pm")

_SIGNS_OF_INTERVAL = re.compile(rf"[,;\[{{…]|\.\.| to |{PLUS_MINUS.pattern}")
_BRACKETS = re.compile(
    r"(?P<word>interval|infsup|c|)\s*(?P<open>\[\{|\(\[|[\[\](\{])(?P<inside>.*?)"
    r"(?:\}\]|\]\)|(?P<close>[\[\])\}]))(?:_com|_dac|_def|_trv)?(?:_NG)?",
    re.IGNORECASE,
)
_SCALED = re.compile(r"\(([^()]*)\)([eE][+-]?[0-9]+)")
_DOTS = re.compile(r"(?<!\.)\.\.(?!\.)|…| to ")
# In round brackets these may be an accountant's negative numbers.
_ONE_NUMBER = re.compile(r"[0-9]+,[0-9]+|[1-9][0-9]{0,2}(,[0-9]{3}\.|\.[0-9]{3},)[0-9]+")
_NUMBER = r"0[xX][0-9a-fA-F.]++(?:[pP][+-]?[0-9]++)?|[0-9.,]++(?:[eEdD][+-]?[0-9]++)?"
_TERM = re.compile(rf"{_NUMBER}|\w++|\S")


def read_as_sum(place: str, text: str) -> str:
    """The note for what was stored when such a text was plain arithmetic."""
    return (
        f"In {place}, {quote(text)} was read as a sum, which is one value and no interval. "
        "If an interval was meant, run the job again."
    )


def outer_signs(text: str) -> set[str]:
    """Which of + and - stand between two terms, outside all brackets."""
    signs, depth, after_term = set(), 0, False
    for token in _TERM.findall(text.replace("−", "-")):
        depth += (token == "(") - (token == ")")
        if token in ("+", "-") and after_term and not depth:
            signs.add(token)
        after_term = token not in ("+", "-", "*", "×", "/", "^", "(")
    return signs


def around(centre: str, radius: str) -> tuple[str, str]:
    """The exact ends, spelt as they would be if they had been written out."""
    middle, half = (read_literal(text.replace("−", "-")) for text in (centre, radius))
    if half is not None and half < 0:
        raise InvalidJob(f"the radius {quote(radius)} is negative")
    if middle is None or half is None:
        return f"({centre}) - ({radius})", f"({centre}) + ({radius})"
    return fraction_text(middle - half), fraction_text(middle + half)


def interval_ends(text: str, tidy: Callable[[str], str] = str.strip) -> tuple[str, str] | None:
    """The ends of the closure, or None for any other text. `tidy` respells each number in it."""
    if len(text) > 3 * MAX_NUMBER_LENGTH or not _SIGNS_OF_INTERVAL.search(text):
        return None
    inside, exponent = text.strip(), ""
    if scaled := _SCALED.fullmatch(inside):
        inside, exponent = scaled.groups()
    brackets = _BRACKETS.fullmatch(inside)
    if brackets and _is_whole(brackets["inside"]):
        inside = brackets["inside"].strip()
    else:
        brackets = None

    parts = _DOTS.split(inside)
    if brackets and len(parts) == 1:
        if brackets.group("word", "open", "close") == ("", "(", ")") and _ONE_NUMBER.fullmatch(
            inside
        ):
            return None
        parts = _pair(inside)
    if PLUS_MINUS.search(inside):
        parts = PLUS_MINUS.split(inside)
        if len(parts) != 2 or not all(map(_is_whole, parts)) or outer_signs(parts[1]):
            raise InvalidJob(
                f"{quote(text)} is not one centre and one radius; write an interval as "
                '"1.5 +- 0.1" or [lo, hi], and a sum as a + (-b)'
            )
        return around(tidy(parts[0]) + exponent, tidy(parts[1]) + exponent)
    if len(parts) != 2 or exponent or not all(map(_is_whole, parts)):
        return None
    return tidy(parts[0]), tidy(parts[1])


def is_bracketed_pair(text: str) -> bool:
    """Whether the text is two things in one pair of brackets."""
    match = _BRACKETS.fullmatch(text) if len(text) <= 3 * MAX_NUMBER_LENGTH else None
    inside = match["inside"] if match else ""
    return _is_whole(inside) and not re.search(r"[][{}]", inside) and len(_pair(inside)) == 2


def _pair(inside: str) -> list[str]:
    """Commas may be decimal ones, so the other separators come first."""
    for separator in (";", ", ", ","):
        if separator in inside:
            return inside.split(separator)
    parts = inside.split()
    return parts if all(re.fullmatch(rf"[+-]?(?:{_NUMBER})", part) for part in parts) else []


def _is_whole(text: str) -> bool:
    """Whether it has something in it, and its brackets pair up."""
    depth = 0
    for bracket in re.findall(r"[()]", text):
        if (depth := depth + (1 if bracket == "(" else -1)) < 0:
            return False
    return depth == 0 and bool(text.strip())
