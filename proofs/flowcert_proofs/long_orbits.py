"""One orbit over a long time: in doubles while they suffice, and else in Arb."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import flowcert
from flowcert_proofs.intervals import Interval
from flowcert_proofs.runner import Runner

__all__ = ["Orbit", "enclose_orbit"]

# A job's own budgets are meant for many boxes. These are for one, and still end a hopeless run.
_BUDGETS = {"max_steps": 10**7, "arb_steps": 10**7}


@dataclass(frozen=True)
class Orbit:
    """The `time` of the end, the states and outputs there as `values`, and the job's `ranges`.

    They are intervals, and unknown if there is no enclosure. `ok` says that the orbit was enclosed
    to the width asked for, and any claims proved; if not, `reason` says why. `by` is "kernel" or
    "arb".
    """

    time: Interval
    values: Mapping[str, Interval]
    ranges: Mapping[str, Interval]
    ok: bool
    by: str
    reason: str


def enclose_orbit(
    runner: Runner, job: Mapping[str, Any], start: Mapping[str, Any], width: float = 1e-6
) -> Orbit:
    """Encloses the orbit of a job without boxes, from the inputs `start`.

    The kernel tries first. If it fails, or leaves a value wider than `width`, Arb runs the orbit
    again at rising precision. The job may end at a time or a section. Its `max_steps`, `arb_steps`
    and `bits` limit the work; here the first two are 10^7 by default.

    Give `start` exactly, as text if it is no double: Arb cannot make up for a rounded start.
    """
    if taken := {"boxes", "grid"} & set(job):
        raise ValueError(f"the job cannot have {min(taken)!r}: `start` gives its one box")
    if not width > 0:
        raise ValueError(f"the width must be positive, not {width}")
    for recheck in ("none", "all"):
        options = {**_BUDGETS, **job.get("options", {}), "recheck": recheck, "keep": "all"}
        certificate = runner.run({**job, "boxes": [dict(start)], "options": options})
        orbit = _orbit(certificate, width)
        if orbit.ok or certificate.verdict == "refuted":
            break
    return orbit


def _orbit(certificate: "flowcert.Certificate", width: float) -> Orbit:
    box = certificate.box(0)
    values, ranges = (
        {name: Interval(*bounds)[0] for name, bounds in group.items()}
        for group in (certificate.values, certificate.range)
    )
    reason = ""
    if not certificate.ok:
        reason = box.get("reason", f"the orbit is {box['verdict']}")
    elif wide := [name for name, value in values.items() if not value.width <= width]:
        reason = f"{wide[0]} is only known to lie in {values[wide[0]]}"
    return Orbit(Interval(*certificate.time)[0], values, ranges, not reason, box["by"], reason)
