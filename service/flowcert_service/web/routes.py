"""The page's files, and a job's pictures. These routes are no part of the public API."""

import gzip
import json
import math
from functools import cache
from importlib.resources import files
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, HTTPException, Query, Response

from flowcert_core.certificate.decimals import outward_pairs
from flowcert_engine.picture.drawing import COLOURS, HEIGHT, KEYS_IN_A_SHADE, WIDTH
from flowcert_engine.picture.overlay import STYLES
from flowcert_engine.picture.tube import TubeDrawing
from flowcert_engine.picture.views import TIME, View, title
from flowcert_service.api.context import Caller
from flowcert_service.web import easels
from flowcert_service.web.exact_text import side_text

router = APIRouter(include_in_schema=False)

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'; trusted-types 'none'"
)
_FARTHEST_SHARE = 1e5  # Browsers draw in single precision.
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}
_MEDIA_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "json": "application/json",
    "svg": "image/svg+xml",
}


@cache
def _static_files() -> dict[str, bytes]:
    """By name, so that no request reaches the file system."""
    folder = files(__package__) / "static"
    entries = (*folder.iterdir(), *(folder / "examples").iterdir())
    return {entry.name: entry.read_bytes() for entry in entries if entry.is_file()}


@router.get("/")
async def get_page() -> Response:
    return await get_page_file("index.html")


@router.get("/page/{name}")
async def get_page_file(name: str) -> Response:
    media_type = _MEDIA_TYPES.get(name.rpartition(".")[2])
    if name not in _static_files() or media_type is None:
        raise HTTPException(404, "the page has no such file")
    return Response(_static_files()[name], headers=_HEADERS, media_type=media_type)


@router.get("/page/jobs/{id}/views")
def get_views(id: str, caller: Caller) -> dict[str, Any]:
    subject = easels.subject(caller.scheduler.store, caller.record(id))
    first = {"map": subject.verdict_map(), "ends": subject.end_enclosures()}
    if subject.layout.series or subject.problem.always:
        first["tube"] = subject.path_view((TIME, subject.first_paths(1)[0]))
        if plane := subject.first_plane():
            first["plane"] = subject.path_view(plane)
    return {
        "keep": subject.options.keep,
        "colours": COLOURS,
        "quantities": [[name, title(name) or "nothing"] for name in subject.quantities],
        "paths": [[name, title(name)] for name in subject.path_quantities],
        "results": [*subject.layout.names[: subject.layout.ends], *subject.path_quantities],
        **{name: [view.across, view.up] for name, view in first.items()},
    }


@router.get("/page/jobs/{id}/inputs/{index}")
def get_inputs(id: str, index: int, caller: Caller) -> list[tuple[str, str]]:
    """A box's sides as text: exact where that is short, and else rounded outward."""
    subject = easels.subject(caller.scheduler.store, caller.record(id))
    if subject.boxes is None or not 0 <= index < subject.count:
        raise HTTPException(404, f"the job has boxes 0 to {subject.count - 1}")
    lo, hi = subject.boxes.bounds(index, index + 1)
    sides = zip(subject.boxes.exact(index), outward_pairs(lo[0], hi[0]), strict=True)
    texts = (side_text(*ends) or f"within {rounded}" for ends, rounded in sides)
    return list(zip(subject.layout.inputs, texts, strict=True))


@router.get("/page/jobs/{id}/picture")
def get_picture(
    id: str,
    caller: Caller,
    across: str,
    up: str,
    window: Annotated[list[float] | None, Query(min_length=4, max_length=4)] = None,
) -> Response:
    """Each pixel's key as a double, then each pixel's RGBA, then JSON. The top row comes first.

    An answer takes a bounded time. If it is not `complete`, the same request draws on.
    """
    record, store = caller.record(id), caller.scheduler.store
    subject, names = easels.subject(store, record), (across, up)
    view = subject.path_view(names) if View(*names).is_of_paths else subject.view(names, "")
    if window:
        left, right, bottom, top = window
        if not (all(map(math.isfinite, window)) and left <= right and bottom <= top):
            raise HTTPException(422, "window: give left, right, bottom and top as finite numbers")
        view = View(view.across, view.up, (left, right, bottom, top))
    with easels.advanced(store, record, view) as (drawing, complete):
        facts = {
            "complete": complete,
            "sides": [side._asdict() for side in drawing.sides],
            "shades": drawing.shades,
            "keysInAShade": KEYS_IN_A_SHADE,
            **(_overlay(drawing) if isinstance(drawing, TubeDrawing) and complete else {}),
        }
        pixels = drawing.keys[::-1].astype(np.dtype("<f8")), drawing.colours()[::-1]
    body = b"".join([*(array.tobytes() for array in pixels), json.dumps(facts).encode()])
    headers = {
        "Content-Encoding": "gzip",
        "Cache-Control": "no-store",
        "Picture-Size": f"{WIDTH}x{HEIGHT}",
    }
    return Response(gzip.compress(body, 1), headers=headers, media_type="application/octet-stream")


def _overlay(drawing: TubeDrawing) -> dict[str, Any]:
    """Points are shares of the picture's sides."""
    lo, hi = np.transpose([(side.lo, side.hi) for side in drawing.sides])
    lines = []
    for style, label, strokes in drawing.lines:
        with np.errstate(over="ignore"):
            shares = [
                ((s - lo) / (hi - lo)).clip(-_FARTHEST_SHARE, _FARTHEST_SHARE) for s in strokes
            ]
        points = [stroke.round(4).tolist() for stroke in shares]
        lines.append({"label": label, "strokes": points, **STYLES[style]._asdict()})
    return {"lines": lines, "notes": drawing.notes}
