"""Finished drawings, laid out as a matplotlib figure."""

import io
import sys
from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from flowcert_core.certificate.head import Head
from flowcert_core.certificate.rows import VERDICTS
from flowcert_engine.picture.drawing import COLOURS, Drawing
from flowcert_engine.picture.overlay import STYLES
from flowcert_engine.picture.tube import TUBE_COLOURS, TubeDrawing

# In inches.
_WIDTH, _ROW_HEIGHT, _LEAST_TUBE_HEIGHT, _LEGEND_LINE = 11.0, 4.9, 1.4, 0.22
_DOTS_AN_INCH = 150  # Gives each pixel of a drawing at least one dot, so that none is dropped.
_POINTS_A_PIXEL = 0.8
_LEGEND_COLUMNS = 3
_AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


class _ShownFigure(Figure):
    """Jupyter can show a plain figure only after pyplot has made one."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()


def figure_of(
    head: Head,
    tubes: Sequence[TubeDrawing],
    planes: Sequence[TubeDrawing],
    boxes: Sequence[Drawing],
) -> Figure:
    paths = [*tubes, *planes]
    heights = [_ROW_HEIGHT] if boxes else []
    heights += [max(_ROW_HEIGHT - 0.5, _LEAST_TUBE_HEIGHT * len(tubes))] if paths else []
    handles = _legend(head, paths, boxes)
    columns = _LEGEND_COLUMNS if paths else len(handles)
    figure = _new_figure(sum(heights) + _LEGEND_LINE * ((len(handles) - 1) // columns))
    rows = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    if boxes:
        cells = rows[0].subgridspec(1, 2)
        for place, title in enumerate(("Verdicts", "End enclosures")):
            _show_boxes(figure.add_subplot(cells[place]), title, boxes[place])
    if paths:
        _show_paths(figure, rows[-1], tubes, planes)
    notes = " ".join(paths[0].notes) if paths else ""
    legend = figure.legend(
        handles=handles, loc="outside lower center", ncols=columns, frameon=False, title=notes
    )
    for text in (*legend.get_texts(), legend.get_title()):
        text.set(**_AS_TEXT)
    legend.get_title().set(color="dimgrey", fontsize=9)
    return figure


def _new_figure(height: float) -> Figure:
    # Only a program that uses pyplot wants the figure among its windows.
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        figure: Figure = pyplot.figure(
            figsize=(_WIDTH, height), dpi=_DOTS_AN_INCH, layout="constrained"
        )
        return figure
    return _ShownFigure((_WIDTH, height), _DOTS_AN_INCH, layout="constrained")


def _show_paths(
    figure: Figure, row: SubplotSpec, tubes: Sequence[TubeDrawing], planes: Sequence[TubeDrawing]
) -> None:
    widths = [3] * bool(tubes) + [2] * len(planes)
    cells = row.subgridspec(len(tubes) or 1, len(widths), width_ratios=widths)
    for place, drawing in enumerate(tubes):
        axes = figure.add_subplot(cells[place, 0], sharex=figure.axes[-1] if place else None)
        _show_tube(axes, "" if place else "Against time", drawing)
        if place < len(tubes) - 1:
            axes.tick_params(labelbottom=False)
            axes.xaxis.label.set_visible(False)
    for drawing in planes:
        _show_tube(figure.add_subplot(cells[:, -1]), "In a plane", drawing)


def _show(axes: Axes, title: str, drawing: Drawing, extent: Any) -> None:
    axes.imshow(
        drawing.colours(), origin="lower", extent=extent, aspect="auto", interpolation="none"
    )
    axes.set_title(title, loc="left", fontweight="bold", fontsize=11)


def _show_boxes(axes: Axes, title: str, drawing: Drawing) -> None:
    # The axes run from 0 to 1, since matplotlib cannot show a range a few roundings wide.
    _show(axes, title, drawing, (0, 1, 0, 1))
    for axis, side in zip((axes.xaxis, axes.yaxis), drawing.sides, strict=True):
        axis.set_ticks([share for share, _ in side.ticks], [label for _, label in side.ticks])
        axis.set_label_text(side.title, **_AS_TEXT)
    if not drawing.shades:
        axes.text(0.5, 0.5, "No kept box has bounds here.", ha="center", color="dimgrey")


def _show_tube(axes: Axes, title: str, drawing: TubeDrawing) -> None:
    """In the quantities' own units, so that users can draw on."""
    across, up = drawing.sides
    _show(axes, title, drawing, (across.lo, across.hi, up.lo, up.hi))
    for axis, name in zip((axes.xaxis, axes.yaxis), drawing.titles, strict=True):
        axis.set_label_text(name, **_AS_TEXT)
    for line in drawing.lines:
        for stroke in line.strokes:
            axes.add_line(_line(line.style, line.label, *stroke.T))


def _line(style: str, label: str, across: Any, up: Any) -> Line2D:
    colour, width, dashes = STYLES[style]
    width *= _POINTS_A_PIXEL
    if style == "offence":
        return Line2D(
            across, up, lw=0, color=colour, label=label, marker="o", ms=width, mec="white"
        )
    line = Line2D(across, up, lw=width, color=colour, label=label)
    line.set_linestyle((0, dashes) if dashes else "-")
    return line


def _legend(head: Head, paths: Sequence[TubeDrawing], boxes: Sequence[Drawing]) -> list[Artist]:
    counts, colours = head.summary.counts, COLOURS if boxes else TUBE_COLOURS
    labels = {name: f"{counts[name]:,} {name}" for name in VERDICTS if counts[name]}
    if any("not kept" in drawing.shades for drawing in (*paths, *boxes)):
        labels["not kept"] = "holds the boxes that were not kept"
    styles = {line.label: line.style for drawing in paths for line in drawing.lines}
    return [
        *(Patch(color=colours[name], label=label) for name, label in labels.items()),
        *(_line(style, label, [], []) for label, style in styles.items()),
    ]
