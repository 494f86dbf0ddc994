"""Runs spans in this process. The other runners do this at their far end."""

from collections.abc import Generator
from contextlib import closing

import numpy as np

from flowcert_core.certificate.layout import Layout
from flowcert_core.certificate.rows import kept
from flowcert_core.certificate.summary import Summary
from flowcert_core.errors import FlowcertError
from flowcert_engine.pipeline import Pipeline
from flowcert_engine.runners.work import Outcome, Work


def run_here(work: Work) -> Generator[Outcome, None, None]:
    layout, start = Layout.of(work.job.problem), work.start
    with (
        Pipeline(work.job, work.backend, work.threads) as pipeline,
        closing(pipeline.results(start, work.poll, work.spans)) as spans,
    ):
        for results in spans:
            if not np.array_equal(results.index, start + np.arange(len(results.index))):
                raise uncovered(start)
            summary = Summary(layout)
            summary.add(results)
            rows = kept(results, work.job.options.keep)
            yield Outcome(start, summary, rows, pipeline.backend, list(pipeline.notes))
            start += len(results.index)


def uncovered(start: int) -> FlowcertError:
    return FlowcertError(
        f"the results from box {start} on do not cover the job; this is a fault in flowcert"
    )
