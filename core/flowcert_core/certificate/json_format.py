"""The certificate as JSON, one box to a line."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from flowcert_core.certificate.decimals import Text, exact_text, integer_text
from flowcert_core.certificate.entries import read_entries, read_pairs
from flowcert_core.certificate.head import Head, reading
from flowcert_core.certificate.layout import END_GROUPS, GROUPS, Layout
from flowcert_core.certificate.reasons import Explanation, explanations
from flowcert_core.certificate.results import Results, Verdict
from flowcert_core.certificate.rows import CAUSES, ENGINES, LIMITS, VERDICTS, code_of
from flowcert_core.certificate.summary import read_slack, whole_number
from flowcert_core.certificate.text_rows import (
    bounds_text,
    choice,
    course_text,
    entries_text,
    lines,
    slack_text,
    small_batches,
)
from flowcert_core.repeated_names import parse_json
from flowcert_core.verdicts import Course

BOX_KEYS = (
    *("index", "verdict", "by", *GROUPS, "pieces", "slack", "from_section"),
    *("unique", "modes", "jumps"),
    *(*Explanation._fields, "counterexample", "digits"),
)
CLOSING = b"\n]}\n"
_FROM_SECTION = ("", ', "from_section": false', ', "from_section": true')


def opening(head: Head) -> bytes:
    return f'{{{head.json_members()},\n"boxes": ['.encode()


def document(head: Head, parts: Iterable[Results]) -> Iterator[bytes]:
    yield opening(head)
    encoder = BoxEncoder(head.layout)
    for part in parts:
        yield from encoder.encode(part)
    yield CLOSING


def box_array(layout: Layout, results: Results) -> bytes:
    return b"[%s]" % b"".join(BoxEncoder(layout).encode(results))


class BoxEncoder:
    """Writes the members of one JSON array of boxes."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        first, *others, last = layout.json_gaps
        self._gaps = [f", {first}[", *(f"]{gap}[" for gap in others)]
        self._last_gap = f"]{last}"
        first, *others = layout.entry_gaps
        *self._entry_gaps, self._after_entries = (f", {first}", *others) if others else ("",)
        self._started = False

    def encode(self, results: Results) -> Iterator[bytes]:
        for batch in small_batches(results):
            text = self._encode_batch(batch)
            yield text if self._started else text[1:]
            self._started = True

    def _encode_batch(self, results: Results) -> bytes:
        bounds, bounded = bounds_text(results, self._gaps, ", ")
        bisected = (results.pieces > 1).astype(np.uint8)
        text = lines(
            len(results.index),
            ',\n{"index": ',
            integer_text(results.index),
            choice([f', "verdict": "{name}"' for name in VERDICTS], results.verdict),
            choice([f', "by": "{name}"' for name in ENGINES], results.by),
            bounds * bounded,
            choice(["", self._last_gap], bounded[:, 0]),
            *self._entries(results),
            choice(["", ', "pieces": '], bisected),
            integer_text(results.pieces) * bisected[:, None],
            slack_text(results, ', "slack": ', "") if self._layout.has_slack else "",
            choice(_FROM_SECTION, results.from_section + 1),
            course_text(results, self._course, "") if self._layout.course_keys else "",
            "}",
        )
        if extras := self._extras(results):
            boxes = text[2:].split(b",\n")
            for row, extra in extras.items():
                boxes[row] = b"%s%s}" % (boxes[row][:-1], extra.encode())
            text = b",\n" + b",\n".join(boxes)
        return text

    def _course(self, course: Course) -> str:
        members = self._layout.course_keys.members(course)
        return f", {json.dumps(members, ensure_ascii=False)[1:-1]}" if members else ""

    def _entries(self, results: Results) -> tuple[Text | str, ...]:
        if not self._entry_gaps:
            return ()
        return entries_text(results, self._entry_gaps, "[{}, {}]", "null"), self._after_entries

    def _extras(self, results: Results) -> dict[int, str]:
        """The members that only some boxes have, by row."""
        extras: dict[int, str] = defaultdict(str)
        for row, why in explanations(results, self._layout.advice):
            members = {key: value for key, value in why._asdict().items() if value is not None}
            extras[row] = f", {json.dumps(members)[1:-1]}"
        if results.counterexamples or results.digits:
            for row, index in enumerate(results.index.tolist()):
                if index in results.counterexamples:
                    extras[row] += self._counterexample(results.counterexamples[index])
                if index in results.digits and results.verdict[row] != Verdict.FAILED:
                    extras[row] += f', "digits": {digits_json(self._layout, results.digits[index])}'
        return extras

    def _counterexample(self, piece: list[tuple[float, float]]) -> str:
        # Rounded outward, a piece could take in points at which the claims hold.
        sides = (
            f'"{name}": [{exact_text(lo)}, {exact_text(hi)}]'
            for name, (lo, hi) in zip(self._layout.inputs, piece, strict=True)
        )
        return f', "counterexample": {{{", ".join(sides)}}}'


def digits_json(layout: Layout, digits: list[tuple[str, str]]) -> str:
    return json.dumps(layout.nest(digits), ensure_ascii=False)


def read_digits(layout: Layout, tree: dict[str, Any]) -> list[tuple[str, str]]:
    return [(str(lo), str(hi)) for lo, hi in layout.flatten(tree)]


def parse(text: str | bytes, name: str) -> tuple[Head, Results]:
    """Takes the boxes as they come: whether they cover the job is for a verifier to judge."""
    with reading(name):
        data = parse_json(text)
        head, boxes = Head.from_dict(data), list(data["boxes"])
    return head, read_boxes(head.layout, boxes, name)


def read_boxes(layout: Layout, boxes: list[Any], name: str) -> Results:
    results = Results.blank(np.zeros(len(boxes), np.int64), len(layout.columns))
    for row, box in enumerate(boxes):
        with reading(f"boxes[{row}] of {name}"):
            _read_box(layout, box, results, row)
    return results


def _read_box(layout: Layout, box: dict[str, Any], results: Results, row: int) -> None:
    index = results.index[row] = whole_number(box["index"], "index")
    results.verdict[row] = code_of(box["verdict"], VERDICTS, "verdict")
    results.by[row] = code_of(box["by"], ENGINES, "engine")
    failed, ends = box["verdict"] == "failed", layout.ends
    if not failed:
        results.lo[row, :ends], results.hi[row, :ends] = read_pairs(layout.flatten(box))
    elif any(group in box for group in END_GROUPS):
        raise ValueError("a failed box has bounds")
    if entries := layout.flatten_entries(box):
        results.lo[row, ends:], results.hi[row, ends:] = read_entries(entries, failed)
    results.reason[row] = code_of(box.get("cause", "none"), CAUSES, "cause")
    results.reason_time[row] = box.get("cause_time", np.nan)
    results.limit[row] = code_of(box.get("limit", "none"), LIMITS, "limit")
    results.pieces[row] = whole_number(box.get("pieces", 1), "pieces")
    results.slack[row] = read_slack(layout, box)
    if keys := layout.course_keys:
        if not failed:
            results.course[row] = keys.read(box)
        elif any(key in box for key in keys.names):
            raise ValueError("a failed box says what its orbits do")
    if "from_section" in box:
        results.from_section[row] = code_of(box["from_section"], (False, True), "from_section")
    if "counterexample" in box:
        lo, hi = read_pairs([box["counterexample"][name] for name in layout.inputs])
        results.counterexamples[index] = list(zip(lo.tolist(), hi.tolist(), strict=True))
    if "digits" in box:
        results.digits[index] = read_digits(layout, box["digits"])
