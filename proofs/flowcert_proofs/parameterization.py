"""The parameterization method: Theorem 2 of docs/parameterization.md.

P solves f(P(z)) = DP(z) L z, where L is the diagonal matrix of the manifold's eigenvalues. It is a
polynomial with exact coefficients, enclosed in Arb, plus a tail that a contraction bounds.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from typing import TypeAlias

import numpy as np
from flint import acb, acb_mat, arb

from flowcert_proofs.equilibria import Equilibrium
from flowcert_proofs.fields._balls import (
    AnalyticField,
    Ball,
    NotAnalytic,
    exact,
    largest,
    precise,
    to_balls,
    to_intervals,
)
from flowcert_proofs.intervals import Interval, IntervalLike, stack
from flowcert_proofs.kantorovich import radii_polynomial
from flowcert_proofs.linalg import norm
from flowcert_proofs.record import Proof

__all__ = ["Parameterization", "parameterize"]

_Polynomial: TypeAlias = dict[tuple[int, ...], list[Ball]]  # A vector for each list of exponents.

_OVERHANG = 16  # The tail is bounded out to 1 + 1/16, so that Cauchy's estimate gives its slope.
_CAUCHY_RATIOS = [2 ** (k / 8) for k in range(1, 49)]
_LARGEST_TAIL = 2.0**-6  # Of the radius.
_MOST_TERMS = 10_000
_HIGHEST_ORDER = 200


@dataclass(frozen=True, eq=False)
class Parameterization:
    """A local manifold: the image of the unit ball of real coordinates u. Made by `parameterize`.

    A real eigenvalue has the coordinate z = u_j, and a complex pair has z = u_j ± i u_(j+1).
    `tail` bounds each component of P less its polynomial, and `tail_slope` their derivatives
    along any unit vector.

    `equilibrium`, `stable` and `order` are as they were given, and `dimension` is that of u.
    """

    equilibrium: Equilibrium
    stable: bool
    dimension: int
    order: int
    tail: float
    tail_slope: float
    _polynomial: _Polynomial
    _to_complex: list[list[complex]]  # The matrix that takes u to z.

    def at(self, u: IntervalLike) -> Interval:
        """Encloses P at the points of boxes (..., dimension) that lie in the unit ball.

        It is unknown for a box that is outside the ball.
        """
        boxes = Interval(u)
        if boxes.shape[-1:] != (self.dimension,):
            raise ValueError(f"boxes of shape {boxes.shape} do not have {self.dimension} sides")
        n, rows = len(self.equilibrium.point), boxes.reshape(-1, self.dimension)
        points = Interval(np.nan).broadcast_to((len(rows), n))
        meets = rows.bounded.all(-1) & ~(norm(rows) > 1)
        if meets.any():
            with precise():
                found = stack([to_intervals(self._evaluate(to_balls(row))) for row in rows[meets]])
            points = points.replace(meets, Interval.around(found, self.tail))
        return points.reshape(*boxes.shape[:-1], n)

    def _evaluate(self, u: list[Ball]) -> list[Ball]:
        powers = []
        for row in self._to_complex:
            z = sum(acb(factor) * x for factor, x in zip(row, u, strict=True))
            powers.append([z**k if k else acb(1) for k in range(self.order + 1)])
        terms = [math.prod(p[k] for p, k in zip(powers, m, strict=True)) for m in self._polynomial]
        return list((acb_mat([terms]) * acb_mat(list(self._polynomial.values()))).entries())


def parameterize(
    proof: Proof,
    equilibrium: Equilibrium,
    radius: str | float | Fraction,
    *,
    stable: bool = False,
    order: int = 20,
) -> Parameterization:
    """Proves a local manifold of an equilibrium as a power series P, with a bound on its tail.

    The manifold belongs to all k eigenvalues whose real part is proved positive, or negative if
    `stable`. The others may be neutral. No eigenvalue may be a sum of 2 to `order` of the
    manifold's.

    The eigenvector of a real eigenvalue gets the length `radius`, and those of a complex pair
    `radius` / sqrt(2). So on average the linear part takes a unit vector that far. The largest
    entry of each eigenvector is positive.

    `order` is at most 200, and (`order` + 1)^k at most 10,000. (`order` + 1) times the slowest rate
    must be above the norm of Df near the manifold. If the tail has no bound, raise the order or
    lower the radius.
    """
    size, kind = Fraction(radius), "stable" if stable else "unstable"
    if not size > 0 or not 1 <= order <= _HIGHEST_ORDER:
        raise ValueError(f"the radius must be positive, and the order from 1 to {_HIGHEST_ORDER}")
    with precise():
        sign = -1 if stable else 1
        modes = [mode for mode in equilibrium._modes if sign * mode.value.real > 0]
        each = [one for mode in modes for one in mode.both()]
        k = len(each)
        if (order + 1) ** k > _MOST_TERMS:
            raise ValueError(f"(order + 1)^{k} must be at most {_MOST_TERMS:,}: lower the order")
        proof.require(f"The equilibrium has {kind} eigenvalues", k > 0)
        polynomial = {(0,) * k: equilibrium._centre}
        for j, mode in enumerate(each):
            length = exact(size) / arb(1 if mode.is_real else 2).sqrt()
            polynomial[tuple(int(i == j) for i in range(k))] = [length * x for x in mode.vector]
        rates = [mode.value for mode in each]
        proof.require(
            f"The {kind} eigenvalues have no resonance up to order {order}",
            _solve_orders(equilibrium._analytic, polynomial, rates, order),
        )
        reach = float(min(size, Fraction(1))) * _LARGEST_TAIL
        defect, lipschitz = _tail_bounds(equilibrium._analytic, polynomial, order, reach)
        damping = (order + 1) * abs(to_intervals(rates)).min()
    y, z1 = defect / damping, lipschitz / damping
    radii = radii_polynomial(y, z1, 0, reach)
    proof.require(
        f"The {kind} manifold's series has a bounded tail past order {order}",
        radii.ok,
        "try a smaller radius or a higher order",
        Y=y.hi,
        Z1=z1.hi,
        tail=radii.inner,
    )
    to_complex, j = np.eye(k, dtype=complex), 0
    for mode in modes:
        if not mode.is_real:
            to_complex[j : j + 2, j : j + 2] = [[1, 1j], [1, -1j]]
        j += len(mode.both())
    tail = float(radii.inner)
    terms = _as_json(polynomial)
    proof.data.setdefault("series", []).append({"manifold": kind, "tail": tail, "terms": terms})
    return Parameterization(
        equilibrium, stable, k, order, tail, _OVERHANG * tail, polynomial, to_complex.tolist()
    )


def _as_json(polynomial: _Polynomial) -> list[dict[str, object]]:
    """For each list of exponents, doubles [lo, hi] around the two parts of each component."""
    terms: list[dict[str, object]] = []
    with precise():
        for exponents, vector in polynomial.items():
            parts = {"real": to_intervals(vector), "imag": to_intervals([x.imag for x in vector])}
            ends = {name: np.c_[x.lo, x.hi].tolist() for name, x in parts.items()}
            terms.append({"exponents": list(exponents), **ends})
    return terms


def _solve_orders(f: AnalyticField, polynomial: _Polynomial, rates: list[Ball], order: int) -> bool:
    """Adds the terms of degree 2 to `order`, from (m . rates - Df) p_m = [f(lower terms)]_m.

    Putting z_j = s^weights[j] makes a series in one variable, in which each monomial up to `order`
    has a power of its own, below those of all higher degrees.
    """
    k, centre = len(rates), polynomial[(0,) * len(rates)]
    n, block = len(centre), (order + 1) ** (k - 1)
    weights = [block, *(block + (order + 1) ** j for j in range(k - 1))]
    exponents = [m for m in product(range(order + 1), repeat=k) if sum(m) <= order]
    place = {m: int(np.dot(m, weights)) for m in exponents}
    jacobian, identity = f.jacobian(centre), acb_mat(np.eye(n).tolist())
    for degree in range(2, order + 1):
        series = [[acb(0)] * (block * degree) for _ in range(n)]
        for m, vector in polynomial.items():
            for row, entry in zip(series, vector, strict=True):
                row[place[m]] = entry
        try:
            image = f.series(series, block * (degree + 1))
            for m in (m for m in exponents if sum(m) == degree):
                rate = sum(power * value for power, value in zip(m, rates, strict=True))
                known = acb_mat([[row[place[m]]] for row in image])
                polynomial[m] = (identity * rate - jacobian).solve(known).entries()
        except ArithmeticError:
            return False
    return True


def _tail_bounds(
    f: AnalyticField, polynomial: _Polynomial, order: int, reach: float
) -> tuple[Interval, Interval]:
    """Bounds on the terms of f(polynomial) past `order`, and on Df within `reach` of its image."""
    centre = next(iter(polynomial.values()))
    n, radius = len(centre), 1 + arb(1) / _OVERHANG
    sizes = [[arb(0)] * (order + 1) for _ in range(n)]
    for m, vector in polynomial.items():
        for row, entry in zip(sizes, vector, strict=True):
            row[sum(m)] += abs(entry)

    def image(of_radius: Ball, margin: float) -> list[Ball]:
        spreads: list[Ball] = [
            sum(row[d] * of_radius**d for d in range(1, order + 1)) for row in sizes
        ]
        balls = [arb(0, (spread + margin).upper()) for spread in spreads]
        return [x + acb(ball, ball) for x, ball in zip(centre, balls, strict=True)]

    defects, lipschitz = [], arb("nan")
    try:
        rows = f.jacobian(image(radius, reach)).tolist()
        lipschitz = largest([sum(abs(entry) for entry in row) for row in rows])
        for ratio in map(arb, _CAUCHY_RATIOS):
            most = largest(f.value(image(radius * ratio, 0)))
            defects.append((most / ratio**order / (ratio - 1)).upper())
    except NotAnalytic:
        pass  # The larger polydiscs would fail too.
    defect, bound = to_intervals([min(defects, default=arb("nan")), lipschitz])
    return defect, bound
