"""Slow homoclinic orbits of the four-body saddle-focus take at least a stated time.

Kepley and Mireles James, "Chaotic motions in the restricted four body problem via Devaney's
saddle-focus homoclinic tangle theorem", Proposition 5.2, for other local manifolds than theirs.
"""

from functools import partial

from flowcert_proofs import Interval, Proof, Runner
from flowcert_proofs.connections import prove_connection, prove_no_connection
from flowcert_proofs.theorems._four_body import _saddle_focus
from flowcert_proofs.theorems._four_body._figures import draw_atlases
from flowcert_proofs.theorems._four_body._saddle_focus import setting

_LONGER = (1.01, 1.05)  # Where to look for an orbit that shows the time to be nearly the best.


def prove(
    proof: Proof,
    runner: Runner,
    *,
    m2: str = "0.3",
    m3: str = "0.2",
    x: str = "0.93",
    y: str = "0.22",
    radius: str = "0.05",
    order: str = "20",
    speed: str = "1.7",
    time: str = "8.9",
) -> None:
    """`x` and `y` guess at the equilibrium."""
    proof.statement = (
        f"{setting(m2, m3)}, a saddle-focus lies in the bounds x and y. Let its local "
        "manifolds be the images of the unit disc under the analytic maps that conjugate the flow "
        f"to its linear part, with complex eigenvectors of length {radius}/sqrt(2). A homoclinic "
        f"orbit whose speed is below {speed} on its way from the unstable to the stable one takes "
        f"at least the time {time} for that."
    )
    _saddle_focus.require_positive(proof, m2, m3, radius=radius, speed=speed, time=time)
    focus = _saddle_focus.saddle_focus(proof, runner, m2, m3, x, y)
    unstable, stable = _saddle_focus.local_manifolds(proof, focus, radius, order)

    # Section 5.2.
    atlases = _saddle_focus.atlases(unstable, stable, speed, record=True)
    _saddle_focus.grow_until_they_meet(*atlases, _saddle_focus.stages(time, 3))
    trouble = atlases[0].reason or atlases[1].reason
    proof.require("The atlases cover all slow orbits of the two manifolds", not trouble, trouble)
    least = prove_no_connection(proof, *atlases)
    proof.require(f"Their times add up to {time}", Interval(least) >= time, least=least)
    proof.bound("time", time)

    orbit = None
    times = [least * more for more in _LONGER]
    guesses = runner.guess("orbit", partial(_saddle_focus.grow_until_they_meet, *atlases, times))
    if len(guesses):
        region = atlases[0].region
        orbit = prove_connection(proof, unstable, stable, guesses[0], conserved="H", region=region)
        proof.statement += " One such orbit takes connection_time."
        proof.bound("connection_time", orbit.time)
    proof.draw = partial(draw_atlases, *atlases, orbit)
