"""Tools that turn enclosures into theorems. Floating point may guess; only intervals conclude.

The types that most proofs need are here. Each further tool is a module, whose `__all__` is public.

They take any system, and work on batches. Two rules hold everywhere. True is proved, and False
proves nothing, so never negate a comparison. NaN is "unknown": it spreads, no comparison with it
holds, and it spoils only its own row of a batch.
"""

from flowcert_proofs.fields import VectorField
from flowcert_proofs.frames import Frame
from flowcert_proofs.intervals import Interval
from flowcert_proofs.maps import Image, Map
from flowcert_proofs.periodic import PeriodicOrbit, periodic_orbit, periodic_orbits
from flowcert_proofs.record import HypothesisFailed, Proof
from flowcert_proofs.runner import Runner
from flowcert_proofs.shooting import Shooting

__all__ = [
    "Frame",
    "HypothesisFailed",
    "Image",
    "Interval",
    "Map",
    "PeriodicOrbit",
    "Proof",
    "Runner",
    "Shooting",
    "VectorField",
    "periodic_orbit",
    "periodic_orbits",
]
