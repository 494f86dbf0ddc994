"""The body of `flowcert optimize`, which the command line finds through an entry point."""

import argparse
import json
from collections.abc import Mapping
from typing import Any

from flowcert import InvalidJob
from flowcert_proofs.intervals import Interval, stack
from flowcert_proofs.maps import Map
from flowcert_proofs.maps._rewrite import _unused_prefix
from flowcert_proofs.optimize import Optimum, expression, maximize, minimize
from flowcert_proofs.record import _pairs
from flowcert_proofs.runner import Runner


def execute(arguments: argparse.Namespace, job: Mapping[str, Any] | None) -> int:
    if not (arguments.tolerance > 0 and arguments.width > 0 and arguments.max_boxes > 0):
        raise InvalidJob("--tolerance, --width and --max-boxes must be positive")
    sides = _sides(arguments.sides)
    with Runner(
        arguments.server,
        certificates=arguments.certificates,
        backend=arguments.backend,
        threads=arguments.threads,
    ) as runner:
        if job is not None:
            function, box = _at_end_of_job(runner, job, arguments.formula, sides)
        elif sides:
            function, box = expression(runner, arguments.formula, list(sides)), sides
            runner.explore({**function.job, "boxes": [box]})  # Refuses what is invalid.
        else:
            raise InvalidJob("give the range of each input, as in x=0:1, or a --job")
        low, high = _corners(runner, function, box)
        found = (minimize if arguments.goal == "min" else maximize)(
            function,
            low,
            high,
            tolerance=arguments.tolerance,
            width=arguments.width,
            max_boxes=arguments.max_boxes,
        )
    print((_as_json if arguments.json else _as_text)(arguments.goal, function, found))
    return 0 if found.converged else 1


def _sides(words: list[str]) -> dict[str, list[str]]:
    sides: dict[str, list[str]] = {}
    for word in words:
        name, equals, ends = map(str.strip, word.partition("="))
        if not equals or ends.count(":") > 1:
            raise InvalidJob(f"a range is NAME=LO:HI or NAME=VALUE, not {word!r}")
        if name in sides:
            raise InvalidJob(f"the range of {name!r} is given twice")
        sides[name] = [ends.split(":")[0], ends.split(":")[-1]]
    return sides


def _at_end_of_job(
    runner: Runner, job: Mapping[str, Any], formula: str, sides: Mapping[str, list[str]]
) -> tuple[Map, dict[str, list[str]]]:
    if any(job.get(key) for key in ("claims", "always", "eventually")):
        raise InvalidJob("remove claims and always from the job: they would not act as constraints")
    box = {**_box_of(job), **sides}
    if not box:
        raise InvalidJob("the job has no grid or box: give the range of each input, as in x=0:1")
    outputs, options = job.get("outputs") or {}, job.get("options") or {}
    if not (isinstance(outputs, Mapping) and isinstance(options, Mapping)):
        raise InvalidJob("the job's outputs and options must be mappings")
    name = _unused_prefix([job, formula, box]) + "value"
    rest = {key: job[key] for key in job if key not in ("boxes", "grid", "derivatives", "ranges")}
    rest |= {"outputs": {**outputs, name: formula}, "order": None}

    # One step on the whole box checks the job, and settles whether its orbits start on the section.
    trial = {**options, "max_steps": 1, "refine": 0, "recheck": "none", "keep": "all"}
    certificate = runner.explore({**rest, "boxes": [box], "options": trial})
    checked = certificate.job
    until = checked["until"]
    if "section" in until:
        until = {**until, "from_section": certificate.box(0).get("from_section")}
        if until["from_section"] is None:
            raise InvalidJob("the box may or may not start on the section: set until.from_section")
    (exact,) = checked["boxes"]
    ends = {key: side if isinstance(side, list) else [side, side] for key, side in exact.items()}
    # The search halves what fails, which is far cheaper than a second try by Arb.
    options = {"recheck": "none", **options}
    rest |= {"system": checked["system"], "until": until, "options": options}
    return Map(runner, rest, list(ends), [name]), ends


def _box_of(job: Mapping[str, Any]) -> dict[str, Any]:
    boxes = [box for box in [job.get("grid")] if box is not None]
    if (listed := job.get("boxes")) is not None:
        boxes += listed if isinstance(listed, list) else [None]
    if len(boxes) > 1 or not all(isinstance(box, Mapping) for box in boxes):
        raise InvalidJob("the job may have a grid or one box, but no more")
    return {
        name: side.get("range") if isinstance(side, Mapping) else side
        for box in boxes
        for name, side in box.items()
    }


def _corners(runner: Runner, function: Map, box: Mapping[str, list[str]]) -> Interval:
    """The ends may be constants such as 2*pi or mu - 1, which a job encloses."""
    system, prefix = function.job["system"], _unused_prefix([function.job, box])
    outputs = {f"{prefix}{k}": name for k, name in enumerate(function.inputs)}
    certificate = runner.explore(
        {
            "system": {**system, "equations": dict.fromkeys(system["equations"], "0")},
            "initial": {state: 0 for state in system["equations"] if state not in box},
            "boxes": [{name: ends[k] for name, ends in box.items()} for k in (0, 1)],
            "until": {"time": 0},
            "outputs": outputs,
        }
    )
    low, high = stack([Interval(*certificate.values[name]) for name in outputs], axis=-1)
    if not (low.bounded.all() and high.bounded.all()):
        raise InvalidJob("the ends of a range are too large")
    return stack([low, high])


def _as_text(goal: str, function: Map, found: Optimum) -> str:
    if not found.defined:
        return f"no {goal}imum: {found.reason}"
    places = zip(function.inputs, found.where, strict=True)
    return "\n".join(
        [
            f"{goal}imum in {found.value}",
            "attained only where",
            *(f"  {name} in {side}" for name, side in places),
            f"{found.evaluations:,} boxes evaluated",
            *([f"The bounds hold, but are wider than asked: {found.reason}"] * bool(found.reason)),
        ]
    )


def _as_json(goal: str, function: Map, found: Optimum) -> str:
    record = {
        "goal": goal,
        "defined": bool(found.defined),
        "converged": bool(found.converged),
        **_pairs({"value": found.value}),
        "where": _pairs(dict(zip(function.inputs, found.where, strict=True))),
        "evaluations": found.evaluations,
        **({"reason": found.reason} if found.reason else {}),
    }
    return json.dumps(record, allow_nan=False)
