"""From the finished parts of a span to its summary, and the rows that are kept."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from flowcert_core.certificate.entries import tidy
from flowcert_core.certificate.layout import Layout
from flowcert_core.certificate.results import Results, Verdict
from flowcert_core.certificate.rows import join, kept, placed, take
from flowcert_core.certificate.summary import Summary
from flowcert_core.errors import FlowcertError
from flowcert_core.job.job import Job
from flowcert_engine.pipeline.recheck import compare
from flowcert_engine.pipeline.section_start import conclude_from_section
from flowcert_engine.pipeline.tasks import Finished
from flowcert_engine.pipeline.units import Span
from flowcert_engine.tree.forest import Forest
from flowcert_gpu.settling import KEEP_ALL, Keep, Tally

if TYPE_CHECKING:
    from flowcert_check import Checked


def rows_needed(job: Job, audited: list[int]) -> Keep:
    if job.options.keep == "all" or job.options.recheck == "all":
        return KEEP_ALL
    least = Verdict.REFUTED if job.options.keep == "unproved" else Verdict.UNDECIDED
    return Keep(least, np.array(audited, np.int64))


def joined_results(job: Job, span: Span, forest: Forest) -> Results:
    """In order. With the forest's tallies, they cover the span."""
    (start, stop), parts, columns = span, forest.done, len(job.problem.columns)
    counted = sum(len(part.index) for part in parts)
    if forest.tallies:
        results, tally = join(parts, columns), Tally.joined([*forest.tallies])
        results = take(results, np.argsort(results.index))
        index_sum = int(results.index.sum(dtype=np.uint64)) + tally.index_sum
        covered = (index_sum - (start + stop - 1) * (stop - start) // 2) % 2**64 == 0
        counted += tally.boxes
    else:
        results = placed(parts, start, stop - start, columns)
        covered = results.index.tobytes() == np.arange(start, stop, dtype=np.int64).tobytes()
    if counted != stop - start or not covered:
        raise FlowcertError(
            f"the results from box {start} on do not cover the job; this is a fault in flowcert"
        )
    return results


def finished(
    job: Job, results: Results, tallies: Sequence[Tally], audits: "dict[int, Checked]"
) -> Finished:
    tidy(job.problem, results)
    for index, arb in audits.items():
        row = np.searchsorted(results.index, index)
        compare(job, index, results.verdict[row], results.lo[row], results.hi[row], arb)
        results.audited += Verdict.FAILED not in (arb.verdict, results.verdict[row])
    conclude_from_section(job, results)
    summary = Summary(Layout.of(job))
    summary.add(results)
    if tallies:
        tally = Tally.joined([*tallies])
        summary.add_settled(tally.counts.tolist(), (tally.lo, tally.hi))
        summary.add_courses(tally.not_unique, tally.course)
    return Finished(summary, kept(results, job.options.keep))
