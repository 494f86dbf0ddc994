"""Counting requests, and the route that gives the metrics."""

import shutil
import time
from http import HTTPMethod
from typing import get_args

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from flowcert_service.api.context import Caller
from flowcert_service.metrics import Metrics
from flowcert_service.store import State

router = APIRouter(tags=["Service"])


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def get_metrics(caller: Caller) -> Response:
    """Prometheus metrics of the whole server. Any user's token may read them."""
    metrics, store = caller.scheduler.metrics, caller.scheduler.store
    counts = store.count_by_state()
    for state in get_args(State):
        metrics.jobs.labels(state).set(counts.get(state, 0))
    metrics.free_disk.set(shutil.disk_usage(store.folder.root).free)
    return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_LATEST)


class CountRequests:
    """Labels by the route's pattern, so that no request can add a series of its own."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began, answered = time.monotonic(), False

        async def counting_send(message: Message) -> None:
            nonlocal answered
            if message["type"] == "http.response.start":
                answered = True
                self._count(scope, message["status"], began)
            await send(message)

        try:
            await self._app(scope, receive, counting_send)
        except Exception:
            if not answered:
                self._count(scope, 500, began)
            raise

    def _count(self, scope: Scope, status: int, began: float) -> None:
        method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
        route = getattr(scope.get("route"), "path", "other")
        self._metrics.requests.labels(method, route, status).inc()
        self._metrics.request_seconds.labels(method, route).observe(time.monotonic() - began)
