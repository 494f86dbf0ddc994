"""The application, and its routes that are not about one job."""

from typing import Any

from anyio import CapacityLimiter
from fastapi import APIRouter, FastAPI

from flowcert_core.job.shape import job_schema
from flowcert_core.job.systems import SYSTEMS, System
from flowcert_core.version import VERSION
from flowcert_service.api import jobs, monitoring, problems, results, swagger
from flowcert_service.api.access import Access
from flowcert_service.api.guard import Guard
from flowcert_service.api.models import Health
from flowcert_service.api.quotas import Quotas
from flowcert_service.api.shortcut import StatusShortcut
from flowcert_service.api.uploads import LARGE_READS_AT_ONCE
from flowcert_service.scheduler import Scheduler
from flowcert_service.settings import Settings, is_loopback
from flowcert_service.web.routes import router as page_router

_DESCRIPTION = """\
Proves statements about every solution of an ODE that starts in a box.

Send one of the examples to `POST /v1/jobs` with `wait=30`, then get its certificate from
`GET /v1/jobs/{id}/certificate`.
"""

router = APIRouter(tags=["Service"])


@router.get("/v1/systems")
async def list_systems() -> dict[str, System]:
    """The built-in systems, by the name that a job gives as its `system`."""
    return SYSTEMS


@router.get("/v1/job-schema")
async def get_job_schema() -> dict[str, Any]:
    """The JSON Schema of a job, with which an editor completes and checks job files."""
    return job_schema()


@router.get("/healthz")
async def get_health() -> Health:
    return Health(status="ok", version=VERSION)


class _App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        document = super().openapi()
        # FastAPI does not find it itself: the route reads the body raw, to keep numbers exact.
        job = {key: part for key, part in job_schema().items() if key != "$schema"}
        document["components"]["schemas"]["Job"] = job
        return document


def create_app(scheduler: Scheduler, access: Access, settings: Settings) -> FastAPI:
    app = _App(
        title="flowcert",
        version=VERSION,
        description=_DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
        responses=problems.documented(
            {
                401: "The server needs a valid token.",
                403: "The Host or Origin is foreign.",
                422: "The job or a parameter is invalid.",
            }
        ),
    )
    app.state.scheduler, app.state.access = scheduler, access
    app.state.quotas = Quotas(scheduler, settings)
    app.state.large_reads = CapacityLimiter(LARGE_READS_AT_ONCE)
    for routes in (jobs.router, results.router, monitoring.router, swagger.router, router):
        app.include_router(routes)
    app.include_router(page_router)
    app.mount(swagger.ASSETS_PATH, swagger.assets())
    problems.install(app)
    app.add_middleware(StatusShortcut)  # The first one added is the innermost.
    app.add_middleware(Guard, is_loopback(settings.host), settings.public_name)
    app.add_middleware(monitoring.CountRequests, scheduler.metrics)
    return app
