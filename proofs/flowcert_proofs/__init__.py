"""Tools that turn enclosures into theorems. Floating point may guess; only intervals conclude."""

from flowcert_proofs.intervals import Interval
from flowcert_proofs.maps import Image, Map
from flowcert_proofs.record import HypothesisFailed, Proof
from flowcert_proofs.runner import Runner

__all__ = ["HypothesisFailed", "Image", "Interval", "Map", "Proof", "Runner"]
