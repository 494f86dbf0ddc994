"""Refuses a file in which another tool would find something that our reader passes over.

What we do not read we cannot check, yet it would stand in a confirmed certificate. Names that
stand twice are refused earlier, by the reader.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from flowcert_core.certificate.head import ENGINE_KEYS, HEAD_KEYS
from flowcert_core.certificate.json_format import BOX_KEYS
from flowcert_core.certificate.layout import GROUPS, Layout
from flowcert_core.certificate.summary import COUNTS
from flowcert_core.job.problem import ENTRY_GROUPS
from flowcert_core.messages import quote
from flowcert_core.repeated_names import parse_json

if TYPE_CHECKING:
    from flowcert_core.certificate.parquet_format import Reader


def check_json(data: dict[str, Any], layout: Layout) -> None:
    _check_head(data, layout)
    _refuse_twins(keys := {key for box in data["boxes"] for key in box}, BOX_KEYS)
    _refuse_unasked(keys, layout)
    for box in data["boxes"]:
        if "digits" in box:
            _check_digits(box["digits"], layout)
        if odd := set(box.get("counterexample", ())) - set(layout.inputs):
            raise ValueError(f"a counterexample has {min(odd)[:60]!r}, which is no input")


def check_parquet(reader: "Reader", head: dict[str, Any], layout: Layout) -> None:
    from flowcert_core.certificate.arrow_rows import schema
    from flowcert_core.certificate.parquet_footer import column_names, stored_schema
    from flowcert_core.certificate.parquet_format import METADATA_KEYS

    _check_head(head, layout)
    if "boxes" in head:
        raise ValueError("its head lists boxes beside its rows")
    names, ours = column_names(reader.footer), set(schema(layout).names)
    _check_columns(names, ours)
    _refuse_unasked(names, layout)

    copies = [reader.metadata]
    if (stored := stored_schema(reader.footer)) is not None:
        if stored.names != names:
            raise ValueError("its Arrow schema names other columns than it has")
        copies.append(stored.metadata or {})
    for metadata in copies:
        keys = (key.decode(errors="replace") for key in metadata)
        _refuse_twins(keys, [key.decode() for key in METADATA_KEYS])
        if any(metadata[key] != reader.metadata.get(key) for key in {*METADATA_KEYS} & {*metadata}):
            raise ValueError("its Arrow schema holds a second, different head or table")
        if b"pandas" in metadata:
            _check_pandas(parse_json(metadata[b"pandas"]), ours)

    for text in reader.digits_texts():
        _check_digits(parse_json(text), layout)


def _folded(name: str) -> str:
    return name.upper().casefold()  # The first step makes a dotless i an i, as Java does.


def _refuse_twins(names: Iterable[str], known: Collection[str]) -> None:
    """DuckDB, Spark and Go's JSON reader are among the tools that ignore case."""
    twins = {_folded(name): name for name in known}
    for name in sorted(set(names) - set(known)):
        if twin := twins.get(_folded(name)):
            raise ValueError(
                f"a tool that ignores case takes {quote(name)} for {quote(twin)}; "
                "rename or remove it"
            )


def _refuse_unasked(names: Iterable[str], layout: Layout) -> None:
    folded, keys = {*map(_folded, names)}, layout.course_keys.names
    for name in sorted(folded & {"unique", "modes", "jumps"} - {*keys}):
        raise ValueError(
            f"it has a `{name}` that its head does not provide for; rename or remove it"
        )
    if not layout.has_slack and "slack" in folded:
        raise ValueError("it has a `slack`, but its job has no options.slack; rename or remove it")


def _check_head(data: Mapping[str, Any], layout: Layout) -> None:
    _refuse_twins(data, (*HEAD_KEYS, "boxes"))
    _refuse_twins(data["engine"], ENGINE_KEYS)
    _refuse_twins(data["summary"], (*COUNTS, "slack", "hull", "not_unique", "modes", "jumps"))
    _refuse_unasked(data["summary"], layout)
    if "unique" in map(_folded, data["summary"]):
        raise ValueError("its summary has a `unique`; rename or remove it")
    _refuse_twins(data["summary"].get("hull", ()), GROUPS)


def _check_columns(names: Collection[str], ours: set[str]) -> None:
    _refuse_twins(names, ours)
    for name in sorted(set(names) - ours):
        if _folded(name.split(".")[0]) in (*GROUPS, "counterexample", "digits", "modes", "jumps"):
            raise ValueError(f"the column {name[:60]} is not among `columns`")


def _check_pandas(notes: dict[str, Any], ours: set[str]) -> None:
    """pandas names the columns by these notes, and may make an index of them alone."""
    pairs = [(c.get("field_name", c["name"]), c["name"]) for c in notes.get("columns", ())]
    pairs += [(None, i.get("name")) for i in notes.get("index_columns", ()) if isinstance(i, dict)]
    for stored, shown in pairs:
        if shown != stored:
            if stored in ours or shown in ours:
                raise ValueError(f"its notes for pandas rename {quote(stored)} to {quote(shown)}")
            _check_columns([str(shown)], ours)


def _check_digits(tree: dict[str, Any], layout: Layout) -> None:
    """A JSON number would be rounded to a double as it is read."""
    _refuse_twins(tree, GROUPS)
    if any(group in tree for group in ENTRY_GROUPS):
        raise ValueError("`digits` has no `at` or `tube`")
    for pair in layout.flatten(tree):
        if type(pair) is not list or [type(end) for end in pair] != [str, str]:
            raise ValueError("`digits` must be pairs of strings")
