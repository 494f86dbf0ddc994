"""A parameter that is given as [lo, hi] becomes an input, the same in every box."""

from flowcert_core.boxes.selection import with_constants
from flowcert_core.boxes.source import check_order
from flowcert_core.boxes.table import BoxTable
from flowcert_core.errors import InvalidJob
from flowcert_core.job.resolve import ParsedJob
from flowcert_core.job.shape import Json
from flowcert_core.limits import MAX_INPUTS, MAX_JOB_BYTES
from flowcert_core.messages import at, quote
from flowcert_core.numbers.scope import Scope

Intervals = dict[str, list[str]]


def take_uncertain_parameters(job: Json) -> Intervals:
    """Removes them from a normalised job."""
    system = job["system"]
    parameters = system.get("parameters", {})
    found = {name: ends for name, ends in parameters.items() if isinstance(ends, list)}
    for name in found:
        if name in system["equations"]:
            raise InvalidJob(
                f"system.parameters.{name}: {quote(name)} is both a state and a parameter; "
                "rename one of them"
            )
        del parameters[name]
    if found and not parameters:
        del system["parameters"]
    return found


def add_to_own_boxes(job: Json, uncertain: Intervals) -> None:
    if not uncertain or isinstance(job.get("boxes"), dict):
        return
    if "grid" not in job and job.get("initial", {}).keys() == job["system"]["equations"].keys():
        job.setdefault("boxes", [{}])
    if not (boxes := [job["grid"]] if "grid" in job else job.get("boxes")):
        return
    if twice := [name for name in uncertain if name in boxes[0]]:
        raise InvalidJob(
            f"system.parameters.{twice[0]}: the boxes give {quote(twice[0])} too; keep one of them"
        )
    _check_size(len(boxes), len(boxes[0]), uncertain)
    for box in boxes:
        box |= {name: list(ends) for name, ends in uncertain.items()}


def add_to_table(table: BoxTable, uncertain: Intervals, parsed: ParsedJob) -> BoxTable:
    """A column replaces the parameter, as the open boxes of an earlier result need."""
    if replaced := [quote(name) for name in uncertain if name in table.names]:
        table.notes += (f"The boxes replace the job's intervals for {', '.join(replaced)}.",)
    if not (missing := {n: ends for n, ends in uncertain.items() if n not in table.names}):
        return table
    _check_size(1, len(table.names), missing)
    evaluate, sides = Scope(parsed.meanings([*table.names, *missing])).value, {}
    for name, (lo, hi) in missing.items():
        with at(f"system.parameters.{name}"):
            sides[name] = evaluate(lo), evaluate(hi)
            check_order(*sides[name], lo, hi)
    return with_constants(table, sides)


def _check_size(boxes: int, inputs: int, uncertain: Intervals) -> None:
    if (total := inputs + len(uncertain)) > MAX_INPUTS:
        raise InvalidJob(
            f"system.parameters: with these intervals a box has {total:,} inputs, "
            f"and the limit is {MAX_INPUTS}"
        )
    if boxes * len(str(uncertain)) > MAX_JOB_BYTES:
        raise InvalidJob(
            f"system.parameters: in every box, these intervals take more than "
            f"{MAX_JOB_BYTES >> 20} MiB; give the boxes as a table"
        )
