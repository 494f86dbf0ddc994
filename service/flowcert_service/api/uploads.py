"""From the body of a request to a job, within the limits on size."""

from typing import BinaryIO

from fastapi import HTTPException, Request
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData, UploadFile
from starlette.types import Message

from flowcert_core.box_files import read_boxes
from flowcert_core.box_table import BoxTable
from flowcert_core.certificate.parquet_format import table_from_stream
from flowcert_core.errors import InvalidJob
from flowcert_core.job import Job, load_job
from flowcert_core.job_files import parse_job
from flowcert_core.limits import MAX_BOX_FILE_BYTES, MAX_JOB_BYTES
from flowcert_service.store.errors import storage_errors

_FRAMING_BYTES = 2**16
_ARROW_STREAM = "application/vnd.apache.arrow.stream"
_TOO_LARGE = "a job may have at most 64 MiB of text, and an upload at most 2 GiB of boxes"


async def job_from(request: Request) -> Job:
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if media_type != "multipart/form-data":
        text = await _limited(request, MAX_JOB_BYTES).body()
        name = "job.json" if media_type == "application/json" else ""
        return await run_in_threadpool(lambda: load_job(parse_job(text, name)))

    request = _limited(request, MAX_JOB_BYTES + MAX_BOX_FILE_BYTES + _FRAMING_BYTES)
    with storage_errors():
        try:
            form = await request.form(max_files=4, max_fields=4, max_part_size=MAX_JOB_BYTES)
        except ValueError as error:
            raise HTTPException(400, f"the multipart body is malformed: {error}") from error
        try:
            return await run_in_threadpool(_job_from_form, form)
        finally:
            await form.close()


def _limited(request: Request, limit: int) -> Request:
    if int(request.headers.get("content-length", 0)) > limit:
        raise HTTPException(413, _TOO_LARGE)
    received = 0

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
    return load_job(job, _boxes(form["boxes"]) if "boxes" in form else None)


def _boxes(part: UploadFile | str) -> BoxTable:
    if isinstance(part, str):
        return read_boxes(part.encode(errors="replace"))
    file = _within(part, MAX_BOX_FILE_BYTES)
    return table_from_stream(file) if part.content_type == _ARROW_STREAM else read_boxes(file)


def _within(part: UploadFile, limit: int) -> BinaryIO:
    if (part.size or 0) > limit:
        raise HTTPException(413, _TOO_LARGE)
    return part.file
