"""A saddle-focus of the restricted four-body problem has a transverse homoclinic orbit.

Kepley and Mireles James, "Chaotic motions in the restricted four body problem via Devaney's
saddle-focus homoclinic tangle theorem", Theorem 1.2.
"""

from functools import partial

from flowcert_proofs import Proof, Runner
from flowcert_proofs.connections import prove_connection
from flowcert_proofs.theorems._four_body import _saddle_focus
from flowcert_proofs.theorems._four_body._figures import draw_atlases
from flowcert_proofs.theorems._four_body._saddle_focus import setting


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
    max_time: str = "12",
) -> None:
    """`x` and `y` guess at the equilibrium. `speed` and `max_time` limit only the search."""
    proof.statement = (
        f"{setting(m2, m3)}, a saddle-focus has a homoclinic orbit that is transverse "
        "in its energy level. So for each N, every local section of that level across the orbit "
        "holds a compact invariant hyperbolic set on which the return map is conjugate to the "
        "shift on N symbols."
    )
    _saddle_focus.require_positive(proof, m2, m3, radius=radius, speed=speed, max_time=max_time)
    focus = _saddle_focus.saddle_focus(proof, runner, m2, m3, x, y)
    unstable, stable = _saddle_focus.local_manifolds(proof, focus, radius, order)

    # Section 5.1.2. The atlases only suggest the orbit.
    atlases = _saddle_focus.atlases(unstable, stable, speed, record=False)
    times = _saddle_focus.stages(max_time, 1)
    guesses = runner.guess("orbit", partial(_saddle_focus.grow_until_they_meet, *atlases, times))
    proof.require(
        "The atlases of the two manifolds suggest a homoclinic orbit",
        len(guesses) > 0,
        atlases[0].reason or atlases[1].reason or "try a larger speed or max_time",
    )

    # Lemmas 1.3 and 1.4.
    orbit = prove_connection(proof, unstable, stable, guesses[0], conserved="H")
    proof.cite(
        "Devaney, Homoclinic orbits in Hamiltonian systems, Theorem A, as Kepley and Mireles James "
        "state it in their Theorem 1.1"
    )
    proof.bound("connection_time", orbit.time)
    for name, value in zip(focus.field.inputs, orbit.middle, strict=True):
        proof.bound(f"homoclinic_{name}", value)
    proof.draw = partial(draw_atlases, *atlases, orbit)
