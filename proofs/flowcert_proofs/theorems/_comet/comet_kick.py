"""What one passage by the Sun and Jupiter can do to a comet's action and angular momentum.

Theorem 2.2.4 of the thesis on comets that docs/theorems.md names.
"""

from fractions import Fraction

from flowcert_proofs import Proof, Runner
from flowcert_proofs.theorems._comet._actions import Comparison
from flowcert_proofs.theorems._comet._passage import TIME, Band, Passages

_SHARPENINGS = 3


def prove(
    proof: Proof,
    runner: Runner,
    *,
    mu: str = "0.001",
    low: str = "1.6875",
    high: str = "1.81",
    timed_from: str = "1.71",
    action_gap: str = "15.9748",
    angle: str = "1.2495",
    kick: str = "1.40093",
    time: str = "19.5256",
) -> None:
    band = Band(Fraction(low), Fraction(high))
    timed = Band(max(band.low, Fraction(timed_from)), band.high)
    proof.statement = (
        f"In the planar circular restricted three-body problem with mass ratio mu = {mu} and "
        f"Jacobi constant 1.8, every orbit that enters r < 5 with Pphi in [{low}, {high}], at any "
        f"angle, leaves it again, with Pphi changed by at most {kick} mu. For each such Pphi, the "
        f"greatest and the least action of a passage differ by at least {action_gap} mu, and their "
        f"angles of entry by at most {angle}."
    )
    if timed.low <= timed.high:
        proof.statement += f" For Pphi in {timed}, a passage takes less time than {time}."
    proof.statement += " The bounds enclose the best possible constants."
    passages = Passages(proof, runner, mu, band)

    comparison = Comparison(passages)
    actions = comparison.whole()
    for _ in range(_SHARPENINGS):
        actions = comparison.sharpened(actions, 0.01 * float(Fraction(mu)), 1e-3)
    gap, turn = (actions.gap / mu).min(), abs(actions.angle).max()
    proof.require(
        f"The two actions differ by at least {action_gap} mu", gap >= action_gap, smallest=gap
    )
    proof.require(f"The two angles differ by at most {angle}", turn <= angle, largest=turn)
    proof.bound("action_gap", gap)
    proof.bound("angle", turn)

    change = passages.largest_kick(tolerance=1e-4)
    proof.require(f"Pphi changes by at most {kick} mu", change <= kick, largest=change)
    proof.bound("kick", change)

    if timed.low <= timed.high:
        longest = passages.largest(TIME, "time", 1e-6, timed).value
        proof.require(f"A passage takes less time than {time}", longest < time, largest=longest)
        proof.bound("time", longest)
