"""How hard to work on a job. No option can make a result unsound.

An option is one field of `Options`. The reader, the schemas and the manual's table follow from it.
"""

# ruff: noqa: RUF009
# `_option` gives a field, and no shared default.

from dataclasses import dataclass, field, fields
from typing import Any, Literal, get_args

from flowcert_core.job.kinds import Json, Key, Kind, Record, choice, rounded_number, whole_number

Recheck = Literal["borderline", "all", "none"]
Keep = Literal["all", "unproved", "summary"]
Method = Literal["auto", "lohner", "taylor-model"]


def _option(default: object, kind: Kind, description: str) -> Any:
    """The canonical form leaves out a value that equals the default, so with None it keeps all."""
    return field(default=default, metadata={"key": Key(kind, description, default)})


@dataclass(frozen=True)
class Options:
    refine: int | None = _option(
        None,
        whole_number(0, 60),
        "Depth of bisection for undecided and failed boxes. If left out, overestimated boxes are "
        "cut too, to any depth, within `work`.",
    )
    slack: float | None = _option(
        None,
        rounded_number(1e-12, 1000),
        "Aim at bounds that are at most 1 + slack times as wide as the values shown to be reached, "
        "and report what was achieved.",
    )
    work: float = _option(
        6.0,
        rounded_number(0.001, 1e9),
        "The job's budget for boxes that stay unsettled, if `refine` is left out. "
        "A unit is about a second of one core.",
    )
    recheck: Recheck = _option(
        "borderline",
        choice(*get_args(Recheck)),
        "Which boxes go to Arb. `none` also turns off the audit.",
    )
    keep: Keep = _option("all", choice(*get_args(Keep)), "Which boxes the certificate lists.")
    method: Method = _option("auto", choice(*get_args(Method)), "How a set is carried.")
    order: int | None = _option(None, whole_number(2, 40), "Taylor order. Chosen if left out.")
    tolerance: float | None = _option(
        None, rounded_number(1e-300, 1), "Error aimed at in one step. Chosen if left out."
    )
    max_steps: int = _option(100_000, whole_number(1, 10**9), "Kernel steps for one box.")
    max_pieces: int = _option(
        65_536, whole_number(1, 10**9), "Pieces that refining one box may make."
    )
    bits: int = _option(1024, whole_number(53, 65_536), "Arb's highest precision.")
    arb_steps: int = _option(
        20_000, whole_number(1, 10**9), "Arb steps for one box, over all precisions."
    )
    arb_boxes: int = _option(
        64,
        whole_number(0, 10**9),
        "Borderline boxes, or pieces of them, re-checked in each chunk of up to 4,096 boxes.",
    )


OPTIONS = Record({one.name: one.metadata["key"] for one in fields(Options)}, keeps_order=True)


def options_of(job: Json) -> Options:
    spelt = job.get("options", {})
    return Options(**{name: OPTIONS.keys[name].kind.parse(text) for name, text in spelt.items()})
