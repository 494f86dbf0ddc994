"""The forms in which users hand over a job and its boxes."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from flowcert_core.boxes.table import BoxTable
from flowcert_core.errors import InvalidJob
from flowcert_core.job.files import parse_job, read_job
from flowcert_core.job.job import Job, load_job
from flowcert_gpu.environment import in_default_environment

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

JobLike: TypeAlias = Mapping[str, Any] | str | bytes | os.PathLike[str]
BoxesLike: TypeAlias = "Mapping[str, ArrayLike] | str | os.PathLike[str] | None"

BACKENDS = ("auto", "cpu", "cuda")


@in_default_environment
def load(job: JobLike, boxes: BoxesLike = None) -> Job:
    """A string is JSON text if it begins with a brace, and a file's name otherwise."""
    if isinstance(job, str) and not job.lstrip("\ufeff \t\r\n").startswith("{"):
        job = Path(job)
    if isinstance(job, os.PathLike):
        return load_job(read_job(Path(job)), _table(boxes))
    return load_job(parse_job(job) if isinstance(job, bytes) else job, _table(boxes))


def check_resources(backend: str, threads: int | None) -> None:
    if backend not in BACKENDS:
        raise InvalidJob(f"backend must be one of {', '.join(BACKENDS)}, not {backend!r}")
    if threads is not None and not (isinstance(threads, int) and 1 <= threads <= 4096):
        raise InvalidJob(f"threads must be a whole number from 1 to 4096, not {threads!r}")


def _table(boxes: BoxesLike) -> BoxTable | None:
    if boxes is None:
        return None

    from flowcert_core.boxes.files import boxes_from_arrays, read_boxes

    if isinstance(boxes, str | os.PathLike):
        return read_boxes(Path(boxes))
    return boxes_from_arrays(boxes)
