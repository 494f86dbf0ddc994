"""Keeps web pages from other sites away from the service.

A page can make the browser send requests here. It then shows in Origin, or, if it has pointed
its own name at this machine, in Host.
"""

import re

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from flowcert_service.api.problems import problem
from flowcert_service.settings import is_loopback

_HOST = re.compile(r"(?:\[(?P<v6>[^\]]+)\]|(?P<name>[^:]+))(?::\d+)?")


class Guard:
    def __init__(self, app: ASGIApp, loopback_only: bool, public_name: str | None) -> None:
        self._app, self._loopback_only = app, loopback_only
        self._public_name = public_name and public_name.lower()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(Headers(scope=scope)) if scope["type"] == "http" else None
        await (problem(403, refusal) if refusal else self._app)(scope, receive, send)

    def _refusal(self, headers: Headers) -> str | None:
        host = headers.get("host", "").lower()
        parts = _HOST.fullmatch(host)
        name = (parts["v6"] or parts["name"]) if parts else ""
        if self._loopback_only and not is_loopback(name) and name != self._public_name:
            return "the Host header must name loopback, as in 127.0.0.1 or localhost"
        own = f"http://{host}", f"https://{host}"
        if any(origin.lower() not in own for origin in headers.getlist("origin")):
            return "the Origin header names another site"
        return None
