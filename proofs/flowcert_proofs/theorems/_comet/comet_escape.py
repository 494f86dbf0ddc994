"""The action comparison for eccentric comets, and the absence of invariant graphs among them.

Section 2.2 and Theorem 1.1.3 of the thesis on comets that docs/theorems.md names.
"""

from fractions import Fraction

from flowcert_proofs import Interval, Proof, Runner
from flowcert_proofs.intervals import stack
from flowcert_proofs.theorems._comet import _retiming, _system, _tori
from flowcert_proofs.theorems._comet._actions import Comparison
from flowcert_proofs.theorems._comet._outside import require_outside
from flowcert_proofs.theorems._comet._passage import Band, Passages

_LAST_ELONGATED, _FAR_RADIUS = Fraction("1.795"), 80
_JUNCTION = Fraction("1.763")  # From here on, one kick changes the period by far more than 2 pi.


def prove(
    proof: Proof,
    runner: Runner,
    *,
    mu: str = _system.MU,
    low: str = "1.7",
    high: str = "1.81",
    tori_from: str = "1.706",
    revolutions: str = "8",
) -> None:
    band = Band(Fraction(low), Fraction(high))
    empty = Band(max(band.low, Fraction(tori_from)), band.high)
    proof.statement = (
        f"Take the planar circular restricted three-body problem with mass ratio {mu} and Jacobi "
        f"constant 1.8, and orbits that enter r < 5 with Pphi in [{low}, {high}]. (1) The thesis's "
        "action comparison holds: the dearest passage exceeds the cheapest in action by more than "
        "the cost, by the thesis's formula, of retiming the two outer arcs. (2) No invariant torus "
        f"meets the circle of entry in a continuous graph Pphi = f(phi) with all values in "
        f"{empty}. The bounds eccentricity and no_tori_from are the eccentricities at which the "
        "two ranges begin. Part 2 does not rest on part 1."
    )
    passages = Passages(proof, runner, mu, band)
    proof.require("tori_from is at most high", empty.low <= empty.high)
    kick = passages.largest_kick(tolerance=1e-2) * mu
    outside = require_outside(proof, runner, mu, band.high + kick + mu)

    # Part 1. Nearly parabolic orbits may have no aphelion, so their arcs end at r = 80.
    comparison = Comparison(passages)
    actions = comparison.whole()
    savings = []
    for part, radius, arcs in [
        (Band(band.low, min(band.high, _LAST_ELONGATED)), None, "round the aphelia"),
        (Band(max(band.low, _LAST_ELONGATED), band.high), _FAR_RADIUS, f"to r = {_FAR_RADIUS}"),
    ]:
        if part.low <= part.high:
            saving = _retiming.saving(proof, runner, part, actions, kick, outside, radius) / mu
            proof.require(
                f"For Pphi in {part}, with outer arcs {arcs}, the comparison saves action",
                saving > 0,
                saving_in_mu=saving,
            )
            savings.append(saving)
    proof.bound("saving", stack(savings))
    proof.bound("eccentricity", _eccentricity(band.low))
    delay, sweep = comparison.mismatch(actions)
    proof.remark(
        "At each Pphi tried, the dearest passage lasts longer than the cheapest by delay, and goes "
        "further round the Sun by sweep, so phi falls further by delay - sweep > 0. The thesis's "
        "two retimings shift phi by opposite amounts. So its test curve misses the orbit's end, "
        "and part 1 alone excludes no torus",
        (delay > sweep) & (sweep > 0),
        delay=delay,
        sweep=sweep,
    )

    # Part 2. A graph lies below _JUNCTION + overlap or above _JUNCTION, or holds both levels.
    overlap = Fraction(0)
    if empty.high > _JUNCTION:
        far = Band(max(empty.low, _JUNCTION), empty.high)
        overlap = _tori.require_large_kick(proof, runner, mu, far, outside)
    if empty.low <= _JUNCTION:
        near = Band(empty.low, min(empty.high, _JUNCTION + overlap))
        _tori.require_conjugate_points(proof, runner, mu, near, int(Fraction(revolutions)))
    proof.bound("no_tori_from", _eccentricity(empty.low))
    proof.cite("A homeomorphism of the circle turns any two points by angles less than 2 pi apart")
    proof.assume(
        "To pass from part 2 to all rotational tori, one needs that each is such a graph. The "
        "thesis has that from Birkhoff's theorem, with its twist lemmas 3.2.1 and 3.2.2, chapter 4 "
        "and Lemma 6.2.3. They are not checked here."
    )
    proof.assume(
        "To pass from there to orbits that escape (Theorem 1.1.2), one needs Mather's connecting "
        "theorem as section 6.2.2 adapts it. That is not checked here."
    )


def _eccentricity(Pphi: Fraction) -> Interval:
    """As the thesis has it: that of the Kepler orbit with this Pphi and Jacobi constant."""
    return Interval(1 - 2 * Pphi**2 * (Fraction(_system.JACOBI) - Pphi)).sqrt()
