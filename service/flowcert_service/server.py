"""Starting and stopping the service."""

import asyncio
import socket
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing

import uvicorn

from flowcert_core.errors import FlowcertError, InvalidJob
from flowcert_service.api import create_app
from flowcert_service.scheduler import Scheduler, Sharing
from flowcert_service.settings import Settings, is_loopback
from flowcert_service.store import Store


class Server(uvicorn.Server):
    """Holds its port and its data folder from its making until `close`."""

    def __init__(self, settings: Settings, sharing: Sharing | None = None) -> None:
        loopback = is_loopback(settings.host)
        if not loopback and not settings.allow_anyone:
            raise InvalidJob(
                f"{settings.host} is beyond loopback, and the service has no log-in: anyone who "
                "reaches it could run, read and delete jobs. Pass --allow-anyone if that is meant"
            )
        reserve = None if settings.reserve_mib is None else settings.reserve_mib * 2**20
        with ExitStack() as stack:
            self.store = stack.enter_context(closing(Store(settings.data, reserve)))
            self._socket = stack.enter_context(_listen(settings.host, settings.port))
            self.scheduler = Scheduler(self.store, settings.threads, sharing)
            stack.callback(self.scheduler.stop)
            self.scheduler.start()
            app = create_app(self.scheduler, loopback_only=not settings.allow_anyone)
            config = uvicorn.Config(
                app,
                lifespan="off",
                ws="none",
                log_config=None,
                log_level="warning",
                access_log=False,
                timeout_keep_alive=30,
                timeout_graceful_shutdown=3,
            )
            super().__init__(config)
            self.close = stack.pop_all().close
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        self.url = f"http://{host}:{self._socket.getsockname()[1]}"

    def serve_until_stopped(self) -> None:
        self.run([self._socket])

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # Requests that wait for a job are answered first, or they would hold up the stop.
        await asyncio.to_thread(self.scheduler.stop)
        await super().shutdown(sockets)


def serve(settings: Settings, announce: Callable[[str], None]) -> None:
    # A request should not queue behind a job's thread for the usual 5 ms at each step.
    sys.setswitchinterval(0.0005)
    with closing(Server(settings)) as server:
        announce(f"listening on {server.url}, with data in {server.store.folder.root}")
        server.serve_until_stopped()


def _listen(host: str, port: int) -> socket.socket:
    try:
        # IPv4 first: that is what most clients try for "localhost".
        choices = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, kind, protocol, _, address = min(choices, key=lambda choice: choice[0])
        with ExitStack() as stack:
            # asyncio turns Nagle's delay off only on a socket that names its protocol.
            listener = stack.enter_context(socket.socket(family, kind, protocol))
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind(address)
            listener.listen(2048)
            stack.pop_all()
    except OSError as error:
        raise FlowcertError(f"cannot listen on {host}, port {port}: {error.strerror}") from error
    return listener
