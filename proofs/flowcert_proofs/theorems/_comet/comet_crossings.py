"""Long orbits of a comet cross the localization intervals, so no invariant curve lies there.

Section 5.3 and Theorem 5.3.2 of the thesis on comets that docs/theorems.md names.
"""

from dataclasses import dataclass
from fractions import Fraction

from flowcert_proofs import Interval, Map, Proof, Runner, delaunay
from flowcert_proofs.intervals import IntervalLike, stack, where
from flowcert_proofs.long_orbits import enclose_orbit
from flowcert_proofs.theorems._comet import _elements, _revolutions, _system
from flowcert_proofs.theorems._comet._orbits import PRINTED_RANGES, PUBLISHED, RESONANT, Start

_STATES = ("r", "phi", "Pr", "Pphi")
_DEFINITIONS = {
    "L": "(2/r - Pr^2 - Pphi^2/r^2)^(-1/2)",
    "gap": f"2*({_system.JACOBI} - U) + Pr^2",
}
# The smaller root of H = -JACOBI.
_ON_SURFACE = {"Pphi": "gap/(1 + sqrt(1 - gap/r^2))"}
_WIDEST_END = 1e-3
_LONGEST_WAIT = 200
_PRINTING = 1e-4
# The thesis rounds its ranges, and that for n = 23 ends just too high.
_THESIS_ROUNDING = "0.0001"


@dataclass(frozen=True)
class _Crossing:
    """L at two aphelia of an orbit."""

    lower: Interval
    upper: Interval

    def passes(self, interval: Interval) -> bool:
        return bool((self.lower < interval) & (self.upper > interval))


def prove(
    proof: Proof,
    runner: Runner,
    *,
    mu: str = _system.MU,
    first: str = "18",
    last: str = "30",
    lowest: str = "1.7",
    highest: str = "12",
) -> None:
    periods = _revolutions.periods(first, last, least=2)
    proof.statement = (
        f"Take the planar circular restricted three-body problem with mass ratio {mu}, outside "
        f"Jupiter's orbit at the Jacobi constant {_system.JACOBI}, in the region where Delaunay's "
        f"L is in [{lowest}, {highest}]. No rotational invariant curve of the return map to g = 0 "
        f"whose orbits stay there has a rotation number in (1/{periods[-1] + 1}, "
        f"1/{periods[0] - 1}), and on none do the orbits keep their eccentricity, at all times, in "
        "the range of that name. Each other bound is a range of L that one orbit spans between "
        "two aphelia."
    )
    # A curve of rotation number 1/n may have revolutions of n - 1 to n + 1 turns.
    wanted = range(periods[0] - 1, periods[-1] + 1)
    found, inner = _revolutions.localize(proof, runner, mu, (lowest, highest), wanted, "0.1")
    proof.cite(
        "Birkhoff's theorem: where a flow twists, a rotational invariant torus is a graph over "
        "(l, g). So it parts the aphelia below it from those above, and no orbit crosses it"
    )
    proof.cite(
        "Poincaré's rotation number: on such a torus, while l makes one turn, g makes n to n + 1 "
        "turns if that is in (1/(n + 1), 1/n), and n - 1 to n + 1 if it is 1/n"
    )

    region = Interval(lowest, highest)
    crossings = []
    for crossed, start in PUBLISHED.items():
        if listed := [n for n in crossed if n in periods]:
            crossing = _follow(proof, runner, mu, region, f"n{crossed[0]}", start)
            interval = found[listed[0]].aphelion | found[listed[-1]].aphelion
            proof.require(
                f"It has aphelia below and above those of all revolutions of {listed[0]} to "
                f"{listed[-1] + 1} turns",
                crossing.passes(interval),
                below=crossing.lower,
                between=interval,
                above=crossing.upper,
            )
            crossings.append(crossing)
            if Fraction(mu) == Fraction(_system.MU):
                _require_span(proof, runner, mu, start, *PRINTED_RANGES[crossed[0]])

    # The thesis leaves out the resonances, where a curve may reach into two intervals.
    for crossed, start in RESONANT.items():
        if set(crossed) & set(periods):
            crossings.append(_follow(proof, runner, mu, region, f"resonance{crossed[0]}", start))
    left = [
        n
        for n in periods
        if not any(c.passes(found[n - 1].aphelion | found[n].aphelion) for c in crossings)
    ]
    proof.require(
        f"For each n from {periods[0]} to {periods[-1]}, one of these orbits has aphelia below and "
        "above those of all revolutions of n - 1 to n + 1 turns",
        not left,
        f"none does for n = {', '.join(map(str, left))}",
    )
    proof.span(
        "eccentricity", _surely_within(_eccentricity(mu, inner.lo), _eccentricity(mu, inner.hi))
    )


def _eccentricity(mu: str, L: IntervalLike) -> Interval:
    """On the energy surface. For each value of the perturbation it rises with L, as L > 1."""
    G = _system.JACOBI - 1 / (2 * Interval(L) ** 2) + _elements.slack(mu)
    return (1 - (G / L) ** 2).sqrt()


def _surely_within(lower: Interval, upper: Interval) -> Interval:
    """A range between the two, which stays so when it is printed, rounded outward."""
    lower, upper = lower + _PRINTING, upper - _PRINTING
    return Interval(lower.hi, upper.lo) if lower < upper else Interval(float("nan"))


def _follow(
    proof: Proof, runner: Runner, mu: str, region: Interval, name: str, start: Start
) -> _Crossing:
    job = {"system": _system.system(mu, define=_DEFINITIONS), "ranges": {"L": "L"}}
    point = {"r": start.r, "phi": start.phi, "Pr": start.Pr}
    ends = [
        enclose_orbit(
            runner, {**job, "initial": _ON_SURFACE, "until": {"time": time}}, point, _WIDEST_END
        )
        for time in (start.begin, start.end)
    ]
    path = stack([end.ranges["L"] for end in ends]).hull()
    states = Interval([[end.values[state] for state in _STATES] for end in ends])
    L, G = delaunay.from_polar(states)[:, 2:].T
    on_sheet = (G - _system.JACOBI + 1 / (2 * L**2)).strictly_inside(_elements.slack(mu))
    proof.require(
        f"Orbit {name} is enclosed from t = {start.begin} to {start.end}, and stays in the region",
        all(end.ok for end in ends) and on_sheet & path.strictly_inside(region),
        ends[0].reason or ends[1].reason,
        L=path,
    )
    aphelia = (_nearest_aphelion(runner, mu, region, state) for state in states)
    lower, upper = sorted(aphelia, key=lambda L: float(L.mid))
    proof.span(name, _surely_within(lower, upper))
    return _Crossing(lower, upper)


def _require_span(proof: Proof, runner: Runner, mu: str, start: Start, low: str, high: str) -> None:
    """The thesis follows Pphi, and its ranges fit the L that Pphi would give without Jupiter."""
    point = {"r": start.r, "phi": start.phi, "Pr": start.Pr}
    job = {
        "system": _system.system(mu, define=_DEFINITIONS),
        "initial": _ON_SURFACE,
        "boxes": [{**point, "side": -1, "edge": low}, {**point, "side": 1, "edge": high}],
        "until": {"time": start.end},
        "outputs": {"kepler_L": f"(2*({_system.JACOBI} - Pphi))^(-1/2)"},
        "always": [f"side*(edge - kepler_L) > {_THESIS_ROUNDING}"],
        "ranges": {"kepler_L": "kepler_L"},
        "options": {"recheck": "none"},
    }
    certificate = runner.run(job)
    proof.require(
        f"On it, (2 ({_system.JACOBI} - Pphi))^(-1/2) spans the thesis's range [{low}, {high}], to "
        f"within {_THESIS_ROUNDING}",
        certificate.verdicts == "refuted",
        kepler_L=Interval(*certificate.range["kepler_L"]),
    )


def _nearest_aphelion(runner: Runner, mu: str, region: Interval, state: Interval) -> Interval:
    """L there. It is unknown unless the orbit stays in the region on the way."""
    limit = _LONGEST_WAIT if state[_STATES.index("Pr")] > 0 else -_LONGEST_WAIT
    job = {
        "system": _system.system(mu, define=_DEFINITIONS),
        "until": {"section": "Pr", "direction": "down", "from_section": False, "max_time": limit},
        "outputs": {"L": "L"},
        "always": [f"{float(region.lo).hex()} < L < {float(region.hi).hex()}"],
    }
    image = Map(runner, job, _STATES, ["L"])(state)
    return where(image.ok, image.value[0], float("nan"))
