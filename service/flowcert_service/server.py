"""Starting and stopping the service."""

import asyncio
import gc
import socket
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing

import uvicorn

from flowcert_core.errors import FlowcertError, InvalidJob
from flowcert_engine.runners.cluster_workers import connect
from flowcert_gpu.environment import in_default_environment
from flowcert_service.api.access import Access
from flowcert_service.api.protocol import Protocol
from flowcert_service.app import create_app
from flowcert_service.scheduler import Scheduler, Sharing
from flowcert_service.settings import Settings, is_loopback
from flowcert_service.store import Store, Tokens


class Server(uvicorn.Server):
    """Holds its port and its data folder from its making until `close`."""

    @in_default_environment
    def __init__(self, settings: Settings, sharing: Sharing | None = None) -> None:
        reserve, quota = _bytes(settings.reserve_mib), _bytes(settings.user_disk_mib)
        with ExitStack() as stack:
            self.tokens = stack.enter_context(closing(Tokens(settings.data)))
            access = Access(self.tokens, _tokens_required(settings, self.tokens))
            self.store = stack.enter_context(closing(Store(settings.data, reserve, quota)))
            if settings.cluster is not None:
                connect(settings.cluster).close()  # Or every stored job would end in an error.
            self._socket = stack.enter_context(_listen(settings.host, settings.port))
            self.scheduler = Scheduler(self.store, settings, sharing)
            stack.callback(self.scheduler.stop)
            self.scheduler.start()
            app = create_app(self.scheduler, access, settings)
            config = uvicorn.Config(
                app,
                lifespan="off",
                http=Protocol,
                loop="asyncio",  # Under load, uvloop keeps new connections waiting for seconds.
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

    @in_default_environment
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
        if settings.require_tokens and not server.tokens.any_made():
            announce("no one can use it before `flowcert token create USER` has made a token")
        gc.freeze()  # Or each full collection walks all the libraries, while requests wait.
        server.serve_until_stopped()


def _bytes(mib: int | None) -> int | None:
    return None if mib is None else mib * 2**20


def _tokens_required(settings: Settings, tokens: Tokens) -> bool:
    name = settings.public_name if is_loopback(settings.host) else settings.host
    if name and not settings.require_tokens and not tokens.any_made():
        raise InvalidJob(
            f"{name} is beyond loopback, so the server needs tokens, and {settings.data} has none. "
            "Make one with `flowcert token create USER`, or start with --require-tokens and make "
            "it later"
        )
    return bool(name) or settings.require_tokens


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
