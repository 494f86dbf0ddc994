"""A certificate whose boxes can be read more than once, and whose decimals are read exactly."""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import ROUND_HALF_EVEN, ROUND_HALF_UP, Context, Decimal
from pathlib import Path
from typing import Any

from flowcert_core.boxes.table import BoxTable
from flowcert_core.certificate.head import Head, reading
from flowcert_core.certificate.layout import Layout
from flowcert_core.certificate.readers import open_certificate
from flowcert_core.certificate.results import Results
from flowcert_core.limits import MIN_DECIMAL_EXPONENT
from flowcert_engine.verify import one_meaning

Pairs = list[tuple[Decimal, Decimal]]
ANYTHING, EMPTY = (Decimal("-inf"), Decimal("inf")), (Decimal("inf"), Decimal("-inf"))


def decimal(text: str) -> Decimal:
    try:
        number = Decimal(text)
    except ArithmeticError:
        number = Decimal("nan")
    if number.is_nan():
        raise ValueError(f"{text[:60]!r} is not a number")
    return number


def _spells_its_double(number: Decimal) -> bool:
    """Whether a tool that holds the nearest double could have printed this."""
    double = float(number)
    if number == Decimal(repr(double)):
        return True
    digits, exact = len(number.as_tuple().digits), Decimal.from_float(double)
    contexts = (Context(digits, way, traps=[]) for way in (ROUND_HALF_EVEN, ROUND_HALF_UP))
    return any(context.plus(exact) == number for context in contexts)


@dataclass
class Decimals:
    """The places where JSON says more as exact decimals than it does as doubles.

    A plain printing of a double stands for that double, though it may lie a little inside it.
    """

    hull: Pairs | None = None
    bounds: dict[int, Pairs] = field(default_factory=dict)
    counterexamples: dict[int, Pairs] = field(default_factory=dict)
    saved_again: bool = False  # Whether any bound is such a printing.

    def read(self, data: dict[str, Any], layout: Layout) -> None:
        """This has been read as a certificate before, so its shape is known."""
        if "hull" in (summary := data["summary"]):
            self.hull = self._if_tighter(_pairs(layout, summary["hull"], summary["failed"] > 0))
        for box in data.get("boxes", ()):
            if pairs := self._if_tighter(_pairs(layout, box, box["verdict"] == "failed")):
                self.bounds[int(float(box["index"]))] = pairs
            if "counterexample" in box:
                piece = [box["counterexample"][name] for name in layout.inputs]
                if not all(_spells_its_double(end) for side in piece for end in side):
                    pairs = [(_input(lo), _input(hi)) for lo, hi in piece]
                    self.counterexamples[int(float(box["index"]))] = pairs

    def _if_tighter(self, pairs: list[Any]) -> Pairs | None:
        exact = Decimal.from_float
        if all(lo <= exact(float(lo)) and hi >= exact(float(hi)) for lo, hi in pairs):
            return None
        doubles = [(exact(float(lo)), exact(float(hi))) for lo, hi in pairs]
        meant = [
            (
                lo if lo > down and not _spells_its_double(lo) else down,
                hi if hi < up and not _spells_its_double(hi) else up,
            )
            for (lo, hi), (down, up) in zip(pairs, doubles, strict=True)
        ]
        if meant == doubles:
            self.saved_again = True
            return None
        return meant


def _pairs(layout: Layout, tree: dict[str, Any], failed: bool) -> list[Any]:
    """One for each column."""
    ends = [ANYTHING] * layout.ends if failed else layout.flatten(tree)
    return ends + [e or (ANYTHING if failed else EMPTY) for e in layout.flatten_entries(tree)]


def _exact_json(text: bytes) -> Any:
    return json.loads(text, parse_float=decimal, parse_int=decimal, parse_constant=_no_limit)


def _no_limit(_text: str) -> Decimal:
    """NaN and the infinities are caught among the doubles."""
    return Decimal(0)


def _input(number: Decimal) -> Decimal:
    if _spells_its_double(number):
        return Decimal.from_float(float(number))
    if abs(number.adjusted()) > -MIN_DECIMAL_EXPONENT:
        raise ValueError("a counterexample lies outside the range of numbers")
    return number


@dataclass(frozen=True)
class Document:
    head: Head
    parts: Callable[[], Iterable[Results]]  # Each call reads the boxes from the first.
    table: BoxTable | None
    decimals: Decimals = field(default_factory=Decimals)


@contextmanager
def open_document(path: str | os.PathLike[str]) -> Iterator[Document]:
    with open_certificate(path) as contents, Path(path).open("rb") as file:
        head, decimals = contents.head, Decimals()
        if (magic := file.read(4)) != b"PAR1":
            with reading(str(path)):
                data = _exact_json(magic + file.read())
                one_meaning.check_json(data, head.layout)
                decimals.read(data, head.layout)
                del data  # It is large, and this frame lives as long as the document.
            whole = list(contents.parts)
            yield Document(head, lambda: whole, None, decimals)
            return

        from flowcert_core.certificate.parquet_format import Reader

        reader = Reader(file, str(path))
        with reading(str(path)):
            data = _exact_json(reader.head_text())
            one_meaning.check_parquet(reader, data, head.layout)
            decimals.read(data, head.layout)
            del data
        yield Document(head, lambda: reader.parts(head.layout), contents.table, decimals)
