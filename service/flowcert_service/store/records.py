"""What the store knows of a job, short of its text and its boxes."""

from dataclasses import dataclass
from typing import Literal

State = Literal["queued", "running", "done", "cancelled", "error"]
ErrorCode = Literal[
    "invalid_job",
    "backend_unavailable",
    "disagreement",
    "disk_full",
    "over_quota",
    "work_limit",
    "crashed",
    "internal",
]


@dataclass(frozen=True)
class Submission:
    """What comes with a job."""

    owner: str
    idempotency_key: str | None = None
    backend: str = "auto"
    threads: int | None = None


@dataclass(frozen=True)
class Record:
    """A row of the table `jobs`, which explains the fields."""

    number: int
    id: str
    owner: str
    job_sha256: str
    backend: str
    threads: int | None
    state: State
    total: int
    done: int
    created: float
    ended: float | None
    verdict: str | None
    error_code: ErrorCode | None
    error: str | None
    crashes: int
    committed_work: float
    work: float
    reached: float
    journal_size: int
    notes: list[str]

    @property
    def active(self) -> bool:
        return self.state in ("queued", "running")
