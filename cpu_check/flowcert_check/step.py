"""One validated step: where all solutions are, at any time or stretch of time within it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from flint import arb, arb_mat, arb_poly

from flowcert_check.arithmetic.bands import columns, extent, value_at
from flowcert_check.arithmetic.interval import ONE, ZERO, Interval
from flowcert_check.cloud import Cloud, Transition


@dataclass
class Step:
    """Time is `clock(s)` for s in [0, 1], and the solutions stay near the polynomials `path(s)`."""

    start: Cloud
    clock: arb_poly
    path: list[arb_poly]
    tube: list[arb]  # Each state stays within this ball around its path.
    flow: list[arb_mat]  # A band for the three parts of a Transition, side by side.
    curvature: list[arb_mat] | None  # A band for what the step adds to second derivatives.
    limits: Mapping[int, Interval] = field(default_factory=dict)  # Those of its clouds.
    _instants: dict[arb, Cloud] = field(default_factory=dict)

    def paths_over(self, a: arb, b: arb) -> list[arb_poly]:
        """The path and the clock, with [a, b] stretched to [0, 1]."""
        stretch = arb_poly([a, b - a])
        return [path(stretch) for path in (*self.path, self.clock)]

    def at(self, s: arb) -> Cloud:
        if s not in self._instants:
            centre = [Interval.of(path(s)) for path in self.path]
            self._instants[s] = self._cloud(Interval.of(self.clock(s)), centre, s)
        return self._instants[s]

    def over(self, a: arb, b: arb) -> Cloud:
        *centre, time = (extent(path) for path in self.paths_over(a, b))
        return self._cloud(time, centre, a.union(b))

    def within(self, limits: Mapping[int, Interval]) -> "Step":
        return replace(self, limits=limits, _instants={}) if limits else self

    def rough_hull(self) -> list[Interval]:
        """Quick bounds on the states and the time over the whole step."""
        states = (extent(p).widened(r.rad()) for p, r in zip(self.path, self.tube, strict=True))
        return [*states, Interval.around((self.clock(ZERO), self.clock(ONE)))]

    def _cloud(self, time: Interval, centre: list[Interval], s: arb) -> Cloud:
        transition = self.transition(value_at(self.flow, s), self.start)
        sources = [transition.inputs]
        if self.curvature:
            sources.append(value_at(self.curvature, s))
        cloud = self.start.moved(time, centre, transition, sources)
        cloud.limits = self.limits
        return cloud

    @staticmethod
    def transition(flow: arb_mat, start: Cloud) -> Transition:
        return Transition(*columns(flow, flow.nrows(), start.radii.nrows(), 1))
