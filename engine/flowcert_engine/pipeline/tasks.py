"""What a unit may be asked to do, besides growing a forest, and what it gives back."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from flowcert_core.boxes.source import ExactBox
from flowcert_core.certificate.results import Results
from flowcert_core.certificate.summary import Summary
from flowcert_engine.tree.forest import Forest

if TYPE_CHECKING:
    from flowcert_check import Checked


@dataclass(frozen=True)
class Opening:
    """Plants a span's boxes, and grows them for one unit. It gives `Finished` or `Opened`."""


@dataclass(frozen=True)
class Finished:
    summary: Summary
    kept: Results


@dataclass(frozen=True)
class Opened:
    forest: Forest
    audits: "dict[int, Checked]"  # By the box's index. Some may have been put off.


@dataclass(frozen=True)
class Checks:
    """Gives Arb's `Checked` for each exact set and its box's `from_section`."""

    questions: list[tuple[ExactBox, bool | None]]
    audit: bool = False  # Only their centres are to be followed, as cheaply as can be.
