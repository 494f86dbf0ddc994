"""What runs on a Dask worker."""

import pickle
from collections.abc import Callable
from typing import Any

from flowcert_core.errors import Cancelled
from flowcert_engine.runners.here import run_here
from flowcert_engine.runners.parcels import unpack
from flowcert_engine.runners.work import Outcome, Work


def portable_task() -> Callable[..., Any]:
    """A nested function is pickled by value, so it also runs where flowcert is not installed.

    Its arguments and its refusal are plain data: a pickle of another version may not load.
    """

    def task(wanted: dict[str, str], request: bytes | None) -> Any:
        try:
            from flowcert_core.certificate.engine import engine

            found = engine("")
        except ImportError:
            return "has no flowcert"
        if found != wanted:
            return f"has flowcert {found['version']} with FLINT {found['flint']}"
        from importlib import import_module

        from flowcert_gpu.environment import in_default_environment

        # Other people's tasks share the worker's threads, and may have left any modes set.
        module = in_default_environment(import_module)("flowcert_engine.runners.cluster_task")
        return request and in_default_environment(module.run_span)(request)

    return task


def run_span(request: bytes) -> Outcome:
    from distributed import get_worker

    worker = get_worker()
    key = worker.get_current_task()

    def poll(done: int) -> None:
        # Dask cannot stop a running task. It only marks it, and would wait for its end.
        state = worker.state.tasks.get(key)
        if state is None or state.state == "cancelled":
            raise Cancelled("the span is no longer wanted")

    job, parcel, backend = pickle.loads(request)
    span = unpack(job, parcel)
    # Dask gives each task one of the worker's threads.
    [outcome] = run_here(Work(job, span[0], iter([span]), backend, 1, poll))
    return outcome
