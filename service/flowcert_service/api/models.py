"""The JSON answers."""

from datetime import UTC, datetime
from typing import Literal, Self

from pydantic import BaseModel, Field

from flowcert_service.store import ErrorCode, Record, State

VerdictName = Literal["enclosed", "proved", "refuted", "undecided", "failed"]


class Progress(BaseModel):
    done: int
    total: int


class Status(BaseModel):
    id: str
    state: State
    progress: Progress = Field(description="Counted in boxes.")
    fraction: float = Field(description="How much is done, from 0 to 1, with parts of a box.")
    work: float = Field(description="The counted work so far. 1 is about a second of one core.")
    verdict: str | None = Field(description="The certificate's verdict, once the job is done.")
    job_sha256: str
    created: datetime
    ended: datetime | None
    error: str | None = Field(description="What happened, if the state is `error`.")
    error_code: ErrorCode | None
    notes: list[str] = Field(description="Things to know that do not change the result.")

    @classmethod
    def of(cls, record: Record) -> Self:
        return cls(
            id=record.id,
            state=record.state,
            progress=Progress(done=record.done, total=record.total),
            fraction=record.reached / record.total,
            work=record.work,
            verdict=record.verdict,
            job_sha256=record.job_sha256,
            created=datetime.fromtimestamp(record.created, UTC),
            ended=None if record.ended is None else datetime.fromtimestamp(record.ended, UTC),
            error=record.error,
            error_code=record.error_code,
            notes=record.notes,
        )


class JobPage(BaseModel):
    jobs: list[Status]
    next: int | None = Field(description="The `cursor` of the next page, if there is one.")


class Health(BaseModel):
    status: Literal["ok"]
    version: str
