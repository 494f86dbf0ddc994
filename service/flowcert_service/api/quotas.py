"""What one user may ask of the server. These checks come before a request's body is read."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from fastapi import HTTPException

from flowcert_core.errors import InvalidJob
from flowcert_core.job.job import Job
from flowcert_service.scheduler import Scheduler
from flowcert_service.settings import Settings

_LARGEST_BODIES_AT_ONCE = 4
_RETRY_SOON = {"Retry-After": "2"}


class Quotas:
    """For the event loop alone, which is why the counts need no lock."""

    def __init__(self, scheduler: Scheduler, settings: Settings) -> None:
        self._scheduler, self._settings = scheduler, settings
        self._arriving: Counter[str] = Counter()
        self._bodies: dict[str, list[float]] = {}

    @contextmanager
    def place_for_job(self, owner: str) -> Iterator[None]:
        """Holds a place until the scheduler counts the job, so that a burst cannot overshoot."""
        most = self._settings.user_jobs
        if self._scheduler.active_jobs(owner) + self._arriving[owner] >= most:
            detail = f"a user may have {most} jobs queued or running; wait for one, or cancel one"
            raise HTTPException(429, detail, _RETRY_SOON)
        self._scheduler.store.require_quota(owner)
        self._arriving[owner] += 1
        try:
            yield
        finally:
            self._arriving[owner] -= 1

    @contextmanager
    def place_for_body(self, owner: str, share_of_limit: float) -> Iterator[None]:
        bodies = self._bodies.setdefault(owner, [])
        if sum(bodies) + share_of_limit > _LARGEST_BODIES_AT_ONCE:
            detail = "too many large submissions of yours are under way; wait for one to end"
            raise HTTPException(429, detail, _RETRY_SOON)
        bodies.append(share_of_limit)
        try:
            yield
        finally:
            bodies.remove(share_of_limit)

    def check_size(self, job: Job) -> None:
        if job.boxes.count > self._settings.job_boxes:
            raise InvalidJob(
                f"the job has {job.boxes.count:,} boxes, and this server takes at most "
                f"{self._settings.job_boxes:,} in one job"
            )
