"""From the finished parts of a span to its summary, and the rows that are kept."""

from typing import TYPE_CHECKING

import numpy as np

from flowcert_core.certificate.layout import Layout
from flowcert_core.certificate.results import Results, Verdict
from flowcert_core.certificate.rows import kept, placed
from flowcert_core.certificate.summary import Summary
from flowcert_core.errors import FlowcertError
from flowcert_core.job.job import Job
from flowcert_engine.pipeline.recheck import compare
from flowcert_engine.pipeline.section_start import conclude_from_section
from flowcert_engine.pipeline.tasks import Finished
from flowcert_engine.pipeline.units import Span

if TYPE_CHECKING:
    from flowcert_check import Checked


def joined_results(job: Job, span: Span, parts: list[Results]) -> Results:
    results = placed(parts, span[0], span[1] - span[0], len(job.problem.columns))
    counted = sum(len(part.index) for part in parts)
    if counted != len(results.index) or (results.index != np.arange(*span)).any():
        raise FlowcertError(
            f"the results from box {span[0]} on do not cover the job; this is a fault in flowcert"
        )
    return results


def finished(job: Job, results: Results, audits: "dict[int, Checked]") -> Finished:
    for index, arb in audits.items():
        row = index - int(results.index[0])
        compare(job, index, results.verdict[row], results.lo[row], results.hi[row], arb)
        results.audited += Verdict.FAILED not in (arb.verdict, results.verdict[row])
    conclude_from_section(job, results)
    summary = Summary(Layout.of(job))
    summary.add(results)
    return Finished(summary, kept(results, job.options.keep))
