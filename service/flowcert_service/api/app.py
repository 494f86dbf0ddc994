"""The application, and its routes that are not about one job."""

from typing import Any

from fastapi import APIRouter, FastAPI
from fastapi.responses import RedirectResponse

from flowcert_core.systems import SYSTEMS, System
from flowcert_core.version import VERSION
from flowcert_service.api import jobs, problems, results
from flowcert_service.api.examples import job_schemas
from flowcert_service.api.guard import Guard
from flowcert_service.api.models import Health
from flowcert_service.scheduler import Scheduler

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


@router.get("/healthz")
async def get_health() -> Health:
    return Health(status="ok", version=VERSION)


@router.get("/", include_in_schema=False)
async def get_home() -> RedirectResponse:
    return RedirectResponse("docs")


class _App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        document = super().openapi()
        document["components"]["schemas"].update(job_schemas())
        return document


def create_app(scheduler: Scheduler, *, loopback_only: bool) -> FastAPI:
    app = _App(
        title="flowcert",
        version=VERSION,
        description=_DESCRIPTION,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
        responses=problems.documented(
            {403: "The Host or Origin is foreign.", 422: "The job or a parameter is invalid."}
        ),
    )
    app.state.scheduler = scheduler
    for routes in (jobs.router, results.router, router):
        app.include_router(routes)
    problems.install(app)
    app.add_middleware(Guard, loopback_only=loopback_only)
    return app
