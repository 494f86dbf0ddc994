"""Works out what separates the cells of a text file, from its first lines."""

import csv
import re
from dataclasses import dataclass

from flowcert_core.boxes.files.header import Header, find_header, is_blank
from flowcert_core.boxes.files.headings import Wanted, read_heading
from flowcert_core.boxes.files.notation import looks_like_value, trimmed
from flowcert_core.expressions.interval_text import PLUS_MINUS, is_bracketed_pair

SPACES = " "
# Where several fit, as for a single column, the first wins; so 0,5 is then one number.
_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_CUT_DECIMAL = re.compile(r",-?[0-9]+,[0-9]+(?:,|$)")
_UNIT = re.compile(r"\[[^\]]*\]|\(.*\)")


@dataclass(frozen=True)
class Split:
    delimiter: str
    rows: list[list[str]]
    header: Header
    merit: tuple[int, ...]


def rejoined(cells: list[str], delimiter: str) -> list[str]:
    """An interval such as [1, 2] or 1 ± 2 stays one cell, though it has no quotes around it."""
    joined: list[str] = []
    for cell in cells:
        if delimiter == SPACES and len(joined) > 1 and PLUS_MINUS.fullmatch(joined[-1]):
            joined[-2:] = [" ".join([*joined[-2:], cell])]
            continue
        if joined and cell.rstrip().endswith(("]", ")", "}", "_com")):
            pair = f"{joined[-1]}{delimiter}{cell}"
            if is_bracketed_pair(pair.strip()):
                joined[-1] = pair
                continue
        joined.append(cell)
    return joined


def cells_of(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        line = " ".join(line.split())
        if line.startswith(("#", "%")) and (words := line.lstrip("#% "))[:1].isidentifier():
            first, *others = cells_of(words, SPACES)
            return [f"# {first}", *others]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return rejoined(cells, delimiter)


def _with_units_attached(cells: list[str]) -> list[str]:
    """Between spaces, x [m] is one heading."""
    headings: list[str] = []
    for cell in cells:
        if headings and _UNIT.fullmatch(cell) and headings[-1].lstrip("# ").isidentifier():
            headings[-1] += f" {cell}"
        else:
            headings.append(cell)
    return headings


def _has_row_names(lines: list[str], rows: list[list[str]], delimiter: str, wanted: Wanted) -> bool:
    """R's write.table gives row names no heading, not even an empty one.

    They are quoted where numbers are not, or are words where an input's numbers should be.
    Bare numbers could be anything.
    """
    body = [(line, row) for line, row in zip(lines[1:], rows[1:], strict=True) if not is_blank(row)]
    if not rows[0] or not body or any(len(r) != len(rows[0]) + 1 or not r[-1] for _, r in body):
        return False
    under_input = read_heading(trimmed(rows[0][0]), wanted).name in wanted
    if under_input and not any(looks_like_value(trimmed(row[0])) for _, row in body):
        return True
    if delimiter == "," and not under_input and all(_CUT_DECIMAL.search(s) for s, _ in body):
        return False
    return all(
        line.startswith('"') and (delimiter == SPACES or line.count('"') < 2 * len(row))
        for line, row in body
    )


def _split(lines: list[str], delimiter: str, wanted: Wanted) -> Split | None:
    rows = [cells_of(line, delimiter) for line in lines]
    width = 0  # Of the next row that is not blank.
    respelt = set()
    for place in reversed(range(len(rows))):
        cells = rows[place]
        if not any(map(looks_like_value, map(trimmed, cells))):
            if delimiter == SPACES:
                cells = rows[place] = _with_units_attached(cells)
            # np.savetxt writes its header as it was given, whatever separates the numbers.
            others = _DELIMITERS if delimiter == SPACES else (",", SPACES)
            for other in others if len(cells) == 1 or delimiter == SPACES else ():
                names = _with_units_attached(cells_of(lines[place], other))
                if other != delimiter and len(names) == width > 1:
                    rows[place] = names
                    respelt.add(place)
                    break
        elif not lines[place].lstrip().startswith("#"):
            width = len(cells)
    if row_names := _has_row_names(lines, rows, delimiter, wanted):
        rows[0] = ["", *rows[0]]
    if (header := find_header(rows, wanted)) is None:
        return None
    below = next((cells for cells in rows[header.end :] if not is_blank(cells)), [])
    aligned = len(below) == max(header.headings) + 1
    # Any title can be cut into words, so spaces need more evidence.
    if delimiter == SPACES and header.filled < len(header.headings) and not aligned:
        return None
    shifted = row_names and header.place == 0
    own = header.place not in respelt
    merit = header.certain, header.known, shifted, own, len(header.headings), header.filled
    return Split(delimiter, rows, header, merit)


def best_split(lines: list[str], wanted: Wanted) -> Split | None:
    declared = _DECLARED.fullmatch(lines[0])
    delimiters = [declared[1]] if declared and declared[1] in _DELIMITERS else _DELIMITERS
    splits = filter(None, (_split(lines, delimiter, wanted) for delimiter in delimiters))
    return max(splits, key=lambda split: split.merit, default=None)
