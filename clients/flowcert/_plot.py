"""Chooses the pictures of a certificate, and draws them as the web page does."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, NamedTuple

from flowcert_core.boxes.table import BoxTable
from flowcert_core.certificate.head import Head
from flowcert_core.errors import FlowcertError, InvalidJob
from flowcert_engine.picture.drawing import Drawing, Read
from flowcert_engine.picture.views import INPUT, TIME, Subject, View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLANE_PIXELS = 640, 540
_TIME_PIXELS, _FEWEST_ROWS = (900, 540), 180


class Choices(NamedTuple):
    """As in `Certificate.plot`."""

    inputs: Sequence[str] | None
    ends: Sequence[str] | None
    tube: str | Sequence[str] | None
    plane: Sequence[str] | None


def plot(head: Head, read: Read, table: BoxTable | None, choices: Choices) -> "Figure":
    if not find_spec("matplotlib"):
        raise FlowcertError("a plot needs matplotlib: run `pip install matplotlib`")
    from flowcert._figure import figure_of
    from flowcert_engine.picture.tube import TubeDrawing

    subject, summary = Subject.of_certificate(head, table), head.summary
    in_time, in_plane, of_boxes = _views(subject, choices, head.verdict)
    width, height = _TIME_PIXELS
    size = width, max(height // max(len(in_time), 1), _FEWEST_ROWS)
    tubes = [TubeDrawing(subject, view, summary, size) for view in in_time]
    planes = [TubeDrawing(subject, view, summary, _PLANE_PIXELS) for view in in_plane]
    boxes = [Drawing(subject, view, summary) for view in of_boxes]
    for drawing in (*tubes, *planes, *boxes):
        drawing.advance(read)
    return figure_of(head, tubes, planes, boxes)


def _views(
    subject: Subject, choices: Choices, verdict: str
) -> tuple[list[View], list[View], list[View]]:
    """Against time, in a plane, and of the boxes."""
    inputs, ends, tube, plane = choices
    is_default = all(choice is None for choice in choices)
    has_entries = bool(subject.layout.series)
    if is_default and (has_entries or (subject.problem.always and verdict == "refuted")):
        tube, plane = subject.first_paths(), subject.first_plane()
    names = [tube] if isinstance(tube, str) else [] if tube is None else list(tube)
    if tube is not None and not names:
        raise InvalidJob("tube: name at least one state or output")
    in_time = [subject.path_view((TIME, name)) for name in names]
    in_plane = [] if plane is None else [subject.path_view(plane)]
    with_boxes = (subject.count > 1 or not has_entries) if is_default else inputs or ends
    if (in_time or in_plane) and not with_boxes:
        return in_time, in_plane, []
    verdicts = subject.view(inputs, INPUT) if inputs else subject.verdict_map()
    enclosures = subject.view(ends, "values.") if ends else subject.end_enclosures()
    return in_time, in_plane, [verdicts, enclosures]
