"""An equilibrium with its eigenvalues and eigenvectors, enclosed in Arb.

Here, and in the tools that build on it, a function that takes `proof` records its hypotheses there,
and ends the proof's `with` block if one fails.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import acb, acb_mat, arb
from numpy.typing import ArrayLike

from flowcert_proofs.fields import VectorField
from flowcert_proofs.fields._balls import AnalyticField, Ball, precise, to_balls, to_intervals
from flowcert_proofs.intervals import Interval, where
from flowcert_proofs.kantorovich import kantorovich
from flowcert_proofs.newton import guess_zeros
from flowcert_proofs.record import Proof

__all__ = ["Equilibrium", "prove_equilibrium"]

_NEWTON_STEPS = 4  # Each doubles the digits, from those of a double to Arb's.


@dataclass(frozen=True)
class _Mode:
    """A real eigenvalue, or the upper one of a complex pair. The vector has length 1."""

    value: Ball
    vector: list[Ball]
    is_real: bool

    def both(self) -> list["_Mode"]:
        mirror = _Mode(self.value.conjugate(), [x.conjugate() for x in self.vector], False)
        return [self] if self.is_real else [self, mirror]


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """Made by `prove_equilibrium`.

    The eigenvalues `real` + i `imag` are simple; largest real part first, and the upper one of a
    pair first. `imag` is exactly 0 for a real one, and does not hold 0 for any other.

    `point` encloses the equilibrium of `field`.
    """

    field: VectorField
    point: Interval
    real: Interval
    imag: Interval
    _analytic: AnalyticField
    _centre: list[Ball]
    _modes: list[_Mode]


def prove_equilibrium(
    proof: Proof, field: VectorField, guess: ArrayLike, reach: float = 1e-4
) -> Equilibrium:
    """Improves a rough guess, and proves the equilibrium there the only one within `reach`.

    Where the radii polynomial does not allow that much, the step shows how far it is the only one.

    `field` has no free parameters. All eigenvalues must be simple.
    """
    analytic = AnalyticField(field)
    if np.shape(guess) != (len(field.inputs),):
        raise ValueError(f"the guess must have one number for each of {', '.join(field.inputs)}")
    zero = kantorovich(field, guess_zeros(field, guess), reach)
    proof.require(
        "The radii polynomial is negative, so there is an isolated equilibrium",
        zero.radii.ok,
        "Newton's method found no regular zero near the guess",
        Y=zero.y,
        Z1=zero.z1,
        Z2=zero.z2,
        radii=Interval(zero.radii.inner, zero.radii.outer),
    )
    proof.cite("The Newton-Kantorovich theorem, in the form of a radii polynomial")
    with precise():
        try:
            centre = _sharpen(analytic, to_balls(zero.enclosure))
            modes = _modes(analytic.jacobian(centre))
        except (ArithmeticError, ValueError):
            modes = []
        proof.require("Its eigenvalues are simple", bool(modes), "Arb could not separate them")
        each = [one for mode in modes for one in mode.both()]
        real = to_intervals([mode.value for mode in each])
        imag = to_intervals([mode.value.imag for mode in each])
        imag = where([mode.is_real for mode in each], 0, imag)
        return Equilibrium(field, to_intervals(centre), real, imag, analytic, centre, modes)


def _sharpen(analytic: AnalyticField, box: list[Ball]) -> list[Ball]:
    """An interval Newton step keeps every zero of the box."""
    for _ in range(_NEWTON_STEPS):
        middle = [x.mid() for x in box]
        step = analytic.jacobian(box).solve(acb_mat([[x] for x in analytic.value(middle)]))
        box = [acb((x - step[i, 0]).real) for i, x in enumerate(middle)]
    return box


def _modes(jacobian: Any) -> list[_Mode]:
    """Arb gives disjoint balls with one eigenvalue each, or raises ValueError."""
    values, vectors = jacobian.eig(right=True)
    modes = []
    for j, value in enumerate(values):
        # The conjugate is an eigenvalue too. If it can be no other, it is this one.
        mirror = value.conjugate()
        is_real = not any(mirror.overlaps(other) for i, other in enumerate(values) if i != j)
        if not is_real and value.imag < 0:
            continue
        if not is_real and not value.imag > 0:
            return []
        column = [vectors[i, j] for i in range(len(values))]
        # Dividing by an entry fixes the phase, and makes a real eigenvalue's vector real.
        pivot = max(column, key=lambda x: float(abs(x)))
        column = [x / pivot for x in column]
        length = sum((abs(x) * abs(x) for x in column), arb(0)).sqrt()
        modes.append(_Mode(value, [x / length for x in column], is_real))
    return sorted(modes, key=lambda mode: -float(mode.value.real))
