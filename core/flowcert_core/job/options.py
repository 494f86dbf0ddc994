"""How hard to work on a job. No option can make a result unsound."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Options:
    refine: int = 0
    recheck: Literal["borderline", "all", "none"] = "borderline"
    keep: Literal["all", "unproved", "summary"] = "all"
    method: Literal["auto", "lohner", "taylor-model"] = "auto"
    order: int | None = None
    tolerance: float | None = None
    max_steps: int = 100_000
    max_pieces: int = 65_536
    bits: int = 1024
    arb_steps: int = 20_000
    arb_boxes: int = 64


CHOICES = {
    "recheck": ("borderline", "all", "none"),
    "keep": ("all", "unproved", "summary"),
    "method": ("auto", "lohner", "taylor-model"),
}
INTEGER_RANGES = {
    "refine": (0, 60),
    "order": (2, 40),
    "max_steps": (1, 10**9),
    "max_pieces": (1, 10**9),
    "bits": (53, 65_536),
    "arb_steps": (1, 10**9),
    "arb_boxes": (0, 10**9),
}
TOLERANCE_RANGE = (1e-300, 1.0)
