"""A job, checked and ready to run."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from flowcert_core.boxes.source import BoxSource
from flowcert_core.boxes.table import BoxTable
from flowcert_core.errors import InvalidJob
from flowcert_core.job.boxes import (
    few_boxes,
    grid_source,
    list_source,
    listed,
    match_columns,
    name_columns,
)
from flowcert_core.job.json_text import job_text, parse_json
from flowcert_core.job.options import Keep, Options
from flowcert_core.job.problem import Problem
from flowcert_core.job.questions import read_new, read_stored
from flowcert_core.job.shape import JOB, Json, in_order
from flowcert_core.job.uncertain import add_to_own_boxes, add_to_table
from flowcert_core.limits import MAX_LISTED_ROWS
from flowcert_core.messages import quote
from flowcert_core.numbers.scope import Scope

__all__ = ["Job", "Options", "job_sha256", "load_job"]

_MOST_DEFAULTS_SHOWN = 64
_HASHED_JSON = json.JSONEncoder(sort_keys=True, separators=(",", ":"), ensure_ascii=False)


@dataclass(frozen=True)
class Job:
    problem: Problem
    boxes: BoxSource
    options: Options
    canonical: dict[str, Any]
    sha256: str
    table: BoxTable | None  # The boxes, if `canonical` has only their hash.
    cautions: tuple[str, ...] = ()  # What of the user's input was left out or left as it was.
    defaults: tuple[str, ...] = ()  # The parameters to which a table of boxes gave no column.
    # The boxes whose own entries are held on to. It shapes the tree, so unlike `options.keep` it
    # stays as it is when a verifier asks for every row.
    keeps_entries: Keep = "all"

    @property
    def notes(self) -> tuple[str, ...]:
        """For the run's summary."""
        if not self.defaults:
            return self.cautions
        shown = ", ".join(self.defaults[:_MOST_DEFAULTS_SHOWN])
        more = len(self.defaults) - _MOST_DEFAULTS_SHOWN
        rest = f" and {more:,} more" if more > 0 else ""
        return (*self.cautions, f"Parameters that kept their defaults: {shown}{rest}.")


def job_sha256(canonical: Mapping[str, Any]) -> str:
    """SHA-256 of the JSON in UTF-8, with keys sorted and no spaces."""
    return hashlib.sha256(_HASHED_JSON.encode(canonical).encode()).hexdigest()


def load_job(
    source: Mapping[str, Any] | str | bytes,
    boxes: BoxTable | Callable[[set[str]], BoxTable] | None = None,
    *,
    stored: bool = False,
) -> Job:
    """Reads a job from a mapping or from JSON text, or raises InvalidJob.

    `boxes` may be a function that reads a table, given the names that the job could take from it.
    A `stored` job, from a certificate or a data folder, keeps the meaning that it was run with.
    """
    given = parse_json(job_text(source)) if isinstance(source, str | bytes) else source
    job, question, cautions = read_stored(given) if stored else read_new(given)
    uncertain, parsed = question.uncertain, question.parsed
    table, defaults = None, []
    if boxes is None:
        add_to_own_boxes(job, uncertain)
    else:
        possible = parsed.possible_inputs()
        table = boxes(possible) if callable(boxes) else boxes
        table = match_columns(name_columns(table, job) if table.is_nameless else table, possible)
        table = add_to_table(table, uncertain, parsed)
        cautions += table.notes
        if "boxes" not in job:
            parameters = job["system"].get("parameters", {}).items()
            defaults = [f"{k} = {quote(v)[1:-1]}" for k, v in parameters if k not in table.names]
    _check_source_of_boxes(job, table)
    names = table.names if table else job["grid"] if "grid" in job else job["boxes"][0]
    inputs = in_order(names, job, "inputs")
    problem = parsed.problem(inputs)
    if question.options.slack is not None and problem.disturbed:
        raise InvalidJob("options.slack cannot be combined with system.disturbances")

    box_source: BoxSource
    if table:
        box_source = table = table.arranged({name: name for name in inputs})
        if table.count > MAX_LISTED_ROWS or "boxes" in job:
            job["boxes"] = {"sha256": table.sha256, "count": str(table.count)}
        else:
            job["boxes"], table = listed(table), None
    elif "grid" in job:
        box_source = grid_source(job["grid"], inputs, Scope(parsed.meanings(inputs)).value)
    else:
        box_source = few_boxes(job["boxes"], inputs) or list_source(
            job["boxes"], inputs, Scope(parsed.meanings(inputs)).value
        )

    order = {
        "states": problem.states,
        "inputs": problem.inputs,
        "outputs": problem.outputs,
        "ranges": problem.ranges,
    }
    job["order"] = {key: list(names) for key, names in order.items() if names}
    canonical = {key: job[key] for key in JOB.keys if key in job}
    options, sha256 = question.options, job_sha256(canonical)
    keeps_entries = options.keep if problem.traced and options.recheck != "all" else "all"
    notes = (*cautions,), (*defaults,)
    return Job(problem, box_source, options, canonical, sha256, table, *notes, keeps_entries)


def _check_source_of_boxes(job: Json, table: BoxTable | None) -> None:
    own = next((key for key in ("boxes", "grid") if key in job), None)
    if isinstance(named := job.get("boxes"), dict):
        if table is None:
            raise InvalidJob(
                f"boxes: the job names a table by its hash, {quote(named['sha256'])}; "
                "give that table with it"
            )
        if named != {"sha256": table.sha256, "count": str(table.count)}:
            raise InvalidJob(
                f"boxes: the table has {table.count:,} rows and the hash {table.sha256}, "
                "and is not the one that the job names"
            )
    elif own and table:
        raise InvalidJob(f"the job has {quote(own)}, and boxes were given beside it; keep one")
    elif not own and not table:
        raise InvalidJob('the job has no boxes: give "boxes", "grid", or a file of boxes')
