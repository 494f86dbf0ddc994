"""What the four-body theorems share: the saddle-focus, its local manifolds, and their atlases."""

from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from flowcert import InvalidJob
from flowcert_proofs import Interval, Proof, Runner
from flowcert_proofs.atlas import Atlas
from flowcert_proofs.connections import guess_connections
from flowcert_proofs.equilibria import Equilibrium, prove_equilibrium
from flowcert_proofs.fields import VectorField
from flowcert_proofs.fields._identities import is_hamiltonian
from flowcert_proofs.intervals import Floats
from flowcert_proofs.parameterization import Parameterization, parameterize

_PATCH_SIZE = 0.8  # Where two atlases overlap they are cut finer, so elsewhere they may be coarse.
_HIGHEST_ORDER = 60


def setting(m2: str, m3: str) -> str:
    m1 = 1 - Fraction(m2) - Fraction(m3)
    first = repr(float(m1)) if Fraction(repr(float(m1))) == m1 else str(m1)
    return f"In the equilateral restricted four-body problem with masses {first}, {m2} and {m3}"


def require_positive(proof: Proof, m2: str, m3: str, **others: str) -> None:
    numbers = [Fraction(text) for text in (m2, m3, *others.values())]
    proof.require(
        f"These are positive: the three masses, {', '.join(others)}",
        min(numbers) > 0 and numbers[0] + numbers[1] < 1,
    )


def saddle_focus(proof: Proof, runner: Runner, m2: str, m3: str, x: str, y: str) -> Equilibrium:
    """Section 2.1."""
    system = {"name": "four-body", "parameters": {"m2": m2, "m3": m3}}
    field = VectorField(runner, system, ["x", "vx", "y", "vy"])
    focus = prove_equilibrium(proof, field, Interval([x, 0, y, 0]).mid)
    proof.require(
        "With the momenta vx - y and vy + x, the equations simplify to Hamilton's for H. So the "
        "negative of an eigenvalue is one too",
        is_hamiltonian(field, "H", {"x": "vx - y", "y": "vy + x"}),
    )
    proof.require(
        "It is a saddle-focus, with eigenvalues ±alpha ± i beta",
        (focus.real * [1, 1, -1, -1] > 0) & focus.imag.nonzero,
        "it has a real or an imaginary pair",
        alpha=focus.real[0],
        beta=focus.imag[0],
    )
    proof.bound("x", focus.point[0])
    proof.bound("y", focus.point[2])
    proof.bound("alpha", focus.real[0])
    proof.bound("beta", focus.imag[0])
    return focus


def local_manifolds(
    proof: Proof, focus: Equilibrium, radius: str, order: str
) -> tuple[Parameterization, Parameterization]:
    """Section 5.1.1."""
    if Fraction(order) not in range(1, _HIGHEST_ORDER + 1):
        raise InvalidJob(f"order must be a whole number from 1 to {_HIGHEST_ORDER}, not {order}")
    unstable, stable = (
        parameterize(proof, focus, radius, stable=stable, order=int(Fraction(order)))
        for stable in (False, True)
    )
    proof.bound("tail", Interval(0, max(unstable.tail, stable.tail)))
    return unstable, stable


def atlases(
    unstable: Parameterization, stable: Parameterization, speed: str, *, record: bool
) -> tuple[Atlas, Atlas]:
    """Section 5.1.2. The limit on the speed keeps them away from collisions."""
    region = f"({speed})^2 - vx^2 - vy^2"
    first, second = (
        Atlas(manifold, _PATCH_SIZE, region=region, record=record)
        for manifold in (unstable, stable)
    )
    return first, second


def grow_until_they_meet(unstable: Atlas, stable: Atlas, times: Iterable[float]) -> Floats:
    """Grows each to half of each time in turn. Guesses at the first connections, if any."""
    guesses = np.zeros((0, 3))
    for time in times:
        if not (unstable.grow(time / 2) and stable.grow(time / 2)):
            break
        guesses = guess_connections(unstable, stable)
        if len(guesses):
            break
    return guesses


def stages(time: str, step: int) -> list[float]:
    """Times up to the double at or above `time`."""
    last = float(Interval(time).hi)
    return [*range(step, min(int(np.ceil(last - step / 2)), 1000), step), last]
