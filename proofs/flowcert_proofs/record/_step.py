"""One step of a proof."""

from collections.abc import Mapping
from dataclasses import dataclass

from flowcert_proofs.intervals import Interval


@dataclass(frozen=True)
class Step:
    """A hypothesis, with the bounds that verify it. `detail` says why it failed, if it did."""

    hypothesis: str
    verified: bool
    bounds: Mapping[str, Interval]
    detail: str
