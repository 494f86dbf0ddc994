"""Intervals of L that hold a comet's Aubry-Mather sets of rotation number 1/(n + 1) to 1/n.

Section 5.2.2 of the thesis on comets that docs/theorems.md names. Its table holds at aphelia, but
is false on the section g = 0, for which it is stated.
"""

from dataclasses import replace
from fractions import Fraction

from flowcert_proofs import Interval, Proof, Runner
from flowcert_proofs.theorems._comet import _minimal, _revolutions, _section, _system, _table

# The thesis's upper end for n = 25 is only 4e-6 above the resonance. Ours is this exact number.
_TOP_25 = 2.9624995
_WIDEST_TRIM = 2e-4


def prove(
    proof: Proof,
    runner: Runner,
    *,
    mu: str = _system.MU,
    first: str = "14",
    last: str = "30",
    lowest: str = "1.611",
    highest: str = "15.94",
    tolerance: str = "0.0015",
) -> None:
    periods = _revolutions.periods(first, last)
    proof.statement = (
        f"Take the planar circular restricted three-body problem with mass ratio {mu}, outside "
        f"Jupiter's orbit at the Jacobi constant {_system.JACOBI}. In Delaunay's variables its "
        f"flow twists for L in [{lowest}, {highest}]. For n from {periods[0]} to {periods[-1]}, an "
        "Aubry-Mather set there with a rotation symbol in [1/(n + 1)+, 1/n-] has L in the interval "
        "nN at every aphelion, in nN_section on the section g = 0, and in nN_path at all times."
    )
    region = lowest, highest
    ordered, _ = _revolutions.localize(proof, runner, mu, region, periods, tolerance)
    proof.cite(
        "The ordering condition (Aubry and Mather; the thesis, section 6.1): on such a set, g "
        "makes n to n + 1 turns while l makes one. As the flow twists, it holds from any instant"
    )
    found, published = dict(ordered), Fraction(mu) == Fraction(_system.MU)
    if published and 25 in found and 0 < found[25].aphelion.hi - _TOP_25 < _WIDEST_TRIM:
        lo, hi = found[25].aphelion.lo, found[25].aphelion.hi
        _minimal.require_none_above(proof, runner, mu, 25, Interval(_TOP_25, hi))
        found[25] = replace(found[25], aphelion=Interval(lo, _TOP_25))

    on_section = _section.localize(proof, runner, mu, found)
    for n, localization in found.items():
        proof.bound(f"n{n}", localization.aphelion)
    for n, interval in on_section.items():
        proof.bound(f"n{n}_section", interval)
    for n, localization in found.items():
        proof.bound(f"n{n}_path", localization.path)

    if published and (listed := [n for n in periods if n in _table.FEET]):
        _table.remark_feet_too_high(proof, runner, mu, listed)
    if published and 25 in ordered and 26 in ordered:
        resonant = ordered[25].aphelion & ordered[26].aphelion
        _table.remark_top_too_low(proof, runner, mu, 25, _table.TOP_25, resonant)
