"""Runs spans in this process. The other runners do this at their far end."""

from collections.abc import Generator
from typing import cast

from flowcert_core.errors import FlowcertError
from flowcert_engine.pipeline import Pipeline, rounds, spans_of
from flowcert_engine.runners.lookahead import run_ahead
from flowcert_engine.runners.work import Outcome, Poll, Work
from flowcert_gpu.cpu import usable_cores
from flowcert_gpu.launcher import counting_from


def run_here(work: Work) -> Generator[Outcome, None, None]:
    job = work.job
    with Pipeline(job, work.backend, work.threads) as pipeline:

        def run(first: int, stop: int, poll: Poll) -> Outcome:
            coordinator = rounds(job, (first, stop))
            try:
                units = next(coordinator).units
                while True:
                    units = coordinator.send([pipeline.perform(u, poll) for u in units]).units
            except StopIteration as end:
                return cast(Outcome, end.value)

        threads = min(work.threads or usable_cores(), 4)
        if threads == 1 or next(spans_of(job, work.start))[1] == job.boxes.count:
            for first, stop in work.spans:
                yield run(first, stop, counting_from(first, work.poll))
        else:
            yield from run_ahead(run, work.spans, threads, counting_from(work.start, work.poll))


def uncovered(start: int) -> FlowcertError:
    return FlowcertError(
        f"the results from box {start} on do not cover the job; this is a fault in flowcert"
    )
