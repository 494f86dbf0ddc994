"""The quantities that can lie along a picture's sides, and which are shown at first."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from flowcert_core.boxes.source import BoxSource
from flowcert_core.boxes.table import BoxTable
from flowcert_core.certificate.head import Head, reading
from flowcert_core.certificate.layout import Layout
from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.graph import Op
from flowcert_core.job.job import Job, load_job
from flowcert_core.job.options import Options, options_of
from flowcert_core.job.problem import Problem
from flowcert_core.job.resolve import ParsedJob
from flowcert_core.job.shape import normalise
from flowcert_core.messages import quote

INDEX = "index"
NOTHING = "none"
INPUT = "input."
TIME = "t"
PATH = "path."  # A state or an output on the way.
_BOXES_LOOKED_AT = 64
_FIRST_PATHS = 4


@dataclass(frozen=True)
class View:
    across: str
    up: str
    window: tuple[float, float, float, float] | None = None  # Left, right, bottom, top.

    @property
    def is_of_paths(self) -> bool:
        return self.across == TIME or self.across.startswith(PATH)


@dataclass(frozen=True)
class Subject:
    """What a picture must know of a job."""

    layout: Layout
    problem: Problem
    options: Options
    count: int
    boxes: BoxSource | None  # None if a certificate names its table by the hash alone.
    samples: dict[Hashable, Any] = field(default_factory=dict)  # Orbits that its views share.

    @classmethod
    def of(cls, job: Job) -> Self:
        return cls(Layout.of(job), job.problem, job.options, job.boxes.count, job.boxes)

    @classmethod
    def of_certificate(cls, head: Head, table: BoxTable | None) -> Self:
        count = head.summary.counts["boxes"]
        if table is None and isinstance(head.job.get("boxes"), dict):
            with reading("the certificate's job"):
                job = normalise(head.job)
                problem, options = ParsedJob(job).problem(head.layout.inputs), options_of(job)
            subject = cls(
                replace(head.layout, columns=problem.columns), problem, options, count, None
            )
        else:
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

    @property
    def path_quantities(self) -> list[str]:
        return [TIME, *(PATH + name for name in (*self.problem.states, *self.problem.outputs))]

    def view(self, names: Sequence[str], prefer: str) -> View:
        """From two quantities. The prefix `prefer` may be left out."""
        return _view(names, prefer, self.quantities)

    def path_view(self, names: Sequence[str]) -> View:
        return _view(names, PATH, self.path_quantities)

    def first_paths(self, count: int = _FIRST_PATHS) -> list[str]:
        """The first few states and outputs. Those that claims are about come before the others."""
        problem, outputs = self.problem, self.problem.outputs
        links = self._excesses()
        sides = {side for link in links for side in problem.graph.nodes[link].args}
        claimed = [name for name, node in outputs.items() if node in sides]
        names = [*claimed, *self._states_in(links), *problem.states, *outputs]
        chosen = list(dict.fromkeys(names))[:count]
        return [name for name in (*problem.states, *outputs) if name in chosen]

    def _excesses(self) -> list[int]:
        conditions = *self.problem.always, *self.problem.claims, *self.problem.misses
        return [link.excess for condition in conditions for link in condition.links]

    def first_plane(self) -> list[str] | None:
        problem = self.problem
        claimed = self._states_in(self._excesses())
        chosen = list(dict.fromkeys([*claimed, *problem.states]))[:2]
        return [name for name in problem.states if name in chosen] if len(chosen) == 2 else None

    def verdict_map(self) -> View:
        varying = self._varying_inputs()
        if len(varying) == 1 and self.boxes and not self.boxes.shape and self.count > 1:
            return View(varying[0], INDEX)  # Listed boxes may overlap.
        across, up, *_ = *(varying or [INDEX]), NOTHING
        return View(across, up)

    def end_enclosures(self) -> View:
        values = [name for name in self.layout.names if name.startswith("values.")]
        section = self.problem.section
        on_section = self._states_in([section.expression] if section else [])
        if len(on_section) == 1 and len(values) > 1:
            values.remove(f"values.{on_section[0]}")  # It says only where the section is.
        if len(values) > 1:
            return View(values[0], values[1])
        return View(self.verdict_map().across, values[0])

    def _states_in(self, roots: Iterable[int]) -> list[str]:
        graph, states = self.problem.graph, self.problem.states
        nodes = (graph.nodes[number] for number in graph.needed_for(roots))
        return [states[int(node.value)] for node in nodes if node.op is Op.STATE]

    def _varying_inputs(self) -> list[str]:
        """In the job's order, but those that are cut into cells first."""
        if self.boxes is None:
            return []
        some = np.linspace(0, self.count - 1, _BOXES_LOOKED_AT).astype(np.int64)
        lo, hi = self.boxes.bounds_at(some)
        wide = hi.max(axis=0) > np.nextafter(lo.min(axis=0), np.inf)
        cut = np.array(self.boxes.shape or [2] * len(wide)) > 1
        return [self.inputs[i] for i in (*np.flatnonzero(cut & wide), *np.flatnonzero(wide & ~cut))]


def _view(names: Sequence[str], prefer: str, known: Sequence[str]) -> View:
    if isinstance(names, str) or len(names) != 2:
        raise InvalidJob("a picture takes two quantities, one across and one up")
    across, up = (f"{prefer}{name}" if f"{prefer}{name}" in known else str(name) for name in names)
    for name in (across, up):
        if name not in known:
            listed = ", ".join(known[:40]).replace(PATH, "")
            raise InvalidJob(f"cannot draw {quote(name)}; there are {listed}")
    return View(across, up)


def title(quantity: str) -> str:
    group, _, name = quantity.partition(".")
    titles = {
        "input": f"input {name}",
        "values": f"{name} at the end",
        "path": name,
        "range": f"range of {name}",
        "time": "time at the end",
        INDEX: "box",
        NOTHING: "",
    }
    return titles.get(group, quantity)
