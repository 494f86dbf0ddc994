"""The web page's two pictures, as a matplotlib figure."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from flowcert_core.boxes.table import BoxTable
from flowcert_core.certificate.head import Head
from flowcert_core.certificate.rows import VERDICTS
from flowcert_engine.picture.drawing import COLOURS, Drawing, Read
from flowcert_engine.picture.views import INPUT, Subject

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_INCHES = 11.0, 4.9
_DOTS_AN_INCH = 150  # Gives each pixel of a drawing at least one dot, so that none is dropped.


def plot(
    head: Head,
    read: Read,
    table: BoxTable | None,
    inputs: Sequence[str] | None,
    ends: Sequence[str] | None,
) -> "Figure":
    subject = Subject.of_certificate(head, table)
    views = {
        "Verdicts": subject.view(inputs, INPUT) if inputs else subject.verdict_map(),
        "End enclosures": subject.view(ends, "values.") if ends else subject.end_enclosures(),
    }
    figure, shades = _new_figure(), set()
    for place, (title, view) in enumerate(views.items(), 1):
        drawing = Drawing(subject, view, head.summary)
        drawing.advance(read)
        _show(figure.add_subplot(1, 2, place), title, drawing)
        shades.update(drawing.shades)
    _add_legend(figure, head, "not kept" in shades)
    return figure


def _new_figure() -> "Figure":
    from matplotlib.figure import Figure

    # Only a program that uses pyplot wants the figure among its windows.
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        figure: Figure = pyplot.figure(figsize=_INCHES, dpi=_DOTS_AN_INCH, layout="constrained")
        return figure
    return Figure(_INCHES, _DOTS_AN_INCH, layout="constrained")


def _show(axes: "Axes", title: str, drawing: Drawing) -> None:
    # The axes run from 0 to 1, since matplotlib cannot show a range a few roundings wide.
    axes.imshow(
        drawing.colours(), origin="lower", extent=(0, 1, 0, 1), aspect="auto", interpolation="none"
    )
    axes.set_title(title, loc="left", fontweight="bold", fontsize=11)
    for axis, side in zip((axes.xaxis, axes.yaxis), drawing.sides, strict=True):
        axis.set_ticks([share for share, _ in side.ticks], [label for _, label in side.ticks])
        axis.set_label_text(side.title, parse_math=False, usetex=False)
    if not drawing.shades:
        axes.text(0.5, 0.5, "No kept box has bounds here.", ha="center", color="dimgrey")


def _add_legend(figure: "Figure", head: Head, with_grey: bool) -> None:
    from matplotlib.patches import Patch

    counts = head.summary.counts
    labels = {name: f"{counts[name]:,} {name}" for name in VERDICTS if counts[name]}
    if with_grey:
        labels["not kept"] = "holds the boxes that were not kept"
    patches = [Patch(color=COLOURS[name], label=label) for name, label in labels.items()]
    figure.legend(handles=patches, loc="outside lower center", ncols=len(patches), frameon=False)
