"""Runs a job. The exit status is 0 if every box is enclosed or proved, 1 if not, 2 for invalid
input, and 3 for any other trouble."""

import argparse
import ctypes
import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from flowcert._cli import say
from flowcert._cli.shared import add_resources
from flowcert._jobs import check_resources, load
from flowcert._progress import reporting
from flowcert._report import Report, needs_boxes
from flowcert_core.certificate.head import Head
from flowcert_core.certificate.layout import Layout
from flowcert_core.certificate.writers import Writer, file_writer, json_writer
from flowcert_core.errors import InvalidJob
from flowcert_core.job.job import Job
from flowcert_core.limits import MAX_JOB_BYTES

_MALLOC_SETTINGS = {-1: 2**27, -3: 2**25, -8: 1}  # M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("job", metavar="JOB", help="the job's file, or - for standard input")
    add("--boxes", metavar="FILE", help="a table of boxes, or a result whose open boxes to run")
    add("--json", action="store_true", help="print the certificate in place of a summary")
    add("-o", "--output", metavar="FILE", help="save the result as .json, .parquet or .csv")
    place = parser.add_mutually_exclusive_group().add_argument
    place("--server", metavar="URL", help="run on this server, with the token in FLOWCERT_TOKEN")
    place("--cluster", metavar="ADDRESS", help="run on the workers of this Dask scheduler")
    add_resources(parser)
    add("-q", "--quiet", action="store_true", help="show no progress")


def execute(arguments: argparse.Namespace) -> int:
    check_resources(arguments.backend, arguments.threads)
    source = (
        sys.stdin.buffer.read(MAX_JOB_BYTES + 1) if arguments.job == "-" else Path(arguments.job)
    )
    job = load(source, arguments.boxes)
    layout = Layout.of(job)
    report = Report(job.notes)
    with ExitStack() as stack:
        writers: list[Writer] = []
        if arguments.output is not None:
            _refuse_overwriting(arguments.output, arguments.job, arguments.boxes)
            writers.append(stack.enter_context(file_writer(arguments.output, layout)))
        if arguments.json:
            writers.append(stack.enter_context(json_writer(sys.stdout.buffer, layout)))
        else:
            writers.append(report)
        run = _run_here if arguments.server is None else _run_on_server
        head, notes = run(job, writers, arguments)
        for writer in writers:
            writer.finish(head, job.table)

    for note in (*job.notes, *notes) if arguments.json else notes:
        say(note)
    if job.table is not None and (arguments.output or "").lower().endswith(".json"):
        say("the job's boxes are named by their hash only; a .parquet result would hold them too")
    if not arguments.json:
        print(report.text)
    return 0 if head.ok else 1


def _refuse_overwriting(output: str, *inputs: str | None) -> None:
    for path in filter(None, inputs):
        with suppress(OSError):
            if os.path.samefile(output, path):
                raise InvalidJob(f"cannot write {output}: it is an input of this run")


def _reuse_memory() -> None:
    """glibc would hand each span's arrays back to the system, and each thread's apart.

    Fetching them again takes two threads a tenth of their time.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for setting in _MALLOC_SETTINGS.items():
            mallopt(*setting)


def _run_here(
    job: Job, writers: Sequence[Writer], arguments: argparse.Namespace
) -> tuple[Head, Sequence[str]]:
    from flowcert_engine.running import run_job

    _reuse_memory()
    with reporting(not arguments.quiet) as report:
        return run_job(
            job,
            [writer.add for writer in writers],
            backend=arguments.backend,
            threads=arguments.threads,
            report=report,
            cluster=arguments.cluster,
            owns_process=True,
        )


def _run_on_server(
    job: Job, writers: Sequence[Writer], arguments: argparse.Namespace
) -> tuple[Head, Sequence[str]]:
    from flowcert._client import Client

    with Client(arguments.server) as client:
        remote, status = client._run(job, arguments.backend, arguments.threads, not arguments.quiet)
        summary_only = not arguments.json and arguments.output is None
        if summary_only and not needs_boxes(head := remote._head()):
            return head, status.notes
        with remote._contents() as contents:
            for part in contents.parts:
                for writer in writers:
                    writer.add(part)
            return contents.head, status.notes
