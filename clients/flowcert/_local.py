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
    """Runs a job in this process, and returns its `Certificate`.

    Every bound in it holds for every solution that starts in its box. The bits depend on the job
    and the versions of flowcert and FLINT alone: not on the back end, the threads or the cluster. A
    claim that was not proved is no error: see `Certificate.verdict`.

    The kept boxes are held in memory. For more than fit, use `options.keep`, `RemoteJob.save` or
    `flowcert run -o`.

    Args:
        job: A dictionary, JSON text or a file's path, as in docs/job-format.md. A Python float
            means that double; write `"0.1"` for one tenth. A dictionary may hold SymPy's
            expressions, and a function as its `system`: see docs/how-to/python-models.md.
        boxes: For a job with no boxes of its own: a file's path, a data frame, an array of the
            shape (boxes, inputs, 2), or a dictionary of arrays named `x`, or `x_lo` and `x_hi`. An
            earlier `Certificate`, or its file, stands for the boxes that it left open. See
            docs/box-files.md.
        backend: `"cpu"`, `"cuda"`, or `"auto"`, which takes a GPU if there is one.
        threads: CPU threads. The default is all cores.
        progress: True for a bar in a terminal or in Jupyter, and for lines in a log. Or a function
            of (boxes done, boxes in all).
        cluster: The address of a Dask scheduler, whose workers then do the work.

    Raises:
        InvalidJob: The input is wrong, or past a limit.
        BackendUnavailable: The back end or the cluster cannot run.
        Disagreement: The kernel and Arb contradict each other. No result is given.
    """
    check_resources(backend, threads)
    loaded = load(job, boxes)
    warn_of(loaded.cautions)
    parts: list[Results] = []
    with reporting(progress) as report:
        head, notes = run_job(
            loaded, [parts.append], backend=backend, threads=threads, report=report, cluster=cluster
        )
    warn_of(notes)
    certificate = Certificate(head, parts, loaded.table)
    certificate._notes = loaded.notes
    return certificate
