"""From the body of a request to a job, within the limits on size."""

from collections.abc import Callable
from functools import partial
from typing import BinaryIO

from anyio import to_thread
from fastapi import HTTPException, Request
from starlette.datastructures import FormData, UploadFile
from starlette.types import Message

from flowcert_core.certificate.open_boxes import load_with_file
from flowcert_core.certificate.parquet_format import table_from_stream
from flowcert_core.errors import InvalidJob
from flowcert_core.job.files import parse_job
from flowcert_core.job.job import Job, load_job
from flowcert_core.limits import MAX_BOX_FILE_BYTES, MAX_JOB_BYTES
from flowcert_service.store.errors import storage_errors

LARGE_READS_AT_ONCE = 2  # Reading 64 MiB of JSON takes many times that in memory.

_LARGE_BYTES = 2**20
_SHARE_OF_UNKNOWN_LENGTH = 1 / 8
_FRAMING_BYTES = 2**16
_ARROW_STREAM = "application/vnd.apache.arrow.stream"
_FILE_NAMES = {
    "application/json": "job.json",
    "application/toml": "job.toml",
    "application/yaml": "job.yaml",
}
_TOO_LARGE = "a job may have at most 64 MiB of text, and an upload at most 2 GiB of boxes"


def share_of_limit(request: Request) -> float:
    """How much of the largest body of its kind this one says it is. Refuses a larger one."""
    if "content-length" not in request.headers:
        return _SHARE_OF_UNKNOWN_LENGTH
    if (length := int(request.headers["content-length"])) > _limit(request):
        raise HTTPException(413, _TOO_LARGE)
    return length / _limit(request)


async def job_from(request: Request) -> Job:
    request = _limited(request)
    if (media_type := _media_type(request)) != "multipart/form-data":
        text, name = await request.body(), _FILE_NAMES.get(media_type, "")
        return await _read(request, len(text), lambda: load_job(parse_job(text, name)))

    with storage_errors():
        try:
            form = await request.form(max_files=4, max_fields=4, max_part_size=MAX_JOB_BYTES)
        except ValueError as error:
            raise HTTPException(400, f"the multipart body is malformed: {error}") from error
        try:
            size = sum(len(p) if isinstance(p, str) else p.size or 0 for p in form.values())
            return await _read(request, size, partial(_job_from_form, form))
        finally:
            await form.close()


async def _read(request: Request, size: int, read: Callable[[], Job]) -> Job:
    limiter = request.app.state.large_reads if size > _LARGE_BYTES else None
    return await to_thread.run_sync(read, limiter=limiter)


def _media_type(request: Request) -> str:
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


def _limit(request: Request) -> int:
    if _media_type(request) == "multipart/form-data":
        return MAX_JOB_BYTES + MAX_BOX_FILE_BYTES + _FRAMING_BYTES
    return MAX_JOB_BYTES


def _limited(request: Request) -> Request:
    received, limit = 0, _limit(request)

    async def receive() -> Message:
        nonlocal received
        message = await request.receive()
        received += len(message.get("body", b""))
        if received > limit:
            raise HTTPException(413, _TOO_LARGE)
        return message

    return Request(request.scope, receive)


def _job_from_form(form: FormData) -> Job:
    names = sorted(name for name, _ in form.multi_items())
    if names not in (["job"], ["boxes", "job"]):
        found = ", ".join(name[:40] for name in names) or "none"
        raise InvalidJob(
            f"the parts must be `job` and, if it has no boxes, `boxes`; found: {found}"
        )
    part = form["job"]
    if isinstance(part, str):
        job = parse_job(part)
    else:
        job = parse_job(_within(part, MAX_JOB_BYTES).read(), part.filename or "")
    if (boxes := form.get("boxes")) is None:
        return load_job(job)
    if isinstance(boxes, str):
        return load_with_file(job, boxes.encode(errors="replace"))
    file = _within(boxes, MAX_BOX_FILE_BYTES)
    # A client sends the stored form of a table, with a job that names it by its hash.
    if boxes.content_type == _ARROW_STREAM and isinstance(job.get("boxes"), dict):
        return load_job(job, table_from_stream(file))
    return load_with_file(job, file)


def _within(part: UploadFile, limit: int) -> BinaryIO:
    if (part.size or 0) > limit:
        raise HTTPException(413, _TOO_LARGE)
    return part.file
