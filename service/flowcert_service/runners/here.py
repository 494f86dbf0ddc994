"""Runs spans in this process. The other runners do this at their far end."""

from collections.abc import Generator, Iterator
from contextlib import closing

import numpy as np

from flowcert_core.certificate.layout import Layout
from flowcert_core.certificate.rows import kept
from flowcert_core.certificate.summary import Summary
from flowcert_core.errors import FlowcertError
from flowcert_service.pipeline import Pipeline
from flowcert_service.runners.work import Outcome, Span, Work


class _GivenSpans(Pipeline):
    def __init__(self, work: Work) -> None:
        super().__init__(work.job, work.backend, work.threads)
        self._given = work.spans

    def spans(self, start: int = 0) -> Iterator[Span]:
        return self._given


def run_here(work: Work) -> Generator[Outcome, None, None]:
    layout, start = Layout.of(work.job.problem), work.start
    with _GivenSpans(work) as pipeline, closing(pipeline.results(start, work.poll)) as spans:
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
