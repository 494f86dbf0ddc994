"""The forms in which users hand over a job and its boxes."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, cast

from flowcert._certificate import Certificate
from flowcert._models.given import plain_job
from flowcert_core.boxes.table import BoxTable
from flowcert_core.errors import FlowcertError, InvalidJob
from flowcert_core.job.files import parse_job, read_job
from flowcert_core.job.job import Job, load_job
from flowcert_core.job.json_text import job_text, parse_json
from flowcert_gpu.environment import in_default_environment

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

JobLike: TypeAlias = Mapping[str, Any] | str | bytes | os.PathLike[str]
BoxesLike: TypeAlias = (
    "Mapping[str, ArrayLike] | ArrayLike | str | os.PathLike[str] | Certificate | None"
)

BACKENDS = ("auto", "cpu", "cuda")


@in_default_environment
def load(job: JobLike, boxes: BoxesLike = None) -> Job:
    """A string is JSON text if it begins with a brace, and a file's name otherwise."""
    if isinstance(job, str) and not job.lstrip("\ufeff \t\r\n").startswith("{"):
        job = Path(job)
    if isinstance(job, os.PathLike):
        job = read_job(Path(job))
    elif isinstance(job, bytes):
        job = parse_job(job)
    elif isinstance(job, Mapping):
        job, boxes = plain_job(job, boxes, _inputs_of)
    if not isinstance(boxes, str | os.PathLike | Certificate):
        return load_job(job, None if boxes is None else partial(table_of, boxes))

    from flowcert_core.certificate.open_boxes import load_with_file, load_with_open_boxes

    source = parse_json(job_text(job)) if isinstance(job, str) else job
    if isinstance(boxes, Certificate):
        return load_with_open_boxes(source, boxes._contents())
    return load_with_file(source, Path(boxes))


def job_sha256(job: JobLike, boxes: BoxesLike = None) -> str:
    """The `job_sha256` of the certificate that `run(job, boxes)` would give. Nothing is run."""
    return load(job, boxes).sha256


def in_proofs(name: str) -> Callable[..., Any]:
    """The proof tools import this package, so it must not import them by name."""
    from importlib.metadata import entry_points

    for entry in entry_points(group="flowcert.proofs", name=name):
        function: Callable[..., Any] = entry.load()
        return function
    raise FlowcertError("the proof tools were not found; install flowcert again, with pip")


def check_resources(backend: str, threads: int | None) -> None:
    if backend not in BACKENDS:
        raise InvalidJob(f"backend must be one of {', '.join(BACKENDS)}, not {backend!r}")
    if threads is not None and not (isinstance(threads, int) and 1 <= threads <= 4096):
        raise InvalidJob(f"threads must be a whole number from 1 to 4096, not {threads!r}")


def table_of(boxes: BoxesLike, names: Iterable[str]) -> BoxTable:
    from flowcert_core.boxes.files import boxes_from_arrays, read_boxes

    if boxes is None or isinstance(boxes, Certificate):
        raise InvalidJob("the boxes must be a file's path or named arrays")
    if isinstance(boxes, str | os.PathLike):
        return read_boxes(Path(boxes), names)
    return boxes_from_arrays(cast(Any, boxes), names)


def _inputs_of(boxes: BoxesLike, names: Iterable[str]) -> Sequence[str]:
    if boxes is None:
        raise InvalidJob('the job has no boxes: give "boxes", "grid", or a file of boxes')
    if isinstance(boxes, Certificate):
        return boxes.inputs
    table = table_of(boxes, names)
    return [f"y{n}" for n in range(len(table.names))] if table.is_nameless else table.names
