"""The routes that submit, follow and stop jobs."""

from collections.abc import AsyncIterator
from contextlib import ExitStack, suppress
from typing import Annotated, Literal

from fastapi import APIRouter, Header, HTTPException, Query, Request, Response
from fastapi.responses import StreamingResponse
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from flowcert_service.api.context import Caller, Context, owner_of
from flowcert_service.api.examples import REQUEST_BODY
from flowcert_service.api.models import JobPage, Status
from flowcert_service.api.problems import documented
from flowcert_service.api.quotas import Quotas
from flowcert_service.api.uploads import job_from, share_of_limit
from flowcert_service.store import OverQuota, Record, State, Submission

router = APIRouter(prefix="/v1/jobs", tags=["Jobs"])

NO_SUCH_JOB = documented({404: "There is no such job."})
_OVER_QUOTA = documented({429: "A quota is used up. `Retry-After` is set if waiting can help."})
_SECONDS_BETWEEN_EVENTS = 0.25
_TICKS_BETWEEN_SIGNS_OF_LIFE = 40

Wait = Annotated[
    float,
    Query(ge=0, allow_inf_nan=False, description="Seconds to wait for the job's end, at most."),
]


@router.post(
    "",
    status_code=201,
    openapi_extra={"requestBody": REQUEST_BODY},
    responses=documented(
        {400: "The body is malformed.", 413: "The body is too large.", 507: "The disk is full."}
    )
    | _OVER_QUOTA,
)
async def submit_job(
    request: Request,
    response: Response,
    caller: Caller,
    wait: Wait = 0,
    backend: Literal["auto", "cpu", "cuda"] = "auto",
    threads: Annotated[int | None, Query(ge=1, le=4096)] = None,
    key: Annotated[
        str | None,
        Header(
            alias="Idempotency-Key",
            min_length=1,
            max_length=255,
            description="With a key that was used before, the answer is the job that it started.",
        ),
    ] = None,
) -> Status:
    """Takes a job as JSON, or as multipart with the parts `job` and `boxes`."""
    record = await _admit(request, caller, Submission(caller.owner, key, backend, threads))
    response.headers["Location"] = f"{router.prefix}/{record.id}"
    return Status.of(await caller.record_after(record.id, wait))


async def _admit(request: Request, caller: Context, submission: Submission) -> Record:
    quotas: Quotas = request.app.state.quotas
    key = submission.idempotency_key
    with quotas.place_for_body(caller.owner, share_of_limit(request)), ExitStack() as stack:
        try:
            stack.enter_context(quotas.place_for_job(caller.owner))
        except (HTTPException, OverQuota):
            # A retry starts no job, and must learn the id of the one that it did start.
            if key is None or not caller.scheduler.store.page(caller.owner, 1, idempotency_key=key):
                raise
        job = await job_from(request)
        quotas.check_size(job)
        if await request.is_disconnected():
            raise ClientDisconnect  # Nobody would learn the job's id, or could cancel it.
        return await run_in_threadpool(caller.scheduler.submit, job, submission)


@router.get("")
def list_jobs(
    caller: Caller,
    state: State | None = None,
    idempotency_key: str | None = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    cursor: Annotated[int | None, Query(ge=0, le=2**53)] = None,
) -> JobPage:
    """Newest first."""
    scheduler = caller.scheduler
    records = scheduler.store.page(caller.owner, limit + 1, cursor, state, idempotency_key)
    return JobPage(
        jobs=[Status.of(scheduler.with_progress(record)) for record in records[:limit]],
        next=records[limit - 1].number if len(records) > limit else None,
    )


@router.get("/{id}", responses=NO_SUCH_JOB)
async def get_job(id: str, caller: Caller, wait: Wait = 0) -> Status:
    return Status.of(await caller.record_after(id, wait))


@router.delete("/{id}", responses=NO_SUCH_JOB)
def cancel_job(
    id: str,
    caller: Caller,
    purge: Annotated[bool, Query(description="Also remove the job and its results.")] = False,
) -> Status:
    """Stops a job and keeps what it has computed. A job that has ended stays as it is."""
    caller.scheduler.cancel(caller.record(id))
    record = caller.record(id)
    if purge:
        caller.scheduler.delete(record)
    return Status.of(record)


@router.post(
    "/{id}/resume", responses=NO_SUCH_JOB | _OVER_QUOTA | documented({409: "It cannot go on."})
)
async def resume_job(id: str, caller: Caller, request: Request) -> Status:
    """Lets a job that was cancelled, or met an error, go on from where it stopped."""
    record = caller.record(id)
    if record.error_code == "disagreement":
        raise HTTPException(409, "Arb and the kernel disagreed on this job, so it cannot go on")
    if not record.active and record.state != "done":
        with request.app.state.quotas.place_for_job(caller.owner):
            if not await run_in_threadpool(caller.scheduler.resume, record):
                raise HTTPException(409, "the job is still stopping; try again")
    return Status.of(caller.record(id))


@router.get(
    "/{id}/events",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/event-stream": {}}}, **NO_SUCH_JOB},
)
async def follow_job(id: str, caller: Caller, request: Request) -> StreamingResponse:
    """Server-sent events, each with the job's status as its data. They end when the job does."""
    events = _events(request, caller, caller.record(id))
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return StreamingResponse(events, headers=headers, media_type="text/event-stream")


async def _events(request: Request, caller: Context, record: Record) -> AsyncIterator[str]:
    sent, silent_ticks = None, 0
    with suppress(HTTPException):  # The job was purged, or the token revoked.
        while True:
            silent_ticks += 1
            if record != sent or silent_ticks > _TICKS_BETWEEN_SIGNS_OF_LIFE:
                yield f"data: {Status.of(record).model_dump_json()}\n\n"
                sent, silent_ticks = record, 0
            if not record.active or caller.scheduler.stopping:
                return
            record = await caller.record_after(record.id, _SECONDS_BETWEEN_EVENTS)
            owner_of(request)
