"""What can be checked without following an orbit: the job, the list of boxes and the counts."""

from collections.abc import Iterator

import numpy as np

from flowcert_core.boxes.table import BoxTable
from flowcert_core.certificate.head import Head, reading
from flowcert_core.certificate.layout import Layout
from flowcert_core.certificate.results import Results, Verdict
from flowcert_core.certificate.rows import VERDICTS
from flowcert_core.certificate.summary import COUNTS, Summary
from flowcert_core.errors import InvalidJob
from flowcert_core.job.job import Job, job_sha256, load_job
from flowcert_engine.verify.document import Document
from flowcert_engine.verify.statement import Wrong

_Fault = tuple[int, int | str, str]  # The row, the place after the word "box", and what is wrong.


def settled_verdict(job: Job) -> Verdict:
    """That of a box with which all is well."""
    return Verdict.PROVED if job.problem.conditions else Verdict.ENCLOSED


def _possible_verdicts(job: Job) -> list[Verdict]:
    if settled_verdict(job) is Verdict.ENCLOSED:
        return [Verdict.ENCLOSED, Verdict.FAILED]
    return [verdict for verdict in Verdict if verdict is not Verdict.ENCLOSED]


def _impossible(job: Job) -> str:
    return f"but the job has {'no ' * (settled_verdict(job) is Verdict.ENCLOSED)}claims"


def job_of(document: Document, given: BoxTable | None) -> Job:
    """`given` is a table from the user. If that does not fit, the certificate is not to blame."""
    head, table = document.head, document.table
    with reading("the certificate's job"):
        if (sha256 := job_sha256(head.job)) != head.job_sha256:
            raise Wrong("job_sha256", f"the job's hash is {sha256}")
    named = head.job.get("boxes")
    if table and named != {"sha256": table.sha256, "count": str(table.count)}:
        raise Wrong("job.boxes", "the table in the file is not the one that the job names")
    if isinstance(named, dict):
        table = given or table
    try:
        job = load_job(head.job, table, stored=True)
    except InvalidJob as error:
        raise InvalidJob(f"the certificate's job: {error}") from error
    # Only the canonical form has one meaning: a JSON number could be read in two ways.
    if job.sha256 != head.job_sha256:
        raise Wrong("job", "it is not in the canonical form")
    if given and not isinstance(named, dict):
        bare = {key: value for key, value in head.job.items() if key not in ("boxes", "grid")}
        if load_job(bare, given, stored=True).sha256 != job.sha256:
            raise InvalidJob("the boxes that were given are not those of the certificate's job")
    return job


def check_head(head: Head, job: Job) -> None:
    layout, counts, total = Layout.of(job), head.summary.counts, job.boxes.count
    if head.layout.inputs != layout.inputs:
        raise Wrong("inputs", f"the job's are {', '.join(layout.inputs)}")
    if head.layout.columns != layout.columns:
        raise Wrong("columns", "they are not those that the job asks for")
    if head.layout.course_keys.modes != layout.course_keys.modes:
        raise Wrong("modes", f"the job's are {', '.join(layout.course_keys.modes)}")
    if not 0 <= head.summary.not_unique <= max(total - counts["failed"], 0):
        raise Wrong("summary.not_unique", f"it is {head.summary.not_unique:,}, of {total:,} boxes")
    if counts["boxes"] != total:
        raise Wrong("summary.boxes", f"it is {counts['boxes']:,}, but the job has {total:,}")
    for name in COUNTS:
        if not 0 <= counts[name] <= total:
            raise Wrong(f"summary.{name}", f"it is {counts[name]:,}, of {total:,} boxes")
    if (counted := sum(counts[name] for name in VERDICTS)) != total:
        raise Wrong("summary", f"its verdicts add up to {counted:,}, of {total:,} boxes")
    for verdict, name in enumerate(VERDICTS):
        if counts[name] and verdict not in _possible_verdicts(job):
            raise Wrong(f"summary.{name}", f"it is {counts[name]:,}, {_impossible(job)}")
    if head.verdict != head.summary.verdict:
        raise Wrong("verdict", f"it is {head.verdict}, but by the summary {head.summary.verdict}")
    if (slack := head.summary.slack) < 0 or slack == np.inf:
        raise Wrong("summary.slack", "it is negative or infinite")
    if counts["failed"] and slack >= 0:
        raise Wrong("summary.slack", "it is given, though a box failed")
    if (hull := head.summary.hull) is not None:
        if counts["failed"]:
            raise Wrong("summary.hull", "it is given, though a box failed")
        for column in np.flatnonzero(~(np.isfinite(hull).all(axis=0) & (hull[0] <= hull[1]))):
            raise Wrong(f"summary.hull.{layout.names[column]}", "it is not a finite interval")
    if (hull := head.summary.entry_hull) is not None:
        for column in layout.ends + np.flatnonzero(np.isfinite(hull[0]) & (hull[0] > hull[1])):
            raise Wrong(f"summary.hull.{layout.names[column]}", "it is not a finite interval")


def check_list(document: Document, job: Job) -> Summary:
    """Checks that the right boxes are there, each once and well formed. Gives their summary."""
    listed, last = Summary(document.head.layout), -1
    for part in document.parts():
        if len(part.index):
            faults = [*_faults_of_order(part, last, job), *_faults_of_rows(part, job)]
            if faults:
                _, index, fault = min(faults, key=lambda found: found[0])
                raise Wrong(f"box {index}", fault)
            listed.add(part)
            last = int(part.index[-1])
    if job.options.keep == "all" and last + 1 < job.boxes.count:
        raise Wrong(f"box {last + 1}", "it is missing")
    return listed


def _faults_of_order(part: Results, last: int, job: Job) -> Iterator[_Fault]:
    """The first of each kind."""
    index, before = part.index, np.append(last, part.index[:-1])
    for row in np.flatnonzero((index < 0) | (index >= job.boxes.count))[:1]:
        yield row, index[row], f"the job has only the boxes 0 to {job.boxes.count - 1}"
    for row in np.flatnonzero(index <= before)[:1]:
        yield row, index[row], "it is repeated" + " or out of order" * int(index[row] < before[row])
    for row in np.flatnonzero((index > before + 1) & (job.options.keep == "all"))[:1]:
        yield row, before[row] + 1, f"it is missing before box {index[row]}"


def _faults_of_rows(part: Results, job: Job) -> Iterator[_Fault]:
    failed = part.verdict == Verdict.FAILED
    odd = ~(np.isfinite(part.lo) & np.isfinite(part.hi) & (part.lo <= part.hi)) & ~failed[:, None]
    entries = np.s_[:, len(job.problem.end_columns) :]  # The readers let only nulls be infinite.
    odd[entries] = np.isfinite(part.lo[entries]) & (part.lo[entries] > part.hi[entries])
    for row, column in np.argwhere(odd)[:1]:
        name = ".".join(job.problem.columns[column])
        yield row, f"{part.index[row]}, {name}", "it is not a finite interval"
    has_piece = np.isin(part.index, list(part.counterexamples))
    faults = {
        "it is {}, " + _impossible(job): ~np.isin(part.verdict, _possible_verdicts(job)),
        "it is {}, but has digits": failed & np.isin(part.index, list(part.digits)),
        "it is {}, but has a slack": failed & ~np.isnan(part.slack),
        "its slack is negative or infinite": (part.slack < 0) | (part.slack == np.inf),
        "it is {}, but has a counterexample": has_piece & (part.verdict <= Verdict.PROVED),
        "it has from_section, but the job has no section": (
            (part.from_section >= 0) & (job.problem.section is None)
        ),
        f'it is listed as {{}}, though options.keep is "{job.options.keep}"': (
            (part.verdict <= Verdict.PROVED) & (job.options.keep == "unproved")
            | (job.options.keep == "summary")
        ),
    }
    for words, rows in faults.items():
        for row in np.flatnonzero(rows)[:1]:
            yield row, part.index[row], words.format(VERDICTS[part.verdict[row]])


def check_counts(head: Head, job: Job, listed: Summary) -> None:
    """The summary against the boxes that are listed."""
    if job.options.keep == "summary":
        return
    if (slack := head.summary.slack) >= 0 and not listed.slack <= slack:
        worst = "none" if np.isnan(listed.slack) else f"{listed.slack:g}"
        raise Wrong("summary.slack", f"it is {slack:g}, but a box in the list has {worst}")
    open_ended = ["audited"]
    if job.options.keep == "unproved":
        open_ended += ["boxes", "enclosed", "proved", "by_arb", "not_unique"]
    pairs = {name: (head.summary.counts[name], listed.counts[name]) for name in COUNTS}
    pairs["not_unique"] = head.summary.not_unique, listed.not_unique
    for name, (said, found) in pairs.items():
        if said < found or (said > found and name not in open_ended):
            raise Wrong(f"summary.{name}", f"it is {said:,}, but the list has {found:,}")
