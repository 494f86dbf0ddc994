"""Finds the headings among the first rows of a CSV file or a spreadsheet."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import TypeAlias

from flowcert_core.boxes.files.headings import Wanted, part_named, read_heading
from flowcert_core.boxes.files.notation import looks_like_value, trimmed
from flowcert_core.boxes.files.units import is_dash, is_unit
from flowcert_core.errors import InvalidJob
from flowcert_core.messages import quote

Cells: TypeAlias = Sequence[Sequence[str]]

MAX_TITLE_ROWS = 200

_MISSING = re.compile(r"#?N/?A|n/a|(?i:none|null|missing)")
_NOT_HEADINGS = ("pi", "nan", "inf", "infinity")
# With a space: #N/A is a spreadsheet's error, not a comment.
_COMMENT = re.compile(r"\s*(#(\s|$)|```\w*\s*$)")


@dataclass(frozen=True)
class Header:
    place: int
    end: int  # The place of the first row after it.
    headings: dict[int, str]
    names: int  # How many headings could be inputs,
    filled: int  # how many of those have a number under them,
    known: int  # and how many of those the job can read.

    @property
    def certain(self) -> bool:
        return self.known > 0 or self.filled == len(self.headings)


def is_blank(cells: Sequence[str]) -> bool:
    return not any(map(trimmed, cells)) or bool(_COMMENT.match(cells[0]))


def columns_with_numbers(rows: Cells) -> set[int]:
    return {p for row in rows for p, cell in enumerate(row) if looks_like_value(trimmed(cell))}


def _words(cells: Sequence[str]) -> dict[int, str]:
    words = {position: trimmed(cell) for position, cell in enumerate(cells)}
    if words and words[0] != "%":
        words[0] = words[0].lstrip("#% ")  # As np.savetxt writes a header.
    return {position: text for position, text in words.items() if text}


def _is_name(heading: str, wanted: Wanted) -> bool:
    name = read_heading(heading, wanted).name
    return name.isidentifier() and name.lower() not in _NOT_HEADINGS


def _joined(
    headings: dict[int, str], below: dict[int, str], wanted: Wanted
) -> dict[int, str] | None:
    """The headings with the next row added, if that holds parts, units or the index's names."""
    first = min(headings)
    if len({*map(part_named, below.values())} - {""}) > 1 and min(below) >= first:
        # A heading may span its columns, as a merged cell does.
        above = {p: headings[max(q for q in headings if q <= p)] for p in below}
        if all(map(part_named, below.values())):
            return dict(sorted((headings | {p: f"{above[p]} {below[p]}" for p in below}).items()))
    if any(looks_like_value(text) or _MISSING.fullmatch(text) for text in below.values()):
        return None
    if max(below) < first and len({*map(part_named, " ".join(headings.values()).split())}) > 2:
        return below | headings
    if not below.keys() <= headings.keys():
        return None
    units = {p: re.sub(r"^\[(.*)\]$|^\((.*)\)$", r"\1\2", text) for p, text in below.items()}
    known_above, known_below = (
        {p for p, text in row.items() if read_heading(text, wanted).name in wanted}
        for row in (headings, below)
    )
    plain = {position for position, unit in units.items() if is_unit(unit)}
    if known_above:
        fits = known_below <= plain and bool(known_above & units.keys() or plain == units.keys())
    else:
        fits = not known_below and len(plain) == len(units)
    stated = {p: f"{headings[p]} [{unit}]" for p, unit in units.items() if not is_dash(unit)}
    return headings | stated if fits else None


def _header_at(rows: Cells, place: int, wanted: Wanted) -> Header | None:
    headings = _words(rows[place])
    if any(map(looks_like_value, headings.values())):
        return None
    if not any(_is_name(heading, wanted) for heading in headings.values()):
        return None
    end, numeric = place + 1, set()
    later = (p for p in range(place + 1, len(rows)) if not is_blank(rows[p]))
    for depth, below in enumerate(later):
        words = _words(rows[below])
        joined = _joined(headings, words, wanted) if words and depth < 2 else None
        if joined is None:
            numeric = columns_with_numbers([rows[below]])
            break
        headings, end = joined, below + 1
    names = {position for position, heading in headings.items() if _is_name(heading, wanted)}
    known = sum(read_heading(headings[p], wanted).name in wanted for p in names & numeric)
    return Header(place, end, headings, len(names), len(names & numeric), known)


def _fit(header: Header) -> tuple[int, bool]:
    return header.known, header.filled == len(header.headings)


def _rivals(rows: Cells, header: Header, wanted: Wanted) -> list[Header]:
    """Any of several comments above the first numbers may be the header."""
    comments = takewhile(lambda place: is_blank(rows[place]), range(header.end, len(rows)))
    found = (_header_at(rows, place, wanted) for place in comments if is_blank(rows[header.place]))
    return [header, *filter(None, found)]


def find_header(rows: Cells, wanted: Wanted) -> Header | None:
    """Whatever is above the header is a title.

    It is the first row of names with a number under each, or under one that the job knows.
    Otherwise it is the row that comes nearest to that: there may be a fault to report.
    """
    seen: dict[tuple[tuple[int, str], ...], Header] = {}
    for place in range(len(rows)):
        if header := _header_at(rows, place, wanted):
            # If the same header came before, the rows between the two are not titles.
            first = seen.setdefault(tuple(header.headings.items()), header)
            if header.certain and not header.known:
                # A first row of words, such as NA, must not displace the job's own names.
                for earlier in seen.values():
                    names = (read_heading(text, wanted).name for text in earlier.headings.values())
                    if all(name in wanted for name in names):
                        return earlier
            if header.certain and first is header:
                return max(_rivals(rows, header, wanted), key=_fit)
            if header.certain:
                return replace(header, place=first.place, end=first.end)
    return max(seen.values(), key=lambda header: (header.filled, header.names), default=None)


def no_header(first_rows: Sequence[tuple[int, str]]) -> InvalidJob:
    for number, text in first_rows:
        if text.strip():
            hint = "; if it has letters outside ASCII, save it as UTF-8" * ("\ufffd" in text)
            return InvalidJob(
                "no header was found: a row must name each column, as x, or as x_lo and x_hi. "
                f"Row {number} is {quote(text.strip())}{hint}"
            )
    return InvalidJob("the file is empty")
