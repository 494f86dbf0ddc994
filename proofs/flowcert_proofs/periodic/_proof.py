"""From a loop in floating point to a periodic orbit: Lemmas 1 and 2 of docs/periodic-orbits.md."""

import math
from dataclasses import dataclass

import numpy as np

from flowcert_proofs._krawczyk import enclose_zero
from flowcert_proofs.intervals import Interval
from flowcert_proofs.linalg import inverse
from flowcert_proofs.periodic import _equations
from flowcert_proofs.periodic._equations import Loop
from flowcert_proofs.periodic._flow import Flow, Task

_RADII = (1e-7, 1e-9, 1e-11)  # Relative. The first that works gives the widest uniqueness.
_HALVINGS = 12
_MOST_COVERS = 100_000


class NotProved(Exception):
    """`cover` is a number of times that the loop may go round a shorter orbit, or 0."""

    def __init__(self, reason: str, cover: int = 0) -> None:
        super().__init__(reason)
        self.cover = cover


@dataclass(frozen=True)
class Enclosure:
    """The orbit passes through `nodes` at steps of `step`, and is the only one to pass through
    `wide_nodes` at steps of `wide_step`."""

    nodes: Interval
    step: Interval
    wide_nodes: Interval
    wide_step: Interval

    @property
    def begins(self) -> Interval:
        return self.step * np.arange(len(self.nodes))


def enclose(flow: Flow, loop: Loop, levels: Interval, pinned: int) -> Task[Enclosure]:
    """Without forcing, the section is where the state `pinned` is as at the first node."""
    (count, n), size = loop.nodes.shape, loop.nodes.size
    step = Interval(loop.step) if flow.forcing is None else flow.forcing * loop.laps / count
    begins = step * np.arange(count)
    at_loop = yield from flow.enclose(loop.nodes, step, begins, slopes=True)
    residual = _equations.residual(loop, at_loop, levels)
    # Each row is as long as the loop is large, so that its unknown is a relative change.
    reach = abs(loop.nodes).max(0)
    reach = np.maximum(reach, reach.max() / 1000) if reach.max() > 1e-100 else np.ones(n)
    unfolding = at_loop.gradients[0].mid
    unfolding = unfolding / abs(unfolding).max(-1, keepdims=True) * reach.max()
    scales = np.r_[np.tile(reach, count), loop.step, np.ones(len(levels))][: len(residual)]

    def nodes_and_step(offsets: Interval) -> tuple[Interval, Interval]:
        nodes = offsets[:size].reshape(count, n) + loop.nodes
        return nodes, step if loop.laps else step + offsets[size]

    for radius in _RADII:
        box = Interval.around(0, radius * scales)
        around = yield from flow.enclose(*nodes_and_step(box), begins, slopes=True)
        jacobian = _equations.jacobian(loop, around, np.eye(n)[pinned], unfolding)
        if (zero := enclose_zero(residual, jacobian, box)).inside(box / 2).all():
            break
    else:
        raise NotProved(
            "a loop closes in floating point, but Krawczyk's operator does not prove it. It may "
            "have the multiplier 1: if it lies in a family, name the first integrals"
        )
    if not loop.laps:
        zero = zero.replace(pinned, 0)
    nodes, step_found = nodes_and_step(zero)
    if flow.integrals:
        pushed = nodes[0] - (unfolding.T * (zero[size + 1 :] | 0)).sum()
        gradients = (yield from flow.enclose(pushed | nodes[0], 0, 0, slopes=True)).gradients[0]
        if not inverse(gradients @ unfolding.T).bounded.all():
            raise NotProved("the first integrals are not shown to be independent on the orbit")
        if not (yield from flow.smooth(nodes, step_found)):
            raise NotProved("the first integrals are not shown to be smooth along the orbit")
    # Half of the box, since rounding outward would reach past that in which the zero is unique.
    return Enclosure(nodes, step_found, *nodes_and_step(box / 2))


def require_least_period(flow: Flow, orbit: Enclosure, laps: int) -> Task[None]:
    """A shorter period divides this one, so it is enough to try the primes."""
    count, first = len(orbit.nodes), orbit.nodes[0]
    if laps:
        primes = [prime for prime in _primes(laps) if laps % prime == 0]
    else:
        spans = orbit.step.lo / 2.0 ** np.arange(_HALVINGS)
        spans = np.r_[0, spans[spans * _MOST_COVERS > count * orbit.step.hi]]
        rates = (yield from flow.enclose(first, Interval(0, spans), 0)).rate
        onward = (rates * np.nan_to_num(rates.mid[0])).sum() > 0
        if not (span := spans[onward].max(initial=0)) > 0:
            raise NotProved("the orbit is not shown to move: it may be an equilibrium")
        primes = _primes(math.floor((count * orbit.step / span).hi))
    if not primes:
        return
    whole, rest = np.divmod(count, primes)
    steps = orbit.step * rest / np.array(primes)
    ends = (yield from flow.enclose(orbit.nodes[whole], steps, orbit.begins[whole])).end
    if not (apart := ends.disjoint(first).any(-1)).all():
        cover = primes[int(np.argmin(apart))]
        raise NotProved(f"the orbit may close after 1/{cover} of the period", cover)


def _primes(most: int) -> list[int]:
    sieve = np.arange(most + 1) > 1
    for k in range(2, math.isqrt(most) + 1):
        sieve[k * k :: k] = False
    return [int(prime) for prime in np.flatnonzero(sieve)]
