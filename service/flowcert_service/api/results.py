"""The routes that give a job's results. They hold one span in memory at a time."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import StreamingResponse

from flowcert_core.certificate import json_format, parquet_format
from flowcert_core.certificate.layout import Layout
from flowcert_core.certificate.results import Results
from flowcert_core.certificate.rows import take
from flowcert_service.api.context import Caller
from flowcert_service.api.jobs import NO_SUCH_JOB
from flowcert_service.api.models import VerdictName
from flowcert_service.api.problems import documented

router = APIRouter(prefix="/v1/jobs/{id}", tags=["Results"], responses=NO_SUCH_JOB)

_JSON = "application/json"
_PARQUET = "application/vnd.apache.parquet"
_NOT_DONE = documented({409: "The job is not done."})
_LARGEST_IN_ONE_PIECE = 2**18


@router.get("/certificate", responses=_NOT_DONE)
def get_certificate(id: str, caller: Caller) -> Response:
    """The certificate as JSON.

    If the job gives `options.slack`, each box has the `slack` that it achieved, where one is shown,
    and `summary.slack` is the worst. A box has `unique: false` if its solutions may branch, and a
    hybrid system's has `modes` and `jumps`. The other routes have them too.
    """
    record, store = caller.finished_record(id), caller.scheduler.store
    head = store.head(record)
    return _respond(json_format.document(head, store.boxes(record, head.layout)), _JSON)


@router.get("/summary", responses=_NOT_DONE)
def get_summary(id: str, caller: Caller) -> Response:
    """All of the certificate but `boxes`."""
    head = caller.scheduler.store.head(caller.finished_record(id))
    return Response(head.to_json(), media_type=_JSON)


@router.get(
    "/boxes.parquet",
    response_class=Response,
    responses={200: {"content": {_PARQUET: {}}}, **_NOT_DONE},
)
def get_table(id: str, caller: Caller) -> Response:
    """The certificate as Parquet: a row for each box, and the rest in the metadata."""
    record, store = caller.finished_record(id), caller.scheduler.store
    head = store.head(record)
    chunks = parquet_format.document(head, store.boxes(record, head.layout), store.table(record))
    response = _respond(chunks, _PARQUET)
    response.headers["Content-Disposition"] = f'attachment; filename="{record.id}.parquet"'
    return response


@router.get("/boxes")
def get_boxes(
    id: str,
    caller: Caller,
    verdict: VerdictName | None = None,
    start: Annotated[int, Query(ge=0, le=2**53, description="The lowest index wanted.")] = 0,
    limit: Annotated[int, Query(ge=1, le=100_000)] = 1000,
) -> Response:
    """`{"boxes": [...], "next": start of the next page, or null}`.

    While a job runs, this gives the boxes that are committed so far.
    """
    record, store = caller.record(id), caller.scheduler.store
    layout = store.layout(record)
    return _respond(_page(layout, store.boxes(record, layout, start, verdict), limit), _JSON)


def _page(layout: Layout, parts: Iterable[Results], limit: int) -> Iterator[bytes]:
    yield b'{"boxes": ['
    encoder, following = json_format.BoxEncoder(layout), "null"
    for part in parts:
        yield from encoder.encode(take(part, slice(limit)))
        if len(part.index) > limit:
            following = str(part.index[limit])
            break
        limit -= len(part.index)
    yield f'\n], "next": {following}}}\n'.encode()


def _respond(chunks: Iterator[bytes], media_type: str) -> Response:
    """A short answer goes in one piece, which is quicker. An error in a long one breaks it off."""
    first = bytearray()
    for chunk in chunks:
        first += chunk
        if len(first) > _LARGEST_IN_ONE_PIECE:
            return StreamingResponse(chain([bytes(first)], chunks), media_type=media_type)
    return Response(bytes(first), media_type=media_type)
