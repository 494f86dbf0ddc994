"""Answers a plain request for a job's status without the router, which would double its cost.

Many clients poll that one route. Whatever is not a plain success goes the usual way.
"""

import re
from contextlib import suppress

from fastapi import HTTPException, Request, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from flowcert_service.api import jobs
from flowcert_service.api.context import Context, owner_of
from flowcert_service.api.models import Status
from flowcert_service.store import StoreError

_PATH = re.compile(rf"{jobs.router.prefix}/([0-9a-f]+)")
[_ROUTE] = (r for r in jobs.router.routes if getattr(r, "endpoint", None) is jobs.get_job)


class StatusShortcut:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await (_status(scope) or self._app)(scope, receive, send)


def _status(scope: Scope) -> Response | None:
    plain = scope.get("method") == "GET" and not scope["query_string"]
    if plain and (match := _PATH.fullmatch(scope["path"])):
        request = Request(scope)
        with suppress(HTTPException, StoreError):
            record = Context(request.app.state.scheduler, owner_of(request)).record(match[1])
            scope["route"] = _ROUTE  # For the metrics.
            return Response(Status.of(record).model_dump_json(), media_type="application/json")
    return None
