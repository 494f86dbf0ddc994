"""The boxes as CSV. It has no head, so it is a table and not a certificate.

The only text of the user's in it is names, each behind a fixed word such as `values.`,
so no cell can begin a spreadsheet formula.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from flowcert_core.certificate.courses import CourseKeys
from flowcert_core.certificate.decimals import exact_text, integer_text
from flowcert_core.certificate.layout import Layout
from flowcert_core.certificate.reasons import Explanation, explanations
from flowcert_core.certificate.results import Results
from flowcert_core.certificate.rows import ENGINES, VERDICTS
from flowcert_core.certificate.text_rows import (
    bounds_text,
    choice,
    course_text,
    entries_text,
    lines,
    slack_text,
    small_batches,
)
from flowcert_core.verdicts import Course


def header(layout: Layout) -> bytes:
    names = (
        *("index", "verdict", "by"),
        *(f"{name}.{side}" for name in layout.names for side in ("lo", "hi")),
        "pieces",
        *["slack"] * layout.has_slack,
        *("from_section", *layout.course_keys.columns, *Explanation._fields),
        *(f"counterexample.{name}.{side}" for name in layout.inputs for side in ("lo", "hi")),
    )
    return f"{','.join(names)}\n".encode()


def _course_cells(keys: CourseKeys, course: Course) -> str:
    return "".join(f",{cell[0]}".lower() for cell in keys.cells(np.array([course], np.uint32)))


def encode(layout: Layout, results: Results) -> Iterator[bytes]:
    for batch in small_batches(results):
        yield _encode_batch(layout, batch)


def _encode_batch(layout: Layout, results: Results) -> bytes:
    columns, entries = layout.ends, len(layout.columns) - layout.ends
    bounds, bounded = bounds_text(results, [","] * columns, ",")
    no_piece = ",," * len(layout.inputs)
    blank_tail = "," * len(Explanation._fields) + no_piece
    keys = layout.course_keys
    no_course = "," * len(keys.columns)
    text = lines(
        len(results.index),
        integer_text(results.index),
        choice([f",{name}" for name in VERDICTS], results.verdict),
        choice([f",{name}" for name in ENGINES], results.by),
        bounds * bounded,
        choice([",," * columns, ""], bounded[:, 0]),
        entries_text(results, [","] * entries, "{},{}", ",") if entries else "",
        ",",
        integer_text(results.pieces),
        slack_text(results, ",", ",") if layout.has_slack else "",
        choice([",", ",false", ",true"], results.from_section + 1),
        course_text(results, partial(_course_cells, keys), no_course) if keys else "",
        blank_tail + "\n",
    )
    why = dict(explanations(results, layout.advice))
    if not why and not results.counterexamples:
        return text

    rows = text.split(b"\n")
    with_piece = np.flatnonzero(np.isin(results.index, list(results.counterexamples)))
    for row in {*why, *with_piece.tolist()}:
        cells = why.get(row, [None] * len(Explanation._fields))
        tail = "".join(f",{_cell(cell)}" for cell in cells)
        piece = results.counterexamples.get(int(results.index[row]), ())
        tail += "".join(f",{exact_text(end)}" for side in piece for end in side) or no_piece
        rows[row] = rows[row][: -len(blank_tail)] + tail.encode()
    return b"\n".join(rows)


def _cell(value: str | float | None) -> str:
    if isinstance(value, str):
        return '"{}"'.format(value.replace('"', '""'))
    return "" if value is None else repr(value)
