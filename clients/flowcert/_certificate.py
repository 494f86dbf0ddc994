"""A certificate in memory, with its bounds as NumPy arrays."""

import copy
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from flowcert._instants import Instants, times_and_edges
from flowcert._report import Report
from flowcert_core.boxes.table import BoxTable
from flowcert_core.certificate import json_format
from flowcert_core.certificate.courses import LEAST_JUMPS, MAY_BRANCH, MODES
from flowcert_core.certificate.head import Head
from flowcert_core.certificate.readers import Contents, open_certificate
from flowcert_core.certificate.results import Results, Verdict
from flowcert_core.certificate.rows import ENGINES, VERDICTS, batches, join, take
from flowcert_core.certificate.writers import file_writer
from flowcert_gpu.environment import in_default_environment

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_ROWS_AT_ONCE = 16384


class Bounds(NamedTuple):
    """One quantity's bounds, with an entry for each kept box.

    For every solution from box `i`, the quantity lies from `lo[i]` to `hi[i]`, whatever the box's
    verdict. Both are NaN where a box failed.
    """

    lo: NDArray[np.float64]
    hi: NDArray[np.float64]


class Certificate:
    """The result of a job. It comes from `run`, `Client.run` or `Certificate.load`.

    Arrays are read-only, and have a row for each box that `options.keep` kept: see `index`.

    `print(certificate)` gives the command line's summary, and Jupyter shows it as a table.
    docs/certificate.md says what each verdict guarantees.
    """

    def __init__(self, head: Head, parts: Iterable[Results], table: BoxTable | None) -> None:
        self._head = head
        self._results = join(list(parts), len(head.layout.columns))
        self._table = table
        self._notes: tuple[str, ...] = ()

    @classmethod
    @in_default_environment
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Reads a JSON or Parquet certificate. This does not verify it."""
        with open_certificate(path) as contents:
            return cls(contents.head, contents.parts, contents.table)

    @in_default_environment
    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a .json, .parquet or .csv file, whole or not at all."""
        with file_writer(path, self._head.layout) as writer:
            for part in batches(self._results, _ROWS_AT_ONCE):
                writer.add(part)
            writer.finish(self._head, self._table)

    @in_default_environment
    def to_json(self) -> str:
        """The text that `save` writes to a .json file.

        A bound in it encloses both as an exact decimal and as a double.
        """
        return b"".join(json_format.document(self._head, [self._results])).decode()

    @in_default_environment
    def to_pandas(self) -> "DataFrame":
        """A row for each kept box, by its `index`, with its inputs beside its results.

        The inputs are `input.x.lo`, `input.x.hi` and so on, rounded outward. The other columns are
        those of a Parquet file, in docs/certificate.md. It needs pandas.
        """
        from flowcert._frame import data_frame

        return data_frame(self._head, self._results, self._table)

    @property
    def verdict(self) -> str:
        """The job's verdict: enclosed, proved, refuted, undecided or failed."""
        return self._head.verdict

    @property
    def ok(self) -> bool:
        """Whether every box is enclosed or proved."""
        return self._head.ok

    @property
    def job(self) -> dict[str, Any]:
        """The job in its canonical form."""
        return copy.deepcopy(self._head.job)

    @property
    def job_sha256(self) -> str:
        """The SHA-256 of the job's canonical form."""
        return self._head.job_sha256

    @property
    def engine(self) -> dict[str, str]:
        """The `version` of flowcert, that of `flint`, and the `backend` that ran the job."""
        return dict(self._head.engine)

    @property
    @in_default_environment
    def summary(self) -> dict[str, Any]:
        """Counts over all boxes, kept or not; if none failed, their `hull` and worst `slack`."""
        return dict(json.loads(self._head.summary.to_json()))

    @property
    def notes(self) -> tuple[str, ...]:
        """How this run read its boxes, such as the columns it skipped. They are not saved."""
        return self._notes

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the quantities that a box gives, in order."""
        return self._head.layout.inputs

    @property
    def index(self) -> NDArray[np.int64]:
        """Each row's box number in the job."""
        return _read_only(self._results.index)

    @cached_property
    def verdicts(self) -> NDArray[np.str_]:
        """Each kept box's verdict."""
        return _read_only(np.array(VERDICTS)[self._results.verdict])

    @cached_property
    def by(self) -> NDArray[np.str_]:
        """What decided each box: kernel or arb."""
        return _read_only(np.array(ENGINES)[self._results.by])

    @property
    def slack(self) -> NDArray[np.float64]:
        """What each box achieved: its bounds are at most 1 + slack times as wide as the truth.

        That is apart from rounding. It is NaN without `options.slack`, and where none is shown.
        """
        return _read_only(self._results.slack)

    @property
    def unique(self) -> NDArray[np.bool_]:
        """Whether each box is shown to have one solution from each point, for each disturbance.

        If not, its bounds and its verdict hold for all of them. It is False for a failed box.
        """
        enclosed = self._results.verdict != Verdict.FAILED
        return _read_only(enclosed & (self._results.course[:, MAY_BRANCH] == 0))

    @property
    def modes(self) -> dict[str, NDArray[np.bool_]]:
        """For each of the job's modes, whether an orbit of each box may end in it.

        All are True for a failed box.
        """
        bits, failed = self._results.course[:, MODES], self._results.verdict == Verdict.FAILED
        names = enumerate(self._head.layout.course_keys.modes)
        return {name: _read_only(failed | (bits >> bit & 1 == 1)) for bit, name in names}

    @property
    def jumps(self) -> Bounds:
        """The least and the most of `system.jumps` that an orbit makes."""
        failed = self._results.verdict == Verdict.FAILED
        return Bounds(*_read_only(np.where(failed, np.nan, self._results.course.T[LEAST_JUMPS:])))

    @property
    def time(self) -> Bounds:
        """The time of the end, or of the crossing."""
        return self.bounds("time")

    @property
    def values(self) -> dict[str, Bounds]:
        """The states and outputs at the end."""
        return self._group("values")

    @property
    def d1(self) -> dict[str, dict[str, Bounds]]:
        """`d1[name][input]`; empty unless the job asked for derivatives."""
        return self._group("d1")

    @property
    def d2(self) -> dict[str, dict[str, dict[str, Bounds]]]:
        """`d2[name][input][input]`; empty unless the job asked for second derivatives."""
        return self._group("d2")

    @property
    def range(self) -> dict[str, Bounds]:
        """The job's `ranges`, over the whole path."""
        return self._group("range")

    @property
    def at(self) -> dict[str, Bounds]:
        """The states and outputs at the job's `times`, each of the shape (boxes, times).

        An entry holds for every orbit that has not ended before it. It is NaN where all have, and
        where a failed box has no bound.
        """
        return self._entries("at", self._results.lo, self._results.hi)

    @property
    def tube(self) -> dict[str, Bounds]:
        """The same over each of the job's `slices`, of the shape (boxes, slices)."""
        return self._entries("tube", self._results.lo, self._results.hi)

    @property
    def at_hull(self) -> dict[str, Bounds]:
        """`at` over all boxes, kept or not, each of the shape (times,)."""
        return self._entry_hull("at")

    @property
    def tube_hull(self) -> dict[str, Bounds]:
        """`tube` over all boxes, kept or not, each of the shape (slices,)."""
        return self._entry_hull("tube")

    @property
    def times(self) -> Instants:
        """The job's `times`, in its order: `exact`, and as arrays `lo`, `hi` and `nearest`."""
        return self._instants[0]

    @property
    def edges(self) -> Instants:
        """The same for the slices: number k runs from edge k to edge k + 1, both included."""
        return self._instants[1]

    def bounds(self, path: str) -> Bounds:
        """The bounds at a path such as "values.x", "d1.x.y", "tube.x" or "tube.x.0"."""
        layout = self._head.layout
        if (key := tuple(path.split("."))) in layout.series:
            return self._entries(key[0], self._results.lo, self._results.hi)[key[1]]
        if path not in layout.names:
            known = [*layout.names[: layout.ends], *map(".".join, layout.series)]
            raise KeyError(f"no bound {path!r}; there are {', '.join(known)}")
        return self._column(layout.names.index(path))

    def box(self, index: int) -> dict[str, Any]:
        """The box of this number as JSON has it, with any reason, counterexample and digits."""
        rows = np.flatnonzero(self._results.index == index)
        if not len(rows):
            raise KeyError(f"no box {index}: it is outside the job, or options.keep left it out")
        return self._as_dicts(take(self._results, rows))[0]

    def boxes(self, verdict: str | None = None) -> Iterator[dict[str, Any]]:
        """The kept boxes, or those of one verdict, each as `box` gives it."""
        if verdict is not None and verdict not in VERDICTS:
            raise ValueError(f"verdict must be one of {', '.join(VERDICTS)}, not {verdict!r}")
        chosen = self._results if verdict is None else take(self._results, self.verdicts == verdict)
        return (box for part in batches(chosen, 1024) for box in self._as_dicts(part))

    @in_default_environment
    def plot(
        self,
        *,
        inputs: Sequence[str] | None = None,
        ends: Sequence[str] | None = None,
        tube: str | Sequence[str] | None = None,
        plane: Sequence[str] | None = None,
    ) -> "Figure":
        """A matplotlib figure, which is not rigorous. docs/web-page.md says how to read it.

        By default it has the tube, if the job has `slices` or `times`. It has the verdict map and
        the end enclosures if the job has neither, or has several boxes. If an `always` claim is
        refuted, it shows an orbit that breaks it.

        Args:
            inputs: The two sides of the verdict map.
            ends: The two sides of the end enclosures.
            tube: The states and outputs to draw against time.
            plane: Two of them, to draw one against the other.
        """
        from flowcert._plot import Choices, plot

        choices = Choices(inputs, ends, tube, plane)
        return plot(self._head, lambda _: batches(self._results, 2**16), self._table, choices)

    def __repr__(self) -> str:
        return f"<Certificate {self.verdict}, boxes: {self._head.summary.counts['boxes']:,}>"

    def __str__(self) -> str:
        return self._report().text

    @in_default_environment
    def _repr_html_(self) -> str:
        from flowcert._html import summary_table

        return summary_table(self._head, self._report())

    @in_default_environment
    def _report(self) -> Report:
        report = Report(self._notes)
        report.add(self._results)
        report.finish(self._head)
        return report

    def _contents(self) -> Contents:
        return Contents(self._head, iter([self._results]), self._table)

    def _column(self, column: int) -> Bounds:
        sides = self._results.lo, self._results.hi
        shown = _read_only if column < self._head.layout.ends else _with_nan
        return Bounds(*(shown(side[:, column]) for side in sides))

    def _entries(self, group: str, *sides: NDArray[np.float64]) -> dict[str, Bounds]:
        return {
            key[1]: Bounds(*(_with_nan(side[..., run]) for side in sides))
            for key, run in self._head.layout.series.items()
            if key[0] == group
        }

    def _entry_hull(self, group: str) -> dict[str, Bounds]:
        hull, before = self._head.summary.entry_hull, np.zeros(self._head.layout.ends)
        return self._entries(group, *(np.append(before, side) for side in hull)) if hull else {}

    @cached_property
    @in_default_environment
    def _instants(self) -> tuple[Instants, Instants]:
        return times_and_edges(self._head)

    def _group(self, name: str) -> dict[str, Any]:
        layout = self._head.layout
        return dict(layout.nest(map(self._column, range(layout.ends))).get(name, {}))

    @in_default_environment
    def _as_dicts(self, results: Results) -> list[dict[str, Any]]:
        return list(json.loads(json_format.box_array(self._head.layout, results)))


def _with_nan(entries: NDArray[np.float64]) -> NDArray[np.float64]:
    empty = np.isinf(entries)
    return _read_only(np.where(empty, np.nan, entries) if empty.any() else entries)


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.flags.writeable = False
    return view
