"""What runs on a Dask worker."""

import pickle
from collections.abc import Callable
from typing import Any

from flowcert_core.errors import Cancelled
from flowcert_engine.pipeline import Answer, Pipeline
from flowcert_engine.runners.parcels import receive, unpacked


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
        return request and in_default_environment(module.run_unit)(request)

    return task


def run_unit(request: bytes) -> Answer:
    from distributed import get_worker

    worker = get_worker()
    key = worker.get_current_task()

    def poll(done: int) -> None:
        # Dask cannot stop a running task. It only marks it, and would wait for its end.
        state = worker.state.tasks.get(key)
        if state is None or state.state == "cancelled":
            raise Cancelled("the unit is no longer wanted")

    packed_job, parcel, backend, unit = pickle.loads(request)
    job = unpacked(packed_job)
    receive(job, parcel)
    with Pipeline(job, backend, 1) as pipeline:  # Dask gives each task one of the worker's threads.
        return pipeline.perform(unit, poll)
