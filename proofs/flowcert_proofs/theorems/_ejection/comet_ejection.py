"""Jupiter ejects a comet: an orbit gains eccentricity at its passages, and goes to infinity.

Theorem 1.2.1 of the thesis on comets that docs/theorems.md names, whose rigorous numerics it left
undone. One orbit is found by a search, and proved by multiple shooting.
"""

from fractions import Fraction
from functools import partial

from flowcert import InvalidJob
from flowcert_proofs import Map, Proof, Runner
from flowcert_proofs.theorems._comet import _system
from flowcert_proofs.theorems._ejection import _legs, _search
from flowcert_proofs.theorems._ejection._figure import draw_ejection

_FAR = 300
_MOST_PASSAGES = 1000
_ELEMENTS = {"G": "Pphi", "e": f"sqrt(1 + 2*({_legs.KEPLER_ENERGY})*Pphi^2)"}


def prove(
    proof: Proof,
    runner: Runner,
    *,
    mu: str = _system.MU,
    eccentricity: str = "0.9",
    passages: str = "1000",
) -> None:
    """`passages` is the most to allow. The statement has the number that the orbit makes."""
    most = Fraction(passages)
    if most.denominator != 1 or not 1 <= most <= _MOST_PASSAGES:
        raise InvalidJob(f"passages must be a whole number from 1 to {_MOST_PASSAGES}")
    proof.statement = _statement(mu, eccentricity, passages)
    proof.require("The mass ratio is in [0.0005, 0.005]", 1 <= 2000 * Fraction(mu) <= 10)

    legs = _legs.Legs(runner, mu)
    question = mu, eccentricity, int(most)
    guess = runner.guess(question, lambda: legs.join(_search.guess_entries(runner, *question)))
    proof.require(
        f"A search finds a candidate with at most {passages} passages",
        2 <= len(guess) <= most,
        "it finds none, which does not show that there is none",
    )
    entries, reason = legs.enclose(guess)
    proof.require(
        f"Krawczyk's operator, with multiple shooting: one orbit enters r < {_system.KICK_RADIUS} "
        f"in each of {len(guess)} boxes of phi and Kepler's energy E, with one perihelion and one "
        "aphelion between each and the next",
        entries.bounded,
        reason,
        first_phi=entries[0, 0],
        first_E=entries[0, 1],
        last_phi=entries[-1, 0],
        last_E=entries[-1, 1],
    )
    proof.cite("Krawczyk's theorem")
    proof.cite("The Jacobi constant is conserved, so at an aphelion r and phi fix the state")

    elements = Map(runner, _legs.job(mu, {"time": 0}, **_ELEMENTS), _legs.ENTRY, ["G", "e"])
    at_entries = elements(entries).value
    first = at_entries[0, 1]
    proof.require(
        f"At the first entry the osculating eccentricity is at most {eccentricity}",
        first <= eccentricity,
        eccentricity=first,
    )

    # This section is next crossed downwards at an aphelion or at _FAR, whichever comes first.
    until = {**_legs.APHELION, "section": f"Pr*({_FAR} - r)"}
    job = _legs.job(mu, until, **_ELEMENTS, excess="Pr^2 - 2/(r - 1)")
    job["claims"] = [f"r > {_FAR - 1}", "Pr > 0"]
    away = Map(runner, job, _legs.ENTRY, ["G", "e", "excess"])(entries[-1])
    proof.require(
        f"From the last entry it passes one perihelion, and recedes to r = {_FAR}. There the "
        "excess Pr^2 - 2/(r - 1) is positive, so it recedes for ever, faster than its root",
        away.ok & (away.value[2] > 0),
        away.reason,
        excess=away.value[2],
    )
    proof.cite("Escape to infinity: Lemma 2 of docs/celestial-proofs.md")

    proof.statement = _statement(mu, eccentricity, str(len(entries)))
    proof.bound("eccentricity", first)
    proof.bound("passages", len(entries))
    proof.bound("far_eccentricity", away.value[1])
    proof.data["entries"] = guess.tolist()
    proof.draw = partial(draw_ejection, [*at_entries.mid, away.value.mid[:2]])


def _statement(mu: str, eccentricity: str, passages: str) -> str:
    return (
        f"In the planar circular restricted three-body problem with mass ratio {mu} and Jacobi "
        f"constant {_system.JACOBI}, there is an orbit that starts at r = {_system.KICK_RADIUS}, "
        f"inbound, with an osculating eccentricity of at most {eccentricity}, passes the Sun at "
        f"most {passages} times, and then goes to infinity, with a speed that stays away from 0."
    )
