"""The times of a job, and the edges of its slices."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowcert_core.certificate.head import Head, reading
from flowcert_core.expressions.rational_intervals import Interval
from flowcert_core.job.marks import marks
from flowcert_core.job.resolve import ParsedJob
from flowcert_core.numbers.exact import outward


class Instants(NamedTuple):
    """Values of t. Each is `exact`, as a Fraction or else as an expression, and lies from `lo` to
    `hi`. `nearest` is the double to draw it at."""

    exact: tuple[Fraction | str, ...]
    lo: NDArray[np.float64]
    hi: NDArray[np.float64]
    nearest: NDArray[np.float64]


def _instants(bounds: Sequence[Interval], texts: Sequence[str]) -> Instants:
    exact = (lo if lo == hi else text for (lo, hi), text in zip(bounds, texts, strict=True))
    rows = [(outward(lo)[0], outward(hi)[1], float((lo + hi) / 2)) for lo, hi in bounds]
    table = np.array(rows, np.float64).reshape(-1, 3)
    table.flags.writeable = False
    return Instants(tuple(exact), *table.T)


def times_and_edges(head: Head) -> tuple[Instants, Instants]:
    with reading("the certificate's job"):
        job = head.job
        times, edges = marks(ParsedJob(job).problem(head.layout.inputs))
        start, end = job.get("start", "0"), job["until"].get("time") or job["until"]["max_time"]
        count = len(edges) - 1
        texts = [f"({count - k}*({start}) + {k}*({end}))/{count}" for k in range(count + 1)]
        return _instants(times, job.get("times", [])), _instants(edges, texts)
