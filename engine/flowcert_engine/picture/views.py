"""The quantities that can lie along a picture's sides, and which are shown at first."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from flowcert_core.boxes.source import BoxSource
from flowcert_core.boxes.table import BoxTable
from flowcert_core.certificate.head import Head
from flowcert_core.certificate.layout import Layout
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.graph import Op
from flowcert_core.job.job import Job, load_job
from flowcert_core.messages import quote

INDEX = "index"
NOTHING = "none"
INPUT = "input."
_BOXES_LOOKED_AT = 64


@dataclass(frozen=True)
class View:
    across: str
    up: str
    window: tuple[float, float, float, float] | None = None  # Left, right, bottom, top.


@dataclass(frozen=True)
class Subject:
    """What a picture must know of a job."""

    layout: Layout
    keep: str
    count: int
    boxes: BoxSource | None  # None if a certificate names its table by the hash alone.
    on_section: tuple[str, ...] = ()  # The states that the section's expression reads.

    @classmethod
    def of(cls, job: Job) -> Self:
        problem = job.problem
        read = problem.graph.needed_for([problem.section.expression] if problem.section else [])
        nodes = (problem.graph.nodes[number] for number in read)
        states = tuple(problem.states[int(node.value)] for node in nodes if node.op is Op.STATE)
        return cls(Layout.of(job), job.options.keep, job.boxes.count, job.boxes, states)

    @classmethod
    def of_certificate(cls, head: Head, table: BoxTable | None) -> Self:
        count = head.summary.counts["boxes"]
        if table is None and isinstance(head.job.get("boxes"), dict):
            return cls(head.layout, head.job.get("options", {}).get("keep", "all"), count, None)
        subject = cls.of(load_job(head.job, table, stored=True))
        if (subject.layout, subject.count) != (head.layout, count):
            raise InvalidJob("the certificate does not fit its job; `flowcert verify` says where")
        return subject

    @property
    def inputs(self) -> list[str]:
        return [INPUT + name for name in self.layout.inputs] if self.boxes else []

    @property
    def quantities(self) -> list[str]:
        return [*self.inputs, INDEX, *self.layout.names[: self.layout.ends], NOTHING]

    def view(self, names: Sequence[str], prefer: str) -> View:
        """From two quantities. The prefix `prefer` may be left out."""
        known = self.quantities
        if isinstance(names, str) or len(names) != 2:
            raise InvalidJob("a picture takes two quantities, one across and one up")
        across, up = (prefer + name if prefer + name in known else name for name in names)
        for name in (across, up):
            if name not in known:
                raise InvalidJob(f"cannot draw {quote(name)}; there are {', '.join(known[:40])}")
        return View(across, up)

    def verdict_map(self) -> View:
        varying = self._varying_inputs()
        if len(varying) == 1 and self.boxes and not self.boxes.shape and self.count > 1:
            return View(varying[0], INDEX)  # Listed boxes may overlap.
        across, up, *_ = *(varying or [INDEX]), NOTHING
        return View(across, up)

    def end_enclosures(self) -> View:
        values = [name for name in self.layout.names if name.startswith("values.")]
        if len(self.on_section) == 1 and len(values) > 1:
            values.remove(f"values.{self.on_section[0]}")  # It says only where the section is.
        if len(values) > 1:
            return View(values[0], values[1])
        return View(self.verdict_map().across, values[0])

    def _varying_inputs(self) -> list[str]:
        """In the job's order, but those that are cut into cells first."""
        if self.boxes is None:
            return []
        some = np.linspace(0, self.count - 1, _BOXES_LOOKED_AT).astype(np.int64)
        lo, hi = self.boxes.bounds_at(some)
        wide = hi.max(axis=0) > np.nextafter(lo.min(axis=0), np.inf)
        cut = np.array(self.boxes.shape or [2] * len(wide)) > 1
        return [self.inputs[i] for i in (*np.flatnonzero(cut & wide), *np.flatnonzero(wide & ~cut))]


def title(quantity: str) -> str:
    group, _, name = quantity.partition(".")
    titles = {
        "input": f"input {name}",
        "values": f"{name} at the end",
        "range": f"range of {name}",
        "time": "time at the end",
        INDEX: "box",
        NOTHING: "",
    }
    return titles.get(group, quantity)
