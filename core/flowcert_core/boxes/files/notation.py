"""Numbers as people and spreadsheets write them, turned into the job's own notation."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from flowcert_core.boxes.files.bare_numbers import BareColumn
from flowcert_core.boxes.files.cells import Ends, is_arithmetic
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.interval_text import interval_ends, outer_signs
from flowcert_core.limits import MAX_NUMBER_LENGTH
from flowcert_core.messages import quote

if TYPE_CHECKING:
    import pyarrow as pa

SAMPLED_ROWS = 200  # These decide whether a column holds words.

_PLAIN_FORMS = str.maketrans(
    {chr(0xFF01 + offset): chr(0x21 + offset) for offset in range(94)}  # Full-width ASCII.
    | dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
    | {"\u2019": "'"}
)
_DECIMAL = r"[+-]?(?:[0-9]+{0}[0-9]*|{0}[0-9]+)(?:[eE][+-]?[0-9]+)?"
_MAYBE_THOUSANDS = r"[+-]?[1-9][0-9]{{0,2}}{0}[0-9]{{3}}"
_MARKS = {".": r"\.", ",": ","}
_IS_DECIMAL = {mark: re.compile(_DECIMAL.format(escaped)) for mark, escaped in _MARKS.items()}
_IS_DOUBTFUL = {m: re.compile(_MAYBE_THOUSANDS.format(escaped)) for m, escaped in _MARKS.items()}
_GROUPED = re.compile(
    r"([+-]?[1-9][0-9]{0,2}([.,' _])[0-9]{3}(?:\2[0-9]{3})*)(?:(?!\2)([.,])([0-9]+))?"
)
_FORTRAN = re.compile(r"([+-]?[0-9]*\.[0-9]*)[dD]([+-]?[0-9]+)")
_MATHEMATICA = re.compile(r"([+-]?[0-9.]+)(?:`[0-9.]*)?(?:\*\^([+-]?[0-9]+))?")
_JULIA_RATIO = re.compile(r"([+-]?[0-9]+)//([0-9]+)")
# Each of these is also a valid expression, with a value that the writer did not mean.
_TRAPS = (
    (
        re.compile(r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{1,4}"),
        "looks like a date; write one number, or an interval as [lo, hi]",
    ),
    (re.compile(r".*\.\.\..*"), "is not a number, and its dots may be points; write [lo, hi]"),
    (
        re.compile(r"\( *[0-9.,]+(?:[eE][+-]?[0-9]+)? *\)"),
        "may be a negative number; write it with a sign or no brackets, or an interval as [lo, hi]",
    ),
)
_NUMBERS_AND_SIGNS = re.compile(
    r"(?:[0-9.,]++(?:[ed][+-]?[0-9]++)?|interval|infsup|around|c(?=\()|pi|sqrt|to|_com|_NG|[\W_])++",
    re.IGNORECASE,
)


def trimmed(cell: str) -> str:
    """Without what does not show, or only marks the cell as text."""
    text = (cell if cell.isascii() else cell.translate(_PLAIN_FORMS)).strip()
    if len(text) > 1 and text[-1] == '"' and text.startswith(('"', '="')):
        return text.removeprefix("=")[1:-1].strip()
    return text[1:].removesuffix("'").strip() if text.startswith("'") else text


def looks_like_value(text: str) -> bool:
    """Whether a cell seems meant as a number or an interval, readable or not."""
    if text.startswith("..."):  # R's name for a column that had none.
        return False
    if is_arithmetic(text):
        return True
    if not any(map(str.isdigit, text)):
        return False
    try:
        return bool(_NUMBERS_AND_SIGNS.fullmatch(text)) or any(
            map(is_arithmetic, interval_ends(text) or ())
        )
    except InvalidJob:
        return False


def _may_be_range(text: str) -> bool:
    """As are 1e-3 - 2e-3, 1.5 + - 0.1 and the tolerances 1.5 +0.1/-0.2."""
    if "-" not in text or not is_arithmetic(text):
        return False
    bare = text[1:-1] if text.startswith("(") and text.endswith(")") else text
    signs = outer_signs(text) | outer_signs(bare)
    return "-" in signs or ("+" in signs and bool(re.search(r"[+/] *-", text)))


class Notation:
    """Reads the cells of one file.

    1,234 and 1.234 are taken as decimals for the time being. `confirm` then checks that the rest
    of the file bears that out.
    """

    def __init__(self, point_is_usual: bool = True) -> None:
        self._point_is_usual = point_is_usual
        self._proved_marks: set[str] = set()
        self._doubts: dict[str, tuple[int, str]] = {}

    def ends(self, cell: str, row: int) -> tuple[str, str]:
        """The ends of an interval, or one number twice."""
        text = trimmed(cell)
        if ends := interval_ends(text, lambda end: self.number(end, row)):
            return ends
        number = self.number(text, row)
        if _may_be_range(number):
            raise InvalidJob(
                f"{quote(text)} may be a range or a difference; write a range as [lo, hi], "
                "and a difference as a + (-b)"
            )
        return number, number

    def column(self, cells: "pa.Array", rows: Sequence[int]) -> Ends:
        """`ends` for a whole array of trimmed cells."""
        from flowcert_core.boxes.files.decimals import ends_of_texts

        plain = self._plain_numbers(cells, rows)
        return ends_of_texts(plain, lambda row: self.ends(cells[row].as_py(), rows[row]))

    def bare_column(self, column: BareColumn, rows: Sequence[int]) -> Ends:
        """`column` for cells that are read already."""
        if column.doubtful:
            self._doubt(column.mark, rows[column.doubtful[0]], column.doubtful[1])
        if column.proves_mark:
            self._proved_marks.add(column.mark)
        return column.values, column.values

    def number(self, cell: str, row: int) -> str:
        text = trimmed(cell)
        if len(text) > MAX_NUMBER_LENGTH:
            return text
        for mark, is_decimal in _IS_DECIMAL.items():
            if is_decimal.fullmatch(text):
                if _IS_DOUBTFUL[mark].fullmatch(text):
                    self._doubt(mark, row, text)
                else:
                    self._proved_marks.add(mark)
                return text.replace(",", ".")
        if match := _GROUPED.fullmatch(text):
            whole, separator, mark, fraction = match.groups("")
            self._proved_marks.update(mark or {".": ",", ",": "."}.get(separator, ""))
            return f"{whole.replace(separator, '')}.{fraction}"
        for pattern, cause in _TRAPS:
            if pattern.fullmatch(text):
                raise InvalidJob(f"{quote(text)} {cause}")
        if (match := _FORTRAN.fullmatch(text) or _MATHEMATICA.fullmatch(text)) is not None:
            return f"{match[1]}e{match[2]}" if match[2] else match[1]
        return text.replace("//", "/") if _JULIA_RATIO.fullmatch(text) else text

    def _plain_numbers(self, cells: "pa.Array", rows: Sequence[int]) -> "pa.Array":
        """What `number` does for plain decimals, for all cells at once."""
        import pyarrow.compute as pc

        if not pc.all(pc.string_is_ascii(cells)).as_py():
            cells = pc.replace_substring(cells, "\N{MINUS SIGN}", "-")
        for mark, escaped in _MARKS.items():
            settled = mark in self._proved_marks and mark in self._doubts
            if settled or not pc.any(pc.match_substring(cells, mark)).as_py():
                continue
            doubtful = pc.match_substring_regex(cells, f"^{_MAYBE_THOUSANDS.format(escaped)}$")
            if (first := pc.index(doubtful, True).as_py()) >= 0:
                self._doubt(mark, rows[first], cells[first].as_py())
            if mark not in self._proved_marks:
                decimal = pc.match_substring_regex(cells, f"^{_DECIMAL.format(escaped)}$")
                if pc.any(pc.and_not(decimal, doubtful)).as_py():
                    self._proved_marks.add(mark)
        return pc.replace_substring(cells, ",", ".")

    def _doubt(self, mark: str, row: int, text: str) -> None:
        self._doubts.setdefault(mark, (row, text))

    def confirm(self) -> None:
        marks = self._proved_marks or ({"."} if self._point_is_usual else set())
        for mark, (row, text) in self._doubts.items():
            if marks != {mark}:
                raise InvalidJob(
                    f"row {row}: {quote(text)} is ambiguous, as {quote(mark)} could be a decimal "
                    f"mark or separate thousands; write {text.replace(mark, '')} or {text}e0"
                )
