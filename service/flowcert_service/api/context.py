"""What the routes share: who is asking, about which job, and waiting for it."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPBearer

from flowcert_service.api.access import Access
from flowcert_service.scheduler import Scheduler
from flowcert_service.store import Record


@dataclass(frozen=True)
class Context:
    scheduler: Scheduler
    owner: str

    def record(self, job_id: str) -> Record:
        """Quick enough for the event loop: a reader of the database never waits."""
        record = self.scheduler.find(job_id, self.owner)
        if record is None:
            raise HTTPException(404, f"there is no job {job_id[:64]}")
        return record

    def finished_record(self, job_id: str) -> Record:
        record = self.record(job_id)
        if record.state != "done":
            state = f"ended in an error ({record.error})" if record.error else f"is {record.state}"
            raise HTTPException(409, f"job {job_id} {state}, so it has no certificate")
        return record

    async def record_after(self, job_id: str, seconds: float) -> Record:
        """The job when it has ended, or after so many seconds."""
        if not seconds:
            return self.record(job_id)
        loop, ended = asyncio.get_running_loop(), asyncio.Event()
        # Watching comes before looking, so that an end in between is not missed.
        with self.scheduler.watching(job_id, lambda: loop.call_soon_threadsafe(ended.set)):
            record = self.record(job_id)
            if not record.active or self.scheduler.stopping:
                return record
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await ended.wait()
        return self.record(job_id)


def owner_of(request: Request) -> str:
    access: Access = request.app.state.access
    return access.owner(request.headers.get("authorization", ""))


class _Bearer(HTTPBearer):
    """The base class serves only to name the scheme in the OpenAPI description."""

    async def __call__(self, request: Request) -> Context:  # type: ignore[override]
        return Context(request.app.state.scheduler, owner_of(request))


Caller = Annotated[Context, Depends(_Bearer(scheme_name="token"))]
