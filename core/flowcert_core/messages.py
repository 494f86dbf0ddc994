"""The pieces that error messages are made of."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice

from flowcert_core.errors import InvalidJob

_SHOWN = 80


def quote(value: object, around: int = 0) -> str:
    """A user's text, short and printable. Of a long one, the part near `around` is shown."""
    text = str(value)
    first = max(0, min(around - _SHOWN // 2, len(text) - _SHOWN))
    part = text[first : first + _SHOWN]
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in part)
    return f'"{"..." if first else ""}{shown}{"..." if first + _SHOWN < len(text) else ""}"'


def suggestion(word: str, known: Iterable[str]) -> str:
    """A question to end a message with, if `word` looks like a slip for a known one."""
    from difflib import get_close_matches

    by_folded = {name.casefold(): name for name in sorted(islice(known, 2000))}
    close = get_close_matches(word[:_SHOWN].casefold(), by_folded, n=1, cutoff=0.7)
    return f"; did you mean {quote(by_folded[close[0]])}?" if close else ""


@contextmanager
def at(place: str) -> Iterator[None]:
    """Puts the place in front of any refusal raised inside."""
    try:
        yield
    except InvalidJob as error:
        raise InvalidJob(f"{place}: {error}") from None
