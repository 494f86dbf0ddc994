"""A constant's graph as text that reads back as the same value."""

from collections.abc import Sequence
from fractions import Fraction

from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.functions import FUNCTIONS
from flowcert_core.expressions.graph import Node, Op
from flowcert_core.expressions.literals import fraction_text

_LONGEST = 100_000  # A graph shares its parts and text does not, so it can double at each node.


def constant_text(nodes: Sequence[Node]) -> str:
    """The value is that of the last node."""
    texts: list[str] = []
    for op, args, value in nodes:
        parts = [text if text.isalnum() else f"({text})" for text in (texts[a] for a in args)]
        if op is Op.CONST:
            text = fraction_text(Fraction(value))
        elif op.value in FUNCTIONS and len(args) == 1:
            text = f"{op.value}({texts[args[0]]})"
        elif op is Op.NEG:
            text = f"-{parts[0]}"
        elif op in (Op.POWI, Op.POW):
            text = f"{parts[0]}^{parts[1] if op is Op.POW else f'({value})'}"
        else:
            text = f" {op.value} ".join(parts) if parts else op.value
        if len(text) > _LONGEST:
            raise InvalidJob(f"an end of a box takes more than {_LONGEST:,} characters to write")
        texts.append(text)
    return texts[-1]
