"""Bounds on Jupiter's pull out to infinity, on a comet's angular momentum, and on its sensitivity.

Lemmas 2.2.1, 2.2.2 and B.2.4 of the thesis on comets that docs/theorems.md names.
"""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from flowcert_proofs import Interval, Map, Proof, Runner
from flowcert_proofs.intervals import stack
from flowcert_proofs.optimize import expression, minimize
from flowcert_proofs.theorems._comet import _system
from flowcert_proofs.theorems._comet._outside import LARGEST_PPHI, largest_size, require_outside
from flowcert_proofs.theorems._comet._passage import ANGLE_CELLS, HALF_TURN, KICK, Band, Passages
from flowcert_proofs.theorems._comet._variations import with_vectors

_NEAREST, _MIDWAY = Fraction("1.6"), Fraction("2.7")
_LEAN, _STRETCH = "1.31927", "0.000268671"
_PERIHELION = {"section": "Pr", "direction": "up", "from_section": False}


def prove(
    proof: Proof,
    runner: Runner,
    *,
    mu: str = _system.MU,
    low: str = "1.66",
    high: str = "1.8101",
    sensitive_from: str = "1.6999",
    potential: str = "2.7",
    radial: str = "12.4",
    torque: str = "28.6",
    outside: str = "0.0216",
    approach: str = "4.449",
    passage: str = "1.444",
    least: str = "0.12",
    most: str = "1.79",
) -> None:
    band = Band(Fraction(low), Fraction(high))
    sensitive = Band(max(band.low, Fraction(sensitive_from)), band.high)
    proof.statement = (
        f"Take the planar circular restricted three-body problem with mass ratio mu = {mu} and "
        f"Jacobi constant 1.8. For all r >= 1.6, the perturbation dH of Kepler's problem has |dH| "
        f"<= {potential} mu/r^3, |dH_r| <= {radial} mu/r^4 and |dH_phi| <= {torque} mu/r^3. Let an "
        f"orbit come from an aphelion or from infinity, and enter r < 5 with Pphi in [{low}, "
        f"{high}]. Then Pphi changes by at most {outside} mu before that, by at most {approach} mu "
        f"up to the perihelion, and by at most {passage} mu from any r >= 5 on the way in to any "
        f"on the way out. If it enters with Pphi in {sensitive}, a tangent vector to the energy "
        f"surface that has dr = 0, |dphi| <= {_LEAN} and dPphi = 1 ± {_STRETCH} there keeps dPphi "
        f"in [{least}, {most}] up to the perihelion."
    )
    passages = Passages(proof, runner, mu, band)
    proof.require("sensitive_from is at most high", sensitive.low <= sensitive.high)

    # Lemma 2.2.1.
    for name, words, limit in [
        ("potential", "r^3 |dH|", potential),
        ("radial", "r^4 |dH_r|", radial),
        ("torque", "r^3 |dH_phi|", torque),
    ]:
        size = largest_size(runner, mu, name, _NEAREST)
        proof.require(f"For r >= 1.6, {words} is at most {limit} mu", size <= limit, largest=size)
        proof.bound(name, size)

    # Lemma 2.2.2.
    _require_far_aphelia(proof, runner, mu)
    kick = passages.largest_kick(tolerance=1e-3)
    drift = require_outside(proof, runner, mu, band.high + kick * mu).drift / mu
    (inner,) = _along_approach(passages, passages.job(), band, {"change": KICK})
    for name, words, change, limit in [
        ("outside", "while r >= 5", drift, outside),
        ("approach", "up to the perihelion", drift + abs(inner), approach),
        ("passage", "from the way in to the way out", kick + 2 * drift, passage),
    ]:
        change = Interval(0, change.hi)
        proof.require(f"Pphi changes by at most {limit} mu {words}", change <= limit, change=change)
        proof.bound(name, change)

    # Lemma B.2.4. The equations are linear, so two vectors bound all that lie between them.
    lean = f"{_LEAN}/(1 - {_STRETCH})"
    job = with_vectors(passages, {"left": f"-{lean}", "right": lean})
    ranges = {"left": "Pphi_left", "right": "Pphi_right"}
    sensitivity = _along_approach(passages, job, sensitive, ranges).hull()
    sensitivity *= Interval.around(1, _STRETCH)
    proof.require(
        f"dPphi stays in [{least}, {most}] from r = 5 to the perihelion",
        (sensitivity >= least) & (sensitivity <= most),
        sensitivity=sensitivity,
    )
    proof.bound("sensitivity", sensitivity)
    proof.assume(
        "The bounds on the tangent vector at r = 5 are a premise here. The thesis takes them from "
        "Lemmas B.2.2 and B.2.3, whose proofs use a false bound on dH_phiphi."
    )
    if Fraction(mu) == Fraction(_system.MU):
        _correct_the_thesis(proof, runner)


def _require_far_aphelia(proof: Proof, runner: Runner, mu: str) -> None:
    """So every approach from an aphelion enters r < 5 from outside."""
    define = _system.system(mu)["define"] | {"mu": mu}
    squared = minimize(
        expression(runner, _system.RADIAL_SQUARED, ["r", "Pphi", "phi"], define),
        [_MIDWAY, "1.66", -HALF_TURN],
        [_system.KICK_RADIUS, LARGEST_PPHI, HALF_TURN],
        cells=[16, 1, 16],
        tolerance=1e-3,
        max_boxes=20_000,
    ).value
    repulsion = Interval("1.66") ** 2 - _MIDWAY - proof.bounds["radial"] * mu / _NEAREST
    proof.require(
        "With Pphi in [1.66, 1.82] there is no aphelion at r in [1.6, 5]: r^3 r'' > 0 up to "
        "r = 2.7, and Pr^2 > 0 from there",
        (repulsion > 0) & (squared > 0),
        repulsion=repulsion,
        Pr_squared=squared,
    )


def _along_approach(
    passages: Passages, job: dict[str, Any], band: Band, ranges: Mapping[str, str]
) -> Interval:
    """Bounds on each formula, from r = 5 to the perihelion, over the band and all angles."""
    grid = {
        "G": {"range": [band.low, band.high], "cells": 2 * band.count},
        "angle": {"range": [-HALF_TURN, HALF_TURN], "cells": 2 * ANGLE_CELLS},
    }
    # Only the hull of all cells is used, so it matters little how loose each one is.
    options = {**job["options"], "refine": 8, "slack": 1000}
    until = {**_PERIHELION, "max_time": 1}
    certificate = passages.runner.run(
        {**job, "grid": grid, "until": until, "ranges": dict(ranges), "options": options}
    )
    passages.proof.require(
        f"Every orbit that enters r < 5 with Pphi in {band} reaches a perihelion", certificate.ok
    )
    return stack([Interval(*certificate.range[name]).hull() for name in ranges])


def _correct_the_thesis(proof: Proof, runner: Runner) -> None:
    mu = _system.MU
    stiffness = largest_size(runner, mu, "stiffness", _system.KICK_RADIUS)
    farther = largest_size(runner, mu, "stiffness", 20)
    proof.remark(
        "Appendices A.1 and B.2 bound |dH_phiphi| by 719 mu/r^5, and by 2 mu/r^4 for r >= 5. Both "
        "are false: these are the best factors of mu/r^3",
        (farther > Fraction(719, 20**2)) & (stiffness > Fraction(2, 5)),
        from_r_5=stiffness,
        from_r_20=farther,
    )
    proof.bound("stiffness", stiffness)

    # Lemma B.2.4 starts at an aphelion with (dr, dphi, dPphi) = (0, 0, 1). There Pr = 0, so no dPr
    # makes that tangent to the energy surface. This tries the repair that sets dr free.
    job = {
        "system": _system.system(mu),
        "initial": {"Pr": 0, "Pphi": f"r^2 - sqrt(r^4 - 2*r^2*({_system.JACOBI} - U))"},
        "until": {**_PERIHELION, "from_section": True, "max_time": 200},
        "outputs": {"first": "start(Pphi)", "rate": _system.system(mu)["equations"]["Pphi"]},
    }
    approach = Map(runner, job, ["r", "phi"], ["Pphi", "t", "first", "rate"])
    image = approach(stack([18, np.arange(8) * 0.75], axis=-1), 1)
    Pphi, time, first, _ = image.d1[:, :, 0].T
    response = (Pphi - image.value[:, 3] * time) / first
    proof.remark(
        "From aphelia at r = 18, tangent vectors with dphi = dPr = 0 and dPphi = 1 reach the "
        "perihelion with dPphi on both sides of [0.12, 1.79]. So Lemma B.2.4 fails if dr is free",
        (response.min() < "0.12") & (response.max() > "1.79"),
        image.reason,
        least=response.min(),
        most=response.max(),
    )
