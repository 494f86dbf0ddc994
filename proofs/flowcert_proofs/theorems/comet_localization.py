"""Intervals of L that hold a comet's Aubry-Mather sets of rotation number 1/(n + 1) to 1/n.

Section 5.2.2 of the thesis on comets that docs/theorems.md cites. Its table holds at aphelia, but
does not follow on the section g = 0, for which it is stated.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from flowcert_proofs import Interval, Map, Proof, Runner
from flowcert_proofs.intervals import stack
from flowcert_proofs.theorems import _comet, _comet_elements, _comet_minimal, _comet_revolutions

# The lower ends in the thesis, in 240ths, from n = 14.
_FEET = (578, 591, 604, 617, 628, 640, 651, 662, 672, 682, 692, 701, 710, 719, 728, 737, 745)
_PUBLISHED_FEET = {n: Fraction(foot, 240) for n, foot in enumerate(_FEET, 14)}
# Its upper end for n = 25 is only 4e-6 above the resonance. Ours ends at this exact number.
_TOP_25 = 2.9624995
_WIDEST_TRIM = 2e-4


def prove(
    proof: Proof,
    runner: Runner,
    *,
    mu: str = _comet.MU,
    first: str = "14",
    last: str = "30",
    lowest: str = "1.611",
    highest: str = "15.94",
    tolerance: str = "0.0015",
) -> None:
    periods = _comet_revolutions.periods(first, last)
    proof.statement = (
        f"Take the planar circular restricted three-body problem with mass ratio {mu}, outside "
        f"Jupiter's orbit at the Jacobi constant {_comet.JACOBI}. In Delaunay's variables it "
        f"twists for L in [{lowest}, {highest}]. For n from {periods[0]} to {periods[-1]}, an "
        "Aubry-Mather set there with a rotation symbol in [1/(n + 1)+, 1/n-] has L in the interval "
        "nN at every aphelion, and in nN_path at all times, so also on the section g = 0."
    )
    found, _ = _comet_revolutions.localize(proof, runner, mu, (lowest, highest), periods, tolerance)
    proof.cite(
        "The ordering condition (Aubry and Mather; the thesis, section 6.1): on such a set, g "
        "makes n to n + 1 turns while l makes one. As the flow twists, it holds from any instant"
    )
    published = Fraction(mu) == Fraction(_comet.MU)
    if published and 25 in found and 0 < found[25].aphelion.hi - _TOP_25 < _WIDEST_TRIM:
        lo, hi = found[25].aphelion.lo, found[25].aphelion.hi
        _comet_minimal.require_none_above(proof, runner, mu, 25, Interval(_TOP_25, hi))
        found[25] = replace(found[25], aphelion=Interval(lo, _TOP_25))

    for n, localization in found.items():
        proof.bound(f"n{n}", localization.aphelion)
    for n, localization in found.items():
        proof.bound(f"n{n}_path", localization.path)

    listed = [n for n in periods if n in _PUBLISHED_FEET]
    if published and listed:
        _refute_table(proof, runner, mu, listed)


def _refute_table(proof: Proof, runner: Runner, mu: str, periods: list[int]) -> None:
    """At a perihelion in line with Jupiter, l = g = 0, and L is well below its usual value."""
    n = np.array(periods)
    feet = Interval([_PUBLISHED_FEET[k] for k in periods])
    L = stack([feet, feet - "0.03"])
    cells = stack([0, L], axis=-1).reshape(-1, 2)
    starts = _comet_elements.on_surface(runner, mu, 0, cells, rounds=2).reshape(2, -1, 3)

    whole = _turning(runner, mu, "2*pi")(starts[0]).value[:, 0]
    proof.require(
        "The thesis's intervals do not follow on the section g = 0. From l = 0 at the lower end of "
        "each, l makes less than one turn in n returns, against its inequality (5.4)",
        whole > n,
        extra_returns=whole - n,
    )
    half = _turning(runner, mu, "pi")(starts).value[..., 0]
    proof.require(
        "Less than 0.03 below that point, some orbit takes n/2 returns to its aphelion. It is "
        "symmetric and periodic, with rotation number 1/n, and obeys the ordering condition",
        (2 * half[0] > n) & (2 * half[1] < n),
        above=2 * half[0] - n,
        below=2 * half[1] - n,
    )


def _turning(runner: Runner, mu: str, anomaly: str) -> Map:
    """The turns of g from a perihelion (g, L, d), until the true anomaly is `anomaly`."""
    job = {
        "system": _comet_elements.system(mu),
        "initial": _comet_elements.ON_SURFACE,
        "until": {"time": anomaly},
        "outputs": {"turns": "(start(g) - g)/(2*pi)"},
    }
    return Map(runner, job, ["g", "L", "d"], ["turns"])
