"""Conditions with no `not` left in them, as the engines take them."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

from flowcert_core.expressions.functions import Logic
from flowcert_core.expressions.parser import Link, Term

_Value = TypeVar("_Value")


class Gate(NamedTuple):
    """Joins the value at the place `second` into that at `first`, by `or` or else by `and`."""

    either: bool
    first: int
    second: int


class Clause(NamedTuple):
    """Each link has a place. After the gates, in their order, place 0 has the clause's value."""

    links: tuple[Link, ...]
    gates: tuple[Gate, ...]


def fold(
    gates: Sequence[Gate],
    values: Sequence[_Value],
    either: Callable[[_Value, _Value], _Value],
    both: Callable[[_Value, _Value], _Value],
) -> _Value:
    """A clause's value, from those of its links."""
    places = list(values)
    for gate in gates:
        join = either if gate.either else both
        places[gate.first] = join(places[gate.first], places[gate.second])
    return places[0]


def clauses(terms: Sequence[Term]) -> list[Clause]:
    """The parts of a condition that must all hold. None is joined by `and` at its top."""
    return list(_clauses(terms, split=True))


def one_clause(terms: Sequence[Term]) -> Clause:
    return next(_clauses(terms, split=False))


def _clauses(terms: Sequence[Term], split: bool) -> Iterator[Clause]:
    links: list[Link] = []
    gates: list[Gate] = []
    places: list[int] = []
    for term, is_whole in reversed(list(_without_negations(terms, split))):
        if isinstance(term, Link):
            places.append(len(links))
            links.append(term)
        else:
            gates.append(Gate(term is Logic.OR, places[-2], places.pop()))
        if is_whole:
            yield Clause(tuple(links), tuple(gates))
            links, gates, places = [], [], []


def _without_negations(terms: Sequence[Term], split: bool) -> Iterator[tuple[Term, bool]]:
    """De Morgan's laws, from the last term to the first. Tells which terms end a clause."""
    pending = [(False, True)]  # For each operand: whether it is negated, and at the top.
    for term in reversed(terms):
        negated, at_top = pending.pop()
        if term is Logic.NOT:
            pending.append((not negated, at_top))
        elif isinstance(term, Link):
            opposite = Link(term.larger, term.smaller, not term.strict, f"not ({term.text})")
            yield (opposite if negated else term), at_top
        else:
            either = (term is Logic.OR) != negated
            divides = split and at_top and not either
            pending += [(negated, divides)] * 2
            if not divides:
                yield (Logic.OR if either else Logic.AND), at_top
