"""What each column of a table gives: an input, one part of an input, or nothing."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

from flowcert_core.boxes.files.units import check_unit
from flowcert_core.errors import InvalidJob
from flowcert_core.limits import MAX_INPUTS, MAX_NAME_LENGTH
from flowcert_core.messages import quote

_SPELLINGS = {
    "lo": "lo low lower min minimum lb inf left",
    "hi": "hi high upper max maximum ub sup right",
    "mid": "mid midpoint center centre",
    "rad": "rad radius",
    "": "range interval bounds value values",
}
_PARTS = {word: part for part, words in _SPELLINGS.items() for word in words.split()}
_PARTNERS = {"lo": "hi", "hi": "lo", "mid": "rad", "rad": "mid"}
_WORD = rf"(?P<word>{'|'.join(_PARTS)})(?:[_ .-]?(?:bound|limit|end))?"
_PART = re.compile(_WORD, re.IGNORECASE)
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"(?P<name>.+?)[_ .-]+{_WORD}",
        rf"{_WORD}[_ .-]+(?P<name>.+)",
        rf"(?P<name>.+?){_WORD}",
    )
]
_OWN_FORM = re.compile(r".+[_ .-](lo|hi)", re.IGNORECASE)
_TUPLE = re.compile(r"\('([^']*)', '([^']*)'\)")  # Two levels of pandas' headings.
_BRACKETED = re.compile(r"\[([^\[\]]*)\]|\((.*)\)")
_LABEL = re.compile(
    r"(?:(?:row|box|case|run|sample|trial)[_ .]?)?"
    r"(?:id|idx|index|nr|no\.?|number|names?|labels?|#|)"
    r"|unnamed: \d+(?:_level_\d+)?|level_\d+|__index_level_\d+__|__null_dask_index__|\.\.\.\d+"
    r"|notes?|comments?|remarks?|description|date|timestamp",
    re.IGNORECASE,
)
_MAX_COLUMNS = 4 * MAX_INPUTS


class Wanted:
    """The names that the job could take from a table. Letter case is settled later."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self._folded = {name.casefold() for name in names}

    def __len__(self) -> int:
        return len(self._folded)

    def __contains__(self, name: str) -> bool:
        return name.casefold() in self._folded


@dataclass(frozen=True)
class Heading:
    text: str
    name: str
    part: str = ""  # lo, hi, mid or rad; nothing for a column of whole values or intervals.
    unit: str = ""


@dataclass(frozen=True)
class Plan:
    headings: dict[int, str]  # Of the columns to read, by position.
    inputs: dict[str, dict[str, int]]  # The position of each part of each input.
    skipped: tuple[str, ...] = ()
    units: tuple[str, ...] = ()


def part_named(word: str) -> str:
    return _PARTS.get(match["word"].lower(), "") if (match := _PART.fullmatch(word)) else ""


def read_heading(text: str, wanted: Wanted) -> Heading:
    """A name of the job's own, such as v_max or phi, is not taken apart."""
    if len(text) > 2 * MAX_NAME_LENGTH:
        return Heading(text, text)
    bare, unit = text, ""
    if levels := _TUPLE.fullmatch(text):
        bare = " ".join(levels.groups()).strip()
    units = [(square or round_).strip() for square, round_ in _BRACKETED.findall(bare)]
    if units:
        bare, unit = _BRACKETED.sub(" ", bare).strip(), " ".join(units)
    splits = [
        Heading(text, match["name"], _PARTS[word], unit)
        for form in _FORMS
        if (match := form.fullmatch(bare)) and (word := match["word"].lower()) in _PARTS
    ]
    known = [split for split in splits if split.name in wanted]
    if known and (bare not in wanted or _OWN_FORM.fullmatch(bare)):
        return known[0]
    if bare not in wanted and splits and splits[0].part:
        return splits[0]
    if part := part_named(unit):
        return Heading(text, bare, part)
    return Heading(text, bare, unit=unit)


def _settled(heading: Heading, others: Collection[Heading], wanted: Wanted) -> Heading:
    """What only looks like a part, having no partner, is a name or a unit after all."""
    parts = {other.part for other in others if other.name.casefold() == heading.name.casefold()}
    if heading.text in wanted and ("" in parts or _PARTNERS.get(heading.part) not in parts):
        return Heading(heading.text, heading.text)
    if not heading.part or _PARTNERS[heading.part] in parts:
        return heading
    if re.search(r"[\[(](rad|min)[\])]$", heading.text) and not heading.unit:
        return replace(heading, part="", unit=heading.text[-4:-1])
    if heading.name in wanted or _OWN_FORM.fullmatch(heading.text):
        return heading
    return Heading(heading.text, _BRACKETED.sub("", heading.text).strip(), unit=heading.unit)


def plan_columns(
    texts: Mapping[int, str], numeric: Collection[int], wanted: Wanted, index: Collection[int] = ()
) -> Plan:
    """A column is skipped only if the job cannot read it, and it holds row labels or words.

    `numeric` has the columns in which numbers or intervals were seen, and `index` those that a
    data frame declares as its row labels.
    """
    columns = {text for position, text in texts.items() if position not in index}
    # An index that shares its name with a column gives way to it, and is called as Arrow calls it.
    texts = {
        position: f"__index_level_{position}__" if position in index and text in columns else text
        for position, text in texts.items()
    }
    numeric = {*numeric} - {*index} if wanted else numeric
    if len(texts) > _MAX_COLUMNS:
        raise InvalidJob(f"{len(texts):,} columns, and the limit is {MAX_INPUTS} inputs")
    if {"index", "verdict", "time.lo"} <= {*texts.values()}:
        raise InvalidJob(
            "this table is a result, and does not hold the boxes that it began with; "
            "to run its open boxes again, give the .json or .parquet file that flowcert saved"
        )
    read = {position: read_heading(text, wanted) for position, text in texts.items()}
    read = {p: _settled(heading, read.values(), wanted) for p, heading in read.items()}
    unlabelled = {p: h for p, h in read.items() if h.name in wanted or not _LABEL.fullmatch(h.text)}
    used = {p: h for p, h in unlabelled.items() if h.name in wanted or h.part or p in numeric}
    used = used or unlabelled or {p: h for p, h in read.items() if h.text}
    inputs = _inputs(used)
    given = Wanted(inputs)
    for position in sorted(unlabelled.keys() - used.keys()):
        for word in re.findall(r"[^\W_]+", texts[position]) + texts[position].split():
            if word in wanted and word not in given:
                raise InvalidJob(
                    f"the column {quote(texts[position])} seems to be about {quote(word)}, but "
                    f'does not give it; head it {quote(word)} to read it, or "notes" to '
                    "have it skipped"
                )
    return Plan(
        {position: heading.text for position, heading in used.items()},
        inputs,
        tuple(text for position, text in texts.items() if position not in used),
        tuple(dict.fromkeys(f"{h.name} [{h.unit}]" for h in used.values() if h.unit)),
    )


def _inputs(headings: dict[int, Heading]) -> dict[str, dict[str, int]]:
    found: dict[str, dict[str, int]] = {}
    for position, heading in headings.items():
        name, part = heading.name, heading.part
        if not name.isidentifier():
            cure = "save the file as UTF-8" if "\ufffd" in name else "name an input, or remove it"
            raise InvalidJob(f"the column heading {quote(heading.text)} is not a name; {cure}")
        check_unit(heading.unit, heading.text)
        parts = found.setdefault(name, {})
        if parts and {*parts} != {_PARTNERS.get(part)}:
            other = quote(headings[parts.get(part, next(iter(parts.values())))].text)
            raise InvalidJob(
                f"the columns {other} and {quote(heading.text)} both give {quote(name)}; keep "
                f"one column, or {name}_lo and {name}_hi, or {name}_mid and {name}_rad"
            )
        parts[part] = position
    inputs = {}
    while found:
        parts = found.pop(name := next(iter(found)))
        first = headings[next(iter(parts.values()))]
        if len(parts) == 1 and first.part:
            missing = _PARTNERS[first.part]
            fits = [
                n for n in found if n.casefold() == name.casefold() and {*found[n]} == {missing}
            ]
            if len(fits) != 1:
                raise InvalidJob(
                    f"the column {quote(first.text)} has no {quote(f'{name}_{missing}')}; "
                    f"add it, or head the column {quote(name)}"
                )
            parts |= found.pop(fits[0])
        if len({headings[position].unit for position in parts.values()} - {""}) > 1:
            raise InvalidJob(f"the two columns of {quote(name)} have different units; use one")
        inputs[name] = parts
    if not 0 < len(inputs) <= MAX_INPUTS:
        raise InvalidJob(f"{len(inputs)} inputs; give 1 to {MAX_INPUTS}")
    return inputs
