"""Running a job in this process."""

from flowcert._certificate import Certificate
from flowcert._jobs import BoxesLike, JobLike, check_resources, load
from flowcert._progress import OnProgress, reporting, warn_of
from flowcert_core.certificate.results import Results
from flowcert_engine.running import run_job
from flowcert_gpu.environment import in_default_environment


@in_default_environment
def run(
    job: JobLike,
    boxes: BoxesLike = None,
    *,
    backend: str = "auto",
    threads: int | None = None,
    progress: bool | OnProgress = False,
    cluster: str | None = None,
) -> Certificate:
    """Runs a job, given as a dictionary, JSON text or a file's path.

    `boxes` is a file's path or a dictionary of arrays, for a job that has no boxes of its own.
    `progress` is True for a bar, or a function of (boxes done, boxes in all).
    `cluster` is the address of a Dask scheduler, whose workers then do the work.
    Raises InvalidJob for wrong input. A claim that was not proved is no error: see `.verdict`.
    """
    check_resources(backend, threads)
    loaded = load(job, boxes)
    parts: list[Results] = []
    with reporting(progress) as report:
        head, notes = run_job(
            loaded, [parts.append], backend=backend, threads=threads, report=report, cluster=cluster
        )
    warn_of(notes)
    return Certificate(head, parts, loaded.table)
