"""Reaching a Dask cluster, and learning which of its workers may compute."""

import logging
import math
import os
import time
from typing import Any

from flowcert_core.certificate.engine import engine
from flowcert_core.errors import BackendUnavailable, InvalidJob
from flowcert_engine.runners.cluster_task import portable_task
from flowcert_engine.runners.orders import WorkerLost

log = logging.getLogger("flowcert")

_SECONDS_TO_CONNECT = 10
_SECONDS_BETWEEN_ROLL_CALLS = 0.25
_SECONDS_BEFORE_WARNING = 10
_NO_WORKER = "waiting for a Dask worker: the cluster has none, and the job goes on when one joins"


def connect(address: str) -> Any:
    """`address` is the scheduler's, or the path of its scheduler file, which ends in .json."""
    try:
        from distributed import Client
    except ImportError as error:
        raise BackendUnavailable(
            "a cluster needs Dask: install flowcert with its `cluster` extra"
        ) from error
    in_file = address.endswith(".json")
    if not address.strip() or (in_file and not os.path.isfile(address)):
        # Given these, Dask would start a cluster of its own, or wait for the file for ever.
        raise InvalidJob(f"{address!r} is neither a Dask scheduler's address nor its file")
    place = {"scheduler_file" if in_file else "address": address}
    try:
        return Client(**place, timeout=_SECONDS_TO_CONNECT, set_as_default=False)  # type: ignore[no-untyped-call]
    except OSError as error:
        raise BackendUnavailable(f"cannot reach the Dask scheduler at {address}") from error
    except (ValueError, TypeError, KeyError) as error:
        raise InvalidJob(f"cannot use {address!r} as a Dask scheduler: {error}") from error


class Workers:
    """Each worker is asked for its versions before it gets a unit."""

    def __init__(self, client: Any) -> None:
        self.accepted: dict[str, int] = {}  # The threads at each address.
        self._client = client
        self._refused: dict[str, str] = {}
        self._asked: dict[str, Any] = {}
        self._present: dict[str, int] = {}
        self._last_roll_call = -math.inf
        self._warn_at = time.monotonic() + _SECONDS_BEFORE_WARNING

    @property
    def notes(self) -> list[str]:
        return [f"a Dask worker was refused: {why}" for why in sorted({*self._refused.values()})]

    @property
    def obstacle(self) -> str | None:
        return None if self.accepted or self._asked else _NO_WORKER

    def submit(self, request: bytes | None, addresses: list[str], priority: int = 0) -> Any:
        """The future's result is words if the worker refuses."""
        options = {"workers": addresses, "priority": priority, "pure": False}
        return self._client.submit(portable_task(), engine(""), request, **options)

    def refresh(self) -> None:
        if time.monotonic() > self._last_roll_call + _SECONDS_BETWEEN_ROLL_CALLS:
            self._call_the_roll()
        for address, future in list(self._asked.items()):
            if future.done():
                del self._asked[address]
                self._judge(address, future)
        if self.accepted:
            self._warn_at = time.monotonic() + _SECONDS_BEFORE_WARNING
        elif self._present and self._present.keys() <= self._refused.keys():
            raise BackendUnavailable(f"no worker can run this job; {'; '.join(self.notes)}")
        elif time.monotonic() > self._warn_at:
            log.warning(_NO_WORKER)
            self._warn_at = math.inf

    def _call_the_roll(self) -> None:
        try:
            if self._client.status != "running":
                raise OSError
            self._present = present = self._client.nthreads()
        except (OSError, AttributeError) as error:  # A closed client has no scheduler to ask.
            raise WorkerLost("the connection to the Dask scheduler was lost") from error
        self._last_roll_call = time.monotonic()
        self.accepted = {a: threads for a, threads in self.accepted.items() if a in present}
        self._asked = {a: future for a, future in self._asked.items() if a in present}
        for address in present.keys() - {*self.accepted, *self._asked, *self._refused}:
            self._asked[address] = self.submit(None, [address], priority=1)

    def _judge(self, address: str, future: Any) -> None:
        if future.status == "error":
            refusal = f"cannot load flowcert ({future.exception()!r})"
        elif future.status == "finished":
            refusal = future.result()
        else:
            return
        if refusal is None:
            self.accepted[address] = self._present[address]
        else:
            here = engine("")
            own = f"this is flowcert {here['version']} with FLINT {here['flint']}"
            self._refused[address] = f"it {refusal}, and {own}"
