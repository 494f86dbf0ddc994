"""Chooses where a job's units run: in the server's worker processes, or on its cluster."""

from collections.abc import Callable

from flowcert_core.job.job import Job
from flowcert_engine import pipeline
from flowcert_engine.runners.cluster import Cluster
from flowcert_engine.runners.orders import Executor, Order, Room
from flowcert_engine.runners.processes import Places, WorkerProcesses
from flowcert_gpu.cpu import usable_cores
from flowcert_gpu.cuda import presence
from flowcert_service.store import Record

_MOST_PLACES_WITH_A_GPU = 4  # Each process that uses a GPU takes some of its memory.
_WORK_BEFORE_THE_CLUSTER = 1.0


class Workers:
    def __init__(self, threads: int | None, cluster: str | None, places: Places | None) -> None:
        """`threads` is the most for one job."""
        self._threads = threads or usable_cores()
        self._processes = WorkerProcesses(places or _places(max(self._threads, usable_cores())))
        self._cluster = None if cluster is None else Cluster(cluster)

    def warm_up(self) -> None:
        self._processes.warm_up()

    def close(self) -> None:
        self._processes.close()
        if self._cluster:
            self._cluster.close()

    def executor(self, record: Record, job: Job, work: Callable[[], float]) -> Executor:
        """`work` tells how much the job has had."""
        share = job, record.backend, min(record.threads or self._threads, self._threads)
        if self._cluster is None:
            return self._processes.open(*share, record.owner)
        cluster = self._cluster
        if record.backend == "cuda" or next(pipeline.spans_of(job, 0))[1] < record.total:
            return cluster.open(*share, record.owner)
        near = self._processes.open(*share, record.owner)
        return _NearFirst(near, lambda: cluster.open(*share, record.owner), work)


class _NearFirst:
    """A job of one span may be small, and would gain nothing from a cluster. Its work tells."""

    def __init__(
        self, near: Executor, open_far: Callable[[], Executor], work: Callable[[], float]
    ) -> None:
        self._used, self._open_far, self._work = [near], open_far, work

    @property
    def room(self) -> Room:
        return self._used[-1].room

    @property
    def notes(self) -> list[str]:
        return self._used[-1].notes

    def start(self, order: Order, alone: Callable[[], None] | None) -> None:
        if len(self._used) == 1 and self._work() >= _WORK_BEFORE_THE_CLUSTER:
            self._used.append(self._open_far())
        self._used[-1].start(order, alone)

    def tend(self) -> str | None:
        obstacles = [executor.tend() for executor in self._used]
        return obstacles[-1]

    def close(self) -> None:
        for executor in self._used:
            executor.close()


def _places(cores: int) -> Places:
    if presence.driver_version() and presence.has_cupy():
        count = min(cores, _MOST_PLACES_WITH_A_GPU)
        return Places(count, cores // count)
    return Places(cores)
