"""A job with boxes from beside it: a table's, or those that an earlier result left open."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from flowcert_core.boxes.files import BoxFile, opened, read_boxes
from flowcert_core.boxes.selection import selection
from flowcert_core.certificate.readers import Contents, read_certificate
from flowcert_core.certificate.results import Verdict
from flowcert_core.errors import InvalidJob
from flowcert_core.job.job import Job, load_job
from flowcert_core.limits import MAX_TABLE_VALUES
from flowcert_core.messages import at

_OPEN = (Verdict.UNDECIDED, Verdict.FAILED)
_BOX_KEYS = ("boxes", "grid")
_NOT_THE_QUESTION = (*_BOX_KEYS, "options", "order")


def load_with_file(source: Mapping[str, Any], boxes: BoxFile) -> Job:
    with opened(boxes) as file:
        is_result = _is_result(file)
        file.seek(0)
        if is_result:
            return load_with_open_boxes(source, read_certificate(file, "the earlier result"))
        return load_job(source, partial(read_boxes, file))


def _is_result(file: BinaryIO) -> bool:
    file.seek(0)
    start = file.read(4096)
    if not start.startswith(b"PAR1"):
        if not start.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
            return False
        if not any(key in start for key in (b'"format"', b'"verdict"')):
            raise InvalidJob(
                "the boxes: the file is JSON, but no result of flowcert; "
                'save the table as CSV or Parquet, or list the boxes in the job\'s "boxes"'
            )
        return True

    import pyarrow.parquet as pq

    from flowcert_core.boxes.files.damage import reading

    with at("the boxes"), reading("Parquet"):
        return b"flowcert" in (pq.read_metadata(file).metadata or {})


def load_with_open_boxes(source: Mapping[str, Any], result: Contents) -> Job:
    """The undecided and failed boxes, in their order. The job may still name all the old ones."""
    head, counts = result.head, result.head.summary.counts
    total = counts["undecided"] + counts["failed"]
    if not total:
        raise InvalidJob(f"the earlier result has no open boxes: its verdict is {head.verdict}")
    if total * len(head.layout.inputs) > MAX_TABLE_VALUES:
        raise InvalidJob(f"the open boxes have more than {MAX_TABLE_VALUES:,} values")
    if result.table is None and isinstance(head.job.get("boxes"), dict):
        raise InvalidJob(
            "the earlier result names its boxes by their hash only; "
            "save it as .parquet, which holds them too"
        )
    with at("the earlier result's job"):
        earlier = load_job(head.job, result.table, stored=True)
    if not earlier.problem.inputs:
        raise InvalidJob("the earlier job has no inputs; run it again as it is")
    found = (part.index[np.isin(part.verdict, _OPEN)] for part in result.parts)
    indices = np.unique(np.concatenate([np.zeros(0, np.int64), *found]))
    if earlier.options.keep == "summary":
        raise InvalidJob(
            'the earlier result does not list its open boxes; set options.keep to "unproved"'
        )
    if (
        (earlier.sha256, len(indices)) != (head.job_sha256, total)
        or indices[0] < 0
        or indices[-1] >= earlier.boxes.count
    ):
        raise InvalidJob("the earlier result does not fit its job; `flowcert verify` says where")

    table = selection(earlier.problem.inputs, earlier.boxes, indices)
    job = load_job(_without_old_boxes(source, earlier), table)
    note = f"Only the open boxes of the earlier result are run: {total:,} of {counts['boxes']:,}."
    if counts["refuted"]:
        note += f" It refuted {counts['refuted']:,} of the others."
    if _question(job) != _question(earlier):
        note += " It asked another question, so it says nothing of the others for this job."
    return replace(job, cautions=(note, *earlier.cautions, *job.cautions))


def _question(job: Job) -> dict[str, Any]:
    return {key: part for key, part in job.canonical.items() if key not in _NOT_THE_QUESTION}


def _without_old_boxes(source: Mapping[str, Any], earlier: Job) -> Mapping[str, Any]:
    if any(source.get(key) is not None for key in _BOX_KEYS):
        named = isinstance(source.get("boxes"), Mapping)
        own = load_job(source, earlier.table if named else None).canonical
        if any(own.get(key) != earlier.canonical.get(key) for key in _BOX_KEYS):
            raise InvalidJob(
                "the job's own boxes are not those of the earlier result; "
                "remove them to run that result's open boxes"
            )
    return {key: part for key, part in source.items() if key not in _BOX_KEYS}
