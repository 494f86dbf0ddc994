"""Refuses a file in which another tool would find something that our reader passes over.

What we do not read we cannot check, yet it would stand in a confirmed certificate.
"""

import json
from typing import IO, Any

from flowcert_core.certificate.layout import GROUPS, Layout


def check_json(data: dict[str, Any], layout: Layout) -> None:
    for box in data["boxes"]:
        if "digits" in box:
            _check_digits(box["digits"], layout)
        if odd := set(box.get("counterexample", ())) - set(layout.inputs):
            raise ValueError(f"a counterexample has {min(odd)[:60]!r}, which is no input")


def check_parquet(file: IO[bytes], layout: Layout) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    from flowcert_core.certificate.arrow_rows import schema
    from flowcert_core.certificate.parquet_format import HEAD_KEY

    try:
        parquet = pq.ParquetFile(file, read_dictionary=["digits"])
        head, stored = parquet.metadata.metadata[HEAD_KEY], parquet.schema_arrow
        if (stored.metadata or {}).get(HEAD_KEY, head) != head:
            raise ValueError("its Arrow schema holds a second, different head")
        if "boxes" in _parse(head):
            raise ValueError("its head lists boxes beside its rows")
        for name in sorted(set(stored.names) - set(schema(layout).names)):
            if name.split(".")[0] in (*GROUPS, "counterexample", "digits"):
                raise ValueError(f"the column {name[:60]} is not among `columns`")
        for batch in parquet.iter_batches(columns=["digits"], use_threads=False):
            for text in batch["digits"].unique().to_pylist():
                if text is not None:
                    _check_digits(_parse(text), layout)
    except (pa.ArrowException, OSError) as error:
        raise ValueError(error) from error


def _check_digits(tree: dict[str, Any], layout: Layout) -> None:
    """A JSON number would be rounded to a double as it is read."""
    for pair in layout.flatten(tree):
        if type(pair) is not list or [type(end) for end in pair] != [str, str]:
            raise ValueError("`digits` must be pairs of strings")


def _parse(text: str | bytes) -> Any:
    def without_repeats(members: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(unique := dict(members)) < len(members):
            raise ValueError("an object has the same key twice")
        return unique

    return json.loads(text, object_pairs_hook=without_repeats)
