"""Finds what only Python can put in a job. A plain job loads none of the other modules here."""

import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from flowcert_core.errors import InvalidJob


def _is_table(boxes: Any) -> bool:
    if isinstance(boxes, list | tuple):
        return bool(boxes) and isinstance(boxes[0], list | tuple | np.ndarray)
    if isinstance(boxes, np.ndarray):
        return boxes.ndim > 1 or boxes.dtype != object
    return hasattr(boxes, "columns")


def plain_job(
    job: Mapping[str, Any],
    boxes: Any = None,
    inputs_of: Callable[[Any, Collection[str]], Sequence[str]] = lambda *_: (),
) -> tuple[Mapping[str, Any], Any]:
    """The job as JSON could hold it, and the table of boxes that goes beside it.

    `inputs_of` is given a table and the names that it may have, and finds those that it has.
    """
    if _is_table(job.get("boxes")):
        if boxes is not None:
            raise InvalidJob('the job has "boxes", and boxes were given beside it; keep one')
        job, boxes = {**job, "boxes": None}, job["boxes"]
    if callable(system := job.get("system")):
        job = {**job, "system": (system := {"equations": system})}
    has_function = isinstance(system, Mapping) and callable(system.get("equations"))
    if not has_function and not sys.modules.get("sympy"):
        return job, boxes

    from flowcert._models.spelling import as_text, with_traced_system

    job = as_text(job)
    if has_function:
        job = with_traced_system(job, lambda names: inputs_of(boxes, names))
    return job, boxes
